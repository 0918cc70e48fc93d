"""Spike detection in a sampled trace: by threshold crossing, by prominence, or by waveform."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.errors import warn
from neurocontrol.model.stimuli.signals import Trace
from neurocontrol.model.values.parameters import FINITE, NON_NEGATIVE
from neurocontrol.model.values.quantities import has_units
from neurocontrol.spikes.artefacts import pulse_sizes
from neurocontrol.spikes.levels import BRIEF, FEW, SUBTHRESHOLD, millivolts, warn_of_doubt
from neurocontrol.spikes.neo_objects import as_trace, in_unit, is_signal
from neurocontrol.spikes.rule import SHARE, cut_short
from neurocontrol.spikes.shapes import like_artefacts, shaped_as_spikes

_WINDOW = 200_001  # samples searched for a peak's base, so that time is linear in the length
_FINEST = 0.004  # ms; a recording with a shorter sampling interval has its times in seconds
_UPSTROKE = 20.0  # mV/ms, the usual criterion for the onset of a spike


def spike_times(
    t: ArrayLike | Trace,
    v: ArrayLike | None = None,
    *,
    threshold: float | None = None,
    prominence: float | None = None,
) -> np.ndarray:
    """Return the times of the spikes' peaks, refined between samples by a parabola.

    Give a ``threshold``: each excursion above it is one spike. Without one, the shape of each peak
    decides, and also its level if the values are plainly a membrane potential. If the two leave a
    doubt, a warning gives both counts. The manual's page on spikes has the rule.

    Parameters
    ----------
    t, v : array
        Times, in order though not necessarily even, and the potential. In place of both you may
        give a `Trace`, or a signal or spike train of neo. Whatever carries units of neo or
        quantities is taken in ms and mV.
    threshold : float, optional
        The level that a spike rises through. It is in the unit of ``v``, which for neo is mV.
    prominence : float, optional
        In place of a threshold, the least prominence of a spike. 0 gives all local maxima.

    Examples
    --------
    >>> t = np.arange(0, 18, 0.3)
    >>> nc.analysis.spike_times(t, 50 * np.sin(t) - 20, threshold=0).round(2)
    array([ 1.57,  7.85, 14.14])
    """
    from scipy.signal import find_peaks

    if threshold is not None and prominence is not None:
        raise ValueError("spike_times takes a threshold or a prominence, and not both.")
    if v is None and not is_signal(t):
        if not (has_units(t) and hasattr(t, "t_stop")):
            raise TypeError("spike_times needs times and potentials, a Trace, or a signal of neo.")
        if threshold is not None:
            raise ValueError("A spike train has no potential to cross the threshold: leave it out.")
        return np.sort(in_unit(t, "ms", "The spike train"))
    trace = as_trace(t, v)
    is_in_ms, is_in_mv = has_units(t), has_units(t if v is None else v)
    t, group, repeats = np.unique(trace.t, return_inverse=True, return_counts=True)
    v = np.bincount(group, trace.values) / repeats
    if threshold is not None:
        level = FINITE.number(_level(threshold, "threshold", is_in_mv), "threshold")
        return _refined(t, v, *_excursion_tops(v, level))
    if prominence is not None:
        least = NON_NEGATIVE.number(_level(prominence, "prominence", is_in_mv), "prominence")
        found = find_peaks(v, prominence=least, plateau_size=1, wlen=_WINDOW)[1]
        return _refined(t, v, found["left_edges"], found["right_edges"])
    if len(t) < 3:
        return np.empty(0)
    tops, others = _opinions(t, v, is_in_ms, is_in_mv)
    if tops.shape[1] == len(others):
        others = tops[0, ~like_artefacts(t, v, tops[0])]
    if (last := cut_short(t, v, t[tops[0]], t[-1])) is not None:
        more, more_others = _opinions(*_completed(t, v, last), is_in_ms, is_in_mv)
        # Its fall is made up, so it needs both opinions, and other spikes to be compared with.
        own = more_others[more_others == np.searchsorted(t, last)]
        others = np.union1d(others, own)
        if tops.size:
            tops = np.hstack([tops, more[:, np.isin(more[0], own)]])
    if tops.shape[1] != len(others):
        warn_of_doubt("this trace", tops.shape[1], len(others), "Give spike_times a threshold=")
    elif pulses := _confusing_pulses(t, v, tops[0], is_in_mv):
        warn(
            f"The spikes in this trace are in doubt: {tops.shape[1]:,} are counted, but {pulses:,} "
            "abrupt steps keep to a clock, as a stimulator's artefacts do. Give spike_times a "
            "threshold= that only spikes cross."
        )
    return _refined(t, v, *tops)


def _confusing_pulses(t: np.ndarray, v: np.ndarray, spikes: np.ndarray, is_in_mv: bool) -> int:
    """Return the number of a stimulator's pulses, if they could pass for spikes or hide some."""
    from scipy.signal import peak_prominences

    sizes = pulse_sizes(t, v)
    if not len(sizes):
        return 0
    if len(spikes):
        is_harmless = np.median(sizes) < SHARE * peak_prominences(v, spikes)[0].min()
    else:
        gain = millivolts(np.median(v), v.max(), "mV" if is_in_mv else "")
        is_harmless = gain is not None and gain * v.max() < SUBTHRESHOLD
    return 0 if is_harmless else len(sizes)


def _completed(t: np.ndarray, v: np.ndarray, peak: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a trace whose last fall goes on as the mirror image of the rise to that peak."""
    lower = np.flatnonzero((t < peak) & (v < v[-1]))[-1]
    start = np.flatnonzero(np.r_[True, v[:lower] >= v[-1]])[-1]
    back = np.arange(lower, start - 1, -1)
    return np.append(t, t[-1] + t[lower + 1] - t[back]), np.append(v, v[back])


def _opinions(
    t: np.ndarray, v: np.ndarray, is_in_ms: bool, is_in_mv: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and last samples of the spikes' tops, and the first by a second opinion."""
    from scipy.signal import find_peaks

    peaks, found = find_peaks(v, prominence=0, plateau_size=1, wlen=_WINDOW)
    tops = np.array([found["left_edges"], found["right_edges"]])
    if not len(peaks):
        return tops, peaks
    spikes = others = shaped = shaped_as_spikes(t, v, peaks, found)
    rest, middle, high = np.quantile(v, [0.1, 0.5, 0.9])
    unit = "mV" if is_in_mv else ""
    gain = millivolts(rest, high, unit)
    if gain and gain * middle < -FEW:  # a potential measured from rest returns to 0
        tick = 1.0 if is_in_ms or np.median(np.diff(t)) >= _FINEST else 1e3
        spikes, others = _with_levels(tick * t, gain * v, peaks, found, gain, shaped)
        if not millivolts(rest, v.max(), unit):  # it is no potential, or it has huge artefacts
            spikes, others = shaped, spikes
    return tops[:, spikes], tops[0, others]


def _level(value: float, name: str, is_in_mv: bool) -> float:
    """Return a level in the unit of the trace."""
    if not has_units(value):
        return value
    if not is_in_mv:
        raise ValueError(f"{name} has a unit, but the potential has none: give a plain number.")
    return float(in_unit(value, "mV", name))


def _excursion_tops(v: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last sample of each excursion's top, which may be flat."""
    above = v >= threshold
    starts = np.flatnonzero(above[1:] & ~above[:-1]) + 1
    if not len(starts):
        return starts, starts
    heights = np.repeat(np.maximum.reduceat(v, starts), np.diff(starts, append=len(v)))
    highest = starts[0] + np.flatnonzero(v[starts[0] :] == heights)
    first = highest[np.searchsorted(highest, starts)]
    changes = np.append(np.flatnonzero(np.diff(v)), len(v) - 1)
    return first, changes[np.searchsorted(changes, first)]


def _refined(t: np.ndarray, v: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return the time of each top: the middle of a flat one, or else the vertex of a parabola."""
    times = (t[first] + t[last]) / 2
    pointed = (first == last) & (last < len(t) - 1)
    top = first[pointed]
    a, b = t[top] - t[top - 1], t[top + 1] - t[top]
    rise, fall = (v[top] - v[top - 1]) / a, (v[top] - v[top + 1]) / b
    times[pointed] += (rise * b - fall * a) / (2 * (rise + fall))
    return np.asarray(times)


def _with_levels(
    t: np.ndarray,
    v: np.ndarray,
    peaks: np.ndarray,
    found: Mapping[str, np.ndarray],
    gain: float,
    shaped: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return two opinions on which peaks are spikes, in ms and mV, given those of that shape."""
    from scipy.signal import peak_widths

    sizes, heights = gain * found["prominences"], v[peaks]
    # Only the tip is measured, since a spike's foot may stand on a step.
    depths = np.minimum(sizes / 2, 2 * FEW)
    bases = depths, found["left_bases"], found["right_bases"]
    large = np.flatnonzero(sizes >= FEW)
    edges = peak_widths(v, peaks[large], 1.0, tuple(each[large] for each in bases))[2:]
    before, after = np.interp(edges, np.arange(len(t)), t)
    brief, slopes = np.zeros(len(peaks), bool), np.zeros(len(peaks))
    brief[large] = after - before <= BRIEF
    slopes[large] = depths[large] / (t[peaks[large]] - before)

    # An excursion above 0 mV is one spike, however noise or quantisation breaks up its top.
    overshoots = np.isin(found["left_edges"], _excursion_tops(v, 0.0)[0]) & (sizes >= FEW)
    certain = overshoots & brief & (heights - sizes < -FEW)
    excursions = np.cumsum(v < 0)[peaks]
    spare = (heights >= 0) & ~certain & np.isin(excursions, excursions[certain])
    is_low = heights < SUBTHRESHOLD
    spikes = certain | (shaped & ~spare & ~(is_low & (sizes < FEW)))

    # The second opinion takes for a spike what leaves the resting range as steeply as the others.
    alike = ~is_low & (slopes >= SHARE * (np.median(slopes[spikes]) if spikes.any() else 0))
    missed = brief & alike & ~spare & (slopes >= _UPSTROKE) & (sizes >= -SUBTHRESHOLD)
    others = overshoots | np.where(spikes, alike | (~is_low & (sizes < FEW)), missed)
    return spikes, others
