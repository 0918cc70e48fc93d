"""Take the signals and spike trains of neo, in ms and mV, without importing it."""

from typing import Any

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.model.stimuli.signals import Trace
from neurocontrol.model.values.quantities import has_units


def is_signal(value: Any) -> bool:
    """Tell whether the value is a `Trace`, or a sampled signal of neo."""
    is_sampled = has_units(value) and hasattr(value, "times") and value.ndim == 2
    return isinstance(value, Trace) or is_sampled


def in_unit(value: Any, unit: str, name: str) -> np.ndarray:
    """Return the numbers of a quantity in the given unit."""
    try:
        factor = float(value.units.rescale(unit))
    except ValueError:
        raise ValueError(
            f"{name} is in {value.dimensionality}, which cannot be converted to {unit}. To use its "
            "numbers as they are, pass plain arrays."
        ) from None
    return np.asarray(value.magnitude, dtype=float) * factor


def as_trace(signal: Any, values: Any = None) -> Trace:
    """Return a signal, or times and values, as a trace without a scale and in ms and mV.

    Plain numbers stay as they are, and a signal of neo keeps its own clock.
    """
    if values is not None:
        if is_signal(values):
            values = as_trace(values).values
        return Trace(
            in_unit(signal, "ms", "The time") if has_units(signal) else signal,
            in_unit(values, "mV", "The potential") if has_units(values) else values,
        )
    if isinstance(signal, Trace):
        return Trace(signal.t, signal.scale * signal.values)
    if signal.shape[1] != 1:
        raise ValueError(f"The signal has {signal.shape[1]} channels: choose one, as signal[:, 0].")
    return Trace(in_unit(signal.times, "ms", "The time"), in_unit(signal, "mV", "The signal")[:, 0])


def time_beside(trains: list[Any], time: Any, name: str) -> Any:
    """Return a time in ms if it or the trains have a unit. A bare number is in the trains' own."""
    if has_units(time):
        return float(in_unit(time, "ms", name))
    units = [train.units for train in trains if has_units(train) and not is_signal(train)]
    sizes = {float(in_unit(unit, "ms", "A spike train")) for unit in units}
    if time is None or sizes <= {1.0}:
        return time
    if len(sizes) > 1:
        raise ValueError(f"The spike trains are in different units: give {name} one of its own.")
    warn(
        f"{name} = {time} is taken in the spike trains' unit, {units[0].dimensionality}, and the "
        "results are in ms. Give it a unit to leave no doubt."
    )
    return time * sizes.pop()
