"""Burst detection by an interspike-interval threshold, set at a gap in the sorted intervals."""

from typing import NamedTuple

import numpy as np

_CHANCE = 1e-3  # a range of intervals that random firing leaves empty more often means nothing
_KEPT = 0.75  # a longer gap that leaves this share of the bursts has not merged them
_LONG_STRETCH = 10  # spikes; so many in a row may be regular firing rather than one burst
_BRIEF_SILENCE = 0.25  # of a train's duration: less silence than this may be a few missed spikes
_UNEVEN = 0.5  # the coefficient of variation of the stretches between spikes missed at random
_RARE = 0.05  # of the gaps between bursts: fewer very long ones than this are pauses
_RAGGED = 0.1  # a split that leaves this share of the spikes alone may be cutting bursts up
_FAINT, _STARK = 3.0, 8.0  # ratios that the intervals within one burst often, and seldom, show


class Gap(NamedTuple):
    """Two neighbours among the sorted intervals: the longest short one, and the shortest long."""

    short: float
    long: float

    @property
    def ratio(self) -> float:
        """How clearly the two kinds differ."""
        return self.long / self.short


def two_means(intervals: np.ndarray) -> Gap:
    """Return the values either side of the split with the least summed squared deviation."""
    ordered = np.sort(intervals)
    sizes = np.arange(1, len(ordered))
    # That split has the largest variance between its two groups.
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (sizes * sizes[::-1])
    split = int(between.argmax())
    return Gap(float(ordered[split]), float(ordered[split + 1]))


def stretches(intervals: np.ndarray, long: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the first spike's index and the number of spikes, between the long intervals."""
    first = np.r_[0, np.flatnonzero(intervals >= long) + 1]
    return first, np.diff(first, append=len(intervals) + 1)


def burst_gap(intervals: np.ndarray, min_ratio: float) -> Gap | None:
    """Return the gap that parts the bursts, or None if there are no bursts."""
    chosen = None
    for gap in _gaps(intervals, min_ratio):
        if _interrupts_tonic_firing(intervals, gap):
            continue
        if chosen is None or _is_better(intervals, gap, chosen):
            chosen = gap
    return chosen


def _gaps(intervals: np.ndarray, min_ratio: float) -> list[Gap]:
    """Return, shortest first, the gaps that are wide enough and are no accident."""
    ordered = np.sort(intervals)
    short, long = ordered[:-1], ordered[1:]
    # How often a Poisson train has no interval in the gap. One pause inflates the mean interval,
    # so the median gives a second estimate of it.
    means = np.array([[ordered.mean()], [np.median(ordered) / np.log(2)]])
    chance = (1 - np.exp(-short / means) + np.exp(-long / means)).min(axis=0) ** len(ordered)
    real = (chance < _CHANCE) | (long == two_means(intervals).long)
    wide = (long / short >= min_ratio) & (long > short)
    return [Gap(float(short[i]), float(long[i])) for i in np.flatnonzero(real & wide)]


def _interrupts_tonic_firing(intervals: np.ndarray, gap: Gap) -> bool:
    """Tell whether the long intervals are a change of rate, a pause or a few missed spikes."""
    sizes = stretches(intervals, gap.long)[1]
    sizes, silences = sizes[sizes > 1], intervals[intervals >= gap.long]
    if sizes.mean() < _LONG_STRETCH:
        return False
    if len(sizes) == 1 or len(silences) == 1:
        return bool(intervals[intervals < gap.long].sum() / len(sizes) > np.median(silences))
    uneven = len(silences) == 2 or sizes.std() > _UNEVEN * sizes.mean()
    return bool(uneven and silences.sum() < _BRIEF_SILENCE * intervals.sum())


def _is_better(intervals: np.ndarray, longer: Gap, shorter: Gap) -> bool:
    """Tell whether the shorter gap lies within the bursts that the longer one gives."""
    coarse, fine = (stretches(intervals, gap.long)[1] for gap in (longer, shorter))
    clearer, lone = longer.ratio > shorter.ratio, np.sum(fine == 1) / fine.sum()
    ragged = lone >= _RAGGED and shorter.ratio < _STARK
    if np.sum(coarse > 1) >= _KEPT * np.sum(fine > 1):  # the same bursts gain their slow spikes
        return bool(clearer or ragged or lone >= 0.5)
    if len(coarse) - 1 < _RARE * len(fine):
        return False
    # Bursts would be merged, which is right only if they look like the pieces of one.
    doublets = np.median(fine) <= 2 and len(coarse) > 3 and (clearer or shorter.ratio < _STARK)
    return bool(ragged or doublets or (clearer and shorter.ratio < _FAINT))
