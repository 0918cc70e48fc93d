"""Draw the mismatch of each trial."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from neurocontrol.compile.random import uniforms
from neurocontrol.model.loop import ClosedLoop
from neurocontrol.model.parameters import Parameter
from neurocontrol.model.record import walk
from neurocontrol.model.signals import signals_in
from neurocontrol.model.uncertainty import quantiles

MAX_REDRAWS = 1000


class Sampler:
    """Turns uniform numbers into the values that a loop's mismatch sets."""

    def __init__(self, loop: ClosedLoop) -> None:
        self.quantities = loop._mismatched()
        self.given = loop.mismatch.level if loop.mismatch else {}
        self.fields = {path: field for path, _, field in walk(loop)}
        self.signals = {
            path: (loop.plant._fields[path.split(".")[1]], signal._extremes())
            for path, signal in signals_in(loop.plant, "plant").items()
        }

    def draw(self, values: Mapping[str, Any], seed: int, trials: np.ndarray) -> dict[str, Any]:
        """Return the drawn values, by path; ``values`` are the ones before mismatch."""
        return self._by_path(values, lambda name: self._redrawn(name, values, seed, trials))

    def at_quantiles(
        self, values: Mapping[str, float], uniform: Mapping[str, np.ndarray]
    ) -> dict[str, Any]:
        """Like `draw`, but from given uniform numbers, which are mapped into the valid range."""

        def quantity(name: str) -> np.ndarray:
            transform, admits = self._law(name, values, 1)
            probes = np.r_[1e-15, np.arange(1, 2**16) / 2**16, 1 - 1e-15]
            first = np.zeros(len(probes), int)
            valid = probes[admits(transform(probes, first) + 0 * probes, first)]
            low, high = valid[0], valid[-1]
            quantiles = low + (high - low) * uniform[name]
            return np.asarray(transform(quantiles, np.zeros(len(quantiles), int)) + 0 * quantiles)

        return self._by_path(values, quantity)

    def _by_path(
        self, values: Mapping[str, Any], quantity: Callable[[str], np.ndarray]
    ) -> dict[str, Any]:
        drawn: dict[str, Any] = {}
        scales = not isinstance(self.given, dict)
        for name, paths in self.quantities.items():
            result = quantity(name)
            drawn |= {path: values[path] * result if scales else result for path in paths}
        return drawn

    def _redrawn(
        self, name: str, values: Mapping[str, Any], seed: int, trials: np.ndarray
    ) -> np.ndarray:
        """Return a valid value for each trial or, under a numeric level, a valid factor."""
        transform, admits = self._law(name, values, len(trials))
        result, pending = np.empty(len(trials)), np.arange(len(trials))
        for attempt in range(MAX_REDRAWS):
            uniform = uniforms(seed, trials[pending], f"mismatch/{name}/{attempt}")
            result[pending] = transform(uniform, pending)
            pending = pending[~admits(result[pending], pending)]
            if not len(pending):
                return result
        field: Parameter = self.fields.get(name) or self.signals[name][0]
        raise ValueError(
            f"{MAX_REDRAWS} draws of {name} in a row were outside its valid range "
            f"({field.describe()}): give it a distribution that lies inside."
        )

    def _law(
        self, name: str, values: Mapping[str, Any], count: int
    ) -> tuple[Callable[..., Any], ...]:
        if isinstance(self.given, dict):
            law = self.given[name]
            return (
                lambda uniform, _: law if isinstance(law, float) else quantiles(law, uniform),
                lambda drawn, _: self.fields[name].admits(drawn),
            )
        from scipy.special import ndtri

        level = np.broadcast_to(values["mismatch.level"], count)
        field, extremes = self.signals.get(name) or (self.fields[name], (values[name],))
        return (
            lambda uniform, which: 1 + level[which] * ndtri(uniform),
            lambda factor, which: np.all(
                [field.admits(factor * np.broadcast_to(v, count)[which]) for v in extremes], axis=0
            ),
        )
