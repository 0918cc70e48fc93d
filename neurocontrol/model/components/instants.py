"""Refuse the conditions of events that hold only for an instant, which no step would see.

A comparison is a gap that is above 0, or at least 0. If the gap's upper bound is 0, it touches 0
and never crosses, as in ``t % 1 <= 0`` or ``np.sin(t) >= 1``. The bound may depend on parameters,
so it is checked with each trial's numbers. Polynomials in one variable are decided by their roots.
"""

import contextlib
import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from neurocontrol.errors import ModelError, warn
from neurocontrol.ir.model import Model, Trigger
from neurocontrol.ir.symbols import DURATION, TIME, white_noises_in
from neurocontrol.model.components.condition_bounds import (
    FractionalPart,
    MayRestError,
    enclosure,
    with_fractions,
)
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.isolated_points import has_isolated_point

_RESOLUTION = 2.0**-43  # of a gap's terms: the kernel takes instants half as far apart for one
_BOUNDED = (fn.Floor, fn.Absolute, sympy.sin, sympy.cos, sympy.Pow)
_CURE = (
    "Use >= or <= with a level that the value passes through, or for an event in every period T "
    "use t % T < T / 2."
)


class _Test(NamedTuple):
    gap: Expr
    is_strict: bool


class _Polynomials(NamedTuple):
    """Comparisons in one variable that must hold together, each with its coefficients."""

    tests: list[tuple[list[Expr], bool]]
    until_it_fires: bool = False


def _moving(equations: Model) -> set[Symbol]:
    states = (x for x, rate in equations.rates.items() if rate != 0)
    return {TIME, *states, *(mean for mean, _ in equations.means)}


def refuse_equalities(equations: Model) -> None:
    """Refuse an event that waits for a moving value to equal another."""
    moving = _moving(equations)
    for trigger in equations.triggers:
        if any(test.has(*moving) for test in trigger.condition.atoms(fn.Equal)):
            raise ModelError(
                f"The event {trigger.name!r} tests a value that moves with == or !=, which holds "
                f"for no length of time. {_CURE}"
            )


def _conjunctions(node: Expr, holds: bool = True) -> Iterator[list[_Test]]:
    """Yield the comparisons in a condition, with those in one list that must hold together."""
    if isinstance(node, fn.Less | fn.LessEqual):
        gap = node.args[1] - node.args[0]
        yield [_Test(gap if holds else -gap, isinstance(node, fn.Less) == holds)]
    elif isinstance(node, fn.Not):
        yield from _conjunctions(node.args[0], not holds)
    elif isinstance(node, fn.Both if holds else fn.Either):
        left, right = (list(_conjunctions(each, holds)) or [[]] for each in node.args)
        if len(left) == len(right) == 1:
            yield left[0] + right[0]
        else:
            yield from left + right
    elif isinstance(node, fn.Both | fn.Either | fn.Where):
        for argument in node.args:
            yield from _conjunctions(argument, holds)


def _clocks(equations: Model, trigger: Trigger) -> dict[Symbol, Expr]:
    """Return, in terms of t, the states that have a constant rate until the trigger fires."""
    others = [each for each in equations.triggers if each is not trigger]
    changed = {x for each in others for x in (*dict(each.changes), *each.hold)}
    changed |= {x for each in equations.events for step in each.steps + each.late for x, _ in step}
    varying = [TIME, *_moving(equations), *white_noises_in(equations.rates.values())]
    return {
        x: equations.initial[x] + rate * TIME
        for x, rate in equations.rates.items()
        if rate != 0 and x not in changed and not sympy.sympify(rate).has(*varying)
    }


def _polynomials(equations: Model, trigger: Trigger) -> Iterator[_Polynomials]:
    """Yield the parts of a condition that are polynomials in one state, or in the time."""
    moving, clocks = _moving(equations), _clocks(equations, trigger)
    in_the_run = [([sympy.S.One, sympy.S.Zero], True), ([-sympy.S.One, DURATION], True)]
    for group in _conjunctions(trigger.condition):
        used = moving & set().union(*(test.gap.free_symbols for test in group))
        for x in used | ({TIME} if len(used & clocks.keys()) > 1 else set()):
            gaps = [(gap.xreplace(clocks if x == TIME else {}), strict) for gap, strict in group]
            tests = [
                (polynomial.all_coeffs(), strict)
                for gap, strict in gaps
                if not gap.has(*moving - {x}) and (polynomial := gap.as_poly(x)) is not None
            ]
            if sum(len(coefficients) - 1 for coefficients, _ in tests) < 2:
                continue
            resets = used & clocks.keys() & {*dict(trigger.changes), *trigger.hold}
            yield (
                _Polynomials(tests + in_the_run, bool(resets)) if x == TIME else _Polynomials(tests)
            )


def _refusal(name: str, verb: str) -> ModelError:
    return ModelError(
        f"The condition of the event {name!r} {verb} only for an instant, or for less than "
        f"round-off can tell, so no step would see that. {_CURE}"
    )


@functools.lru_cache(maxsize=2**12)
def _timed_equalities(rate: Expr) -> tuple[Expr, ...]:
    return tuple(test for test in rate.atoms(fn.Equal) if test.has(TIME))


class Instants:
    """The comparisons of a system's events that some numbers would shrink to an instant."""

    def __init__(self, equations: Model) -> None:
        self.moving = _moving(equations)
        self.variables = {each.name for each in [*equations.rates, *equations.held]}
        self.suspects = [
            (trigger.name, *suspect)
            for trigger in equations.triggers
            for suspect in self._suspects(list(_conjunctions(trigger.condition)))
        ]
        self.polynomials = [
            (trigger.name, each)
            for trigger in equations.triggers
            for each in _polynomials(equations, trigger)
        ]
        self._warn_of_timed_equalities(equations)

    def _suspects(self, groups: list[list[_Test]]) -> Iterator[tuple[_Test, str]]:
        tests = [test for group in groups for test in group if test.gap.has(*self.moving)]
        tests = [test._replace(gap=with_fractions(test.gap, self.moving)) for test in tests]
        yield from ((test, "holds") for test in tests if test.gap.has(FractionalPart, *_BOUNDED))
        for a, b in (pair for group in groups for pair in itertools.combinations(group, 2)):
            width = sympy.expand_mul(a.gap + b.gap)
            if a.gap.has(*self.moving) and not width.has(*self.moving):  # a window's two ends
                offset = fn.Absolute(with_fractions(a.gap - b.gap, self.moving))
                yield _Test(width - offset, a.is_strict or b.is_strict), "holds"
        # A periodic condition must also turn false, to fire again. Another may see to that.
        periodic = [test for test in tests if test.gap.has(FractionalPart, sympy.sin, sympy.cos)]
        if len(periodic) == 1 and periodic[0].is_strict:
            yield _Test(-periodic[0].gap, False), "fails"

    def check(self, values: Mapping[str, float | np.ndarray]) -> None:
        """Refuse numbers under which a condition holds, or fails, for too short a time to see."""
        if not (self.suspects or self.polynomials):
            return
        known = {path: value for path, value in values.items() if path not in self.variables}
        for name, (gap, is_strict), verb in self.suspects:
            with contextlib.suppress(MayRestError):
                low, high, size = enclosure(gap, self.moving, known)
                slack = _RESOLUTION * size
                reaches = high > 0 if is_strict else high >= -slack
                if np.any(reaches & (high <= slack) & (low < -slack)):
                    raise _refusal(name, verb)
        for name, polynomials in self.polynomials:
            if self._hold_at_a_point(polynomials, known):
                raise _refusal(name, "holds")

    def _hold_at_a_point(
        self, polynomials: _Polynomials, known: Mapping[str, float | np.ndarray]
    ) -> bool:
        tests, first = polynomials
        bounds = [enclosure(c, self.moving, known) for each, _ in tests for c in each]
        numbers = np.broadcast_arrays(*(np.where(b.low == b.high, b.low, np.nan) for b in bounds))
        table = np.column_stack([each.ravel() for each in numbers])
        table = np.unique(table[np.isfinite(table).all(axis=1)], axis=0)
        parts = np.hsplit(table, np.cumsum([len(each) for each, _ in tests])[:-1])
        inequalities = [(part, strict) for part, (_, strict) in zip(parts, tests, strict=True)]
        with np.errstate(all="ignore"):
            return has_isolated_point(inequalities, _RESOLUTION, first=first)

    def _warn_of_timed_equalities(self, equations: Model) -> None:
        """A rate's value at single instants moves nothing; it may only stand in for a 0/0."""
        for state, rate in equations.rates.items():
            tests = _timed_equalities(rate)
            if not tests or any(p.exp.is_negative and p.has(TIME) for p in rate.atoms(sympy.Pow)):
                continue
            for test in tests:
                with contextlib.suppress(MayRestError):
                    gap = with_fractions(test.args[0] - test.args[1], self.moving)
                    enclosure(gap, self.moving, {})
                    warn(
                        f"The rate of {state} tests the time with == or !=. That holds for no "
                        "length of time, and so has no effect. For a pulse use nc.Pulse or "
                        "nc.PulseTrain, and for a jump use nc.when."
                    )
