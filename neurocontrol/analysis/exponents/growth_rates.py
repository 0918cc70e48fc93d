"""Lyapunov exponents as mean growth rates of tangent vectors, with errors from batch means."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
import sympy
from sympy import Expr, Symbol
from typing_extensions import TypeVar

from neurocontrol.analysis.exponents.smoothness import Smoothness, VariationalEquation
from neurocontrol.analysis.exponents.variational import BLOCKS, TangentSystem, Window
from neurocontrol.analysis.plan import Plan
from neurocontrol.errors import warn
from neurocontrol.execution.pool import Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.ir.derivatives import gradient
from neurocontrol.kernel.batch import Results
from neurocontrol.kernel.frame import FINISHED
from neurocontrol.kernel.steppers.adaptive import Adaptive
from neurocontrol.kernel.steppers.auto import Auto
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.kernel.tangents import FULL_STEP, TINY
from neurocontrol.symbolic import kinks
from neurocontrol.trials.trial import divergence


class ExponentOptions(TypedDict, total=False):
    """The types of the options that the functions for exponents share."""

    transient: float | None
    solver: Solver | None
    workers: int | None
    progress: bool | None


# Without a grid each result is a plain number or truth value, and with one an array of them.
NumberT = TypeVar("NumberT", default=Any, covariant=True)
FlagT = TypeVar("FlagT", default=Any, covariant=True)

SOLVER = Auto(1e-6, max_steps=10**9)
_LEAST_LOAD = 1e-3  # even a vector that stands still feels some of the error in the motion
_ON_A_KINK = (
    "The motion lies on a kink or a jump of the equations{where}, such as that of maximum, abs, "
    "clip, where, sign or a saturation limit. A perturbation then obeys different equations on "
    "each side, and no linearisation gives its exponent. Smooth the kink or move it off the "
    "motion, or measure the perturbation itself with simulate or monte_carlo."
)


def sided_jacobian(
    rates: Sequence[Expr], states: Sequence[Symbol], others: Sequence[Symbol] = ()
) -> list[list[Expr]]:
    """Return the derivative of each rate by each state, sided in those and in ``others``."""
    variables = [*states, *others]
    return [[kinks.sided(slope, variables) for slope in gradient(r, states)] for r in rates]


@dataclass(frozen=True)
class Rates:
    """Mean growth rates as (point, vector), largest first; NaN where diverged or on a kink."""

    mean: np.ndarray
    stderr: np.ndarray
    bias: np.ndarray  # the part of it that is the solver's
    pace: np.ndarray  # the rate at which each vector turns or stretches
    drifting: np.ndarray
    diverged: np.ndarray
    on_kink: np.ndarray
    running: np.ndarray  # (point, block, vector): the mean so far


@dataclass(frozen=True)
class Effort:
    """How exponents are to be computed, as the user asked."""

    solver: Solver | None
    workers: int | None
    progress: bool | None
    every_point: bool = False  # whether a point without an exponent is an error


def growth_rates(plan: Plan, equation: VariationalEquation, vectors: int, effort: Effort) -> Rates:
    """Integrate a variational equation along its motion, at each point."""
    solver = SOLVER if effort.solver is None else effort.solver
    # The slope of a root at 0 is infinite or undefined, whatever the numbers are.
    if any(kinks.unsided(a).has(sympy.nan, sympy.zoo) for row in equation.matrix for a in row):
        raise ValueError(_ON_A_KINK.format(where=""))
    takes_jumps = equation.is_own and isinstance(solver, Adaptive)
    has_delays = bool(equation.past or equation.delays[1:])  # then it has no jumps
    if equation.motion.triggers and not takes_jumps:
        raise ValueError(
            "Exponents across events need an adaptive solver, which locates every switch: leave "
            f"the solver out, in place of {solver!r}."
        )
    window = Window(plan.switch_on, plan.start, plan.duration)
    system = TangentSystem(plan.system, equation, vectors, window, solver)
    pool, smoothness = Pool(effort.workers), Smoothness(equation, system.numbers)
    with Progress("Exponents", system.count, effort.progress) as bar:
        result = system.run(pool, bar)
    failed = (result["status"] != FINISHED) | ~np.isfinite(result["growth"]).all(axis=(1, 2))
    on_kink = _on_kink(system, smoothness, result, pool, takes_jumps or has_delays)
    diverged = failed & ~on_kink
    if on_kink.any():
        by_point = on_kink.reshape(plan.count, -1).max(axis=1)
        message = _ON_A_KINK.format(where=plan.where(by_point))
        if by_point.all() or effort.every_point:
            raise ValueError(message)
        warn(f"{message} The results there are NaN.")
    if diverged.any() and not plan.axes:
        raise divergence(system.experiment, {k: v[diverged] for k, v in result.items()}, None)
    if diverged.any():
        warn(f"{diverged.sum()} of {len(diverged)} runs diverged: their results are NaN.")

    growth = np.where((failed | on_kink)[:, None, None], np.nan, result["growth"])
    blocks = np.diff(growth, axis=1) / window.spacing
    order = np.argsort(np.where(result["lost"], np.inf, -blocks.mean(axis=1)))
    lost = np.take_along_axis(result["lost"], order, axis=1) & ~(failed | on_kink)[:, None]
    blocks = np.take_along_axis(blocks, order[:, None], axis=2)
    mean = blocks.mean(axis=1)
    # Each step may also be off by the tolerance, all to one side, in the vectors that it changes.
    load = np.maximum(np.take_along_axis(result["load"], order, axis=1), _LEAST_LOAD)
    full_steps = load * result["steps"][:, None] / plan.end
    bias = vars(solver).get("rtol", 1e-12) * full_steps
    if equation.motion.triggers:
        # A vector's length jumps by a factor of order e at a reset, and the average may end on
        # either side of one. Blocks that keep step with the rhythm do not show this.
        bias = bias + 1 / plan.duration
    stderr = np.hypot(blocks.std(axis=1, ddof=1) / np.sqrt(BLOCKS), bias)
    early, late = np.split(blocks, 2, axis=1)
    scatter = np.sqrt((early.var(axis=1, ddof=1) + late.var(axis=1, ddof=1)) / (BLOCKS / 2))
    drift = np.abs(early.mean(axis=1) - late.mean(axis=1))
    drifting = drift > np.maximum(5 * scatter, 0.02 * np.abs(mean) + 10 * bias)
    running = blocks.cumsum(axis=1) / np.arange(1, BLOCKS + 1)[:, None]
    _warn_of_long_delays(plan, mean[:, 0], system.delays, len(equation.matrix))
    mean, stderr = np.where(lost, -np.inf, mean), np.where(lost, 0.0, stderr)
    drifting, running = drifting & ~lost, np.where(lost[:, None], np.nan, running)
    return Rates(mean, stderr, bias, FULL_STEP * full_steps, drifting, diverged, on_kink, running)


def _warn_of_long_delays(plan: Plan, largest: np.ndarray, delays: np.ndarray, size: int) -> None:
    # No part of a vector falls below TINY times the largest. Through a chain of delays such a part
    # can feed the others, which puts a floor under the exponent.
    fall, floor = -largest * delays, -np.log(TINY)
    is_floored = (fall * (size - 1) > 0.85 * floor) & (fall < 1.05 * floor)
    for is_so, words in (
        (
            BLOCKS * delays > plan.duration,
            f"The duration is less than {BLOCKS} delays{{}}, so neither the exponent nor its "
            "stderr can be trusted: raise the duration.",
        ),
        (
            is_floored,
            "A perturbation shrinks by so many powers of ten within a delay{} that floats may not "
            "hold it. The true exponent may be lower still: take this one as an upper bound.",
        ),
    ):
        if is_so.any():
            where = plan.where(is_so.reshape(plan.count, -1).any(axis=1))
            warn(words.format(where))


def _on_kink(
    system: TangentSystem,
    smoothness: Smoothness,
    result: Results,
    pool: Pool,
    no_jump_is_missed: bool,
) -> np.ndarray:
    """Tell which runs cannot be linearised, and warn if the others may cross a jump."""
    visits = [system.visits(result, point) for point in range(system.count)]
    on_kink = np.array([smoothness.lies_on_a_kink(each) for each in visits])
    suspects = np.flatnonzero(on_kink)
    closer = system.within_steps(result, suspects, pool)
    on_kink[suspects] = [smoothness.lies_on_a_kink(system.visits(closer, int(i))) for i in suspects]
    if "slid" in result:
        on_kink |= (result["slid"] > 0) | result["sampled"]
    # Whether a rate jumps rarely depends on the point, so a few of them are enough to ask.
    asked = () if no_jump_is_missed else {0, len(visits) // 2, len(visits) - 1}
    if any(smoothness.may_jump(visits[i]) for i in asked):
        on_kink |= [smoothness.slides(each) for each in visits]
        if not on_kink.all():
            warn(
                "The equations branch on a state. If a rate jumps there, as np.sign does, the "
                "exponents leave out the effect of the jump. lyapunov_spectrum takes it in, with "
                "an adaptive solver."
            )
    return on_kink


def warn_unconverged(unconverged: np.ndarray, plan: Plan) -> None:
    """Say where the averages have not settled."""
    if unconverged.any():
        warn(
            f"The exponents have not converged{plan.where(unconverged)}: see their stderr, and "
            "raise the duration or the transient."
        )
