"""A closed loop's synchronous motion, and the variational equation transverse to it."""

import functools
from collections.abc import Callable

import numpy as np
import sympy
from sympy import Expr

from neurocontrol.analysis.exponents.growth_rates import SOLVER, sided_jacobian
from neurocontrol.analysis.exponents.smoothness import VariationalEquation
from neurocontrol.analysis.plan import Plan
from neurocontrol.execution.experiment import Experiment
from neurocontrol.ir.derivatives import jacobian
from neurocontrol.ir.passes.past_values import PastValues
from neurocontrol.ir.symbols import NOMINAL, TIME, internal
from neurocontrol.kernel.observers.recorder import Recorder
from neurocontrol.model.components.block import state_symbols
from neurocontrol.model.components.plant import Plant, open_loop
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.loops.wiring import GAIN, LAG
from neurocontrol.model.stimuli.signals import knots_of, signals_in
from neurocontrol.model.system import numbers_of, outline_of
from neurocontrol.numerics.scaling import largest
from neurocontrol.symbolic.delays import undelayed
from neurocontrol.symbolic.evaluation import magnitude
from neurocontrol.symbolic.kinks import sided, unshifted
from neurocontrol.symbolic.tracing import symbol

_SAME = 1e-9  # rates that differ by less, relative to their terms, are equal
_ROUND_OFF = 1e-12
_Function = Callable[..., np.ndarray]


def loop_equation(plan: Plan[ClosedLoop[Plant, Plant]]) -> VariationalEquation:
    """Linearise around plant = reference_gain × reference, with the controller's states at rest."""
    loop = plan.system
    if not isinstance(loop.reference, Plant) or len(loop.reference.states) != len(
        loop.plant.states
    ):
        raise ValueError(
            "The loop has no synchronous motion, since the reference is not a neuron of the "
            "plant's model. Use lyapunov_spectrum for its stability."
        )
    numbers = numbers_of(loop).updated(
        dict.fromkeys(plan.points, 1.2345) | outline_of(loop).fixed_mismatch()
    )
    # With a plain 1 for the gain, the terms that the two neurons share cancel as symbols.
    gain = sympy.S.One if numbers.values[GAIN.name] == 1 else GAIN
    equations = plan.model.mapped(lambda e: sympy.sympify(e).xreplace({GAIN: gain}))
    x, r = state_symbols(loop.plant, "plant"), state_symbols(loop.reference, "reference")
    z = state_symbols(loop.controller, "controller")
    resting = [internal(f"resting.{i}") for i in range(len(z))]
    states, past = [*x, *z], PastValues([*x, *r, *z])
    lag = LAG if outline_of(loop).has_place_for(LAG.name) else sympy.S.Zero
    rates = {state: past.opened(equations.rates[state]) for state in states}
    aims = [past.opened(equations.rates[state], lag) for state in r]
    delays = past.delays_of(states)
    error, output = (past.opened(equations.signals[k]) for k in ("e", outline_of(loop).output))
    columns = past.at_every_delay(states, delays)
    follows = dict(zip(states, [*r, *resting], strict=True))
    tied = past.tied({state: past.of(to, lag) for state, to in follows.items()})
    together = tied | {p: gain * tied[p] for p in [*x, *past.among(x)]}
    gaps = [rates[p] - gain * aim for p, aim in zip(x, aims, strict=True)] + [rates[s] for s in z]
    start = [value for event in equations.events for state, value in event.steps[0] if state in z]
    start = list(map(undelayed, start))
    terms = [magnitude(rates[state].xreplace(together)) for state in states]
    # Outputs that are signals, or different states, need not agree where the states do.
    gaps.append(error)
    terms.append(magnitude(output.xreplace(together)))
    gaps, start = ([each.xreplace(together) for each in part] for part in (gaps, start))
    values = _resting_states(plan, gaps, terms, start, r, resting, past)

    others = [*r, *past.among(r)]
    slopes = sided_jacobian([rates[state] for state in states], columns, others)
    rows = [[a.xreplace(together) for a in row] for row in slopes]
    sided_rates = [sided(rates[state], [*columns, *others]).xreplace(together) for state in states]

    def acts(entries: list[Expr]) -> bool:
        return any(numbers.substituted(unshifted(entry)) != 0 for entry in entries)

    # A controller state that nothing moves or that moves nothing, such as an adapted gain, only
    # labels the motion.
    kept = [
        i
        for i, row in enumerate(rows)
        if i < len(x) or (acts(row) and acts([a for other in rows for a in other[i :: len(rows)]]))
    ]
    matrix = [
        [rows[i][k + j] for k in range(0, len(columns), len(rows)) for j in kept] for i in kept
    ]
    points = plan.points | {name.name: row for name, row in zip(resting, values.T, strict=True)}
    motion, sizes = open_loop(loop.reference, "reference"), [follows[states[i]] for i in kept]
    if not any(a != 0 for row in matrix for a in row[len(kept) :]):  # no delay acts on them
        matrix, delays = [row[: len(kept)] for row in matrix], delays[:1]
    known = past.along(motion)
    return VariationalEquation(
        motion, matrix, sided_rates, sizes, points, tied=tied, delays=delays, past=known
    )


def _resting_states(
    plan: Plan[ClosedLoop[Plant, Plant]],
    gaps: list[Expr],
    terms: list[Expr],
    start: list[Expr],
    r: list[Expr],
    resting: list[Expr],
    past: PastValues,
) -> np.ndarray:
    """Return, for each point, constant controller states at which all the gaps vanish.

    The ``terms`` are the sizes of what each gap is a difference of.
    """
    loop = plan.system
    knots = [knot for signal in signals_in(loop).values() for knot in knots_of(signal)]
    after = np.array([k for k in knots if plan.start <= k < plan.end][:1000]) * (1 + 1e-11)
    times = np.sort(np.r_[plan.start + plan.duration * (np.arange(200) * 0.618034 % 1), after])
    # The states are those of a short run: any that the reference visits will do.
    pilot = Experiment(loop.reference, plan.duration / 20, SOLVER)
    visits = Recorder(np.linspace(0, pilot.duration, len(times)))
    visited = pilot.job(visits).run(pilot.inputs(np.arange(1))[0], 1)["recording"][0, : len(r)]
    visited = np.where(np.isfinite(visited), visited, visited[:, :1])

    paths = [p for path in plan.points for p in (path, NOMINAL(path).name)]
    numbers = outline_of(loop).values()
    earlier = {name: past.meanings[name] for name in past.among(r)}
    delays = numbers.function(list(map(symbol, paths)), [by for _, by in earlier.values()])
    symbols = [TIME, *r, *earlier, *resting, *map(symbol, paths)]
    residual, first = numbers.function(symbols, gaps), numbers.function(symbols, start)
    sizes = numbers.function(symbols, terms)
    slopes = numbers.function(symbols, jacobian(gaps, resting))
    found = np.zeros((plan.count, len(resting)))
    for i in range(plan.count):
        values = np.repeat([column[i] for column in plan.points.values()], 2)
        # Any past will do too, as long as equal delays give equal values and others do not.
        then = [
            np.interp(visits.times - by, visits.times, visited[r.index(x)], period=pilot.duration)
            if by
            else visited[r.index(x)]
            for (x, _), by in zip(earlier.values(), delays(*values), strict=True)
        ]
        seen = np.array([*visited, *then])

        def at(
            function: _Function, z: np.ndarray, values: np.ndarray = values, seen: np.ndarray = seen
        ) -> np.ndarray:
            return function(times, *seen, *z, *values)

        def settled(z: np.ndarray) -> bool:
            return bool(np.all(np.abs(at(residual, z)).T <= _SAME * at(sizes, z).max(axis=1)))

        found[i] = first(0.0, *seen[:, 0], *found[i], *values)
        if resting and not settled(found[i]):
            functions = (functools.partial(at, each) for each in (residual, slopes, sizes))
            found[i] = _fitted(found[i], *functions)
        if not settled(found[i]):
            where = "".join(f" at {path} = {column[i]:g}" for path, column in plan.points.items())
            gain = (
                plan.points[GAIN.name][i] if GAIN.name in plan.points else numbers.values[GAIN.name]
            )
            place, cure = "plant and reference coincide", "Make the neurons identical"
            if gain != 1:
                place = f"the plant is the reference times the reference_gain of {gain:g}"
                cure = "Use ActiveControl on an exact model"
            misses = np.abs(at(residual, found[i]))
            part = "outputs" if misses[-1].max() == misses.max() else "rates"
            raise ValueError(
                f"The loop has no synchronous motion{where}: where {place}, their {part} differ by "
                f"up to {misses.max():.3g}. {cure} and remove any disturbance, or use "
                "lyapunov_spectrum."
            )
    return found


def _fitted(start: np.ndarray, gaps: _Function, slopes: _Function, sizes: _Function) -> np.ndarray:
    """Return the states with the least gaps, each gap and each state measured by its own size."""
    from scipy.optimize import least_squares

    size = sizes(start).max(axis=1)

    def by_state(z: np.ndarray) -> np.ndarray:
        return slopes(z).reshape(len(size), len(z), -1).transpose(0, 2, 1)

    steepest = np.abs(by_state(start)).max(axis=1)
    unit = 1 / largest(steepest[size > 0] / size[size > 0, None], axis=-2)[0]
    size = np.where(size > 0, size, largest(steepest * unit, axis=-1)[:, 0])
    fit = least_squares(
        lambda y: (gaps(start + unit * y) / size[:, None]).ravel(),
        np.zeros(len(start)),
        lambda y: (by_state(start + unit * y) * unit / size[:, None, None]).reshape(-1, len(y)),
        xtol=1e-15,
        ftol=1e-15,
        gtol=1e-15,
    )
    # What is left of a state that should be 0 would be all that its own gap is compared with.
    moved = np.where(np.abs(fit.x) < _ROUND_OFF, 0.0, fit.x)
    found = start + unit * moved
    return np.where(np.abs(found) < _ROUND_OFF * np.abs(start), 0.0, found)
