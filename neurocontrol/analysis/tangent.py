"""Growth rates of tangent vectors. A tangent system is again a system, for the same solvers."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from sympy import Expr, S

from neurocontrol.compile.frame import FINISHED
from neurocontrol.model import functions as fn
from neurocontrol.model.equations import Equations, Event
from neurocontrol.model.parameters import NON_NEGATIVE, POSITIVE
from neurocontrol.model.plant import Plant
from neurocontrol.model.tracing import exact, symbol
from neurocontrol.solvers.adaptive import Adaptive
from neurocontrol.solvers.growth import GrowthLog
from neurocontrol.solvers.solver import Solver
from neurocontrol.studies.evaluator import at_points
from neurocontrol.studies.experiment import Experiment
from neurocontrol.studies.parallel import Pool
from neurocontrol.studies.points import Points, checked_axes, grid, variants
from neurocontrol.studies.progress import Progress
from neurocontrol.studies.simulate import divergence

BLOCKS = 20  # the averaging time is cut into these, whose scatter gives the standard error
SOLVER = Adaptive(1e-6, 1e-6, max_steps=10**9)
_START, _SPACING = symbol("@marks.start"), symbol("@marks.spacing")


class Plan:
    """What the analyses share: a deterministic system, a window of time, and a grid."""

    def __init__(self, system: Any, duration: float, transient: float | None, over: Any) -> None:
        self.axes = {} if over is None else checked_axes(over)
        self.shape = tuple(map(len, self.axes.values()))
        self.points = grid(self.axes)
        self.count = int(np.prod(self.shape))
        if isinstance(system, type) or not hasattr(system, "replace"):
            raise TypeError(f"The system must be a plant, a loop or a network, not {system!r}.")
        systems = variants(system, self.points)
        for each in systems:
            if imperfections := [] if isinstance(each, Plant) else each._imperfections():
                raise ValueError(
                    f"The system has {' and '.join(imperfections)}, and this analysis needs one "
                    "deterministic differential equation: remove that, or use monte_carlo."
                )
        self.system = systems[0]
        self.duration = POSITIVE.number(duration, "duration")
        wait = self.duration / 10 if transient is None else transient
        switch_on = max(getattr(each, "switch_on", 0.0) for each in systems)
        self.start = switch_on + NON_NEGATIVE.number(wait, "transient")
        self.end = self.start + self.duration

    def shaped(self, values: np.ndarray) -> Any:
        """Arrange results by the grid; without one, a single number is a plain one."""
        result = values.reshape((*self.shape, *values.shape[1:]))
        return result if result.ndim else result.item()


def jacobian(rates: Sequence[Expr], states: Sequence[Expr]) -> list[list[Expr]]:
    """Return the derivative of each rate by each state."""
    outside = [fn.rewritten(rate, {fn.Stable: lambda *parts: parts[1]}) for rate in rates]
    conditions = set().union(*(rate.atoms(fn.Condition) for rate in outside))
    if any(condition.has(*states) for condition in conditions):
        warnings.warn(
            "The equations branch on a state. If a rate jumps there, as np.sign does, the "
            "exponents leave out the effect of the jump.",
            stacklevel=4,
        )
    return [[sympy.sympify(rate).diff(state) for state in states] for rate in rates]


def _with_tangents(equations: Equations, matrix: list[list[Expr]], vectors: int) -> Equations:
    rates, initial, length = dict(equations.rates), dict(equations.initial), len(matrix)
    # A start in general position cannot lie in an invariant subspace.
    start = np.linalg.qr(np.random.RandomState(0).normal(size=(length, vectors)))[0].round(12)
    for j in range(vectors):
        q = [symbol(f"@tangent.{j}.{i}") for i in range(length)]
        for i, row in enumerate(matrix):
            rates[q[i]] = sympy.Add(*(fn.Kept(a) * b for a, b in zip(row, q, strict=True)))
            initial[q[i]] = exact(start[i, j])
    count = symbol("@marks.count")
    marks = Event.at(_START + count * _SPACING, {count: count + 1})
    held, events = equations.held | {count: S.Zero}, (*equations.events, marks)
    return dataclasses.replace(
        equations, rates=rates, initial=initial, held=held, events=events, probes=(), gates=()
    )


@dataclass(frozen=True)
class Rates:
    """Mean growth rates as (point, vector), largest first; NaN where the run diverged."""

    mean: np.ndarray
    stderr: np.ndarray
    bias: np.ndarray  # the part of it that is the solver's
    drifting: np.ndarray
    diverged: np.ndarray
    running: np.ndarray  # (point, block, vector): the mean so far


def growth_rates(
    plan: Plan,
    equations: Equations,
    matrix: list[list[Expr]],
    vectors: int,
    points: Points,
    options: Mapping[str, Any],
) -> Rates:
    """Integrate q' = matrix·q along the equations, at each point."""
    solver: Solver = SOLVER if options["solver"] is None else options["solver"]
    tangent = _with_tangents(equations, matrix, vectors)
    experiment = Experiment(plan.system, plan.end, solver, equations=tangent)
    spacing = plan.duration / BLOCKS
    experiment.fixed |= {_START.name: plan.start, _SPACING.name: spacing}
    watcher, pool = (
        GrowthLog(len(matrix), vectors, plan.start, BLOCKS + 1),
        Pool(options["workers"]),
    )
    with Progress("Exponents", len(next(iter(points.values()), [0])), options["progress"]) as bar:
        result = at_points(experiment, watcher, points, pool, bar)
    diverged = (result["status"] != FINISHED) | ~np.isfinite(result["growth"]).all(axis=(1, 2))
    if diverged.any() and not plan.axes:
        raise divergence(experiment, {k: v[diverged] for k, v in result.items()}, None)
    if diverged.any():
        warnings.warn(
            f"{diverged.sum()} of {len(diverged)} runs diverged: their results are NaN.",
            stacklevel=3,
        )

    blocks = np.diff(np.where(diverged[:, None, None], np.nan, result["growth"]), axis=1) / spacing
    blocks = np.take_along_axis(blocks, np.argsort(-blocks.mean(axis=1))[:, None], axis=2)
    mean = blocks.mean(axis=1)
    # Each step may also be off by the tolerance, all to one side.
    bias = vars(solver).get("rtol", 1e-12) * result["steps"][:, None] / plan.end
    stderr = np.hypot(blocks.std(axis=1, ddof=1) / np.sqrt(BLOCKS), bias)
    early, late = np.split(blocks, 2, axis=1)
    scatter = np.sqrt((early.var(axis=1, ddof=1) + late.var(axis=1, ddof=1)) / (BLOCKS / 2))
    drift = np.abs(early.mean(axis=1) - late.mean(axis=1))
    drifting = drift > np.maximum(5 * scatter, 0.02 * np.abs(mean) + 10 * bias)
    running = blocks.cumsum(axis=1) / np.arange(1, BLOCKS + 1)[:, None]
    return Rates(mean, stderr, bias, drifting, diverged, running)


def warn_unconverged(unconverged: np.ndarray, plan: Plan) -> None:
    """Say where the averages have not settled."""
    if unconverged.any():
        first = ", ".join(f"{p} = {v[unconverged.argmax()]:g}" for p, v in plan.points.items())
        where = f" at {unconverged.sum()} of {plan.count} points, first at {first}" if first else ""
        warnings.warn(
            f"The exponents have not converged{where}: see their stderr, and raise the duration "
            "or the transient.",
            stacklevel=3,
        )
