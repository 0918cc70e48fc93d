"""Where to look for a point at which a claim fails."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from sympy import Expr

_SAMPLES = 4000
_SCALES = (0.1, 0.3, 1.0, 0.01, 3.0, 1e-4, 10.0, 100.0, 1e4)
_FAR_SCALES = (1e-3, 1e-6, 1e-8, 1e-10, 1e-12, 1e-15, 1e6, 1e9, 1e12)  # for states of unknown size


class Space:
    """The states of a loop, to be sampled at many scales around a typical point.

    The variables are the plant's states, the reference's, and then all others. ``sizes`` holds the
    size of each, or 0 where that is not known. The errors are plant − ``gain`` × reference, and
    ``error_bounds`` has the limits of some of them, by position.
    """

    def __init__(
        self,
        variables: Sequence[Expr],
        pairs: int,
        centre: Any,
        sizes: Sequence[float],
        bounds: Any,
        error_bounds: Mapping[int, tuple[float, float]],
        gain: float,
    ) -> None:
        self.variables, self.pairs, self.gain = list(variables), pairs, gain
        self.low, self.high = np.array(bounds, dtype=float).T[:, :, None]
        self.error_bounds, self.sizes = error_bounds, np.array(sizes)[:, None]
        self.centre = np.clip(np.array(centre, dtype=float)[:, None], self.low, self.high)

    def batches(self) -> list[np.ndarray]:
        """Return samples as (variable, sample), the ones closest to the typical point first."""
        rng, n = np.random.default_rng(0), self.pairs
        shape, size = (len(self.variables), _SAMPLES), np.maximum(np.abs(self.centre), self.sizes)
        spreads = [scale * np.where(size > 0, size, 1.0) for scale in _SCALES]
        # A size that comes from a start near 0 may mislead, and a missing one could be anything.
        spreads += [scale * np.maximum(size, 1.0) for scale in _SCALES[:3]]
        spreads += [np.where(size > 0, size, scale) for scale in _FAR_SCALES if not size.all()]
        bounded = np.isfinite(self.low) & np.isfinite(self.high)
        batches = []
        for spread in spreads:
            points = self.centre + spread * rng.normal(size=shape)
            low, high = np.where(bounded, self.low, 0), np.where(bounded, self.high, 1)
            points = np.where(bounded, rng.uniform(low, high, shape), points)
            points = np.clip(points, self.low, self.high)
            # Trouble often hides at small errors, or where some of them are exactly 0.
            shrink = 10 ** rng.uniform(-3, 0, (n, _SAMPLES)) * (rng.random((n, _SAMPLES)) > 0.3)
            shrink[:, ::3] = 1
            aim = self.gain * points[n : 2 * n]
            errors = shrink * (points[:n] - aim)
            for i, limits in self.error_bounds.items():
                errors[i] = np.clip(errors[i], *limits)
            points[:n] = aim + errors
            batches.append(np.clip(points, self.low, self.high))
        return batches

    def climb(self, height: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
        """Return a point near ``start`` at which the height is greater."""
        from scipy.optimize import minimize

        size = np.where(start != 0, np.abs(start), 1.0)  # the optimiser's tolerances are absolute

        def depth(scaled: np.ndarray) -> float:
            value = height((scaled * size)[:, None])[0]
            return -float(np.nan_to_num(value, nan=-1e300, neginf=-1e300))

        bounds = list(zip(self.low[:, 0] / size, self.high[:, 0] / size, strict=True))
        result = minimize(
            depth, start / size, method="Nelder-Mead", bounds=bounds, options={"maxfev": 800}
        )
        return np.asarray(np.clip(result.x * size, self.low[:, 0], self.high[:, 0]))
