"""What follows for the errors, once V is known not to rise."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy
from sympy import Expr

from neurocontrol.ir.symbols import TIME, Pulses, Recorded
from neurocontrol.proofs.algebra.squares import Polynomial
from neurocontrol.proofs.intervals.enclosure import range_of
from neurocontrol.proofs.lyapunov.problem import Problem
from neurocontrol.proofs.lyapunov.prover import Prover, Verdict
from neurocontrol.proofs.lyapunov.stairs import stair_of_a_state
from neurocontrol.proofs.lyapunov.switching import Switching, jump_of
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tables import Entry

_SECONDS = 10.0  # for z3 to show that an output is continuous
_BOUNDED = (sympy.sin, sympy.cos, sympy.tanh, sympy.atan, Recorded, Pulses, Entry, fn.Condition)
_CONTINUOUS = (sympy.Add, sympy.Mul, sympy.Abs, sympy.exp, sympy.sinh, sympy.cosh)
_KEEP_BOUNDS = (*_CONTINUOUS, fn.Expm1, fn.Exprel, fn.Where, fn.Branching)


class Conclusion(NamedTuple):
    """Whether e tends to 0, and to what; the sentences of the reason, and the theorem's own."""

    definite: bool | None
    converges_to: float | None
    words: str
    theorem: str


def conclusion(
    problem: Problem, prover: Prover, switching: Switching, *, as_written: bool, is_strict: bool
) -> Conclusion:
    """Return what follows for the errors that the prover is about.

    ``as_written`` is false if the formula for dV/dt is not the rate of V on the surfaces.
    ``is_strict`` says that intervals have shown it to be negative, uniformly and on every side.
    """
    ignored, has_region = [] if as_written else switching.gaps, bool(problem.region)
    strictly = (
        Verdict("known") if is_strict else prover.decide(-switching.dV, strict=True, off=ignored)
    )
    # What holds for the state errors holds for e without more ado only if e is linear in them.
    e = (
        "e"
        if is_linear_in(problem.error, prover.errors)
        else f"({', '.join(map(str, prover.errors))})"
    )
    definite: bool | None = None
    if strictly.point:
        definite, words = False, f"It is only semi-definite, so this V does not show that {e} -> 0."
    elif not strictly.method:
        words = f"It is semi-definite at least; that {e} -> 0 is not shown."
    elif (
        obstacle := problem.ending()
        or problem.excluding(prover.errors)
        or (_growing(prover, switching) if is_strict else _obstacle(prover, switching, ignored))
    ):
        words = f"It is negative for {e} != 0, but {obstacle}: {e} -> 0 is not shown."
    else:
        stay = "bounded and in the region" if has_region else "bounded"
        words = f"It is negative definite, so {{}} -> 0 on every run whose states stay {stay}."
        definite, value, fate = limit_of(problem, prover.errors)
        if value is None:
            ending = " The outputs need not agree where the states do, so e -> 0 is not shown."
        else:
            ending = "" if definite else f" That equilibrium has an error, so e -> {value:.6g}."
        theorem = f"V never rises, and if the states stay bounded then {fate}"
        return Conclusion(definite, value, words.format("e" if definite else e) + ending, theorem)
    theorem = "V never rises"
    if Polynomial(switching.V).grows_with(prover.errors):
        lasts = "stays in the region" if has_region else "exists"
        words += f" V grows without limit in {e}, so {e} is bounded for as long as the run {lasts}."
        theorem += f", and {e} stays bounded"
    return Conclusion(definite, None, words, theorem)


def limit_of(problem: Problem, errors: Sequence[Expr]) -> tuple[bool | None, float | None, str]:
    """Return whether e tends to 0 as some errors do, to what it tends, and that in words."""
    error, rest = problem.error, problem.equilibrium
    which = (
        "every state error" if errors == problem.candidate.errors else "the output's state error"
    )
    at_zero = sympy.expand(error.xreplace(dict.fromkeys(errors, sympy.S.Zero)))
    boxes = rest.boxes if rest else {}
    if at_zero.free_symbols <= boxes.keys() and _is_continuous(error, problem):
        value = range_of(at_zero, boxes)
        if at_zero == 0 or value.low > 0 or value.high < 0:
            limit = float(value.middle)
            return bool(at_zero == 0), limit, f"{which} tends to 0, and e -> {limit:.6g}"
    return None, None, f"{which} tends to 0"


def is_linear_in(error: Expr, errors: Sequence[Expr]) -> bool:
    """Tell whether the output's error is a sum of constant multiples of the state errors."""
    slopes = [error.diff(e) for e in errors]
    linear = sympy.Add(*(slope * e for slope, e in zip(slopes, errors, strict=True)))
    return all(slope.is_number for slope in slopes) and sympy.expand(error - linear) == 0


def _is_continuous(error: Expr, problem: Problem) -> bool:
    """Return True only if the output's error is continuous in the states, and free of the time."""
    if error.has(TIME) or stair_of_a_state([error]):
        return False
    if error.is_polynomial(*error.free_symbols):
        return True
    everywhere = problem.prover(_SECONDS).within([])
    return everywhere.undefined([error]) is None and jump_of(error, everywhere) is None


def _obstacle(prover: Prover, switching: Switching, ignored: list[Expr]) -> str:
    """Say why a negative dV/dt may fail to drive e to 0 on a bounded run, if it may.

    It does so if it is bounded away from 0 on each bounded set that keeps away from e = 0.
    """
    fades = "it depends on the time, and may fade"
    if switching.dV.has(TIME):
        return fades
    lasting = prover.within([limit for limit in prover.limits if not limit.has(TIME)])
    narrowed = lasting.limits != prover.limits
    if narrowed and not lasting.decide(-switching.dV, strict=True, off=ignored).method:
        return fades
    if lasting.undefined(switching.slopes.values(), given=[prover.some_error]) is not None:
        return "the slope of V has no bound"
    if not switching.keeps_falling(lasting):
        return "it may come near 0 at a switch or a kink"
    return _growing(prover, switching)


def _growing(prover: Prover, switching: Switching) -> str:
    # V may keep a positive value in the controller's states. Barbalat's lemma then needs bounded
    # rates, since e could otherwise return in ever briefer spikes.
    if switching.V.free_symbols - set(prover.errors) and not all(
        _is_bounded_in_time(switching.field[e]) for e in prover.errors
    ):
        return "the rate of e may grow with the time"
    return ""


def _is_bounded_in_time(node: Expr) -> bool:
    """Return True only if bounded states keep the expression bounded for all t >= 0."""
    if not node.has(TIME) or isinstance(node, _BOUNDED):
        return True
    if isinstance(node, fn.Stable):
        return _is_bounded_in_time(node.args[0])
    if isinstance(node, sympy.exp) and node.args[0].is_polynomial(TIME):
        return bool(sympy.Poly(node.args[0], TIME).LC().is_negative)
    if node.is_Pow and node.exp.is_negative:
        constant, rest = node.base.as_coeff_Add()
        return bool(constant > 0) and Polynomial(rest).is_non_negative()
    keeps_bounds = isinstance(node, _KEEP_BOUNDS) or (node.is_Pow and node.exp.is_positive)
    return bool(keeps_bounds) and all(map(_is_bounded_in_time, node.args))
