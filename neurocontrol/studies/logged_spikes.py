"""Spikes from the kernel's logs: a plant's own event, or else the peaks of its output."""

import numpy as np

from neurocontrol.execution.experiment import Experiment
from neurocontrol.hooks.event_log import EventLog
from neurocontrol.hooks.peaks import PeakLog, Peaks
from neurocontrol.model.events import SPIKE
from neurocontrol.model.plant import Plant, neurons_of, stated_scale
from neurocontrol.model.values.immutable import join
from neurocontrol.solvers.batch import Watcher
from neurocontrol.studies.spike_rule import NEGLIGIBLE, SHARE, Candidates, clutter, select

FLOOR = 0.2  # of the plant's output scale
_RHYTHM_FLOOR = 0.08  # the same, for an oscillation that keeps itself going
_SURGE = 0.125  # of rise times slope: a spike's surge is 0.3, a sinusoid's 0.11, a bump's less
_DRIVEN_SURGE = 0.2  # a smooth input alone can give nearly this much
_BENT = 0.4  # an oscillation gains speed over this share of its size, and a synaptic bump less
_ACTIVE = 0.1  # a spike that a strong stimulus pushed most of the way still does over this share
_UNSLOWED = 0.5  # of its steepest slope: a peak that an edge stops at this speed is the input's
_FULL_SIZE = 0.7  # unless it has this share of a spike's size
_VISIBLE = 0.1  # of the run's range: with no scale, a smaller peak proves nothing by itself
_UPSTROKE = 0.9  # the share of a peak's size, from the top, that counts as its upstroke
_WINDOW = 2001  # turns searched for a peak's base, which bounds the time where many are as high


def peak_log(plant: Plant, state: str) -> PeakLog:
    """Return the watcher for a plant's output, which is the state of that name."""
    return PeakLog(state, stated_scale(plant))


def spike_logs(experiment: Experiment) -> tuple[list[Watcher], list[str]]:
    """Return the watchers for all events and spikes, and which result has each neuron's spikes."""
    guards = experiment.program.guards
    events = guards.events if guards else ()
    watchers: list[Watcher] = [EventLog()] if events else []
    results = []
    for output, neuron in neurons_of(experiment.system).items():
        event = join(output.rpartition(".")[0], SPIKE)
        watchers += [] if event in events else [peak_log(neuron, output)]
        results.append(f"events.{event}" if event in events else f"peaks.{output}")
    return watchers, results


def spikes_among(peaks: Peaks, scale: float | None) -> np.ndarray:
    """Return the times of the peaks that are spikes; with no scale, the run gives the size."""
    from scipy.signal import peak_prominences, peak_widths

    if not len(peaks.times):
        return np.empty(0)
    zigzag = np.insert(peaks.troughs, np.arange(1, len(peaks.troughs)), peaks.heights)
    sizes, left, right = peak_prominences(zigzag, np.arange(1, len(zigzag), 2), wlen=_WINDOW)
    if (
        peaks.climbs is None or peaks.surges is None or peaks.slopes is None
    ):  # a stored run keeps the spikes that it had
        return peaks.times[sizes >= max(SHARE * sizes.max(), FLOOR * (scale or 1.0))]

    kept = np.flatnonzero(sizes >= NEGLIGIBLE * min(sizes.max(), scale or np.inf))
    sizes, heights = sizes[kept], peaks.heights[kept]
    # Noise breaks an upstroke into several entries of the log.
    feet = peak_widths(zigzag, 2 * kept + 1, _UPSTROKE, (sizes, left[kept], right[kept]))[2]
    upstrokes = np.column_stack([feet.astype(int) // 2, kept + 1]).ravel()
    climbs = np.add.reduceat(np.append(peaks.climbs, 0), upstrokes)[::2]
    surges = np.add.reduceat(np.append(peaks.surges, 0), upstrokes)[::2]
    slopes = np.maximum.reduceat(np.append(peaks.slopes, 0), upstrokes)[::2]
    troughs = np.minimum.reduceat(peaks.troughs, kept + 1)
    with np.errstate(divide="ignore"):
        found = Candidates(peaks.times[kept], sizes, heights, troughs, sizes / slopes)

    rises = np.maximum(sizes, heights - peaks.troughs[upstrokes[::2]])
    regenerative, bent = surges > _SURGE * rises * slopes, climbs >= _BENT * rises
    active = (climbs >= _ACTIVE * sizes) | (surges > _ACTIVE * _SURGE * sizes * slopes)
    possible = regenerative | bent | active
    # A run may start within an upstroke, past the part that gains speed.
    possible |= (kept == 0) & (peaks.troughs[0] == peaks.first)
    if peaks.corners is not None and not peaks.noisy:
        # A brief pulse charges the membrane, and that rise ends with the pulse, at full speed.
        stopped = peaks.corners[kept] > _UNSLOWED * slopes
        standard = max(scale or 0.0, sizes[~stopped].max(initial=0.0))
        artefact = stopped & (sizes < _FULL_SIZE * standard if standard else ~regenerative)
        regenerative, bent, active, possible = (
            each & ~artefact for each in (regenerative, bent, active, possible)
        )
    # Coupled neurons fire spikes of many sizes, which are not noise if nothing brings noise in.
    disturbed = peaks.noisy or peaks.driven or peaks.last_event > np.median(found.times)
    crowd = clutter(sizes)
    noise = crowd if disturbed else 0.0
    if scale is not None:
        # A return to the starting level after inhibition can gain a little speed too.
        evident = regenerative | bent | (active & (heights - peaks.first >= SHARE * sizes))
        evident &= ~found.ringing & (sizes >= FLOOR * scale)
        spikes = select(found, evident, possible, FLOOR * scale, noise)
        spikes |= evident & (sizes >= scale) & (sizes > noise)
        # Near block the spikes shrink to a small, round rhythm, which is still not rest.
        small = bent & found.rounded & ~spikes & (sizes >= _RHYTHM_FLOOR * scale)
        if not disturbed and found.lasting(small & (found.times > peaks.last_event)).any():
            unscaled = np.isin(found.times, spikes_among(peaks, None))
            spikes |= unscaled & (sizes >= _RHYTHM_FLOOR * scale)
    else:
        # White noise sets the steepest slope, so the climb must speak for the upstroke.
        evident = (regenerative | (bent & peaks.noisy)) & ~found.ringing
        if peaks.driven:
            evident &= peaks.noisy or surges > _DRIVEN_SURGE * rises * slopes
            evident &= ~found.rounded
        else:
            unforced = (found.times > peaks.last_event) & (not peaks.noisy)
            evident |= found.lasting((active & unforced) | (bent & found.rounded))
        evident &= (sizes > crowd) & (sizes >= _VISIBLE * peaks.extent)
        spikes = select(found, evident, possible, noise=noise)
    return found.times[spikes]


def resolved(
    found: Peaks | np.ndarray | list[np.ndarray], plant: Plant
) -> np.ndarray | list[np.ndarray]:
    """Return spike times from `Peaks`, or from a list of them; times stay as they are."""

    def train(each: Peaks | np.ndarray) -> np.ndarray:
        return spikes_among(each, stated_scale(plant)) if isinstance(each, Peaks) else each

    if isinstance(found, list) or (isinstance(found, np.ndarray) and found.dtype == object):
        return list(map(train, found))
    return train(found)
