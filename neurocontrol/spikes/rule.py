"""Selection of spikes among peaks by relative amplitude and rise time, for traces and runs.

Every test compares a size with a size or a time with a time, so that no unit matters.
"""

from dataclasses import dataclass

import numpy as np

SHARE = 0.25  # of the largest spike: a peak of this size needs no further support
NEGLIGIBLE = 0.02  # of the most prominent peak: a smaller one is not looked at
VISIBLE = 0.1  # of the range of the signal: a smaller swing proves nothing by itself
SMALLEST = 0.08  # of the largest spike: the least size of a smaller rhythm
_SLOWER = 8.0  # a peak that takes this many times as long to rise as a spike is something else
ROUND = 4.0  # a sinusoid's period is pi rise times, and a spike's is more than this many
_DAMPED = 0.998  # a swing below this share of the one before is dying away
_LIFT = 0.1  # in ringing the troughs gain at least this share of what the peaks lose
_RHYTHM = 2  # so many repeats of a small peak, with no large one between, are a rhythm
_SHRUNK = 0.6  # in an adapting train a spike keeps at least this share of the one before
_CROWD = 8  # with fewer middling peaks than this, noise cannot be told from a signal
LEAST_GAP, _CLEAR_GAP = 1.2, 2.0  # factors between two sizes that may, and do, part two kinds
_SURPRISE = 3.0  # a gap's logarithm times its rank; in noise one in 400 is larger
_ERRATIC = 1.3  # noise changes the size by more than this factor from one peak to the next


@dataclass(frozen=True)
class Candidates:
    """The peaks of one signal, in order of time."""

    times: np.ndarray
    sizes: np.ndarray
    heights: np.ndarray
    troughs: np.ndarray  # the lowest point between each and the next
    rise_times: np.ndarray  # the size over the steepest slope of the upstroke

    @property
    def rounded(self) -> np.ndarray:
        """Which peaks are shaped like the crests of a sinusoid."""
        if len(self.times) < 2:
            return np.zeros(len(self.times), bool)
        periods = np.diff(self.times)
        return np.append(periods, periods[-1]) < ROUND * self.rise_times

    def lasting(self, among: np.ndarray) -> np.ndarray:
        """Return those of the given peaks that belong to an oscillation that does not die away."""
        falls = self.heights - self.troughs
        holds = among[1:] & among[:-1] & (falls[1:] >= _DAMPED * falls[:-1])
        holds &= falls[1:] <= _ERRATIC * falls[:-1]  # more is the answer to a new stimulus
        # Noise or a cut may make a dying oscillation hold once, but not at its full size.
        holds &= falls[1:] >= SHARE * falls.max(initial=0, where=among)
        enough = holds.sum() >= max(1, SHARE * np.sum(among & (falls >= SHARE * falls.max())))
        return np.append(holds, False) & enough

    @property
    def ringing(self) -> np.ndarray:
        """Which peaks belong to a damped oscillation."""
        if len(self.times) < 2:
            return np.zeros(len(self.times), bool)
        falls = self.heights - self.troughs
        # Ringing closes in from both sides, whereas a shrinking burst loses only height.
        lifted = np.diff(self.troughs) > -_LIFT * np.diff(self.heights)
        shrinks = (falls[1:] < _DAMPED * falls[:-1]) & lifted
        # The end of the signal may cut the last fall short, so the one before speaks for it.
        shrinks[-1] = shrinks[-2:].all()
        return self.rounded & np.append(shrinks, shrinks[-1])


def clutter(prominences: np.ndarray) -> float:
    """Return the prominence that irregular fluctuations reach, or 0 if there are none.

    The peaks of filtered noise come in all sizes and in no order, and the small ones outnumber
    the large. So the sizes are parted at their gaps, and the highest such crowd is looked for.
    """
    ordered = np.sort(prominences[prominences >= NEGLIGIBLE * prominences.max()])[::-1]
    gaps = ordered[:-1] / ordered[1:]
    # The more peaks lie above a gap, the less likely it is to be chance.
    telling = (gaps >= LEAST_GAP) & (np.log(gaps) * np.arange(1, len(ordered)) >= _SURPRISE)
    for group in np.split(ordered, np.flatnonzero(telling | (gaps >= _CLEAR_GAP)) + 1):
        top = group[0]
        sizes = prominences[(prominences <= top) & (prominences >= max(group[-1], top / 8))]
        large = np.sum(sizes >= top / 2)
        crowded = len(sizes) - large >= max(_CROWD, large)
        if crowded and np.median(np.abs(np.diff(np.log(sizes)))) > np.log(_ERRATIC):
            return float(top)
    return 0.0


def cut_short(t: np.ndarray, v: np.ndarray, spikes: np.ndarray, end: float) -> float | None:
    """Return the time of a large peak, after the last spike, whose fall the end has cut short.

    Its prominence says nothing of its size. A signal that stops falling, or stays up for longer
    than it had waited for the peak, has reached a plateau instead.
    """
    since = spikes[-1] if len(spikes) else t[0]
    t, v, extent = t[t >= since], v[t >= since], np.ptp(v)
    rises = v - np.minimum.accumulate(v)
    falls = v - np.minimum.accumulate(v[::-1])[::-1]
    top = np.argmax(rises * (rises > _CLEAR_GAP * falls))
    is_falling = np.max(v[top:] - np.minimum.accumulate(v[top:])) < SHARE * falls[top]
    is_cut = is_falling and rises[top] >= SHARE * extent and end - t[top] < t[top] - since
    return float(t[top]) if is_cut else None


def lesser_kind(values: np.ndarray) -> np.ndarray:
    """Return the smaller of some positive values, if they are clearly of two kinds.

    Two-means clustering parts their logarithms. The quartiles that face each other must then be
    far apart, so that a few values in between do not hide the gap.
    """
    if len(values) < 2:
        return np.zeros(len(values), bool)
    ordered, counts = np.sort(values), np.arange(1, len(values))
    sums = np.cumsum(np.log(ordered) - np.log(ordered).mean())[:-1]
    low, high = np.split(ordered, [np.argmax(sums**2 / (counts * counts[::-1])) + 1])
    return (values <= low[-1]) & (np.quantile(low, 0.75) < _SHRUNK * np.quantile(high, 0.25))


def select(
    peaks: Candidates,
    evident: np.ndarray,
    possible: np.ndarray,
    floor: float | None = None,
    noise: float = 0.0,
) -> np.ndarray:
    """Return which peaks are spikes.

    Parameters
    ----------
    peaks : Candidates
    evident : array of bool
        The peaks that are spikes by their own shape. The largest of them set the standard.
    possible : array of bool
        The peaks that count if they resemble those.
    floor : float, optional
        The least size of a spike, if that is known.
    noise : float, optional
        The size that fluctuations reach, as `clutter` gives it.
    """
    if not evident.any():
        return evident
    largest = peaks.sizes[evident].max()
    large = peaks.sizes >= SHARE * largest
    standard = np.median(peaks.rise_times[evident & large])
    floor = SMALLEST * largest if floor is None else floor
    floor = max(floor, np.nextafter(noise, np.inf)) if largest > noise else floor
    alike = (possible | evident) & (peaks.rise_times <= _SLOWER * standard) & (peaks.sizes >= floor)
    spikes = (alike & large) | (evident & (peaks.sizes >= largest / 2))

    small = alike & ~spikes & (peaks.sizes > noise)
    for i in np.flatnonzero((small & ~peaks.rounded)[1:]) + 1:
        spikes[i] = spikes[i - 1] and peaks.sizes[i] >= _SHRUNK * peaks.sizes[i - 1]
    # A rhythm may straddle the limit for large peaks, so only the largest interrupt it.
    lesser = alike & (peaks.sizes < largest / 2) & (peaks.sizes > noise)
    stretch = np.cumsum(spikes & ~lesser)
    even = np.abs(np.diff(np.log(peaks.sizes), prepend=np.inf)) <= np.log(_ERRATIC)
    beats = np.bincount(stretch, lesser & even & ~peaks.ringing)
    rhythm = beats >= np.maximum(_RHYTHM, np.bincount(stretch, lesser) / 2)
    return spikes | (small & rhythm[stretch] & (stretch > 0))
