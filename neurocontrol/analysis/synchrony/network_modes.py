"""A network's synchronous motion, and the variational equation of each mode of its graph.

See Pecora and Carroll, "Master stability functions for synchronized coupled systems".
"""

import numpy as np
import sympy

from neurocontrol.analysis.exponents.growth_rates import sided_jacobian
from neurocontrol.analysis.exponents.smoothness import VariationalEquation
from neurocontrol.analysis.plan import Plan
from neurocontrol.ir.passes.delays import named_delays
from neurocontrol.ir.passes.past_values import PastValues
from neurocontrol.ir.symbols import internal, sender
from neurocontrol.model.components.block import state_symbols
from neurocontrol.model.components.plant import open_loop
from neurocontrol.model.networks.network import Network, couplings_of, edge_currents
from neurocontrol.symbolic.delays import delays_in
from neurocontrol.symbolic.kinks import nudge, shift, sided, unsided
from neurocontrol.symbolic.tracing import symbol

MAX_NODES = 4000
_MOST_MODES = 64
_INPUT = internal("u")
_ROUND_OFF = 1e-12  # of an eigenvalue


def network_equation(plan: Plan[Network]) -> VariationalEquation:
    """Return the equations for the modes of the network's own graphs."""
    _check(plan.system)
    return mode_equation(plan, _representatives(_eigenvalues(plan.system)))


def _check(network: Network) -> dict[str, float]:
    """Return each coupling's common in-degree, if complete synchrony can exist."""
    for name, values in (network.parameters or {}).items():
        if np.ptp(values):
            raise ValueError(
                f"Complete synchrony cannot exist, since the neurons differ in {name}."
            )
    x, degrees = state_symbols(network.neuron, ""), {}
    for name, current in edge_currents(network).items():
        graph = couplings_of(network)[name].graph
        sums = np.bincount(graph.targets, graph.weights, len(graph.nodes))
        vanishes = sympy.expand(current.xreplace({sender(s): s for s in x})) == 0
        if not vanishes and np.ptp(sums) > 1e-12 * np.abs(sums).max():
            delays = named_delays([current])
            raise ValueError(
                f"Complete synchrony cannot exist: the current of {name!r} does not vanish between "
                f"equal states{delays and f', as it has {delays}'}, and the in-degrees differ, "
                f"from {sums.min():g} to {sums.max():g}, "
                "so neurons in one state get different inputs. Give all nodes the same total "
                "weight, or test for burst_synchrony."
            )
        degrees[name] = 0.0 if vanishes else float(sums[0])
    return degrees


def _eigenvalues(network: Network) -> np.ndarray:
    """Return (mode, coupling): the Laplacians' eigenvalues, without that of uniform motion."""
    size = len(network.nodes)
    if not 2 <= size <= MAX_NODES:
        raise ValueError(
            f"Modes are computed for 2 to {MAX_NODES:,} nodes, not {size:,}. For more, pass the "
            "Laplacian's extreme eigenvalues to master_stability."
        )
    inputs = [each.graph.matrix().toarray().T for each in couplings_of(network).values()]
    laplacians = [np.diag(matrix.sum(axis=1)) - matrix for matrix in inputs]
    if len(laplacians) == 1:
        symmetric = np.array_equal(laplacians[0], laplacians[0].T)
        values = (np.linalg.eigvalsh if symmetric else np.linalg.eigvals)(laplacians[0])[:, None]
    else:
        from scipy.linalg import schur

        # Commuting matrices are triangular in the Schur basis of a generic combination.
        mixture = sum(np.sqrt(2 + np.pi * i) * matrix for i, matrix in enumerate(laplacians))
        basis = schur(mixture, output="complex")[1]
        forms = np.array([basis.conj().T @ matrix @ basis for matrix in laplacians])
        pairs = [(a, b) for i, a in enumerate(laplacians) for b in laplacians[:i]]
        scale = max(np.abs(forms).max(), 1e-300)
        tangled = any(np.abs(a @ b - b @ a).max() > 1e-9 * scale**2 for a, b in pairs)
        if tangled or np.abs(np.tril(forms, -1)).max() > 1e-6 * scale:
            raise ValueError(
                "The couplings' graphs have no modes in common, since their Laplacians do not "
                "commute, so no master stability function applies. Use monte_carlo."
            )
        values = np.diagonal(forms, axis1=1, axis2=2).T
    values = np.delete(values, np.abs(values).sum(axis=1).argmin(), axis=0)
    return values if np.abs(values.imag).max() > 1e-9 * np.abs(values).max() else values.real


def _representatives(values: np.ndarray) -> np.ndarray:
    """Return the distinct modes or, if they are many, the two extremes and a spread between."""
    flipped = np.take_along_axis(values.imag, np.abs(values.imag).argmax(axis=1)[:, None], 1) < 0
    values = np.where(flipped, values.conj(), values)  # a conjugate mode grows alike
    sizes = values.real.sum(axis=1)
    chosen, distance = [int(sizes.argmin())], np.full(len(values), np.inf)
    while len(chosen) < _MOST_MODES:
        distance = np.minimum(distance, np.abs(values - values[chosen[-1]]).sum(axis=1))
        if distance.max() <= 1e-9 * np.abs(values).max():
            break
        chosen.append(int(distance.argmax()))
    return values[chosen]


def mode_equation(plan: Plan[Network], eigenvalues: np.ndarray) -> VariationalEquation:
    """Return δ' = (J − Σ strength·λ·∂f/∂u·∂current/∂pre)δ, along the synchronous motion."""
    network, degrees = plan.system, _check(plan.system)
    x = state_symbols(network.neuron, "")
    driven, currents = open_loop(network.neuron, "", _INPUT, "neuron"), edge_currents(network)
    if any(node.has(_INPUT) for node in delays_in(driven.rates.values())):
        raise ValueError(
            "The transverse exponent of a network cannot take a neuron whose input passes through "
            "nc.delayed. Give the couplings that delay, as delay=..."
        )
    senders, modes = list(map(sender, x)), len(eigenvalues)
    past, pairs = PastValues([*x, *senders]), dict(zip(senders, x, strict=True))
    rates = [past.opened(rate) for rate in driven.rates.values()]
    opened = {name: past.opened(current) for name, current in currents.items()}
    # From here on the variables are the states at each delay, the present ones first.
    follows, delays = x, past.delays_of([*x, *senders])
    x, senders = (past.at_every_delay(each, delays) for each in (x, senders))
    same = past.tied(pairs)
    points = {path: np.repeat(values, modes) for path, values in plan.points.items()}
    points |= {
        f"neuron.{k}": np.full(modes * plan.count, v[0])
        for k, v in (network.parameters or {}).items()
    }
    drive = lived = sympy.S.Zero  # with symbols for the past, and as it is simulated
    pulls = [sympy.zeros(1, len(x))] * 3
    sided_rates, offsets = [], dict.fromkeys([nudge(_INPUT), shift(_INPUT)], sympy.S.Zero)
    for i, (name, current) in enumerate(opened.items()):
        strength, slope = (
            symbol(f"{name}.strength"),
            sympy.Matrix(sided_jacobian([current], senders, x)),
        )
        sided_rates.append(strength * sided(current, [*x, *senders]).xreplace(same))
        # The input departs from the drive as far as the senders' perturbations take it.
        for offset in (nudge, shift):
            moved = [
                unsided(a).xreplace(same) * offset(s) for a, s in zip(slope, senders, strict=True)
            ]
            offsets[offset(_INPUT)] += strength * sum(moved)
        # λ is the degree less a rest. Where that rest is 0 it must be exactly so, since a past can
        # be so much larger than the present that a gain of round-off on it would set the exponent.
        degree, rest, im = (internal(f"mode.{i}.{part}") for part in ("degree", "rest", "im"))
        exact = degrees[name] - eigenvalues[:, i]
        exact[np.abs(exact) < _ROUND_OFF * abs(degrees[name])] = 0
        for part, values in ((degree, degrees[name]), (rest, exact.real), (im, -exact.imag)):
            points[part.name] = np.resize(np.asarray(values), modes * plan.count)
        drive += strength * degree * current.xreplace(same)
        lived += strength * degree * currents[name].xreplace(same)
        pulls = [
            pull + strength * part * slope.xreplace(same)
            for pull, part in zip(pulls, (degree, rest, im), strict=True)
        ]

    motion = driven.mapped(lambda expression: sympy.sympify(expression).xreplace({_INPUT: lived}))
    at_drive = offsets | {_INPUT: drive}
    gain = sympy.Matrix(sided_jacobian(rates, [_INPUT], x)).xreplace(at_drive)
    sided_rates += [sided(rate, [*x, _INPUT]).xreplace(at_drive) for rate in rates]
    along = [rate.xreplace({_INPUT: drive}) for rate in rates]
    matrix = sympy.Matrix(sided_jacobian(along, x)) - gain * pulls[0] + gain * pulls[1]
    if np.iscomplexobj(eigenvalues):
        twist, size = gain * pulls[2], len(follows)
        blocks = [(matrix[:, k : k + size], twist[:, k : k + size]) for k in range(0, len(x), size)]
        matrix = sympy.Matrix.hstack(*(sympy.Matrix([[a, b], [-b, a]]) for a, b in blocks))
        follows = follows * 2
    rows, known = matrix.tolist(), past.along(motion)
    return VariationalEquation(
        motion, rows, sided_rates, follows, points, modes, same, delays=delays, past=known
    )
