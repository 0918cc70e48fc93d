"""Draw the mismatch of each trial."""

import bisect
from collections.abc import Callable, Mapping

import numpy as np

from neurocontrol.kernel.batch import Inputs
from neurocontrol.kernel.simd.random import uniforms
from neurocontrol.model.components.plant import neuron_of
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.stimuli.signals import extremes_of, signals_in
from neurocontrol.model.system import outline_of
from neurocontrol.model.uncertainty import quantiles
from neurocontrol.model.values.immutable import walk
from neurocontrol.model.values.parameters import Parameter

MAX_REDRAWS = 1000
_PROBES = np.r_[1e-15, np.arange(1, 2**16) / 2**16, 1 - 1e-15]


def _valid_span(valid: Callable[[np.ndarray], np.ndarray], name: str) -> tuple[float, float]:
    """Return the first and last probability whose quantile is valid; all between them are."""
    for stride in (2**13, 2**9, 2**5):
        for inside in stride * np.flatnonzero(valid(_PROBES[::stride]))[:1]:

            def holds(index: int) -> bool:
                return bool(valid(_PROBES[index : index + 1])[0])

            first = bisect.bisect_left(range(inside), True, key=holds)
            after = bisect.bisect_left(
                range(len(_PROBES)), True, inside, key=lambda i: not holds(i)
            )
            return _PROBES[first], _PROBES[after - 1]
    raise ValueError(
        f"Almost all draws of {name} are outside its valid range: give it a distribution that "
        "lies inside."
    )


class Sampler:
    """Turns uniform numbers into the values that a loop's mismatch sets."""

    def __init__(self, loop: ClosedLoop) -> None:
        self.quantities = outline_of(loop).mismatched()
        self.given = loop.mismatch.level if loop.mismatch else {}
        self.fields = {path: field for path, _, field in walk(loop)}
        self.root, neuron = outline_of(loop).neuron_path, neuron_of(loop)
        self.signals = {
            f"{self.root}.{path}": (neuron._fields[path.partition(".")[0]], extremes_of(signal))
            for path, signal in signals_in(neuron).items()
        }

    def draw(
        self, values: Inputs, seed: int, trials: np.ndarray, streams: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Return the drawn values, by path; ``values`` are the ones before mismatch.

        In a network ``streams`` is (trial, node), and so are the draws for its neurons.
        """
        drawn: dict[str, np.ndarray] = {}
        for name, paths in self.quantities.items():
            numbers = streams if name.startswith(f"{self.root}.") else trials
            flat = {
                path: np.broadcast_to(np.transpose(values[path]), numbers.T.shape).T.ravel()
                for path in values.keys() & {*paths, "mismatch.level"}
            }
            result = self._set(paths, flat, self._redrawn(name, flat, seed, numbers.ravel()))
            drawn |= {path: value.reshape(numbers.shape) for path, value in result.items()}
        return drawn

    def at_quantiles(
        self, values: Mapping[str, float], uniform: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Like `draw`, but from given uniform numbers, which are mapped into the valid range."""

        def quantity(name: str) -> np.ndarray:
            transform, admits = self._law(name, values, 1)

            def at(shares: np.ndarray) -> np.ndarray:
                return np.asarray(transform(shares, np.zeros(len(shares), int)) + 0 * shares)

            low, high = _valid_span(lambda p: admits(at(p), np.zeros(len(p), int)), name)
            # A quantile can take milliseconds, and a design repeats each of its numbers.
            shares, places = np.unique(uniform[name], return_inverse=True)
            return np.asarray(at(low + (high - low) * shares)[places])

        parts = [
            self._set(paths, values, quantity(name)) for name, paths in self.quantities.items()
        ]
        return {path: value for part in parts for path, value in part.items()}

    def _set(self, paths: list[str], values: Inputs, result: np.ndarray) -> dict[str, np.ndarray]:
        return {p: result if isinstance(self.given, dict) else values[p] * result for p in paths}

    def _redrawn(self, name: str, values: Inputs, seed: int, trials: np.ndarray) -> np.ndarray:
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

    def _law(self, name: str, values: Inputs, count: int) -> tuple[Callable[..., np.ndarray], ...]:
        if isinstance(self.given, dict):
            law = self.given[name]

            def draw(uniform: np.ndarray, _: np.ndarray) -> np.ndarray:
                if isinstance(law, float):
                    return np.full(uniform.shape, law)
                return quantiles(law, uniform)

            return draw, lambda drawn, _: self.fields[name].admits(drawn)
        from scipy.special import ndtri

        level = np.broadcast_to(values["mismatch.level"], count)
        field, extremes = self.signals.get(name) or (self.fields[name], (values[name],))
        return (
            lambda uniform, which: 1 + level[which] * ndtri(uniform),
            lambda factor, which: np.all(
                [field.admits(factor * np.broadcast_to(v, count)[which]) for v in extremes], axis=0
            ),
        )
