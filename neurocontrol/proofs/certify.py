"""Prove, or refute, that a function of the errors is a Lyapunov function of a loop."""

import contextlib
import dataclasses
from typing import Literal

from sympy import Expr, S

from neurocontrol.keywords import renamed
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.values.parameters import POSITIVE
from neurocontrol.proofs.certificate import Certificate
from neurocontrol.proofs.deadline import Deadline, OutOfTimeError, time_limited
from neurocontrol.proofs.hypotheses import Proof, measured_errors, stated
from neurocontrol.proofs.lyapunov.candidate import LyapunovFunction
from neurocontrol.proofs.lyapunov.problem import Problem
from neurocontrol.proofs.lyapunov.uncertain import Region, Uncertain
from neurocontrol.proofs.quadratic.by_intervals import method
from neurocontrol.proofs.quadratic.forms import resting_system
from neurocontrol.proofs.quadratic.inclusion import Inclusion
from neurocontrol.proofs.quadratic.search import search

Choice = LyapunovFunction | Literal["auto"] | None
_FOR_THE_SEARCH = 0.8  # of the time; the rest is for the conclusion, or for the plainest V


@renamed(loop="system")
def certify(
    system: ClosedLoop,
    V: Choice = None,
    region: Region | None = None,
    *,
    time_limit: float = 10.0,
    uncertain: Uncertain | None = None,
    partial: bool = False,
) -> Certificate:
    """Prove that V is positive definite and that dV/dt ≤ 0, or find where that fails.

    The proof is about the loop as given, saturation included, from switch-on, with every number
    an exact rational. Sampling can refute, and never proves. V may have kinks and the law may
    switch; sliding is meant in Filippov's sense. A V that jumps is "unknown", and so is a loop with
    noise, random mismatch, sampling, delay, events, a law in Python, a `Kalman` filter, or a floor
    or ``np.interp`` of a state.

    Parameters
    ----------
    system : ClosedLoop
        Its reference must be a number, or a neuron with as many states as the plant.
    V : callable or "auto", optional
        A function of the state errors ``e[0]``, ``e[1]``, ... and of ``e.controller``, the
        controller's states. An error is the plant's state minus ``reference_gain`` times the
        reference's. With a set point, both are deviations from the nominal loop's equilibrium. The
        default is half the errors' sum of squares, and "auto" searches for a quadratic V.
    region : dict, optional
        (low, high) by signal name, such as ``{"reference.x": (-2, 2)}``. The default is everywhere.
    time_limit : float, optional
        Seconds for the whole proof, its set-up included. After that the status is "unknown".
    uncertain : dict, optional
        (low, high) by path. The proof holds for every constant value in those ranges, which take
        the place of any random mismatch. "disturbance" stands for every signal in its range, in
        place of the loop's own. The theorem names what they replace without covering it.
    partial : bool, optional
        Accept a V that is positive only in the output's error and the controller's states. Nothing
        then follows for the other errors.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> from neurocontrol.controllers import LyapunovFeedback
    >>> from neurocontrol.plants import HindmarshRose
    >>> loop = nc.ClosedLoop(HindmarshRose(), HindmarshRose(), LyapunovFeedback(2))
    >>> certificate = nc.certify(loop)
    >>> certificate.status, certificate.dV
    ('proved', -2*e1**2 - e2**2 - 3*e3**2/500)
    """
    with time_limited(POSITIVE.number(time_limit, "time_limit")) as deadline:
        problem = posed(system, V, region, uncertain)
        with contextlib.suppress(OutOfTimeError):
            if not problem.obstacle:
                return solved(problem, is_auto(V), partial, deadline)
    reason = problem.obstacle or deadline.ran_out
    return Certificate(
        "unknown", reason, problem.shown(problem.candidate.V), None, **stated(problem)
    )


def is_auto(V: Choice) -> bool:
    """Tell whether V is to be searched for."""
    return isinstance(V, str) and V == "auto"


def posed(
    loop: ClosedLoop, V: Choice, region: Region | None, uncertain: Uncertain | None
) -> Problem:
    """Return the problem for a user's arguments."""
    return Problem(loop, None if is_auto(V) else V, region, uncertain)  # type: ignore[arg-type]


def solved(problem: Problem, searches: bool, partial: bool, deadline: Deadline) -> Certificate:
    """Return the outcome for the problem's own V, or for one that is searched for."""
    if not searches:
        return Proof(problem, deadline, partial).certificate()
    c, tried = problem.candidate, ""
    share = Deadline(_FOR_THE_SEARCH * deadline.left, deadline.seconds)
    choices = [c.errors, measured_errors(problem)] if partial and len(c.errors) > 1 else [c.errors]
    for errors in choices:
        V, boxes, reason = _searched(problem, errors, share)
        if V is not None:
            c.V = V
            return Proof(problem, deadline, errors != c.errors).known(method(boxes))
        tried = tried or reason
    # A law that switches, or an unbounded region, may still yield to the plainest V of all.
    for errors in choices:
        c.V = sum((e**2 for e in errors), S.Zero) / 2
        share = Deadline(max(deadline.left, 0) / 4 + 0.1)
        plain = Proof(problem, share, errors != c.errors).certificate()
        if plain:
            return plain
    reason = f"no V was found, which refutes nothing: {tried}"
    return dataclasses.replace(plain, status="unknown", reason=reason, dV=None, counterexample=None)


def _searched(
    problem: Problem, errors: list[Expr], deadline: Deadline
) -> tuple[Expr | None, int, str]:
    system = resting_system(problem, errors, problem.region)
    if not Inclusion.applies_to(system):
        return None, 0, "the search does not cover equations that switch. Give a V of your own."
    if (part := system.undefined(deadline)) is not None:
        return None, 0, f"{problem.shown(part)} may be undefined. Give a region that avoids this."
    inclusion = Inclusion(system)
    if inclusion.is_forced:
        return None, 0, PUSHED
    found = search(inclusion, deadline)
    return found.form and found.form.formula(system), found.boxes, found.tried


PUSHED = (
    "errors of 0 are not shown to stay 0, at any rest of the controller. To bound an error that "
    "cannot vanish, use nc.ultimate_bound."
)
