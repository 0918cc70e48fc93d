"""Prove or refute the sign of an expression of a loop's states, within a region."""

import copy
import functools
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr

from neurocontrol.ir.values import Numbers
from neurocontrol.proofs.algebra import smt
from neurocontrol.proofs.algebra.exact import precisely
from neurocontrol.proofs.algebra.squares import Polynomial
from neurocontrol.proofs.algebra.surfaces import parts
from neurocontrol.proofs.deadline import check_time, time_left
from neurocontrol.proofs.lyapunov.candidate import Candidate
from neurocontrol.proofs.lyapunov.search_points import Space
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tracing import exact

Point = dict[Expr, float]


@dataclass(frozen=True)
class Verdict:
    """``method`` names the proof if there is one; ``point`` is a confirmed counterexample."""

    method: str = ""
    point: Point | None = None
    everywhere: bool = True  # false if the proof leaves out the surfaces that it was allowed to

    def __bool__(self) -> bool:
        return bool(self.method or self.point)


class Prover:
    """Claims are expressions of the errors, the reference's states and the other variables."""

    def __init__(
        self,
        candidate: Candidate,
        numbers: Numbers,
        space: Space,
        limits: Sequence[Expr],
        time_limit: float,
    ) -> None:
        self.errors, self.numbers, self.space = candidate.errors, numbers, space
        self.limits, self.time_limit = list(limits), time_limit  # each limit is ≥ 0 in the region
        self._triples, self._gain = candidate.triples, candidate.gain
        self._differences = {e: p - self._gain * r for e, p, r in self._triples}
        self._batches = space.batches()
        self.some_error = _some_of(self.errors)

    def within(self, limits: Sequence[Expr]) -> "Prover":
        """Return a prover for another region."""
        other = copy.copy(self)
        other.limits = list(limits)
        return other

    def hurried(self) -> "Prover":
        """Return a prover that gives z3 a tenth of the time, which is mostly enough."""
        other = copy.copy(self)
        other.time_limit /= 10
        return other

    def about(self, errors: Sequence[Expr]) -> "Prover":
        """Return a prover whose strict claims hold wherever one of these errors is not 0."""
        other = copy.copy(self)
        other.errors, other.some_error = list(errors), _some_of(errors)
        return other

    def value(self, claim: Expr, point: Mapping[Expr, float]) -> float:
        """Evaluate at a point of the states, with a sign that is certain, or else NaN."""
        check_time()
        return precisely(claim.xreplace(self._differences), point, self.numbers.sample)

    def is_inhabited(self) -> bool:
        """Tell whether a point of the region is known: over an empty one, anything is true."""
        return self.decide(sympy.S.NegativeOne).point is not None

    def decide(
        self,
        claim: Expr,
        *,
        strict: bool = False,
        raw: Expr | None = None,
        off: Sequence[Expr] = (),
    ) -> Verdict:
        """Decide claim ≥ 0 or, if strict, claim > 0 wherever the errors are not all 0.

        A counterexample is confirmed on ``raw``, the claim before any simplification. It never
        lies where one of ``off`` is 0, and the proof leaves those surfaces out if it must.
        """
        verdict = self.at_a_glance(claim, strict=strict, raw=raw, off=off)
        return verdict or self.by_z3(claim, strict=strict, raw=raw, off=off)

    def at_a_glance(
        self,
        claim: Expr,
        *,
        strict: bool = False,
        raw: Expr | None = None,
        off: Sequence[Expr] = (),
    ) -> Verdict:
        """Decide as far as signed squares and sampling can."""
        polynomial = Polynomial(claim)
        if (
            polynomial.is_positive_unless_zero(self.errors)
            if strict
            else polynomial.is_non_negative()
        ):
            return Verdict("as a sum of signed squares")
        return Verdict(point=self._search(claim, claim if raw is None else raw, strict, off))

    def by_z3(
        self,
        claim: Expr,
        *,
        strict: bool = False,
        raw: Expr | None = None,
        off: Sequence[Expr] = (),
    ) -> Verdict:
        """Decide as far as z3 can, if it is installed."""
        raw = claim if raw is None else raw
        failure = [fn.LessEqual(claim, 0), self.some_error] if strict else [fn.Less(claim, 0)]
        for left_out in ([], off) if off else ([],):
            solution = self._satisfy([*failure, *(fn.Not(fn.Equal(gap, 0)) for gap in left_out)])
            if solution is False:
                return Verdict("by z3, in exact arithmetic", everywhere=not left_out)
            if not isinstance(solution, dict):
                break
            if self.confirms(raw, point := self.as_states(solution), strict, off):
                return Verdict(point=point)
        return Verdict()

    def as_states(self, solution: Point) -> Point:
        """Return the point of the space that has some errors and other values."""
        centre = zip(self.space.variables, self.space.centre[:, 0], strict=True)
        point = {variable: solution.get(variable, float(value)) for variable, value in centre}
        return point | {
            p: float(self._gain * exact(point[r]) + exact(solution.get(e, 0.0)))
            for e, p, r in self._triples
        }

    def excludes(self, conditions: Sequence[Expr]) -> bool:
        """Return True only if the conditions certainly never hold together in the region."""
        return any(condition == 0 for condition in conditions) or self._satisfy(conditions) is False

    def undefined(self, expressions: Iterable[Expr], given: Sequence[Expr] = ()) -> Expr | None:
        """Return a part that might be undefined in the region: cancelling it would hide that.

        Only states that meet the conditions ``given`` count.
        """
        for node in parts(expressions):
            if node in (sympy.nan, sympy.zoo, sympy.I):
                return node
            failure = failure_of(node)
            if failure is None or failure == 0:
                continue
            if not isinstance(node, sympy.tan | sympy.asin | sympy.acos | fn.Log1p):
                base = node.args[0]
                signs = (base, -base) if isinstance(failure, fn.Equal) else (base,)
                if any(Polynomial(sign).is_positive_unless_zero([]) for sign in signs):
                    continue
            if not self.excludes([failure, *given]):
                return node
        return None

    def _satisfy(self, conditions: Sequence[Expr]) -> Point | bool | None:
        if not smt.available():
            return None
        check_time()
        inside = [fn.LessEqual(0, limit) for limit in self.limits]
        seconds = min(self.time_limit, time_left())
        return smt.satisfy([*conditions, *inside], time.monotonic() + seconds)

    def confirms(
        self, claim: Expr, point: Point, strict: bool = False, off: Sequence[Expr] = ()
    ) -> bool:
        """Tell whether a claim certainly fails at a point of the region."""
        if not all(map(math.isfinite, point.values())):
            return False
        if any(self.value(gap, point) == 0 for gap in off):
            return False
        if not all(self.value(limit, point) >= 0 for limit in self.limits):
            return False
        if strict and all(self.value(e, point) == 0 for e in self.errors):
            return False
        value = self.value(claim, point)
        return value <= 0 if strict else value < 0

    def _search(self, claim: Expr, raw: Expr, strict: bool, off: Sequence[Expr]) -> Point | None:
        check_time()
        squares = sympy.Add(*(e**2 for e in self.errors))
        wanted = [part.xreplace(self._differences) for part in (claim, squares, *self.limits)]
        evaluate = self.numbers.function(self.space.variables, wanted)

        def height(points: np.ndarray) -> np.ndarray:
            """Return the violation for each unit of squared error, so that e = 0 is no summit."""
            check_time()
            value, size, *limits = evaluate(*points)
            usable = np.all([np.isfinite(value), size > 0, *(x >= 0 for x in limits)], axis=0)
            with np.errstate(all="ignore"):
                return np.where(usable, -value / size, -math.inf)

        def confirmed(values: np.ndarray) -> Point | None:
            for digits in (3, 17):  # a round point is easier to read, if it serves
                rounded = (float(f"{value:.{digits}g}") for value in values)
                point = dict(zip(self.space.variables, rounded, strict=True))
                if self.confirms(raw, point, strict, off):
                    return point
            return None

        best = []
        for points in self._batches:
            heights = height(points)
            value, size = evaluate(*points)[:2]
            # Prefer a violation that is plain to see; round-off makes tiny false ones.
            plain = np.where((heights >= 0) & np.isfinite(size), -value, -math.inf).argmax()
            if heights[plain] >= 0 and (point := confirmed(points[:, plain])):
                return point
            best.append((heights.max(), points[:, heights.argmax()]))
        for top, start in sorted(best, key=lambda pair: -pair[0])[:2]:
            if top > -math.inf and (point := confirmed(self.space.climb(height, start))):
                return point
        return None


def _some_of(errors: Sequence[Expr]) -> Expr:
    return functools.reduce(fn.Either, (fn.Not(fn.Equal(e, 0)) for e in errors))


def failure_of(node: Expr) -> Expr | None:
    """Return the condition under which a node is undefined, if there is one."""
    if node.is_Pow and not (node.exp.is_Integer and node.exp > 0):
        if node.exp.is_Integer:
            return fn.Equal(node.base, 0)
        return (fn.Less if node.exp.is_positive else fn.LessEqual)(node.base, 0)
    if isinstance(node, fn.Power):
        return (fn.Less if node.args[1].is_positive else fn.LessEqual)(node.args[0], 0)
    if isinstance(node, sympy.log | fn.Log1p):
        return fn.LessEqual(node.args[0], -1 if isinstance(node, fn.Log1p) else 0)
    if isinstance(node, sympy.asin | sympy.acos | sympy.tan):
        bound = sympy.Rational(157, 100) if isinstance(node, sympy.tan) else 1
        return fn.Less(bound, fn.Absolute(node.args[0]))
    return None
