"""Pseudo-arclength continuation (Keller) of a curve of equilibria, round its folds and corners."""

from collections.abc import Callable, Iterator

import numpy as np

from neurocontrol.numerics.eigenvalues import Eigenvalues
from neurocontrol.numerics.scaling import largest
from neurocontrol.numerics.vector_field import VectorField

STEP, _MOST_STEPS = 0.005, 20_000
_LEAST_SPAN = 0.1  # of its size, for a state that hardly differs between the seeds
_SINGULAR = 1e-9  # a smaller singular value of the scaled Jacobian is a second free direction
_APART = 1e-8  # of the range: values that differ by less are the same
_CONVERGED = 1e-11  # the last step of Newton's method
_SHORTEST = 1e-10  # a step that fails even at this length has met a corner or an end
_STRAIGHT = 0.998  # the least cosine between the tangents at two points in a row
_HOP = 1e-6  # how far beyond a corner the curve is taken up again


class Curve:
    """f(x, value) = 0, in coordinates z = (x, value)/scale."""

    def __init__(self, field: VectorField, seeds: np.ndarray, low: float, high: float) -> None:
        self.field = field
        self.sizes = np.median([field.sizes(seed[:-1], seed[-1])[0] for seed in seeds], axis=0)
        spans = np.maximum(np.ptp(seeds[:, :-1], axis=0), _LEAST_SPAN * self.sizes)
        self.scale = np.append(spans, high - low)
        self.low, self.high = low / (high - low), high / (high - low)
        self._stops: list[
            tuple[np.ndarray, float, str]
        ] = []  # the point, the value's direction, why
        self._corners: list[np.ndarray] = []

    def _slopes(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the Jacobian in z with rows of size 1, and what each row was divided by."""
        *x, value = z * self.scale
        slopes = self.field.jacobian(x, value) * self.scale
        rows = largest(slopes, axis=-1)
        with np.errstate(invalid="ignore"):
            return slopes / rows, rows[:, 0]

    def eigenvalues(self, z: np.ndarray, matrix: np.ndarray | None = None) -> Eigenvalues:
        """Return those of the Jacobian, or of the ``matrix`` that holds on one side of a kink."""
        point = z * self.scale
        x, value = point[:-1], point[-1]
        if matrix is None:
            matrix = self.field.jacobian(x, value)[:, :-1]
        return Eigenvalues.of(matrix, self.field.jacobian_terms(x, value))

    def tangent(self, z: np.ndarray, along: np.ndarray) -> np.ndarray:
        direction = np.linalg.svd(self._slopes(z)[0])[2][-1]
        return np.asarray(direction if direction @ along >= 0 else -direction)

    def corrected(self, z: np.ndarray, normal: np.ndarray, tries: int = 12) -> np.ndarray | None:
        """Newton corrector: return the point of the curve in the plane through z."""
        for _ in range(tries):
            *x, value = z * self.scale
            slopes, rows = self._slopes(z)
            matrix = np.vstack([slopes, normal])
            try:
                step = np.linalg.solve(matrix, np.append(self.field(x, value) / rows, 0))
            except np.linalg.LinAlgError:
                return None
            z = z - step
            if np.abs(step).max() < _CONVERGED:
                return z
        return None

    def is_singular(self, z: np.ndarray) -> bool:
        """Tell whether the curve has more than one direction at a point."""
        return bool(np.linalg.svd(np.nan_to_num(self._slopes(z)[0]))[1][-1] < _SINGULAR)

    def offshoots(self, z: np.ndarray, along: np.ndarray) -> Iterator[np.ndarray]:
        """Yield points of other branches that meet at z the one with the direction ``along``."""
        *x, value = z * self.scale
        terms = largest(self.field.jacobian_terms(np.array(x), value) * self.scale[:-1], axis=-1)
        near = self._slopes(z + STEP * along)[1][:, None]  # a row may vanish altogether at z
        matrix = self.field.jacobian(x, value) * self.scale / np.maximum(terms, near)
        _, sizes, directions = np.linalg.svd(np.vstack([matrix, along]))
        first, second = directions[-1], directions[-2]
        angles = np.pi * (np.arange(24) / 12 if sizes[-2] < 1e-5 else np.arange(2))
        for direction in np.outer(np.cos(angles), first) + np.outer(np.sin(angles), second):
            found = self.corrected(z + STEP * direction, direction, 30)
            if found is not None and self.low <= found[-1] <= self.high:
                yield found

    def _beyond_corner(
        self, z: np.ndarray, direction: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Return a point and the direction on the far side, if the curve goes on there."""
        before, after = (self._slopes(z + side * _HOP * direction)[0] for side in (-1, 1))
        if not np.isfinite([before, after]).all() or np.abs(after - before).max() < 1e-3:
            return None
        for way in np.outer([1, -1], np.linalg.svd(after)[2][-1]):
            there = self._slopes(z + _HOP * way)[0]
            new = self.corrected(z + _HOP * way, way)
            is_beyond = np.abs(there - after).max() < np.abs(there - before).max()
            if is_beyond and new is not None and np.linalg.norm(new - z) < 2 * _HOP:
                return new, way
        return None

    def through(self, seed: np.ndarray) -> np.ndarray:
        forwards = self.tangent(seed, np.eye(len(seed))[-1])
        ahead, is_closed = self._march(seed, forwards)
        behind = [] if is_closed else self._march(seed, -forwards)[0]
        return np.array([*behind[::-1], seed, *ahead])

    def _march(self, start: np.ndarray, direction: np.ndarray) -> tuple[list[np.ndarray], bool]:
        points: list[np.ndarray] = []
        z, step, has_left = start, STEP, False
        for _ in range(_MOST_STEPS):
            if step <= _SHORTEST and (beyond := self._beyond_corner(z, direction)):
                while points and np.linalg.norm(points[-1] - z) < STEP / 10:
                    points.pop()
                self._corners.append(z)
                points += [z] if z is not start else []
                (z, direction), step = beyond, STEP
            if step <= _SHORTEST or np.abs(z[:-1]).max() > 1e6 + np.abs(start).max():
                break
            new = self.corrected(z + step * direction, direction)
            turned = direction if new is None else self.tangent(new, direction)
            if new is None or turned @ direction < _STRAIGHT or np.linalg.norm(new - z) > 2 * step:
                step /= 2
                continue
            if not self.low <= new[-1] <= self.high:
                edge = np.clip(new[-1], self.low, self.high)
                guess = z + (new - z) * (edge - z[-1]) / (new[-1] - z[-1])
                last = self.corrected(guess, np.eye(len(z))[-1])
                return points + ([] if last is None or abs(edge - z[-1]) < 1e-12 else [last]), False
            has_left = has_left or bool(np.linalg.norm(new - start) > 2 * STEP)
            if has_left and np.linalg.norm(new - start) < step:
                return [*points, *([new] if (start - new) @ turned > 0 else []), start], True
            points.append(new)
            away = np.abs(new - start).max() / 2  # a branch may run off to infinity
            far = max(1.0, away * min(away, 40))
            z, direction, step = new, turned, min(1.5 * step, STEP * far)
        if self.is_singular(z):
            why = "the equilibria are not isolated (eliminate a state by what is conserved)"
        elif step > _SHORTEST:
            why = "the branch runs on without end (narrow the bounds)"
        else:
            why = "the equations have a jump or an end (smooth it)"
        self._stops.append((z, np.sign(direction[-1]), why))
        return points, False

    def loose_ends(self, points: np.ndarray) -> list[tuple[float, str]]:
        """Return the value and the reason wherever a branch stopped and no other carries on."""
        ends = []
        for z, side, why in self._stops:
            near = points[np.linalg.norm(points - z, axis=1) < 2 * STEP, -1]
            leaving = abs(z[-1] - (self.high if side > 0 else self.low)) < _APART
            if not leaving and not (side * (near - z[-1]) > _APART).any():
                ends.append((float(z[-1] * self.scale[-1]), why))
        return ends

    def is_corner(self, z: np.ndarray) -> bool:
        """Tell whether a branch was taken round a corner at a point."""
        return any(np.linalg.norm(z - corner) < 10 * _HOP for corner in self._corners)

    def turns(self, branch: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield the numbers of two points between which the branch turns back, and the turn."""
        is_closed = len(branch) > 2 and np.array_equal(branch[0], branch[-1])
        order = np.arange(len(branch))
        order = np.append(order, 1) if is_closed else order
        rises = np.diff(branch[order, -1])
        moving = np.flatnonzero(np.abs(rises) > 1e-13)  # on an upright stretch all is round-off
        for k in np.flatnonzero(np.diff(rises[moving] > 0)):
            before, middle, after = order[[moving[k], moving[k] + 1, moving[k + 1] + 1]]
            ends = branch[[before, after]]
            if self.is_corner(branch[middle]):
                yield before, after, branch[middle]
                continue
            for z in self.zeros(ends, lambda z, d=ends[1] - ends[0]: self.tangent(z, d)[-1]):
                yield before, after, z

    def zeros(self, branch: np.ndarray, test: Callable[..., float]) -> list[np.ndarray]:
        """Return the points at which a test function changes sign."""
        from scipy.optimize import brentq

        found = []
        for i in np.flatnonzero(np.diff([test(z) > 0 for z in branch])):

            def between(
                share: float, a: np.ndarray = branch[i], b: np.ndarray = branch[i + 1]
            ) -> np.ndarray:
                guess = a + share * (b - a)
                z = self.corrected(guess, b - a) if 0 < share < 1 else (b if share else a)
                return guess if z is None else z

            found.append(between(brentq(lambda share, f=between: test(f(share)), 0, 1, xtol=1e-12)))
        return found


def lies_on(z: np.ndarray, branch: np.ndarray) -> bool:
    """Tell whether a point is on a branch, as nearly as its straight pieces can show."""
    chords, offsets = np.diff(branch, axis=0, append=branch[-1:]), z - branch
    lengths = np.linalg.norm(chords, axis=1)
    shares = np.clip((chords * offsets).sum(axis=1) / np.maximum(lengths, 1e-100) ** 2, 0, 1)
    distances = np.linalg.norm(offsets - shares[:, None] * chords, axis=1)
    return bool((distances < 0.03 * lengths + 10 * _HOP).any())
