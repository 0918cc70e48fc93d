"""Which peaks are spikes: one rule for recorded traces and for the kernel's log of peaks."""

from typing import Any

import numpy as np

from neurocontrol.model.plant import Plant
from neurocontrol.solvers.peaks import PeakLog, Peaks

SHARE = 0.25  # of the most prominent peak
FLOOR = 0.2  # of the plant's output scale
_HYSTERESIS = 0.01


def peak_log(plant: Plant, state: str) -> PeakLog:
    """Return the watcher for a plant's output, which is the state of that name."""
    return PeakLog(state, _HYSTERESIS * plant.output_scale)


def spikes_among(peaks: Peaks, output_scale: float) -> np.ndarray:
    """Return the times of the peaks that stand out."""
    from scipy.signal import peak_prominences

    if not len(peaks.times):
        return np.empty(0)
    zigzag = np.insert(peaks.troughs, np.arange(1, len(peaks.troughs)), peaks.heights)
    # The window bounds the time taken where many peaks are equally high.
    prominence = peak_prominences(zigzag, np.arange(1, len(zigzag), 2), wlen=2001)[0]
    return peaks.times[prominence >= max(SHARE * prominence.max(), FLOOR * output_scale)]


def resolved(found: Any, plant: Plant) -> Any:
    """Return spike times from `Peaks`, or from a list of them; times stay as they are."""
    if isinstance(found, list) or getattr(found, "dtype", None) == np.dtype(object):
        return [resolved(each, plant) for each in found]
    return spikes_among(found, plant.output_scale) if isinstance(found, Peaks) else found
