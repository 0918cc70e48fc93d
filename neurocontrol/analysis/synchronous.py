"""A closed loop's synchronous motion, and the linear equations of a small departure from it."""

from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr

from neurocontrol.analysis.tangent import Plan, jacobian
from neurocontrol.model.equations import Equations
from neurocontrol.model.field import Numbers
from neurocontrol.model.signals import TIME, signals_in
from neurocontrol.model.tracing import symbol
from neurocontrol.model.wiring import state_symbols, wire_loop, wire_plant
from neurocontrol.solvers.recorder import Recorder
from neurocontrol.studies.experiment import Experiment
from neurocontrol.studies.points import Points


@dataclass(frozen=True)
class Departure:
    """δ' = matrix·δ along ``motion``; the points hold each point of the plan ``modes`` times."""

    motion: Equations
    matrix: list[list[Expr]]
    points: Points
    modes: int = 1


def loop_departure(plan: Plan) -> Departure:
    """Linearise around plant = reference, with the controller's states at rest."""
    loop = plan.system.replace(noise=None)
    if not loop.plant.same_model(loop.reference):
        raise ValueError(
            "The loop has no synchronous motion, since the reference is not a neuron of the "
            "plant's model. Use lyapunov_spectrum for its stability."
        )
    equations = wire_loop(loop)
    x, r = state_symbols(loop.plant, "plant"), state_symbols(loop.reference, "reference")
    z = state_symbols(loop.controller, "controller")
    resting = [symbol(f"@resting.{i}") for i in range(len(z))]
    together = dict(zip([*x, *z], [*r, *resting], strict=True))
    rates = {state: sympy.sympify(rate) for state, rate in equations.rates.items()}
    gaps = [rates[p] - rates[m] for p, m in zip(x, r, strict=True)] + [rates[state] for state in z]
    start = [value for event in equations.events for state, value in event.steps[0] if state in z]
    gaps, start = ([each.xreplace(together) for each in part] for part in (gaps, start))
    values = _resting_states(plan, gaps, start, r, resting)

    states = [*x, *z]
    rows = [
        [a.xreplace(together) for a in row] for row in jacobian([rates[s] for s in states], states)
    ]
    # A controller state that nothing moves, such as an adapted gain, only labels the motion.
    numbers = Numbers(loop, drawn=dict.fromkeys(plan.points, 1.2345) | loop._fixed_mismatch())
    kept = [
        i
        for i, row in enumerate(rows)
        if i < len(x) or any(numbers.substituted(a) != 0 for a in row)
    ]
    matrix = [[rows[i][j] for j in kept] for i in kept]
    points = plan.points | {name.name: row for name, row in zip(resting, values.T, strict=True)}
    return Departure(wire_plant(loop.reference, "reference"), matrix, points)


def _resting_states(
    plan: Plan, gaps: list[Expr], start: list[Expr], r: list[Expr], resting: list[Expr]
) -> np.ndarray:
    """Return, for each point, constant controller states at which all the gaps vanish."""
    from scipy.optimize import least_squares

    loop = plan.system
    knots = [
        k for s in signals_in(loop).values() for term in s._terms().values() for k in term._knots()
    ]
    after = np.array([k for k in knots if plan.start <= k < plan.end][:1000]) * (1 + 1e-11)
    times = np.sort(np.r_[plan.start + plan.duration * (np.arange(200) * 0.618034 % 1), after])
    # The states are those of a short run: any that the reference visits will do.
    pilot = Experiment(loop.reference, min(plan.end, 1000.0))
    visits = Recorder(np.linspace(0, pilot.duration, len(times)))
    visited = pilot.job(visits).run(pilot.inputs(np.arange(1))[0], 1)["recording"][0]
    visited = np.where(np.isfinite(visited), visited, visited[:, :1])

    paths = [p for path in plan.points for p in (path, f"@nominal.{path}")]
    numbers = Numbers(loop, drawn=loop._fixed_mismatch())
    symbols = [TIME, *r, *resting, *map(symbol, paths)]
    residual, first = numbers.function(symbols, gaps), numbers.function(symbols, start)
    tolerance = 1e-9 * max(np.abs(visited).max(), 1.0)
    found = np.zeros((plan.count, len(resting)))
    for i in range(plan.count):
        values = np.repeat([column[i] for column in plan.points.values()], 2)

        def misfit(z: np.ndarray, values: np.ndarray = values) -> np.ndarray:
            return residual(times, *visited, *z, *values).ravel()

        found[i] = first(0.0, *visited[:, 0], *found[i], *values)
        if resting and np.abs(misfit(found[i])).max() > tolerance:
            found[i] = least_squares(misfit, found[i], xtol=1e-15, ftol=1e-15, gtol=1e-15).x
        if not np.abs(misfit(found[i])).max() <= tolerance:
            at = "".join(f" at {path} = {column[i]:g}" for path, column in plan.points.items())
            raise ValueError(
                f"The loop has no synchronous motion{at}: where plant and reference coincide, "
                f"their rates differ by up to {np.abs(misfit(found[i])).max():.3g}. Make the "
                "neurons identical and remove any disturbance, or use lyapunov_spectrum."
            )
    return found
