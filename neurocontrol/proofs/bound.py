"""Ultimate boundedness: a proved bound within which the error ends, where it cannot vanish."""

import contextlib
import functools
import math
from dataclasses import dataclass, field

import numpy as np
import sympy
from sympy import Expr, S

from neurocontrol.keywords import renamed
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.values.parameters import POSITIVE
from neurocontrol.proofs.algebra.squares import Polynomial
from neurocontrol.proofs.algebra.surfaces import surfaces
from neurocontrol.proofs.certificate import Certificate
from neurocontrol.proofs.certify import Choice, is_auto, posed, solved
from neurocontrol.proofs.deadline import Deadline, OutOfTimeError, off_the_clock, time_limited
from neurocontrol.proofs.hypotheses import stated
from neurocontrol.proofs.intervals.arithmetic import Interval
from neurocontrol.proofs.intervals.enclosure import range_of
from neurocontrol.proofs.lyapunov.error_system import ErrorSystem
from neurocontrol.proofs.lyapunov.problem import Problem
from neurocontrol.proofs.lyapunov.uncertain import DISTURBANCE, Region, Uncertain
from neurocontrol.proofs.quadratic.by_intervals import method
from neurocontrol.proofs.quadratic.forms import form_of, resting_system
from neurocontrol.proofs.quadratic.inclusion import Inclusion
from neurocontrol.proofs.quadratic.invariant import Stage, shrinking
from neurocontrol.proofs.quadratic.search import without_search

NOT_QUADRATIC = 'V must be a positive definite quadratic form. Give one, or V="auto".'


@dataclass(frozen=True, repr=False)
class UltimateBound(Certificate):
    """A `Certificate` that |e| ends within ``bound``, which is infinite unless it is proved.

    ``V`` is the last of the functions that were proved to end below 1. ``from_region`` is True if
    the bound follows from the region alone, and so says nothing of the controller.
    """

    bound: float = field(default=math.inf, kw_only=True)
    from_region: bool = field(default=False, kw_only=True)


@renamed(loop="system")
def ultimate_bound(
    system: ClosedLoop,
    V: Choice = "auto",
    region: Region | None = None,
    *,
    time_limit: float = 30.0,
    uncertain: Uncertain | None = None,
) -> UltimateBound:
    """Prove that |e| ends within a bound, on every run that stays in the region.

    It is for an error that a mismatch or a disturbance keeps from vanishing. The bound is safe, and
    may be several times the worst error that a run shows.

    Parameters
    ----------
    system, region, uncertain : optional
        As for `certify`.
    V : callable or "auto", optional
        A positive definite quadratic form, as for `certify`. It may leave out errors that the
        region bounds. The default searches for the one that gives the least bound.
    time_limit : float, optional
        Seconds for the set-up, the search and the proof. More can give a tighter bound.

    Returns
    -------
    UltimateBound
        Its status is "proved" or "unknown".

    Examples
    --------
    >>> from neurocontrol.controllers import Diffusive
    >>> from neurocontrol.plants import FitzHughNagumo
    >>> loop = nc.ClosedLoop(FitzHughNagumo(), FitzHughNagumo(), Diffusive(5))
    >>> region = {"plant.v": (-3, 3), "reference.v": (-3, 3)}
    >>> nc.ultimate_bound(loop, region=region, uncertain={"disturbance": (-0.1, 0.1)}).bound < 0.1
    True
    """
    with time_limited(POSITIVE.number(time_limit, "time_limit")) as deadline:
        problem = posed(system, V, region, uncertain)
        with contextlib.suppress(OutOfTimeError):
            if not problem.obstacle:
                return _searched(problem, V, deadline)
    return _unknown(problem, problem.obstacle or deadline.ran_out)


def _unknown(problem: Problem, reason: str) -> UltimateBound:
    shown = problem.shown(problem.candidate.V)
    return UltimateBound("unknown", f"no bound was found: {reason}", shown, None, **stated(problem))


def _searched(problem: Problem, V: Choice, deadline: Deadline) -> UltimateBound:
    unknown = functools.partial(_unknown, problem)
    problem.prover(deadline.seconds)  # refuses an empty region
    if problem.ending():
        return unknown(
            f"{problem.ending()}, and the bound is on where a run ends. Leave that open."
        )
    given = None if is_auto(V) else form_of(problem.candidate.V, problem)
    if given:
        system = ErrorSystem(problem, *given[:2], problem.region)
    else:
        system = resting_system(problem, problem.candidate.errors, problem.region)
    inclusion = Inclusion(system) if Inclusion.applies_to(system) else None
    if inclusion is None or not inclusion.is_forced or not (given or is_auto(V)):
        certificate = solved(problem, is_auto(V), problem.output_error is not None, deadline)
        if certificate.converges_to is None:
            if inclusion is None and certificate.status != "proved":
                return unknown(
                    "the law switches, and such a law is covered only where it brings e to 0, "
                    "which is not shown. Try a higher gain, or a boundary layer."
                )
            return unknown(
                NOT_QUADRATIC if inclusion and inclusion.is_forced else certificate.reason
            )
        return UltimateBound(**vars(certificate), bound=_above(_at_zero(problem, system).size))

    error = system.converted(problem.error)
    if (part := system.undefined(deadline)) is not None:
        return unknown(f"{problem.shown(part)} may be undefined. Give a region that avoids this.")
    if surfaces([error]):
        return unknown("the output may jump. Use one that is continuous.")
    inclusions, tried = [inclusion], ""
    attempts: list[tuple[Inclusion, list[Stage]]] = []
    if problem.uncertain.keys() - {DISTURBANCE}:
        inclusions.insert(0, Inclusion(system.with_mismatch_as_input()))
    hindrances = [without_search(each, has_shape=bool(given)) for each in inclusions]
    for i, (each, reason) in enumerate(zip(inclusions, hindrances, strict=True)):
        stages: list[Stage] = []
        if not reason and each.is_forced:
            is_last_hope = i == len(inclusions) - 1 and not attempts
            part = 1 if is_last_hope else 0.25 if attempts else 0.6
            share = Deadline(deadline.left * part, deadline.seconds)
            stages, reason = shrinking(each, error, given[2] if given else None, share)
        attempts += [(each, stages)] if stages else []
        tried = tried or reason
    if not attempts:
        return unknown(tried)
    with off_the_clock():  # the search goes on tightening its bound until the time is over
        return _tightest(inclusion, error, attempts)


def _tightest(
    inclusion: Inclusion, error: Expr, attempts: list[tuple[Inclusion, list[Stage]]]
) -> UltimateBound:
    """Return the theorem that the best of some chains of proved ellipsoids gives."""
    system, problem = inclusion.system, inclusion.system.problem
    unknown = functools.partial(_unknown, problem)
    reaches = [each.reach(error, [stage.form for stage in stages]) for each, stages in attempts]
    reach, stages = min(reaches), attempts[np.argmin(reaches)][1]
    bound = _above((Interval.of(reach) + Interval.of(_at_zero(problem, system).size)).high)
    if not bound < math.inf:
        return unknown("V does not bound the output. Let it hold the output's error.")
    if bound < abs(range_of(error, system.ranges())).low:
        return unknown("no run can stay in the region, which leaves out small errors. Widen it.")
    wider = len(stages) - 1
    earlier = f", within {wider} wider such sets that were proved first" if wider else ""
    boxes = method(sum(stage.boxes for stage in stages))
    reason = f"dV/dt < {float(stages[-1].rate):.4g}*(1 - V){earlier}, {boxes}. So V ends below 1."
    if from_region := reach >= inclusion.reach(error, ()):
        reason += " That set is so wide that the bound is only the region's own. Try a higher gain."
    final = problem.shown(stages[-1].form.formula(system))
    conclusion = f"|e| ends within {bound:.6g}"
    return UltimateBound(
        "proved",
        reason,
        sympy.N(final, 10),
        None,
        **stated(problem),
        conclusion=conclusion,
        bound=bound,
        from_region=from_region,
    )


def _at_zero(problem: Problem, system: ErrorSystem) -> Interval:
    """Enclose the output's error where the system's states are 0."""
    error: Expr = system.converted(problem.error).xreplace(dict.fromkeys(system.states, S.Zero))
    return range_of(Polynomial(error).collected(system.states), system.ranges())


def _above(value: np.ndarray) -> float:
    """Round up to six digits."""
    number = float(value)
    short = float(f"{number:.6g}")
    return short if short >= number else float(f"{number * (1 + 1e-5):.6g}")
