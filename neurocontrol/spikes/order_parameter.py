"""Kuramoto's order parameter, from phases interpolated linearly between spikes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.errors import warn


def order_parameter(
    spike_trains: Iterable[ArrayLike] | Mapping[Any, ArrayLike], t: ArrayLike
) -> np.ndarray:
    """Return Kuramoto's R(t) = |mean of exp(iφ)|, which is 1 in phase and near 0 without synchrony.

    Each neuron's phase φ rises evenly by 2π from one spike to the next. So R is NaN until every
    neuron has fired, and after the first of them has fired for the last time.

    Parameters
    ----------
    spike_trains : list or dict of arrays
        The spike times of each neuron, in order, such as ``run.spikes`` of a network. One with
        fewer than two has no phase, and is left out with a warning.
    t : array
        The instants.

    Returns
    -------
    array
        R, in the shape of ``t``.

    Examples
    --------
    >>> nc.analysis.order_parameter([[0, 4, 8], [1, 5, 9]], [0, 2, 6]).round(3)
    array([  nan, 0.707, 0.707])
    """
    if hasattr(spike_trains, "spikes"):
        raise TypeError("order_parameter takes spike times, and not a run: pass run.spikes.")
    named = spike_trains.items() if isinstance(spike_trains, Mapping) else enumerate(spike_trains)
    trains, times = [_checked(*each) for each in named], np.asarray(t, float)
    firing = [train for train in trains if len(train) > 1]
    if not firing:
        raise ValueError("No neuron has two spikes, so none has a phase: run for longer.")
    if len(firing) < len(trains):
        warn(
            f"{len(trains) - len(firing):,} of the {len(trains):,} neurons have fewer than two "
            "spikes, and so no phase. The order parameter is that of the others."
        )
    total = np.zeros(times.shape, complex)
    for train in firing:
        turns = np.interp(times, train, np.arange(len(train)), left=np.nan, right=np.nan)
        total += np.exp(2j * np.pi * (turns % 1))
    return np.asarray(np.minimum(np.abs(total) / len(firing), 1.0))


def _checked(number: object, train: ArrayLike) -> np.ndarray:
    times = np.asarray(train, float)
    if times.ndim != 1:
        raise ValueError(
            "spike_trains must hold a list of times for each neuron, as run.spikes of a network "
            f"does, and entry {number} has the shape {times.shape}."
        )
    if not np.isfinite(times).all() or np.any(np.diff(times) <= 0):
        raise ValueError(f"The times of spike train {number} must be finite, and must increase.")
    return times
