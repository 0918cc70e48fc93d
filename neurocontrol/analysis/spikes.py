"""Spikes in a sampled trace."""

from typing import Any

import numpy as np

from neurocontrol.model.parameters import NON_NEGATIVE
from neurocontrol.model.signals import Trace
from neurocontrol.studies.spikes import SHARE

_NOISE_WIDTHS = 12  # Gaussian noise alone spans this many deviations in a billion samples
_WINDOW = 200_001  # samples searched for a peak's base, so that time is linear in the length


def spike_times(t: Any, v: Any, *, prominence: float | None = None) -> np.ndarray:
    """Return the times of the spikes' peaks, refined between samples by a parabola.

    No voltage threshold is used. A spike is a peak that stands out from its surroundings by a
    quarter of the most prominent one and by 12 deviations of the noise, and that is narrower than
    a fifth of the trace. The rule has no unit, so in a trace without spikes it may find smooth
    sub-threshold bumps: give ``prominence`` where that can happen.

    Parameters
    ----------
    t, v : array
        Times, in order though not necessarily even, and the potential.
    prominence : float, optional
        The least prominence, in the unit of ``v``, in place of that rule. 0 gives all local maxima.

    Examples
    --------
    >>> t = np.arange(0, 20, 0.3)
    >>> nc.analysis.spike_times(t, np.sin(t) - 70).round(2)
    array([ 1.57,  7.85, 14.14])
    """
    from scipy.signal import find_peaks, peak_widths

    trace = Trace(t, v)
    t, group, repeats = np.unique(trace.t, return_inverse=True, return_counts=True)
    v = np.bincount(group, trace.values) / repeats
    if len(v) < 3:
        return np.empty(0)
    if prominence is None:
        noise = np.median(np.abs(np.diff(v, 2))) / (0.6745 * np.sqrt(6))
        # A quantised trace may be flat for most samples, which hides its noise from the median.
        quantum = np.diff(np.unique(v)).min(initial=np.inf) if noise == 0 else 0
        floor = max(_NOISE_WIDTHS * noise, 1e-6 * np.abs(v).max())
        least = max(floor, 3 * quantum if quantum < np.ptp(v) / 1.5 else 0)
    else:
        least = NON_NEGATIVE.number(prominence, "prominence")
    peaks, found = find_peaks(v, prominence=least, plateau_size=1, wlen=_WINDOW)
    keep = np.ones(len(peaks), bool)
    if prominence is None and len(peaks):
        bases = found["prominences"], found["left_bases"], found["right_bases"]
        left, right = np.interp(peak_widths(v, peaks, 0.5, bases)[2:], np.arange(len(t)), t)
        keep = right - left < (t[-1] - t[0]) / 5
        keep &= found["prominences"] >= SHARE * found["prominences"].max(initial=0, where=keep)
    first, last = found["left_edges"][keep], found["right_edges"][keep]
    a, b = t[first] - t[first - 1], t[first + 1] - t[first]
    rise, fall = (v[first] - v[first - 1]) / a, (v[first] - v[first + 1]) / b
    vertex = t[first] + (rise * b - fall * a) / (2 * (rise + fall))
    return np.where(first == last, vertex, (t[first] + t[last]) / 2)
