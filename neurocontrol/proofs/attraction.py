"""A proved region of attraction: a sublevel set of a Lyapunov function."""

import contextlib
import functools
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr

from neurocontrol.ir.symbols import TIME, local_name
from neurocontrol.keywords import renamed
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.values.parameters import POSITIVE
from neurocontrol.proofs.bound import NOT_QUADRATIC
from neurocontrol.proofs.certificate import Certificate
from neurocontrol.proofs.certify import Choice, is_auto, posed
from neurocontrol.proofs.deadline import Deadline, OutOfTimeError, off_the_clock, time_limited
from neurocontrol.proofs.hypotheses import stated
from neurocontrol.proofs.intervals.arithmetic import Interval
from neurocontrol.proofs.intervals.enclosure import range_of
from neurocontrol.proofs.lyapunov.conclusion import limit_of
from neurocontrol.proofs.lyapunov.error_system import ErrorSystem
from neurocontrol.proofs.lyapunov.problem import Problem, acting_on
from neurocontrol.proofs.lyapunov.uncertain import Region, Uncertain
from neurocontrol.proofs.quadratic.by_intervals import method
from neurocontrol.proofs.quadratic.forms import form_of, resting_system
from neurocontrol.proofs.quadratic.levels import Levels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels


@dataclass(frozen=True)
class _Gauge:
    """V as a function of the errors and the controller's states, as plain data."""

    V: Expr
    errors: tuple[Expr, ...]
    starts: dict[Expr, Expr]  # of the controller's states, given the errors
    ranges: dict[Expr, Interval]  # of all else
    names: tuple[str, ...]

    def most(self, errors: np.ndarray, controller: np.ndarray | None) -> np.ndarray:
        known = self.ranges | {e: Interval.of(errors[..., i]) for i, e in enumerate(self.errors)}
        if controller is None:
            return range_of(self.V.xreplace(self.starts), known).high
        known |= {z: Interval.of(controller[..., i]) for i, z in enumerate(self.starts)}
        return range_of(self.V, known).high


@dataclass(frozen=True, repr=False)
class RegionOfAttraction(Certificate):
    """A `Certificate` that every start with V < ``level`` converges; that is 0 unless proved."""

    level: float = field(default=0.0, kw_only=True)
    _gauge: _Gauge | None = field(default=None, kw_only=True, compare=False)

    def contains(self, errors: ArrayLike, controller: ArrayLike | None = None) -> bool | np.ndarray:
        """Tell whether a start is proved to converge.

        Parameters
        ----------
        errors : array
            The state errors at switch-on, as V takes them; or a row of them for each start.
        controller : array, optional
            The controller's states then. The default is where the law starts them.
        """
        gauge = self._gauge
        if gauge is None:
            return False
        given = [
            None if x is None else np.atleast_1d(np.asarray(x, float)) for x in (errors, controller)
        ]
        counts = {"errors": len(gauge.errors), "controller": len(gauge.starts)}
        for values, (name, count) in zip(given, counts.items(), strict=True):
            if values is not None and values.shape[-1] != count:
                raise ValueError(
                    f"{name} must hold {count} numbers for each start, not {values.shape[-1]}."
                )
        inside = gauge.most(np.asarray(given[0]), given[1]) < self.level
        return inside if inside.ndim else bool(inside)

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Draw the set in the plane of the first two errors, or V against a single one."""
        from neurocontrol.plotting.proof_figures import plot_attraction

        gauge = self._gauge
        if gauge is None:
            raise ValueError(f"There is no region to draw: {self.reason}")
        return plot_attraction(lambda errors: gauge.most(errors, None), self.level, gauge.names, ax)


@renamed(loop="system")
def region_of_attraction(
    system: ClosedLoop,
    V: Choice = "auto",
    region: Region | None = None,
    *,
    time_limit: float = 30.0,
    uncertain: Uncertain | None = None,
) -> RegionOfAttraction:
    """Prove that every start with V below a level converges, as under a saturation not all do.

    Only the region's bounds on the reference and the time are assumed. A run that starts below the
    level stays there, and so needs no others. The level keeps it within those that leave room.

    Parameters
    ----------
    system, region, uncertain : optional
        As for `certify`.
    V : callable or "auto", optional
        A positive definite quadratic form in all errors, and in the controller's states that act on
        them. The default searches for one with a large set.
    time_limit : float, optional
        Seconds for the set-up, the search and the proof.

    Returns
    -------
    RegionOfAttraction
        Its status is "proved" or "unknown".

    Examples
    --------
    >>> from neurocontrol.controllers import Diffusive
    >>> from neurocontrol.plants import FitzHughNagumo
    >>> loop = nc.ClosedLoop(FitzHughNagumo(), FitzHughNagumo(), Diffusive(5), saturation=(-1, 1))
    >>> basin = nc.region_of_attraction(loop, region={"reference.v": (-2.5, 2.5)})
    >>> basin.contains([0.1, 0.0]), basin.contains([10, 0])
    (True, False)
    """
    with time_limited(POSITIVE.number(time_limit, "time_limit")) as deadline:
        problem = posed(system, V, region, uncertain)
        with contextlib.suppress(OutOfTimeError):
            if not problem.obstacle:
                return _searched(problem, V, deadline)
    return _unknown(problem, problem.obstacle or deadline.ran_out)


def _facts(problem: Problem) -> dict[str, Any]:
    assumed = {k: v for k, v in problem.region.items() if k.partition(".")[0] in ("reference", "t")}
    return stated(problem) | {"region": assumed}


def _unknown(problem: Problem, reason: str) -> RegionOfAttraction:
    shown, reason = problem.shown(problem.candidate.V), f"no level was found: {reason}"
    return RegionOfAttraction("unknown", reason, shown, None, **_facts(problem))


def _searched(problem: Problem, V: Choice, deadline: Deadline) -> RegionOfAttraction:
    unknown, facts, c = functools.partial(_unknown, problem), _facts(problem), problem.candidate
    assumed = facts["region"]
    problem.prover(deadline.seconds)  # refuses an empty region
    if lack := problem.ending() or problem.excluding(c.errors):
        return unknown(f"{lack}. Widen it.")
    if problem.times()[0] > problem.switch_on:
        return unknown("the region's time begins after switch-on, where the starts are. Widen it.")
    given = None if is_auto(V) else form_of(c.V, problem)
    needed = acting_on(c.errors, {x: problem.field[x] for x in [*c.errors, *c.controller]})
    if not is_auto(V) and not (given and set(needed) <= set(given[0])):
        return unknown(
            f"{NOT_QUADRATIC} It must hold {', '.join(str(problem.shown(x)) for x in needed)}."
        )
    system = (
        ErrorSystem(problem, *given[:2], assumed)
        if given
        else resting_system(problem, c.errors, assumed)
    )
    kept = {name: ends for name, ends in problem.region.items() if name not in assumed}
    levels = Levels(system, problem.limits(kept), deadline)
    loose = [
        name
        for name, ends in kept.items()
        if any(system.converted(each) not in levels.rooms for each in problem.limits({name: ends}))
    ]
    found = levels.of(given[2]) if given else levels.largest()
    if found.form is None:
        return unknown(found.tried)

    formula = c.V if given else found.form.formula(system)
    with off_the_clock():  # the search may have used all of the time to raise its level
        definite, value, fate = limit_of(problem, c.errors)
        gauge = _gauge_of(problem, system, formula)
        holds_start = gauge.most(np.zeros(len(c.errors)), None) < found.level
    below = f" with V < {found.level:g}" if found.level < math.inf else ""
    reason = f"dV/dt < 0 at all errors but 0{below}, {method(found.boxes)}."
    if loose:
        reason += f" A run may pass the bounds on {', '.join(loose)}, which leave errors no room."
    if not holds_start:
        reason += " The law's own start may lie outside the set: give contains() another."
    return RegionOfAttraction(
        "proved",
        reason,
        problem.shown(formula),
        None,
        definite,
        **facts,
        converges_to=value,
        conclusion=f"from every state at switch-on{below}, {fate}",
        level=found.level,
        _gauge=gauge,
    )


def _gauge_of(problem: Problem, system: ErrorSystem, V: Expr) -> _Gauge:
    c, rest = problem.candidate, problem.equilibrium.values if problem.equilibrium else {}
    first = {x: value for event in problem.equations.events for x, value in event.steps[0]}
    starts = {
        z: problem.in_errors(first[z]).xreplace({TIME: 0}) - rest.get(z, 0) for z in c.controller
    }
    names = tuple(f"error of {local_name(p)}" for p in c.plant)
    return _Gauge(V, tuple(c.errors), starts, system.ranges(), names)
