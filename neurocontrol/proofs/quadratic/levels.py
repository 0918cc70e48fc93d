"""The highest level of a quadratic V below which it falls."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr, S

from neurocontrol.ir.derivatives import lie_derivative
from neurocontrol.proofs.algebra.squares import Polynomial
from neurocontrol.proofs.algebra.surfaces import surfaces
from neurocontrol.proofs.deadline import Deadline, OutOfTimeError
from neurocontrol.proofs.intervals.arithmetic import quietly
from neurocontrol.proofs.intervals.enclosure import range_of
from neurocontrol.proofs.intervals.positive import MOST_SURFACES, positive
from neurocontrol.proofs.lyapunov.error_system import ErrorSystem
from neurocontrol.proofs.quadratic import programs
from neurocontrol.proofs.quadratic.forms import Ellipsoid
from neurocontrol.proofs.quadratic.inclusion import Inclusion, extents_of
from neurocontrol.proofs.quadratic.search import none_fits, out_of_time, simplest, without_search
from neurocontrol.symbolic.evaluation import numeric

_DECADES = 40  # levels are looked for within this many powers of ten of 1
_BACK_OFF = (0.995, 0.97, 0.85, 0.5, 0.1)  # shares of the level that samples suggest, tried in turn
_MOST_VARIABLES = 4  # for a proof about dV/dt itself, which can reach further than the Jacobians do
_REDESIGNS, _SAMPLES = 10, 4000


@dataclass(frozen=True)
class Level:
    """A form and a level that was proved on so many ``boxes``, or else what was ``tried``."""

    form: Ellipsoid | None = None
    level: float = 0.0
    boxes: int = 0
    tried: str = ""


def _within(form: Ellipsoid, level: float) -> list[Ellipsoid]:
    return [form.at_level(sympy.Rational(repr(level)))] if level < math.inf else []


def _highest(holds: Callable[[float], bool]) -> float:
    """Return about the level up to which something holds on samples.

    The search climbs, since the samples of a large set can all miss a small place where it fails.
    """
    powers = np.arange(-_DECADES, _DECADES + 1, 2.0).tolist()
    high = next((power for power in powers if not holds(10**power)), math.inf)
    if high in (-_DECADES, math.inf):
        return max(high, 0.0)
    low = high - 2
    while high - low > 2e-4:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(float(f"{10**middle:.6g}")) else (low, middle)
    return float(f"{10**low:.6g}")


class Levels:
    """Levels for one system. Each keeps those ``limits`` positive that are so at ξ = 0."""

    def __init__(self, system: ErrorSystem, limits: Sequence[Expr], deadline: Deadline) -> None:
        self.system, self.deadline = system, deadline
        self.inclusion, origin = Inclusion(system), dict.fromkeys(system.states, S.Zero)
        self.is_continuous = Inclusion.applies_to(system)
        self.usable = self.is_continuous and not self.inclusion.is_forced
        self.rooms: dict[Expr, float] = {}
        for limit in (each for each in map(system.converted, limits) if not surfaces([each])):
            room = float(range_of(limit.xreplace(origin), system.ranges()).low)
            self.rooms |= {limit: room} if room > 0 else {}

    def _fits(self, form: Ellipsoid, level: float) -> bool:
        within = _within(form, level)
        return all(
            self.inclusion.reach(limit, within) <= room for limit, room in self.rooms.items()
        )

    def _suggested(self, form: Ellipsoid) -> float:
        def holds(level: float) -> bool:
            samples = self.inclusion.samples(_within(form, level))
            is_falling = len(samples) and programs.margins(form.floats, samples).min() > 0
            return bool(is_falling) and self._fits(form, level)

        return _highest(holds)

    def largest(self) -> Level:
        """Search for a form with a large set, and prove its level."""
        n = len(self.system.states)
        form, level = Ellipsoid(sympy.ImmutableMatrix.eye(n)), 0.0
        if not self.usable:
            return self.of(form)
        wanted = _within(form, 10.0**-_DECADES)
        if reason := without_search(self.inclusion, wanted):
            return Level(tried=reason)
        volume, growth = -math.inf, 16.0
        for _ in range(_REDESIGNS):
            samples = self.inclusion.samples(wanted)
            P = programs.decaying(samples, Deadline(self.deadline.left - self.deadline.seconds / 2))
            other = None if P is None else simplest(P, samples)
            reached = self._suggested(other) if other else 0.0
            size = (
                n * math.log(reached) - np.linalg.slogdet(other.floats)[1]
                if other and reached
                else -math.inf
            )
            if other and size > volume + 0.01:
                form, level, volume = other, reached, size
            else:
                growth = math.sqrt(growth)
            if level in (0, math.inf) or growth < 1.1:
                break
            wanted = _within(form, level * growth)
        return (
            self.of(form) if level else Level(tried=f"even at errors near 0, {none_fits(samples)}")
        )

    def of(self, form: Ellipsoid) -> Level:
        """Prove as high a level of a form as can be."""
        if self.is_continuous and self.inclusion.is_forced:
            return Level(tried="errors of 0 are not shown to stay 0. Use nc.ultimate_bound.")
        best = Level(tried="V is not shown to fall even at errors near 0.")
        if loose := self.inclusion.unbounded(_within(form, 1.0)):
            best = Level(tried=f"give a region that bounds {self.system.names(loose)}.")
        if self.usable:
            best = self._proved(form, self._suggested(form), self._by_jacobians, best)
        try:
            if best.level < math.inf and (direct := _Direct(self.system, form)).is_small:
                level = _highest(lambda each: direct.seems_to_fall(each) and self._fits(form, each))
                best = self._proved(form, level, direct.prove, best)
        except OutOfTimeError:
            if not best.level:
                raise
        return best

    def _by_jacobians(self, form: Ellipsoid, level: float, deadline: Deadline) -> int | None:
        proof = self.inclusion.prove(form.P, None, _within(form, level), deadline)
        return proof.boxes if proof else None

    def _proved(
        self,
        form: Ellipsoid,
        suggested: float,
        prove: Callable[[Ellipsoid, float, Deadline], int | None],
        best: Level,
    ) -> Level:
        levels = [float(f"{share * suggested:.4g}") for share in _BACK_OFF]
        for level in [math.inf, 1e12, 1e6, 1e3, 1.0] if suggested == math.inf else levels:
            if level <= 1.01 * best.level:
                break
            patience, extents = Deadline(self.deadline.left / 3), extents_of(_within(form, level))
            if not self._fits(form, level) or self.system.undefined(patience, extents) is not None:
                continue
            if (boxes := prove(form, level, patience)) is not None:
                return Level(form, level, boxes)
            if patience.left < 0 and not best.level:
                best = Level(tried=out_of_time(self.deadline))
        return best


class _Direct:
    """dV/dt itself, as a function of the states and all that acts on them."""

    def __init__(self, system: ErrorSystem, form: Ellipsoid) -> None:
        self.system, self.form, states = system, form, sympy.Matrix(system.states)
        self.V = (states.T * form.P * states)[0]
        rate = lie_derivative(self.V, system.field)
        self.claim = -Polynomial(rate).collected(system.states)
        self.variables = [*system.states, *sorted(self.claim.free_symbols - set(states), key=str)]
        ranges = system.ranges()
        others = [ranges[x] for x in self.variables[len(states) :]]
        wide = [each for each in others if each.high - each.low > 1e-9 * each.size]
        self.is_small = len(states) + len(wide) <= _MOST_VARIABLES
        self.is_small &= all(each.size < np.inf for each in others)
        self.is_small &= len(surfaces([self.claim])) <= MOST_SURFACES
        if self.is_small:
            rng = np.random.default_rng(0)
            ball = rng.normal(size=(len(states), _SAMPLES))
            ball *= rng.uniform(0, 2, _SAMPLES).clip(0.01, 1) / np.linalg.norm(ball, axis=0)
            self._states = np.linalg.solve(np.linalg.cholesky(form.floats).T, ball)
            shares = rng.uniform(-0.25, 1.25, (len(others), _SAMPLES)).clip(0, 1)
            self._others = [
                x.low + s * (x.high - x.low) for x, s in zip(others, shares, strict=True)
            ]
            self._function = numeric(self.variables, [self.claim])
            self._sizes = np.array([1.0, *(float(each.size) for each in others)]).max()

    @quietly
    def seems_to_fall(self, level: float) -> bool:
        """Tell whether no sample below the level has V rising, by more than round-off."""
        if level < (1e-7 * self._sizes) ** 2 * np.diag(self.form.floats).min() and self._others:
            return True
        return bool(np.all(self._function(*(math.sqrt(level) * self._states), *self._others) > 0))

    def prove(self, form: Ellipsoid, level: float, deadline: Deadline) -> int | None:
        """Return on how many boxes it is proved that V falls below the level, if it is."""
        if level == math.inf:
            return None
        ranges, limit = (
            self.system.ranges(extents_of(_within(form, level))),
            sympy.Rational(repr(level)),
        )
        proof = positive(
            self.claim, self.variables, self.system.states, ranges, [limit - self.V], deadline
        )
        return proof.boxes if proof else None
