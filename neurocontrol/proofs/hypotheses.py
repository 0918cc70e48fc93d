"""The hypotheses of Lyapunov's theorem, checked one after another."""

import dataclasses
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, Literal

import sympy
from sympy import Expr, S

from neurocontrol.proofs.algebra import smt
from neurocontrol.proofs.algebra.exact import precisely
from neurocontrol.proofs.algebra.squares import Polynomial, slopes
from neurocontrol.proofs.algebra.surfaces import surfaces
from neurocontrol.proofs.certificate import Certificate
from neurocontrol.proofs.deadline import Deadline
from neurocontrol.proofs.lyapunov.conclusion import conclusion, is_linear_in
from neurocontrol.proofs.lyapunov.problem import Problem
from neurocontrol.proofs.lyapunov.prover import Point, Prover, Verdict
from neurocontrol.proofs.lyapunov.switching import Switching, jump_of
from neurocontrol.proofs.quadratic.by_intervals import IntervalProver
from neurocontrol.symbolic import functions as fn

_NEEDS_Z3 = 'z3 may decide it: pip install ".[prove]" in a clone, or pip install z3-solver.'


def stated(problem: Problem) -> dict[str, Any]:
    """Return the fields of a certificate that say what it assumes."""
    rest = problem.equilibrium.floats() if problem.equilibrium else None
    equilibrium = rest and {x.name: value for x, value in rest.items()}
    facts = {"region": problem.region, "uncertain": problem.uncertain, "equilibrium": equilibrium}
    return facts | {"_left_out": problem.left_out}


def measured_errors(problem: Problem) -> list[Expr]:
    """Return the one error in which a partial V must be positive."""
    if problem.output_error is None:
        raise ValueError(
            "partial=True needs an output that is a state. Give a V of all the errors."
        )
    return [problem.output_error]


class Proof:
    """One attempt at the problem's V. If it is ``partial``, only the output's error counts."""

    def __init__(self, problem: Problem, deadline: Deadline, partial: bool) -> None:
        self.problem, self.deadline, self.partial = problem, deadline, partial
        candidate, prover = problem.candidate, problem.prover(deadline.seconds)
        self.prover = prover = prover.about(measured_errors(problem)) if partial else prover
        self.candidate, self.rates, self.field = candidate, problem.rates, problem.field
        self.error, self.shown = problem.error, problem.shown
        self.interval_prover = IntervalProver(problem, prover, deadline)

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
        errors = self.prover.errors
        return "e = 0" if is_linear_in(self.error, errors) else " = ".join(map(str, [*errors, 0]))

    def _slopes(self, V: Expr) -> dict[Expr, Expr]:
        states = [x for x in self.field if x not in self.problem.extras]
        return {x: slope for x, slope in zip(states, slopes(V, states), strict=True) if slope != 0}

    def certificate(self) -> Certificate:
        """Return the outcome."""
        prover, V = self.prover, self.V
        positive = prover.decide(V, strict=True) or self.interval_prover.is_positive(V)
        if positive.point:
            reason = f"V is not positive definite: it is {prover.value(V, positive.point):.6g}"
            return self._outcome("refuted", reason + self._if_partial(), positive.point)
        at_zero = V.xreplace(dict.fromkeys(prover.errors, S.Zero))
        if not at_zero.free_symbols and abs(value := precisely(at_zero, {})) > 0:
            reason = f"V is not positive definite: it is {value:.6g} at {self._origin}"
            return self._outcome("refuted", reason, self._without_error())

        switching = Switching(V, self.dV, self.slopes, self.field)
        falling, is_strict = self._falling(switching)
        if falling.point:
            value = prover.value(self.raw, falling.point)
            return self._outcome("refuted", f"dV/dt = {value:.6g} > 0", falling.point)
        if not falling.method:
            return self._outcome("unknown", f"dV/dt <= 0 {self._undecided()}")
        if not is_strict and (
            doubt := self._irregularity(switching, as_written=falling.everywhere)
        ):
            falling, is_strict = self._by_intervals(switching), True
            if not falling.method:
                return self._outcome("unknown", doubt)
        if not positive.method:
            return self._outcome("unknown", f"dV/dt <= 0, but V > 0 {self._undecided()}")
        if not _has_minimum_zero(at_zero, prover):
            reason = (
                f"dV/dt <= 0, but it is not shown that the least value of V at {self._origin} is 0."
            )
            return self._outcome("unknown", reason)
        return self._proved(switching, falling, is_strict)

    def known(self, method: str) -> Certificate:
        """Return the outcome for a V that a search has already proved to fall."""
        return self._proved(
            Switching(self.V, self.dV, self.slopes, self.field), Verdict(method), True
        )

    def _falling(self, switching: Switching) -> tuple[Verdict, bool]:
        """Decide dV/dt <= 0, and tell whether intervals did. z3 is best at polynomials."""
        claim, options = -self.dV, {"raw": -self.raw, "off": switching.gaps}
        if verdict := self.prover.at_a_glance(claim, **options):
            return verdict, False
        is_algebraic = all(
            isinstance(node, fn.Condition | fn.Where | fn.Branching)
            for node in self.dV.atoms(sympy.Function)
        )
        if is_algebraic and (verdict := self.prover.hurried().by_z3(claim, **options)):
            return verdict, False
        verdict = self._by_intervals(switching)
        if verdict or (self.deadline.left < 0 and not is_algebraic):
            return verdict, True
        return self.prover.by_z3(claim, **options), False

    def _by_intervals(self, switching: Switching) -> Verdict:
        is_smooth = not (switching.kinks or surfaces([self.V])) and self.steep is None
        if not is_smooth or self.V.has(fn.Branching) or self.prover.undefined([self.V]) is not None:
            return Verdict()
        return self.interval_prover.falling(self.V, self.dV, self.raw)

    def _proved(self, switching: Switching, falling: Verdict, is_strict: bool) -> Certificate:
        found = conclusion(
            self.problem, self.prover, switching, as_written=falling.everywhere, is_strict=is_strict
        )
        sliding = ", also while sliding (Filippov)" if switching.switches else ""
        others = " V leaves out the other errors, of which nothing is shown."
        others *= self.partial and len(self.candidate.errors) > 1
        reason = f"dV/dt <= 0{sliding}, {falling.method}. {found.words}{others}"
        certificate = self._outcome("proved", reason, definite=found.definite)
        return dataclasses.replace(
            certificate, converges_to=found.converges_to, conclusion=found.theorem
        )

    def _if_partial(self) -> str:
        error = self.problem.output_error
        if self.partial or error is None or not Polynomial(self.V).is_positive_unless_zero([error]):
            return ""
        return ". It is positive in the output's error, so partial=True may prove a weaker theorem"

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
        advice = self.interval_prover.doubt or "A region may help."
        if not smt.available():
            return f"was neither proved nor refuted. {advice} {_NEEDS_Z3}"
        return f"was neither proved (z3 had {self.prover.time_limit:g} s) nor refuted. {advice}"

    def _outcome(
        self,
        status: Literal["proved", "refuted", "unknown"],
        reason: str,
        point: Point | None = None,
        definite: bool | None = None,
    ) -> Certificate:
        named = self.problem.named(point) if point else None
        V, dV = self.shown(self.V), self.shown(self.dV)
        if (gain := self.candidate.gain) != 1:
            reason = f"{reason.removesuffix('.')}. The errors are plant - ({gain})*reference."
        return Certificate(status, reason, V, dV, definite, named, **stated(self.problem))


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
