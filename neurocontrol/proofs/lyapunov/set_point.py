"""The equilibrium of a loop with a set point: exactly, or in a box that Krawczyk's test proves."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import sympy
from sympy import Expr, S

from neurocontrol.errors import DivergenceError
from neurocontrol.execution.experiment import Experiment
from neurocontrol.ir.derivatives import jacobian
from neurocontrol.ir.model import Model
from neurocontrol.ir.passes.switch_on import initial_state
from neurocontrol.kernel.steppers.auto import Auto
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.system import numbers_of
from neurocontrol.numerics.newton import Linearisation, newton
from neurocontrol.proofs.algebra.exact import precisely
from neurocontrol.proofs.algebra.surfaces import surfaces
from neurocontrol.proofs.deadline import off_the_clock
from neurocontrol.proofs.intervals.arithmetic import Interval, quietly
from neurocontrol.proofs.intervals.enclosure import enclosed
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.evaluation import magnitude, numeric
from neurocontrol.symbolic.tracing import symbol
from neurocontrol.trials.trajectory import Trajectory
from neurocontrol.trials.trial import run_trial

_NEAR = 1e-6  # of a state's range: a run has settled, or is on a surface
_ITERATIONS = 60


@dataclass(frozen=True)
class Equilibrium:
    """Each state's value there: a rational number, or a symbol that has one of the ``boxes``."""

    values: dict[Expr, Expr]
    boxes: dict[Expr, Interval]
    zeros: dict[Expr, Expr]  # for each state: its rate there in those symbols, which is exactly 0

    def floats(self) -> dict[Expr, float]:
        """Return the values, rounded."""
        return {
            x: float(self.boxes[v].middle if v.is_Symbol else v) for x, v in self.values.items()
        }


def equilibrium_of(
    nominal: ClosedLoop, equations: Model, rates: Mapping[Expr, Expr], error: Expr
) -> Equilibrium | None:
    """Find where the ``rates`` vanish; they and the ``error`` hold no symbols but those states."""
    states = list(rates)
    first = dict(
        zip(
            equations.rates,
            initial_state(replace(equations, values=numbers_of(nominal))),
            strict=True,
        )
    )
    start = np.array([first[x] for x in states])
    aim = _linear_solution([error], states)  # the output's value at e = 0, if it is a state
    aimed = np.array([float((first | aim)[x]) for x in states])
    for guess in [*_ends_of_runs(nominal, rates, start), aimed, start]:
        size = np.abs([guess, start, aimed]).max(axis=0)
        # A relay holds e at 0 with an input that no formula gives, so its own rate is left out.
        slides = all(abs(guess - aimed)[i] <= _NEAR * size[i] for i in map(states.index, aim))
        switches = (
            any((gap / error).is_number for gap in surfaces(rates.values())) if error else False
        )
        pinned = aim if slides and switches else {}
        rows = {x: rate.xreplace(pinned) for x, rate in rates.items() if x not in pinned}
        point = _root_near(rows, guess[[x not in pinned for x in states]])
        if np.isfinite(point).all() and (found := _enclosed_root(rows, point, size.max())):
            values = {x: (pinned | found.values)[x] for x in states}
            return Equilibrium(values, found.boxes, found.zeros)
    return None


def _ends_of_runs(
    loop: ClosedLoop, rates: Mapping[Expr, Expr], start: np.ndarray
) -> list[np.ndarray]:
    """Return where the loop's own run ends, after a time in which it settles if it ever does."""
    states = list(rates)
    slopes = numeric(states, jacobian(rates.values(), states))(*start)
    speeds = np.abs(
        np.linalg.eigvals(np.nan_to_num(slopes.reshape(len(states), -1), posinf=0, neginf=0))
    )
    pace = speeds.min(initial=speeds.max() or 1.0, where=speeds > 1e-6 * speeds.max())
    ends: list[np.ndarray] = []
    for length in np.array([30, 1e3, 3e4]) / pace:
        times = loop.switch_on + length * np.array([0.7, 1.0])
        try:
            # The first run compiles, and no outcome should depend on what the cache holds.
            with warnings.catch_warnings(action="ignore"), off_the_clock():
                experiment = Experiment(loop, times[-1], Auto(max_steps=300_000), 0)
                run = run_trial(Trajectory, experiment, 0, times, None)
        except DivergenceError:
            break
        earlier, last = np.array([run[x.name] for x in states]).T
        ends = [last]
        if np.all(np.abs(last - earlier) <= _NEAR * np.maximum(np.abs(last), np.abs(start))):
            break
    return ends


@quietly
def _root_near(rows: Mapping[Expr, Expr], x: np.ndarray) -> np.ndarray:
    states, rates, n = list(rows), list(rows.values()), len(rows)
    table = numeric(states, [*rates, *map(magnitude, rates), *jacobian(rates, states)])

    def linearised(x: np.ndarray) -> Linearisation:
        residual, terms, slopes = np.split(table(*x), [n, 2 * n])
        return residual, slopes.reshape(n, n), terms

    return newton(linearised, x, _ITERATIONS if n else 0)


def _linear_solution(rows: Sequence[Expr], states: Sequence[Expr]) -> dict[Expr, Expr]:
    """Return the states that the linear ones among the rows fix, by themselves."""
    expanded = [sympy.expand(row) for row in rows if row.is_polynomial(*states)]
    linear = [row for row in expanded if row != 0 and sympy.total_degree(row, *states) <= 1]
    solution = next(iter(sympy.linsolve(linear, list(states))), ()) if linear else ()
    return {x: value for x, value in zip(states, solution, strict=False) if value.is_Rational}


def _enclosed_root(rows: Mapping[Expr, Expr], point: np.ndarray, size: float) -> Equilibrium | None:
    states = list(rows)
    simple = (
        Fraction(float(np.round(x / (size or 1), 7) * size)).limit_denominator(10**4) for x in point
    )
    guess = dict(zip(states, map(sympy.Rational, simple), strict=True))
    if all(precisely(row.xreplace(guess), {}) == 0 for row in rows.values()):
        return Equilibrium(guess, {}, {})

    taken: dict[Expr, float] = {}  # whether each condition holds at the point

    def branch(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
        taken[condition] = float(numeric(states, [condition])(*point)[0])
        return then if taken[condition] else otherwise

    opened = {kind: kind.branches for kind in fn.Branching.__subclasses__()}
    smooth = {
        x: fn.rewritten(fn.rewritten(row, opened), {fn.Where: branch}) for x, row in rows.items()
    }
    exact: dict[Expr, Expr] = {}
    while found := _linear_solution([row.xreplace(exact) for row in smooth.values()], states):
        exact |= found
    left = {x: row.xreplace(exact) for x, row in smooth.items()}
    left = {x: row for x, row in left.items() if sympy.expand(row) != 0}
    free = [x for x in states if x not in exact]
    box = _krawczyk(list(left.values()), free, point[[x in free for x in states]])
    if box is None:
        return None
    holds = enclosed([condition.xreplace(exact) for condition in taken], free, box)
    if not np.array_equal([holds.low, holds.high], [list(taken.values())] * 2):
        return None
    names = {x: symbol(f"equilibrium.{x.name}") for x in free}
    boxes = {names[x]: box[i] for i, x in enumerate(free)}
    return Equilibrium(exact | names, boxes, {x: row.xreplace(names) for x, row in left.items()})


@quietly
def _krawczyk(rows: Sequence[Expr], states: Sequence[Expr], point: np.ndarray) -> Interval | None:
    """Return a box that surely holds a root: Newton's map takes it into itself."""
    n, centre = len(states), Interval.of(point)
    if len(rows) != n or not n:
        return None if rows or n else centre

    def slopes(box: Interval) -> Interval:
        found = enclosed(jacobian(rows, states), states, box)
        return Interval(found.low.reshape(n, n), found.high.reshape(n, n))

    try:
        inverse = Interval.of(np.linalg.inv(slopes(centre).middle))
    except np.linalg.LinAlgError:
        return None
    step = (inverse @ enclosed([S.One * row for row in rows], states, centre)[:, None])[:, 0]
    for widening in 4.0 ** np.arange(1, 8):
        radius = widening * (step.size + 1e-15 * np.abs(point) + 1e-30 * np.abs(point).max())
        box = Interval.of(point - radius, point + radius)
        rest = (Interval.of(np.eye(n)) - inverse @ slopes(box)) @ (box - centre)[:, None]
        image = centre - step + rest[:, 0]
        if np.all(
            (image.low > box.low) & (image.high < box.high) & (radius < _NEAR * np.abs(point).max())
        ):
            return box
    return None
