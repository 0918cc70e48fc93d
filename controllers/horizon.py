"""The least quadratic cost over a horizon, for a linear model whose inputs have limits.

The inputs themselves are poor unknowns, since an unstable model magnifies the early ones beyond
all precision. So the unknowns are their deviations from the law that Riccati's recursion gives.
The cost is then the squared length of those, and the limits make that a least-distance problem:
see Lawson and Hanson, "Solving Least Squares Problems".
"""

import functools
from dataclasses import dataclass

import numpy as np

_RIDGE = 1e-13  # of the curvature: it picks one optimum where inputs cost nothing
_FARTHEST = 1e-8  # a residual below this leaves the least distance too few digits
_SLACK = 1e-9  # of the inputs: how far round-off may take them past a limit


@dataclass(frozen=True, eq=False)
class Horizon:
    """Minimises Σ(c·z)² + effort·Σ|u|² over ``length`` steps of z ← Az + Bu."""

    A: np.ndarray
    B: np.ndarray
    c: np.ndarray
    effort: float
    length: int

    @functools.cached_property
    def _inputs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return all inputs as matrices on the first state, and on the deviations."""
        (n, m), gains, cost = self.B.shape, [], np.outer(self.c, self.c)
        for _ in range(self.length):
            curvature = self.effort * np.eye(m) + self.B.T @ cost @ self.B
            own = np.diag(curvature)
            curvature = curvature + np.diag(np.where(own > 0, _RIDGE * own, 1.0))
            gain = np.linalg.solve(curvature, self.B.T @ cost @ self.A)
            gains.append((gain, np.linalg.inv(np.linalg.cholesky(curvature)).T))
            closed = self.A - self.B @ gain
            cost = np.outer(self.c, self.c) + closed.T @ cost @ closed + self.effort * gain.T @ gain
        state, rows = np.eye(n, n + self.length * m), []
        for k, (gain, unit) in enumerate(reversed(gains)):
            rows.append(-gain @ state)
            rows[-1][:, n + k * m : n + (k + 1) * m] += unit
            state = self.A @ state + self.B @ rows[-1]
        both = np.vstack(rows)
        return both[:, :n], both[:, n:]

    def best(self, z: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the first input of the best sequence from the state z."""
        from scipy.optimize import nnls

        count, (by_state, by_deviation) = len(low), self._inputs
        free: np.ndarray = by_state @ z
        low, high = np.tile(low, self.length), np.tile(high, self.length)
        short = np.r_[low - free, free - high]
        if short.max() <= 0:
            return free[:count]
        rows = np.vstack([by_deviation, -by_deviation])[np.isfinite(short)]
        lengths = np.linalg.norm(rows, axis=1)
        distances = short[np.isfinite(short)] / lengths
        system = np.vstack([rows.T / lengths, distances / distances.max()])
        aim = np.eye(len(system))[-1]
        residual = system @ nnls(system, aim, maxiter=50 * len(rows))[0] - aim
        if residual[-1] < -_FARTHEST:
            inputs = free - by_deviation @ residual[:-1] * (distances.max() / residual[-1])
            kept: np.ndarray = np.clip(inputs, low, high)
            if np.abs(inputs - kept).max() <= _SLACK * np.abs(np.r_[free, kept]).max():
                return kept[:count]
        return self._beyond_saving(z, low, high)[:count]

    def _beyond_saving(self, z: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Solve for the inputs themselves, where the limits cannot stop a growing mode."""
        from scipy.optimize import lsq_linear

        n, m = self.B.shape
        state, errors = np.eye(n, n + len(low)), []
        for k in range(self.length):
            state = self.A @ state
            state[:, n + k * m : n + (k + 1) * m] += self.B
            errors.append(self.c @ state)
        table = np.vstack([errors, np.sqrt(self.effort) * np.eye(len(low), n + len(low), n)])
        best, moves = low.copy(), low < high
        aim = -table[:, :n] @ z - table[:, n:][:, ~moves] @ low[~moves]
        if moves.any():
            # The solver's tolerances are absolute, so it gets a problem of size 1.
            matrix, size = table[:, n:][:, moves], np.abs(aim).max() or 1.0
            units = size / np.abs(matrix).max(axis=0, initial=1e-300)
            bounds, scaled = (low[moves] / units, high[moves] / units), matrix * units / size
            fit = lsq_linear(scaled, aim / size, bounds, "bvls", tol=1e-13, max_iter=20 * len(low))
            best[moves] = units * fit.x
        return best
