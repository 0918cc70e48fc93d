"""Waveform classification of a sampled trace's peaks, by upstroke and width, in any units."""

from collections.abc import Mapping

import numpy as np

from neurocontrol.spikes.rule import (
    NEGLIGIBLE,
    SHARE,
    VISIBLE,
    Candidates,
    clutter,
    lesser_kind,
    select,
)

_NOISE_WIDTHS = 12  # Gaussian noise alone spans this many deviations in a billion samples
_TRIMS = 0.8 ** np.arange(14)  # the shares of a peak's prominence that may be its own size
# The time that an upstroke takes over its middle, as a share of the time over its foot, is under
# 0.65 for a spike, 0.84 for a sinusoid, and over 1 for a passive response.
_QUICKENING, _STEADY = 0.75, 1.15
_SECOND_WIND = 2.0  # after a strong stimulus has ended, a spike speeds up again by this factor
_CLEAN = 30.0  # only in a peak of this many noise floors can that be seen
_WAITING, _FULL_SPEED = 8.0, 1.1  # times to cross a band of levels, over that of the fastest band
_COLLAPSE, _CUT_OFF = 0.6, 0.1  # the same share for a spike's fall, and for one cut off by a step
_DEPTHS = np.linspace(0.9, 0.1, 17)  # below the top, as shares of the size
_FLAT = 0.7  # a plateau is this wide near its top, as a share of its width at half its size
_SHAPELESS = 4  # samples across a peak: so few do not show its shape
_FEW_SAMPLES, _MANY_SAMPLES = 30, 200  # the bounds on the width of a brief peak
_BRIEF = 1 / 30  # of the usual interval between large peaks
_EASING, _LOPSIDED = 0.8, 3.0  # a swell's fall hardly gains speed, and takes under 3 rises' time
_WIDEST = 1 / 3  # of the trace's duration


def shaped_as_spikes(
    t: np.ndarray, v: np.ndarray, peaks: np.ndarray, found: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Return which peaks are spikes by their shape; ``found`` is what `find_peaks` says of them."""
    noise = max(noise_floor(v), clutter(found["prominences"]))
    spikes, kept = np.zeros(len(peaks), bool), _distinct(v, peaks, found["prominences"], noise)
    if len(kept):
        own = {name: values[kept] for name, values in found.items()}
        spikes[kept] = _are_spikes(t, v, peaks[kept], own, noise)
    return spikes


def like_artefacts(t: np.ndarray, v: np.ndarray, spikes: np.ndarray) -> np.ndarray:
    """Return which of the peaks taken for spikes form a second kind, narrower or smaller."""
    from scipy.signal import peak_widths

    if len(spikes) < 2:
        return np.zeros(len(spikes), bool)
    # Each is measured between its neighbours and at its tip, since its foot may stand on a step.
    valleys = np.minimum.reduceat(v, np.r_[0, spikes])
    sizes = v[spikes] - np.maximum(valleys[:-1], valleys[1:])
    sizes[-1] = v[spikes[-1]] - valleys[-2]  # the end may cut its fall short
    bases = sizes, np.r_[0, spikes[:-1]], np.r_[spikes[1:], len(v) - 1]
    before, after = np.interp(peak_widths(v, spikes, SHARE, bases)[2:], np.arange(len(t)), t)
    narrow, small = lesser_kind(after - before), lesser_kind(sizes)
    # Spikes may broaden or shrink for good, or falter once, but artefacts come again and again.
    narrow &= (~narrow[:-1] & narrow[1:]).any()
    small &= np.sum(small[:-1] & ~small[1:]) > 1
    return narrow if narrow.any() else small


def noise_floor(v: np.ndarray) -> float:
    """Return the prominence that noise, round-off or quantisation could reach."""
    noise = np.median(np.abs(np.diff(v, 2))) / (0.6745 * np.sqrt(6))
    # A quantised trace may be flat for most samples, which hides its noise from the median.
    quantum = np.diff(np.unique(v)).min(initial=np.inf) if noise == 0 else 0
    floor = max(_NOISE_WIDTHS * noise, 1e-6 * np.abs(v).max())
    return max(floor, 3 * quantum if quantum < np.ptp(v) / 1.5 else 0)


def _distinct(
    v: np.ndarray, peaks: np.ndarray, prominences: np.ndarray, noise: float
) -> np.ndarray:
    """Return the indices of the peaks worth a look.

    Two equal samples on one top both have its full prominence, so the second is left out.
    """
    kept = np.flatnonzero(prominences > max(noise, NEGLIGIBLE * prominences.max()))
    if len(kept) < 2:
        return kept
    heights = v[peaks[kept]]
    dips = heights[1:] - np.minimum.reduceat(v, peaks[kept])[:-1]
    twins = (heights[1:] == heights[:-1]) & (dips < SHARE * prominences[kept[1:]])
    return kept[np.r_[True, ~twins]]


def _thirds(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the times at `_DEPTHS`, return how long 10 to 40 % of the way took, and 40 to 70 %."""
    return times[6] - times[0], times[12] - times[6]


def _gains_speed(passes: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """Tell which upstrokes speed up by themselves, from the times at which they pass `_DEPTHS`."""
    foot, middle = _thirds(passes)
    wide_bands = np.diff(passes[::2], axis=0)
    second_wind = (np.maximum.accumulate(wide_bands) > _SECOND_WIND * wide_bands).any(axis=0)
    # A passive response may wait at rest, above an earlier dip, and then set off at full speed.
    bands = np.diff(passes, axis=0)
    fastest = bands.min(axis=0)
    sudden = (bands[:-1] > _WAITING * fastest) & (bands[1:] < _FULL_SPEED * fastest)
    return ((middle <= _QUICKENING * foot) | (second_wind & clean)) & ~sudden.any(axis=0)


def _are_spikes(
    t: np.ndarray, v: np.ndarray, peaks: np.ndarray, found: Mapping[str, np.ndarray], noise: float
) -> np.ndarray:
    from scipy.signal import peak_widths

    samples, prominences = np.arange(len(t), dtype=float), found["prominences"]

    def crossings(depths: np.ndarray) -> np.ndarray:
        """Return when the trace is that far below each peak, before it and after it."""
        bases = depths, found["left_bases"], found["right_bases"]
        return np.interp(peak_widths(v, peaks, 1.0, bases)[2:], samples, t)

    def width(depths: np.ndarray) -> np.ndarray:
        before, after = crossings(depths)
        return after - before

    # The tallest spike on a step has the step's prominence. Its own size is that of its narrow
    # part, where depth^1.5 / width is greatest; the power keeps a pointed peak whole.
    trims = np.outer(_TRIMS, prominences)
    scores = np.array([size**1.5 / width(0.75 * size) * (size >= noise) for size in trims])
    narrow_part = trims[scores.argmax(axis=0), np.arange(len(peaks))]
    sizes = np.where(scores.max(axis=0) > 2 * scores[0], narrow_part, prominences)

    passes, returns = np.stack([crossings(depth * sizes) for depth in _DEPTHS], axis=1)
    foot, middle = _thirds(passes)
    steady, rise_times = middle <= _STEADY * foot, np.minimum(foot, middle) / 0.3
    regenerative = _gains_speed(passes, clean=sizes > _CLEAN * noise)
    # Where the stimulus made the whole upstroke, a spike still shows by a fall that gains speed.
    early, late = _thirds(returns[::-1])
    regenerative |= steady & (late <= _COLLAPSE * early) & (late > _CUT_OFF * early)
    candidates = Candidates(t[peaks], sizes, v[peaks], np.minimum.reduceat(v, peaks), rise_times)

    before, after = crossings(sizes / 2)
    widths, duration, share = after - before, t[-1] - t[0], sizes / np.ptp(v)
    count = np.interp(after, t, samples) - np.interp(before, t, samples)
    # The trace's duration is no yardstick, since more rest would turn any bump into a spike.
    intervals = np.diff(t[peaks[sizes >= SHARE * sizes.max()]])
    sparse = widths <= _BRIEF * (np.median(intervals) if len(intervals) else 0)
    brief = (count <= _FEW_SAMPLES) | ((count <= _MANY_SAMPLES) & sparse)
    # A rebound or an overshoot slows as it rises, and sinks back about as gently.
    swell = ~steady & (late > _EASING * early) & (early + late < _LOPSIDED * (foot + middle))
    brief &= ~swell | regenerative | (count <= _SHAPELESS)
    # A clipped spike is flat too, but it takes up little of the time.
    flat = width(0.1 * sizes) > _FLAT * widths
    plateau = flat & (widths[flat].sum() > duration / 5) & ~brief
    # Noise lends a few of many passive bumps the right shape, so the like of the largest vote.
    model = sizes.argmax()
    alike = (sizes >= sizes[model] / 2) & (np.abs(np.log2(widths / widths[model])) <= 1)
    regenerative[alike] = regenerative[alike].mean() >= 0.5
    peaked = ~plateau & (widths < _WIDEST * duration)
    periods = np.gradient(t[peaks]) if len(peaks) > 1 else duration
    shaped = peaked & (regenerative | candidates.lasting(steady & (widths > periods / 5)))

    evident = shaped & (share >= VISIBLE)
    evident |= brief & (share >= SHARE)
    evident &= ~candidates.ringing
    if not evident.any():
        return evident
    # A spike that an end of the trace cuts short shows only its top, which is no wider.
    slim = widths <= 1.5 * np.median(widths[evident])
    return select(candidates, evident, slim | (peaked & (steady | regenerative)))
