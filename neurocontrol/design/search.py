"""Look for a point at which a condition holds, and confirm it in 60-digit arithmetic."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy
from sympy import Expr

from neurocontrol.model import functions as fn

_SAMPLES = 4000
_SCALES = (0.1, 0.3, 1.0, 0.01, 3.0, 1e-4, 10.0, 100.0, 1e4)

_EXACT: dict[str, Callable[..., Any]] = {
    **{kind.__name__: kind.holds for kind in fn.Condition.__subclasses__()},
    "Where": lambda condition, then, otherwise: then if condition else otherwise,
    "Absolute": abs,
    "Maximum": max,
    "Minimum": min,
    "Power": mpmath.power,
    "Expm1": mpmath.expm1,
    "Log1p": mpmath.log1p,
    "Exprel": lambda x, n: mpmath.hyp1f1(n + 1, n + 2, x) / (n + 1),
}


def precisely(
    expression: Expr, point: Mapping[Expr, float], sample: Callable[..., Any], digits: int = 60
) -> float:
    """Return the value at a point; 0 if more digits change it, and NaN if it is not real."""
    plain = {symbol: sympy.Symbol(f"a{i}", real=True) for i, symbol in enumerate(point)}
    body = fn.computed(expression).xreplace(plain)
    recorded = {"Recorded": lambda table, t: mpmath.mpf(float(sample(table, float(t))))}
    function = sympy.lambdify(list(plain.values()), body, [_EXACT | recorded, "mpmath"], cse=True)
    results = []
    for precision in (digits, 2 * digits):
        with mpmath.workdps(precision):
            try:
                results.append(float(function(*map(mpmath.mpf, point.values()))))
            except (ZeroDivisionError, TypeError):
                return math.nan
    return results[1] if math.isclose(*results, rel_tol=1e-6) else 0.0


class Space:
    """The states of a loop, to be sampled at many scales around a typical point.

    The variables are the plant's states, the reference's, and then all others.
    """

    def __init__(
        self, variables: Sequence[Expr], pairs: int, centre: Any, bounds: Any, error_bounds: Any
    ) -> None:
        self.variables, self.pairs = list(variables), pairs
        self.low, self.high = np.array(bounds, dtype=float).T[:, :, None]
        self.error_bounds = error_bounds
        self.centre = np.clip(np.array(centre, dtype=float)[:, None], self.low, self.high)

    def batches(self) -> list[np.ndarray]:
        """Return samples as (variable, sample), the ones closest to the typical point first."""
        rng, n = np.random.default_rng(0), self.pairs
        shape, size = (len(self.variables), _SAMPLES), np.maximum(np.abs(self.centre), 1.0)
        bounded = np.isfinite(self.low) & np.isfinite(self.high)
        batches = []
        for scale in _SCALES:
            points = self.centre + scale * size * rng.normal(size=shape)
            low, high = np.where(bounded, self.low, 0), np.where(bounded, self.high, 1)
            points = np.where(bounded, rng.uniform(low, high, shape), points)
            points = np.clip(points, self.low, self.high)
            # Trouble often hides at small errors, or where some of them are exactly 0.
            shrink = 10 ** rng.uniform(-3, 0, (n, _SAMPLES)) * (rng.random((n, _SAMPLES)) > 0.3)
            shrink[:, ::3] = 1
            errors = shrink * (points[:n] - points[n : 2 * n])
            errors[0] = np.clip(errors[0], *self.error_bounds)
            points[:n] = points[n : 2 * n] + errors
            batches.append(np.clip(points, self.low, self.high))
        return batches

    def climb(self, height: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
        """Return a point near ``start`` at which the height is greater."""
        from scipy.optimize import minimize

        def depth(point: np.ndarray) -> float:
            return -float(np.nan_to_num(height(point[:, None])[0], nan=-1e300, neginf=-1e300))

        bounds = list(zip(self.low[:, 0], self.high[:, 0], strict=True))
        result = minimize(
            depth, start, method="Nelder-Mead", bounds=bounds, options={"maxfev": 800}
        )
        return np.asarray(result.x)
