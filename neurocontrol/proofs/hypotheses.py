"""The hypotheses of Lyapunov's theorem, checked one after another."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Literal

import sympy
from sympy import Expr, S

from neurocontrol.proofs import smt
from neurocontrol.proofs.candidate import Candidate
from neurocontrol.proofs.certificate import Certificate
from neurocontrol.proofs.conclusion import conclusion, is_linear_in
from neurocontrol.proofs.exact import precisely
from neurocontrol.proofs.prover import Point, Prover
from neurocontrol.proofs.squares import Polynomial
from neurocontrol.proofs.switching import Switching, jump_of
from neurocontrol.symbolic import functions as fn

_NEEDS_Z3 = 'z3 may decide it: pip install ".[prove]" in a clone.'


class Proof:
    """One attempt. The loop's ``rates``, and the output's ``error``, are in the state errors."""

    def __init__(
        self,
        candidate: Candidate,
        rates: Mapping[Expr, Expr],
        error: Expr,
        prover: Prover,
        shown: Callable[[Expr], Expr],
        region: dict[str, tuple[float, float]],
    ) -> None:
        self.candidate, self.rates, self.prover = candidate, rates, prover
        self.error, self.shown, self.region = error, shown, region
        self.field = {e: rates[p] - candidate.gain * rates[r] for e, p, r in candidate.triples}
        self.field |= {x: rates[x] for x in (*candidate.reference, *candidate.controller)}

        self.V, self.jump = candidate.V, jump_of(candidate.V, prover)
        if self.jump is not None and jump_of(meant := _without_round_off(self.V), prover) is None:
            self.V, self.jump = meant, None
        self.slopes = self._slopes(self.V)
        # At a minimum of V its slope does not matter.
        positive = fn.Not(fn.Equal(self.V, 0))
        self.steep = prover.undefined(self.slopes.values(), given=[positive])
        if self.steep is not None and not self.V.has(sympy.asin, sympy.acos):
            self.slopes, self.steep = self._slopes(_with_flat_roots(self.V)), None
        self.raw = sympy.Add(*(slope * self.field[x] for x, slope in self.slopes.items()))
        self.dV = Polynomial(self.raw).collected(candidate.errors)

    @property
    def _origin(self) -> str:
        errors = self.candidate.errors
        return "e = 0" if is_linear_in(self.error, errors) else " = ".join(map(str, [*errors, 0]))

    def _slopes(self, V: Expr) -> dict[Expr, Expr]:
        return {x: slope for x in self.field if (slope := V.diff(x)) != 0}

    def certificate(self) -> Certificate:
        """Return the outcome."""
        prover, V = self.prover, self.V
        positive = prover.decide(V, strict=True)
        if positive.point:
            value = prover.value(V, positive.point)
            reason = f"V is not positive definite: it is {value:.6g}"
            return self._outcome("refuted", reason, positive.point)
        at_zero = V.xreplace(dict.fromkeys(self.candidate.errors, S.Zero))
        if not at_zero.free_symbols and abs(value := precisely(at_zero, {})) > 0:
            reason = f"V is not positive definite: it is {value:.6g} at {self._origin}"
            return self._outcome("refuted", reason, self._without_error())

        switching = Switching(V, self.dV, self.slopes, self.field)
        falling = prover.decide(-self.dV, raw=-self.raw, off=switching.gaps)
        if falling.point:
            value = prover.value(self.raw, falling.point)
            return self._outcome("refuted", f"dV/dt = {value:.6g} > 0", falling.point)
        if not falling.method:
            return self._outcome("unknown", f"dV/dt <= 0 {self._undecided()}")
        if doubt := self._irregularity(switching, as_written=falling.everywhere):
            return self._outcome("unknown", doubt)
        if not positive.method:
            return self._outcome("unknown", f"dV/dt <= 0, but V > 0 {self._undecided()}")
        if not _has_minimum_zero(at_zero, prover):
            reason = (
                f"dV/dt <= 0, but it is not shown that the least value of V at {self._origin} is 0."
            )
            return self._outcome("unknown", reason)

        definite, meaning = conclusion(
            prover,
            switching,
            self.error,
            as_written=falling.everywhere,
            has_region=bool(self.region),
        )
        sliding = ", also while sliding (Filippov)" if switching.switches else ""
        reason = f"dV/dt <= 0{sliding}, {falling.method}. {meaning}"
        return self._outcome("proved", reason, definite=definite)

    def _irregularity(self, switching: Switching, *, as_written: bool) -> str:
        """Say why V might rise although the formula for dV/dt is not positive, if it might."""
        cure = "" if smt.available() else f" {_NEEDS_Z3}"
        part = self.prover.undefined([self.V, *self.rates.values()])
        if (part := self.steep if part is None else part) is not None:
            return (
                f"dV/dt <= 0 where it is defined, but {self.shown(part)} may not be. Give a region "
                f"that avoids this, or use nc.exprel or nc.divided_difference for a 0/0.{cure}"
            )
        if self.jump is not None:
            return (
                f"V may jump where {self.shown(self.jump)} = 0, and dV/dt says nothing of a jump. "
                f"Use a continuous V: abs, maximum and minimum are fine.{cure}"
            )
        if not switching.never_rises(self.prover, as_written=as_written):
            places = " or ".join(f"{self.shown(gap)} = 0" for gap in switching.gaps)
            return (
                f"dV/dt <= 0 between the switches, but V may rise while the state slides along "
                f"{places}. Try a V with no kink there, or a region with no edge there.{cure}"
            )
        return ""

    def _without_error(self) -> Point:
        space, c = self.prover.space, self.candidate
        point = dict(zip(space.variables, space.centre[:, 0].tolist(), strict=True))
        return point | {p: float(c.gain) * point[r] for _, p, r in c.triples}

    def _undecided(self) -> str:
        if not smt.available():
            return f"was neither proved nor refuted. {_NEEDS_Z3}"
        limit = self.prover.time_limit
        return f"was neither proved (z3 had {limit:g} s) nor refuted. A region may help."

    def _outcome(
        self,
        status: Literal["proved", "refuted", "unknown"],
        reason: str,
        point: Point | None = None,
        definite: bool | None = None,
    ) -> Certificate:
        named = {variable.name: value for variable, value in point.items()} if point else None
        V, dV = self.shown(self.V), self.shown(self.dV)
        if (gain := self.candidate.gain) != 1:
            reason = f"{reason.removesuffix('.')}. The errors are plant - ({gain})*reference."
        return Certificate(status, reason, V, dV, definite, named, self.region)


def _without_round_off(V: Expr) -> Expr:
    """Return V with its constants as they were meant: Python makes 0.1**2 a little over 0.01."""

    def meant(number: Expr) -> Expr:
        simple = Fraction(number.p, number.q).limit_denominator(10**6)
        close = math.isclose(simple, number, rel_tol=1e-15)
        return sympy.Rational(simple if close else f"{float(number):.15g}")

    return V.xreplace({number: meant(number) for number in V.atoms(sympy.Rational)})


def _with_flat_roots(V: Expr) -> Expr:
    """Return the same V with a branch for each root of 0, which is constant while it stays 0."""

    def guarded(power: Callable[[Expr, Expr], Expr]) -> Callable[[Expr, Expr], Expr]:
        def rule(base: Expr, exponent: Expr) -> Expr:
            is_root = exponent.is_positive and not exponent.is_Integer
            return fn.Where(fn.Equal(base, 0) if is_root else 0, 0, power(base, exponent))

        return rule

    return fn.rewritten(V, {kind: guarded(kind) for kind in (sympy.Pow, fn.Power)})


def _has_minimum_zero(at_zero: Expr, prover: Prover) -> bool:
    """Tell whether V at e = 0 has the minimum 0 over the controller's states."""
    states = sorted(at_zero.free_symbols, key=str)
    if not states:
        return precisely(at_zero, {}) == 0
    origin = dict.fromkeys(states, S.Zero)
    vanishes = precisely(at_zero, origin) == 0
    if not vanishes and at_zero.is_polynomial(*states) and sympy.total_degree(at_zero) <= 4:
        roots = sympy.solve([at_zero.diff(z) for z in states], states, dict=True)
        points = [{z: root.get(z, z).subs(origin) for z in states} for root in roots]
        vanishes = any(
            all(value.is_real for value in point.values()) and at_zero.subs(point).expand() == 0
            for point in points
        )
    return vanishes and bool(prover.decide(at_zero).method)
