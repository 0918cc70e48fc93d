"""Pseudo-arclength continuation of one family of cycles, with test functions for bifurcations."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from neurocontrol.analysis.orbits.extremes import extremes
from neurocontrol.analysis.orbits.mesh import MOST_NODES, remeshed, samples_of, units_for
from neurocontrol.analysis.orbits.settling import NEUTRAL
from neurocontrol.analysis.orbits.shooting import Change, Orbit, corrected, family_tangent

# How a family ends, and what happens on the way.
BOUND, CLOSED, SHRUNK, ENDLESS = "bound", "closed", "Hopf", "infinite period"
FOLD, DOUBLING, TORUS, BRANCH_POINT = "fold", "doubling", "torus", "branch point"

_MOST_POINTS, _SHORTEST = 1500, 1e-5
_OF_RANGE, _OF_PERIOD = 0.015, 0.2  # the longest step in the value, and in the period's logarithm
_STRAIGHT = 0.9  # the least cosine between the directions at two points in a row
_STILL = 1e-8  # of the range: a value that moves less may do so by round-off
_DWELLS = 0.03  # of a swing: the path in the slower half of a period that grows without bound
_CONVERGED = 2e-6  # of the range: how far the value then moves as the period grows by a factor e
_HUGE = 1e5  # of the states' sizes
_SMALL = 0.004  # of the states' sizes, and ten times that of the family's largest: it has shrunk


@dataclass(frozen=True)
class Point:
    """One cycle of a family."""

    value: float
    period: float
    low: float
    high: float
    stable: bool
    kind: str = ""

    @classmethod
    def of(cls, orbit: Orbit, kind: str = "") -> "Point":
        stable = np.abs(orbit.multipliers).max(initial=0) < 1 - NEUTRAL / 100
        return cls(orbit.value, orbit.period, *extremes(orbit), bool(stable), kind)

    def lies_between(self, first: "Point", second: "Point") -> bool:
        """Tell whether it belongs to the stretch between two neighbours of a family."""
        own, *ends = (np.array([p.value, p.period, p.low, p.high]) for p in (self, first, second))
        swing = self.high - self.low + 1e-6 * abs(self.high)
        slack = np.array([1e-12 * abs(self.value), 2e-3 * self.period, 5e-3 * swing, 5e-3 * swing])
        return bool(np.all((np.minimum(*ends) - slack <= own) & (own <= np.maximum(*ends) + slack)))


@dataclass(frozen=True)
class Stretch:
    """The cycles after the first, how they end or why they stop, and the last orbit."""

    points: list[Point]
    ending: str
    last: Orbit


class Continuation:
    """Follows families between two values. ``sizes`` are those of the states."""

    def __init__(self, bounds: tuple[float, float], sizes: np.ndarray) -> None:
        self.bounds, self.sizes, self.range = bounds, sizes, bounds[1] - bounds[0]

    def _amplitude(self, orbit: Orbit) -> float:
        return float((np.ptp(samples_of(orbit), axis=1) / self.sizes).max())

    def _border(self, orbit: Orbit, change: Change) -> Change:
        """Return what to multiply a change with, for a product that is 1 for a whole step."""
        of_swing = np.clip(0.06 / self._amplitude(orbit), 0.06, 0.2)
        shares = orbit.spans / orbit.period
        return Change(
            change.nodes / (of_swing * orbit.units) ** 2 / len(shares),
            shares * (shares @ change.spans) / _OF_PERIOD**2,
            change.value / (_OF_RANGE * self.range) ** 2,
        )

    def _direction(self, orbit: Orbit, like: Change) -> Change | None:
        found = family_tangent(orbit, self._border(orbit, like))
        if found is None:
            return None
        size = math.sqrt(_product(found, self._border(orbit, found)))
        return Change(found.nodes / size, found.spans / size, found.value / size)

    def follow(self, orbit: Orbit, like: Change) -> Stretch:
        """Go on from a cycle, in about the direction of a change."""
        first, points = Point.of(orbit), list[Point]()
        step, largest, direction = 0.5, 0.0, self._direction(orbit, like)
        while direction is not None and step > _SHORTEST and len(points) < _MOST_POINTS:
            step = min(step, 0.5 / max(np.abs(direction.spans).max(), 0.5))
            new, turned = self._stepped(orbit, direction, step)
            if new is None or turned is None:
                step /= 2
                continue
            if new.pieces.slides:
                return Stretch(points, "it begins to slide along a switch", orbit)
            if new.value == orbit.value and new.value in self.bounds:
                return Stretch(points, BOUND, orbit)
            ends = min(abs(direction.value), abs(turned.value)) / self.range
            turns = direction.value * turned.value < 0
            found = self._bifurcations(orbit, new, may_fold=turns or ends < _STILL)
            if turns and ends > _STILL and not any(each.kind == FOLD for each in found):
                # With no multiplier through 1, it has met another family and now goes back.
                tip = self._located(orbit, new, functools.partial(self._advance, direction))
                if tip and np.abs(tip.multipliers - 1).min(initial=1) < 0.01:
                    return Stretch([*points, Point.of(tip, BRANCH_POINT)], BRANCH_POINT, tip)
                found += [Point.of(tip, FOLD)] if tip else []
            previous, point = points[-1] if points else first, Point.of(new)
            is_back = len(points) > 5 and turned.value * like.value > 0
            if is_back and first.lies_between(previous, point):
                side = np.sign(like.value)
                found = [each for each in found if side * (first.value - each.value) > 0]
                return Stretch([*points, *found, first], CLOSED, new)
            points += [*found, point]
            amplitude = self._amplitude(new)
            largest = max(largest, amplitude)
            if new.value in self.bounds:
                return Stretch(points, BOUND, new)
            if amplitude > _HUGE:
                return Stretch(points, "its cycles grow without bound", new)
            if amplitude < min(self._amplitude(orbit), _SMALL, max(10 * _SMALL * largest, 1e-4)):
                return Stretch(points, SHRUNK, new)
            if self._is_endless(orbit, direction, 1) and self._is_endless(new, turned, 1):
                return Stretch(points, ENDLESS, new)
            orbit, direction = self._renewed(new, turned)
            if len(orbit.spans) > MOST_NODES or not orbit.pieces.finished:
                return Stretch(points, "its cycles are too long", new)
            step = min(1.5 * step, 1.0)
        if direction is not None and self._is_endless(orbit, direction, 100):
            return Stretch(points, ENDLESS, orbit)
        if len(points) >= _MOST_POINTS:
            return Stretch(points, f"it has more than {_MOST_POINTS:,} points", orbit)
        why = "it grazes an event or a switch, or is too unstable or too degenerate"
        return Stretch(points, why, orbit)

    def _stepped(
        self, orbit: Orbit, direction: Change, step: float
    ) -> tuple[Orbit | None, Change | None]:
        guess, border = orbit.moved(direction, step), self._border(orbit, direction)
        new = guess
        if self.bounds[0] <= guess.value <= self.bounds[1]:
            if (found := corrected(guess, orbit.rates, border, tries=6)) is None:
                return None, None
            new = found
        if not self.bounds[0] <= new.value <= self.bounds[1]:
            edge = float(np.clip(new.value, *self.bounds))
            guess = orbit.moved(
                orbit.towards(new), (edge - orbit.value) / (new.value - orbit.value)
            )
            if (found := corrected(dataclasses.replace(guess, value=edge), orbit.rates)) is None:
                return None, None
            new = found
        miss, resets = guess.towards(new), orbit.flow.resets
        is_other = len(new.events(resets)) != len(orbit.events(resets))
        is_other |= _product(miss, self._border(orbit, miss)) > (0.4 * step) ** 2 + 1e-8
        if is_other or (turned := self._direction(new, direction)) is None:
            return None, None
        cosine = _product(turned, border) / math.sqrt(_product(turned, self._border(orbit, turned)))
        # A short step may still turn sharply, where the cycle first touches a kink.
        return (new, turned) if cosine > _STRAIGHT or step < 0.01 else (None, None)

    def _renewed(self, orbit: Orbit, direction: Change) -> tuple[Orbit, Change | None]:
        """Return the cycle on nodes that suit it, and its direction on those."""
        new, old = remeshed(orbit, units_for(samples_of(orbit), self.sizes))
        if not new.pieces.finished:
            return new, None
        growth = np.full(len(old), direction.spans @ orbit.spans / orbit.period)
        like = Change(direction.nodes[old] * (old >= 0)[:, None], growth, direction.value)
        return new, self._direction(new, like)

    def _advance(self, like: Change, orbit: Orbit) -> float:
        direction = self._direction(orbit, like)
        return direction.value if direction else 0.0

    def _is_endless(self, orbit: Orbit, direction: Change, slack: float) -> bool:
        """Tell whether the period grows at one place, while the value stands still."""
        growth = direction.spans @ orbit.spans / orbit.period
        if not abs(direction.value) < slack * _CONVERGED * self.range * growth:
            return False
        strides = orbit.strides
        times = np.broadcast_to(orbit.spans[:, None] / strides.shape[1], strides.shape).ravel()
        order = np.argsort(strides.ravel() / times)
        path = strides.ravel()[order][times[order].cumsum() < orbit.period / 2].sum()
        return bool(path < _DWELLS)

    def _bifurcations(self, first: Orbit, second: Orbit, *, may_fold: bool) -> list[Point]:
        found = []
        for kind, test in _TESTS.items():
            before, after = test(first), test(second)
            if before * after >= 0 or max(abs(before), abs(after)) < NEUTRAL / 10:
                continue
            orbit = self._located(first, second, test)
            if orbit is None or (kind == TORUS and not _has_pair_on_circle(orbit.multipliers)):
                continue
            # At a corner a multiplier may jump over 1, and no other family begins there.
            if kind == FOLD and not may_fold and abs(test(orbit)) > 1e-3:
                continue
            change = first.towards(orbit)
            point = Point.of(orbit, kind if may_fold or kind != FOLD else BRANCH_POINT)
            found.append((_product(change, self._border(first, change)), point))
        return [point for _, point in sorted(found, key=lambda pair: pair[0])]

    def _located(self, first: Orbit, second: Orbit, test: Callable[[Orbit], float]) -> Orbit | None:
        """Return the cycle between two neighbours at which a test changes its sign."""
        from scipy.optimize import brentq

        chord, known = first.towards(second), {0.0: first, 1.0: second}
        border = self._border(first, chord)

        def at(share: float) -> float:
            if share not in known:
                below, above = (
                    max(s for s in known if s < share),
                    min(s for s in known if s > share),
                )
                way = known[below].towards(known[above])
                guess = known[below].moved(way, (share - below) / (above - below))
                known[share] = corrected(guess, first.rates, border) or guess
            return test(known[share]) if known[share].pieces.finished else 0.0

        if at(0.0) * at(1.0) > 0:
            return None
        orbit = known[brentq(at, 0.0, 1.0, xtol=1e-7, disp=False)]
        return orbit if orbit.pieces.finished else None


def _product(a: Change, b: Change) -> float:
    return float((a.nodes * b.nodes).sum() + a.spans @ b.spans + a.value * b.value)


def _passing(values: np.ndarray, target: float) -> float:
    """Change sign where a real one of some values passes the target; its size is the distance."""
    gaps = (values - target) / (1 + np.abs(values))
    sizes = np.abs(gaps)
    return float(np.prod(gaps / sizes).real * sizes.min(initial=1)) if sizes.all() else 0.0


def _has_pair_on_circle(multipliers: np.ndarray) -> bool:
    return bool(np.any((np.abs(np.abs(multipliers) - 1) < 1e-3) & (multipliers.imag != 0)))


def _pair_products(multipliers: np.ndarray) -> np.ndarray:
    return np.array([a * b for a, b in itertools.combinations(multipliers, 2)])


_TESTS: dict[str, Callable[[Orbit], float]] = {
    FOLD: lambda orbit: _passing(orbit.multipliers, 1),
    DOUBLING: lambda orbit: _passing(orbit.multipliers, -1),
    TORUS: lambda orbit: _passing(_pair_products(orbit.multipliers), 1),
}
