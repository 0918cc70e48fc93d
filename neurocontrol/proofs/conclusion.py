"""What follows for the errors, once V is known not to rise."""

import sympy
from sympy import Expr

from neurocontrol.proofs.prover import Prover
from neurocontrol.proofs.squares import Polynomial
from neurocontrol.proofs.switching import Switching
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.equations import TIME, Pulses, Recorded
from neurocontrol.symbolic.tables import Entry

_BOUNDED = (sympy.sin, sympy.cos, sympy.tanh, sympy.atan, Recorded, Pulses, Entry, fn.Condition)
_CONTINUOUS = (sympy.Add, sympy.Mul, sympy.Abs, sympy.exp, sympy.sinh, sympy.cosh)
_KEEP_BOUNDS = (*_CONTINUOUS, fn.Expm1, fn.Exprel, fn.Where, fn.Branching)


def conclusion(
    prover: Prover, switching: Switching, *, as_written: bool, has_region: bool
) -> tuple[bool | None, str]:
    """Return whether the errors are shown to tend to 0, and the sentences that say what follows.

    ``as_written`` is false if the formula for dV/dt is not the rate of V on the surfaces.
    """
    ignored = [] if as_written else switching.gaps
    strictly = prover.decide(-switching.dV, strict=True, off=ignored)
    if strictly.point:
        definite, words = False, "It is only semi-definite, so this V does not show that e -> 0."
    elif not strictly.method:
        definite, words = None, "It is semi-definite at least; that e -> 0 is not shown."
    elif obstacle := _obstacle(prover, switching, ignored):
        definite, words = None, f"It is negative for e != 0, but {obstacle}: e -> 0 is not shown."
    else:
        stay = "bounded and in the region" if has_region else "bounded"
        return True, f"It is negative definite, so e -> 0 on every run whose states stay {stay}."
    if Polynomial(switching.V).grows_with(prover.errors):
        lasts = "stays in the region" if has_region else "exists"
        words += f" V grows without limit in e, so e is bounded for as long as the run {lasts}."
    return definite, words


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
