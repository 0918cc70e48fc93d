"""Waveform classification of a run's peaks, where no event or threshold says which are spikes.

The shape of each peak decides, apart from what pulses have made of it, and together with its level
if the output is a membrane potential.
"""

from dataclasses import dataclass, replace

import numpy as np

from neurocontrol.kernel.observers.peaks import ABRUPT, ACTIVE, Peaks
from neurocontrol.spikes.levels import FEW, REFRACTORY, SUBTHRESHOLD, millivolts
from neurocontrol.spikes.rule import (
    NEGLIGIBLE,
    ROUND,
    SHARE,
    SMALLEST,
    VISIBLE,
    Candidates,
    clutter,
    cut_short,
    select,
)

FLOOR = 0.2  # of the plant's output scale
_SURGE = 0.125  # of rise times slope: a spike's surge is 0.3, a sinusoid's 0.11, a bump's less
_DRIVEN_SURGE = 0.2  # a smooth input alone can give nearly this much
_BENT = 0.4  # an oscillation gains speed over this share of its size, and a synaptic bump less
_FULL_SIZE = 0.7  # of a spike's size: a smaller answer to a pulse is a graded response
_STROKE = 0.9  # the share of a peak's size, from the top, that is its upstroke or downstroke
_WINDOW = 2001  # turns searched for a peak's base, which bounds the time where many are as high
_REST = -65.0  # mV, for a model that measures its potential from rest, as Hodgkin and Huxley did


@dataclass(frozen=True)
class Membrane:
    """What a plant states about its output."""

    scale: float | None
    default: float | None  # its default initial value, if it is a state
    unit: str
    time_unit: str = ""


@dataclass(frozen=True)
class _Shapes:
    """The peaks worth a look, and what their upstrokes and downstrokes show."""

    found: Candidates
    regenerative: np.ndarray  # the upstroke gains speed as a spike's does
    explosive: np.ndarray  # and by more than an input could explain
    bent: np.ndarray  # it gains speed as an oscillation does
    active: np.ndarray  # it gains some speed, which a passive one never does
    cut: np.ndarray  # the run starts within it, past the part that gains speed
    pushed: np.ndarray  # a pulse made some of it
    carried: np.ndarray  # and the neuron carried it on
    passive: np.ndarray  # or the neuron added nothing
    riding: np.ndarray  # a pulse made all of it, from well above rest, so a spike may be under way
    lifts: np.ndarray  # the size, less what a return from below rest has added


def _logged(values: np.ndarray | None, count: int, least: float = -np.inf) -> np.ndarray:
    """Return an array of a log, with 0 for values below ``least``; an older log may lack it."""
    return np.zeros(count) if values is None else np.where(values >= least, values, 0.0)


def _over(function: np.ufunc, values: np.ndarray, first: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Reduce the values in each range of entries."""
    ranges = np.column_stack([first, end]).ravel()
    return np.asarray(function.reduceat(np.append(values, 0), ranges)[::2])


def _zigzag(troughs: np.ndarray, heights: np.ndarray) -> np.ndarray:
    return np.insert(troughs, np.arange(1, len(troughs)), heights)


def _blanked(peaks: Peaks, pulls: np.ndarray, rest: float) -> np.ndarray:
    """Return the troughs without the artefacts of hyperpolarising pulses.

    Such a dip is filled up to rest. If the neuron undoes it at once, it parts no two spikes, and
    is filled to the brim.
    """
    heights, troughs, count = peaks.heights, peaks.troughs, len(peaks.times)
    brims = np.minimum(np.append(np.inf, heights), np.append(heights, np.inf))
    waits = peaks.times - _logged(peaks.releases, count + 1)[:-1]
    at_once = waits * _logged(peaks.slopes, count) < ROUND * (heights - troughs[:-1])
    at_once &= _logged(peaks.pushes, count) < ABRUPT * (heights - troughs[:-1])
    fills = np.where(np.r_[False, at_once[1:], False], np.inf, np.minimum(troughs + pulls, rest))
    return np.where(pulls > 0, np.maximum(troughs, np.minimum(fills, brims)), troughs)


def _shapes(peaks: Peaks, rest: float, scale: float | None) -> _Shapes | None:
    from scipy.signal import find_peaks, peak_widths

    count = len(peaks.times)
    pulls = _logged(peaks.pulls, count + 1, VISIBLE * peaks.extent)
    troughs = _blanked(peaks, pulls, rest)
    zigzag = _zigzag(troughs, peaks.heights)
    tops, tips = find_peaks(zigzag, prominence=0, plateau_size=1, wlen=_WINDOW)
    if not len(tops):
        return None
    shown = tips["prominences"] >= NEGLIGIBLE * min(tips["prominences"].max(), scale or np.inf)
    tops, tips = tops[shown], {name: values[shown] for name, values in tips.items()}
    kept, sizes, heights = tips["left_edges"] // 2, tips["prominences"], zigzag[tops]
    # Noise and pulses break an upstroke, or a downstroke, into several entries of the log.
    bases = sizes, tips["left_bases"], tips["right_bases"]
    feet, ends = (each.astype(int) // 2 for each in peak_widths(zigzag, tops, _STROKE, bases)[2:])
    up = feet, kept + 1
    climbs = _over(np.add, _logged(peaks.climbs, count), *up)
    surges = _over(np.add, _logged(peaks.surges, count), *up)
    slopes = _over(np.maximum, _logged(peaks.slopes, count), *up)
    pushes = _over(np.maximum, _logged(peaks.pushes, count, NEGLIGIBLE * peaks.extent), *up)
    sinks = _over(np.add, _logged(peaks.sinks, count + 1), kept + 1, ends + 2)
    with np.errstate(divide="ignore"):
        valleys = np.minimum.reduceat(troughs, kept + 1)
        found = Candidates(peaks.times[kept], sizes, heights, valleys, sizes / slopes)

    rises = np.maximum(sizes, heights - peaks.troughs[feet])
    regenerative, bent = surges > _SURGE * rises * slopes, climbs >= _BENT * rises
    active = (climbs >= ACTIVE * sizes) | (surges > ACTIVE * _SURGE * sizes * slopes)
    # White noise sets the steepest slope, so the climb must speak for the upstroke.
    explosive = regenerative | (bent & peaks.noisy)
    if peaks.driven:
        explosive &= (peaks.noisy or surges > _DRIVEN_SURGE * rises * slopes) & ~found.rounded
    # A passive membrane never gains speed, on its way up or down, whatever pulses it gets.
    pushed = pushes > 0
    carried = pushed & (regenerative | (sinks >= ACTIVE * sizes))
    # A rise that stops at full speed on an edge is the input's, unless it is as large as a spike.
    stopped = (_logged(peaks.corners, count)[kept] > ABRUPT * slopes) & (not peaks.noisy)
    standard = max(scale or 0.0, sizes[~stopped].max(initial=0.0))
    own = ~stopped | (sizes >= _FULL_SIZE * standard if standard else regenerative)
    own &= pushes < ABRUPT * sizes
    cut = (kept == 0) & (peaks.troughs[0] == peaks.first)
    return _Shapes(
        found,
        regenerative=regenerative & own,
        explosive=explosive & (own | carried),
        bent=bent & own,
        active=active & own,
        cut=cut & own,
        pushed=pushed,
        carried=carried,
        passive=pushed & ~carried & ~active,
        riding=stopped & pushed & ~regenerative & (heights - rises > rest + ACTIVE * sizes),
        lifts=np.minimum(sizes, heights - rest + FLOOR * sizes),
    )


def _by_shape(peaks: Peaks, shapes: _Shapes, scale: float | None) -> np.ndarray:
    """Return which peaks are spikes by their shape and size."""
    found, bent, active = shapes.found, shapes.bent, shapes.active
    sizes, possible = found.sizes, shapes.regenerative | bent | active | shapes.cut
    # Coupled neurons fire spikes of many sizes, which are not noise if nothing brings noise in.
    disturbed = peaks.noisy or peaks.driven or peaks.last_event > np.median(found.times)
    crowd = clutter(sizes)
    noise = crowd if disturbed else 0.0
    if scale is None:
        evident = shapes.explosive & ~found.ringing
        if not peaks.driven:
            unforced = (found.times > peaks.last_event) & (not peaks.noisy)
            evident |= found.lasting((active & unforced) | (bent & found.rounded))
        evident &= (sizes > crowd) & (sizes >= VISIBLE * peaks.extent)
        standard = sizes[evident].max() if evident.any() else np.inf
        evoked = shapes.carried & (shapes.lifts >= _FULL_SIZE * standard)
        return np.asarray(evoked | select(found, evident | evoked, possible, noise=noise))
    # A return to the starting level after inhibition can gain a little speed too.
    evident = shapes.regenerative | bent | (active & (found.heights - peaks.first >= SHARE * sizes))
    evident &= ~found.ringing & (sizes >= FLOOR * scale)
    evoked = shapes.carried & (shapes.lifts >= _FULL_SIZE * sizes[evident].max(initial=scale))
    spikes = evoked | select(found, evident | evoked, possible, FLOOR * scale, noise)
    spikes |= evident & (sizes >= scale) & (sizes > noise)
    # Near block the spikes shrink to a small, round rhythm, which is still not rest.
    small = bent & found.rounded & ~spikes & (sizes >= SMALLEST * scale)
    if not disturbed and found.lasting(small & (found.times > peaks.last_event)).any():
        spikes |= _by_shape(peaks, shapes, None) & (sizes >= SMALLEST * scale)
    return np.asarray(spikes)


def spikes_among(peaks: Peaks, membrane: Membrane) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of the spikes, and a second opinion that differs where there is doubt."""
    spikes, others = _opinions(peaks, membrane)
    times = np.r_[0.0, np.repeat(peaks.times, 2)]  # a trough takes the time of the peak before it
    last = cut_short(times, _zigzag(peaks.troughs, peaks.heights), spikes, peaks.end)
    if last is None:
        return spikes, others
    fallen = replace(peaks, troughs=np.append(peaks.troughs[:-1], peaks.troughs.min()))
    more, more_others = (each[each == last] for each in _opinions(fallen, membrane))
    return np.union1d(spikes, more), np.union1d(others, more_others)


def _opinions(peaks: Peaks, membrane: Membrane) -> tuple[np.ndarray, np.ndarray]:
    """Return both opinions on the peaks, with the falls that the log shows."""
    from scipy.signal import peak_prominences

    scale, default = membrane.scale, membrane.default
    if peaks.climbs is None and len(peaks.times):  # the first release's log keeps its spikes
        zigzag = _zigzag(peaks.troughs, peaks.heights)
        sizes = peak_prominences(zigzag, np.arange(1, len(zigzag), 2), wlen=_WINDOW)[0]
        times = peaks.times[sizes >= max(SHARE * sizes.max(), FLOOR * (scale or 1.0))]
        return times, times
    rest = peaks.first if default is None else min(peaks.first, default)
    shapes = _shapes(peaks, rest, scale) if len(peaks.times) else None
    if shapes is None:
        return np.empty(0), np.empty(0)
    found, spikes = shapes.found, _by_shape(peaks, shapes, scale)
    # With nothing to compare it with, the answer to a pulse may be a spike or a graded response.
    largest = shapes.lifts >= _FULL_SIZE * shapes.lifts.max()
    doubtful = shapes.carried & largest & ~spikes & (scale is None)

    zero = _REST if (default, membrane.unit) == (0, "mV") and rest > SUBTHRESHOLD else 0.0
    highest = found.heights[~shapes.pushed].max(initial=rest)
    if gain := millivolts(rest + zero, highest, membrane.unit):
        levels, swings = gain * found.heights + zero, gain * found.sizes
        overshoots = (levels >= 0) & (levels - swings < SUBTHRESHOLD)
        spikes |= overshoots & (shapes.explosive | shapes.carried)
        doubtful = ~spikes & (doubtful | (overshoots & ~shapes.passive))
        if scale is None:  # a stated scale has already said which swings are too small
            spikes &= (levels >= SUBTHRESHOLD) | (swings >= FEW)
            doubtful = np.where(levels < SUBTHRESHOLD, spikes, doubtful)
    elif scale is not None:
        # The rise gains some speed, yet the pulse may have made it, and no level can tell.
        contested = shapes.pushed & ~shapes.passive & ~spikes
        doubtful = contested & (shapes.lifts >= _FULL_SIZE * found.sizes[spikes].max(initial=scale))
        spikes |= doubtful
    doubtful |= spikes & shapes.riding
    if gain and membrane.time_unit == "ms":
        doubtful[spikes] |= np.diff(found.times[spikes], prepend=-np.inf) < REFRACTORY
    return found.times[spikes], found.times[spikes ^ doubtful]
