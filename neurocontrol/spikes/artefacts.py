"""Detection of stimulus artefacts in a trace, by their abrupt onset and their locking to a clock.

A neuron that fires by itself may keep time as well as a stimulator does, but it climbs to each
upstroke and gains speed. A pulse sets the potential moving at full speed at once.
"""

import numpy as np

from neurocontrol.spikes.rule import LEAST_GAP, SHARE, VISIBLE
from neurocontrol.spikes.shapes import noise_floor

_TRAIN = 3  # intervals on the clock; fewer may be chance


def pulse_sizes(t: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return the sizes of the steps that a regular train of pulses has made, if there is one."""
    jitter = noise_floor(v) / 3  # the floor is for the extremes of a whole trace, this for a few
    # Noise breaks up a stroke that is finely sampled, but not one of fewer samples.
    for every in (1, 2, 4) if jitter > VISIBLE * np.ptp(v) / 2 else (1,):
        for sign in (1, -1):
            onsets, spans, sizes, rounded = _steps(t[::every], v[::every], sign, jitter)
            # Other events add small steps, and a biphasic pulse may step twice the same way.
            for kept in (sizes > 0, sizes >= sizes.max(initial=0) / 2):
                is_train = any(_is_clocked(onsets[kept][::each], spans[kept]) for each in (1, 2))
                if is_train and rounded[kept].mean() < 0.5:  # a vote, since noise sways a few
                    return sizes[kept]
    return np.empty(0)


def _steps(t: np.ndarray, v: np.ndarray, sign: int, jitter: float) -> np.ndarray:
    """Return the onset, span, size and roundedness of each unannounced rise, or for -1 fall."""
    v = sign * v
    first, last = _strokes(np.diff(v) / np.diff(t))
    large = v[last] - v[first] >= max(VISIBLE * np.ptp(v), 2 * jitter)
    first, last = first[large], last[large]
    onsets, spans, sizes = t[first], t[last] - t[first], v[last] - v[first]
    slight = np.maximum(VISIBLE * sizes, jitter)

    # Sampling and filters round a corner off, so the approach is judged up to a little before it.
    corners = onsets - np.maximum(spans / 2, t[first + 1] - onsets)
    approach = np.interp(corners - np.outer([2, 1, 0], spans), t, v)
    is_still = np.maximum(np.ptp(approach, axis=0), approach[-1] - v[first]) < slight
    earlier, later = np.diff(approach, axis=0)
    gains_speed = (earlier > 0) & (later > LEAST_GAP * earlier)
    # The climb is measured from the trough, or if it is steady from halfway since the last step.
    troughs = np.minimum.reduceat(v, np.r_[0, last])[:-1]
    halfway = np.interp((np.r_[t[0], onsets][:-1] + corners) / 2, t, v)
    climbs = approach[-1] - np.where(gains_speed, troughs, halfway) >= slight
    has_foot = v[np.maximum(first - 1, 0)] - approach[-1] >= VISIBLE * sizes / 2

    # A pulse ends as it began, whereas a synaptic or passive rise eases off.
    waits = np.maximum(SHARE * spans, t[last] - t[last - 1])
    next_rise, last_rise = np.diff(np.interp(t[last] + np.outer([0, 1, 2], waits), t, v), axis=0)
    eases = (next_rise / waits >= SHARE * sizes / spans) & (last_rise > 0)

    # A reset is a lasting fall within one sampling interval, which a sample at the event may split.
    is_split = (last - first == 2) & ~np.isclose(t[first + 1] - onsets, spans / 2, 0.01, 0)
    is_undone = v[last] - np.interp(t[last] + 2 * spans, t, v) > sizes / 2
    is_reset = (sign < 0) & ((last - first == 1) | is_split) & ~is_undone
    return np.array([onsets, spans, sizes, has_foot | eases])[:, is_still & ~climbs & ~is_reset]


def _strokes(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and last samples of the steep part of each rise: its slope's half width."""
    rising = slopes > 0
    starts = np.flatnonzero(np.diff(rising, prepend=~rising[:1]))
    steepest = np.repeat(np.maximum.reduceat(slopes, starts), np.diff(starts, append=len(slopes)))
    steep = rising & (slopes >= steepest / 2)
    edges = np.flatnonzero(np.diff(steep, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _is_clocked(onsets: np.ndarray, spans: np.ndarray) -> bool:
    """Tell whether most intervals are whole multiples of one, to within a step's duration."""
    if len(onsets) <= _TRAIN:
        return False
    intervals, span = np.diff(onsets), np.median(spans)
    period = np.median(intervals)
    beats = np.maximum(np.round(intervals / period), 1)
    on_time = np.abs(intervals - beats * period) <= 1.5 * span  # the half is for round-off
    return bool(span < SHARE * period and on_time.sum() >= max(_TRAIN, len(intervals) / 2))
