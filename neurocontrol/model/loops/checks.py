"""Check a loop's numbers against each other, and its mismatch against its paths."""

import math
import re
from collections.abc import Mapping
from typing import cast

import numpy as np

from neurocontrol.errors import unknown
from neurocontrol.model.components.plant import Plant, stated_threshold
from neurocontrol.model.stimuli.signals import gains_of, signals_in
from neurocontrol.model.system import Outline
from neurocontrol.model.uncertainty import Mismatch, measurement_levels
from neurocontrol.model.values.immutable import numbers, walk

_ROUND_OFF = 1e-9  # relative, between two times that are meant to be equal
MAX_DELAY_SAMPLES = 100_000


def mismatched_paths(mismatch: Mismatch, outline: Outline) -> dict[str, list[str]]:
    """Return each random quantity of the mismatch, with the paths that it sets or scales."""
    if isinstance(mismatch.level, dict):
        fields = {p: field for p, _, field in walk(outline.system) if not p.startswith("mismatch.")}
        for path, value in mismatch.level.items():
            if path not in fields:
                raise unknown(path, fields, "Mismatch: the loop has no path")
            if isinstance(value, float):
                fields[path].number(value, f"Mismatch[{path!r}]")
        return {path: [path] for path in mismatch.level}
    neuron, root = outline.part(outline.neuron_path), outline.neuron_path
    signals = signals_in(neuron, root)
    skipped = tuple(f"{path}." for path in [f"{root}.initial", *signals])
    found = {p: [p] for p in numbers(neuron, root) if not p.startswith(skipped)}
    if stated_threshold(cast(Plant, neuron)) is not None and not mismatch.only:
        found.pop(f"{root}.spike_threshold", None)  # it says what a spike is, and moves nothing
    found |= {path: gains_of(signal, path) for path, signal in signals.items()}
    names = [path.removeprefix(f"{root}.") for path in found]
    if not names:
        raise ValueError(
            f"Mismatch has nothing to vary, since {type(outline.part('plant')).__name__} has no "
            "parameters. Annotate them, as in `g: float = 0.3`."
        )
    for name in mismatch.only or ():
        if name not in names:
            raise unknown(name, names, "Mismatch.only: the plant has no parameter")
    return {f"{root}.{name}": found[f"{root}.{name}"] for name in mismatch.only or names}


def check_together(values: Mapping[str, float | np.ndarray]) -> None:
    """Check the numbers that constrain each other; each may be an array, one value a trial."""

    def first(wrong: bool | np.ndarray, *paths: str) -> list[float]:
        """Return the paths' values in the first trial that is wrong, or none."""
        marks, *arrays = np.broadcast_arrays(np.atleast_1d(wrong), *(values[p] for p in paths))
        return [array.flat[marks.argmax()] for array in arrays] if marks.any() else []

    for root in [p.removesuffix(".low") for p in values if re.fullmatch(r"saturation.*\.low", p)]:
        paths = f"{root}.low", f"{root}.high"
        if found := first(values[paths[0]] > values[paths[1]], *paths):
            low, high = found
            raise ValueError(
                f"{root} has low = {low:g} above high = {high:g}: give it as (low, high)."
            )
    if "controller.sample_period" in values:
        paths = "controller.sample_period", "sample_period"
        if found := first(abs(values[paths[0]] / values[paths[1]] - 1) > _ROUND_OFF, *paths):
            own, period = found
            raise ValueError(
                f"The controller is made for a sample period of {own:g}, but the loop has "
                f"{period:g}: make them equal."
            )
    if "sample_period" in values:
        samples = values["delay"] / values["sample_period"]
        uneven = np.abs(samples - np.round(samples)) > _ROUND_OFF * np.maximum(samples, 1)
        if found := first(uneven, "delay", "sample_period"):
            delay, period = found
            nearest = math.floor(delay / period) * period, math.ceil(delay / period) * period
            raise ValueError(
                f"delay = {delay:g} is not a whole number of sample periods ({period:g}): "
                f"use {nearest[0]:g} or {nearest[1]:g}."
            )
        if found := first(samples > MAX_DELAY_SAMPLES, "delay", "sample_period"):
            delay, period = found
            raise ValueError(
                f"delay = {delay:g} spans {delay / period:,.0f} samples, and the limit is "
                f"{MAX_DELAY_SAMPLES:,}: use a longer sample_period."
            )
        return
    levels = [values[path] for path in measurement_levels(values)]
    if "noise.period" not in values and any(map(np.any, levels)):
        raise ValueError(
            "Measurement noise needs a period, the time for which each draw is held, as "
            "in Noise(measurement=0.01, period=0.1); or give the loop a sample_period."
        )
