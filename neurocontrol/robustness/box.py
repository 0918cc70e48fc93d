"""Differential evolution (Storn and Price) over a box of paths, a whole population at a time."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from neurocontrol.execution.points import Points, interval, variants
from neurocontrol.execution.progress import Progress
from neurocontrol.model.loops.loop import ClosedLoop

GENERATIONS = 40
_MOST_CORNER_PATHS = 10
_HUGE = 1e150  # stands for an infinite cost, since SciPy squares the costs for their spread


class Box:
    """Bounds on some paths. A positive range that spans a decade is searched in logarithms."""

    def __init__(self, loop: ClosedLoop, bounds: Mapping[str, tuple[float, float]]) -> None:
        if not isinstance(bounds, Mapping) or not bounds:
            raise TypeError(f'bounds must be a dict such as {{"plant.b": (2, 4)}}, not {bounds!r}.')
        self.bounds = {path: interval(pair, f"bounds[{path!r}]") for path, pair in bounds.items()}
        self._period = loop.sample_period
        self.systems = variants(loop, self.points(self._corners(4)))

    def points(self, unit: np.ndarray) -> Points:
        """Map (point, path) in the unit cube to values."""
        points = {}
        for (path, (low, high)), share in zip(self.bounds.items(), unit.T, strict=True):
            wide = 0 < 10 * low <= high
            values = low * (high / low) ** share if wide else low + (high - low) * share
            values = np.where(share == 1, high, np.clip(values, low, high))
            if path == "delay" and self._period:
                values = np.round(values / self._period) * self._period
            points[path] = values
        return points

    def _corners(self, most: int) -> np.ndarray:
        size = len(self.bounds)
        if size > most:
            return np.vstack([np.zeros(size), np.ones(size)])
        return np.array(list(itertools.product((0.0, 1.0), repeat=size)))

    def minimise(
        self, cost: Callable[[Points], np.ndarray], seed: int, population: int, bar: Progress
    ) -> tuple[Points, np.ndarray]:
        """Return every point that was tried, and its cost: the corners, then SciPy's evolution."""
        from scipy.optimize import differential_evolution

        tried, costs = [], []

        def evaluate(unit: np.ndarray) -> np.ndarray:
            tried.append(unit.T.copy())
            costs.append(cost(self.points(unit.T)))
            bar.update(len(costs))
            return np.clip(costs[-1], -_HUGE, _HUGE)

        def nothing_is_lower(intermediate_result: Any) -> bool:
            return any(np.any(batch == -np.inf) for batch in costs)

        corners = self._corners(_MOST_CORNER_PATHS)
        best = corners[evaluate(corners.T).argmin()]
        differential_evolution(
            evaluate,
            [(0, 1)] * len(self.bounds),
            x0=best,
            popsize=max(5, -(-population // len(self.bounds))),
            maxiter=GENERATIONS,
            tol=1e-4,
            init="sobol",
            polish=False,
            vectorized=True,
            updating="deferred",
            callback=nothing_is_lower,
            rng=seed,
        )
        return self.points(np.vstack(tried)), np.concatenate(costs)

    def notes(self, values: Mapping[str, float]) -> list[tuple[str, float, str]]:
        """Return each path, its value, and whether that is at a bound."""
        near = self.points(np.repeat([[0.002], [0.998]], len(self.bounds), axis=1))
        rows = []
        for path, value in values.items():
            side = "lower" if value <= near[path][0] else "upper" if value >= near[path][1] else ""
            rows.append((path, value, side and f"at the {side} bound"))
        return rows
