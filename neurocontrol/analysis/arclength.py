"""A curve of equilibria, followed round its folds by pseudo-arclength continuation."""

from collections.abc import Callable

import numpy as np

from neurocontrol.analysis.eigenvalues import Eigenvalues
from neurocontrol.design.equilibrium import Field
from neurocontrol.design.scaling import largest

STEP, _MOST_STEPS = 0.005, 20_000
_LEAST_SPAN = 0.1  # of its size, for a state that hardly differs between the seeds
_SINGULAR = 1e-9  # a smaller singular value of the scaled Jacobian is a second free direction
_APART = 1e-8  # of the range: values that differ by less are the same


class Curve:
    """f(x, value) = 0, in coordinates z = (x, value)/scale."""

    def __init__(self, field: Field, seeds: np.ndarray, low: float, high: float) -> None:
        self.field = field
        self.sizes = np.median([field.sizes(seed[:-1], seed[-1])[0] for seed in seeds], axis=0)
        spans = np.maximum(np.ptp(seeds[:, :-1], axis=0), _LEAST_SPAN * self.sizes)
        self.scale = np.append(spans, high - low)
        self.low, self.high = low / (high - low), high / (high - low)
        self._stops: list[tuple[np.ndarray, float, str]] = []  # the point, the heading and why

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

    def corrected(self, z: np.ndarray, normal: np.ndarray) -> np.ndarray | None:
        """Return the point of the curve in the plane through z, by Newton's method."""
        for _ in range(12):
            *x, value = z * self.scale
            slopes, rows = self._slopes(z)
            matrix = np.vstack([slopes, normal])
            try:
                step = np.linalg.solve(matrix, np.append(self.field(x, value) / rows, 0))
            except np.linalg.LinAlgError:
                return None
            z = z - step
            if np.abs(step).max() < 1e-11:
                return z
        return None

    def through(self, seed: np.ndarray) -> np.ndarray:
        forwards = self.tangent(seed, np.eye(len(seed))[-1])
        ahead, closed = self._march(seed, forwards)
        behind = [] if closed else self._march(seed, -forwards)[0]
        return np.array([*behind[::-1], seed, *ahead])

    def _march(self, start: np.ndarray, direction: np.ndarray) -> tuple[list[np.ndarray], bool]:
        points: list[np.ndarray] = []
        z, step = start, STEP
        while (
            len(points) < _MOST_STEPS
            and step > 1e-10
            and np.abs(z[:-1]).max() < 1e6 + np.abs(start).max()
        ):
            new = self.corrected(z + step * direction, direction)
            turned = direction if new is None else self.tangent(new, direction)
            if new is None or turned @ direction < 0.998 or np.linalg.norm(new - z) > 2 * step:
                step /= 2
                continue
            if not self.low <= new[-1] <= self.high:
                edge = np.clip(new[-1], self.low, self.high)
                guess = z + (new - z) * (edge - z[-1]) / (new[-1] - z[-1])
                last = self.corrected(guess, np.eye(len(z))[-1])
                return points + ([] if last is None or abs(edge - z[-1]) < 1e-12 else [last]), False
            if len(points) > 10 and np.linalg.norm(new - start) < step:
                return [*points, *([new] if (start - new) @ turned > 0 else []), start], True
            points.append(new)
            far = max(1.0, np.abs(new - start).max() / 2)  # a branch may run off to infinity
            z, direction, step = new, turned, min(1.5 * step, STEP * far)
        if np.linalg.svd(self._slopes(z)[0], compute_uv=False)[-1] < _SINGULAR:
            why = "the equilibria are not isolated, as with a conserved total (eliminate one state)"
        elif step > 1e-10:
            why = "the branch runs on without end (narrow the bounds)"
        else:
            why = "the equations have a corner, a jump or an end (smooth it)"
        self._stops.append((z, np.sign(direction[-1]), why))
        return points, False

    def loose_ends(self, points: np.ndarray) -> list[tuple[float, str]]:
        """Return the value and the reason wherever a branch stopped and no other carries on."""
        ends = []
        for z, heading, why in self._stops:
            near = points[np.linalg.norm(points - z, axis=1) < 2 * STEP, -1]
            leaving = abs(z[-1] - (self.high if heading > 0 else self.low)) < _APART
            if not leaving and not (heading * (near - z[-1]) > _APART).any():
                ends.append((float(z[-1] * self.scale[-1]), why))
        return ends

    def folds(self, branch: np.ndarray) -> list[np.ndarray]:
        """Return the points at which the branch turns back."""
        found = []
        for i in np.flatnonzero(np.diff(np.diff(branch[:, -1]) > 0)):
            along = branch[i + 2] - branch[i]
            found += self.zeros(branch[[i, i + 2]], lambda z, d=along: self.tangent(z, d)[-1])
        return found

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
