"""A plant's stable oscillation across a parameter, found by simulation."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.execution.dispatch import at_points
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.pool import Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.hooks.peaks import Peaks
from neurocontrol.model.plant import Plant
from neurocontrol.model.ports import output_name
from neurocontrol.studies.logged_spikes import peak_log

_PERIODS, _GRID = 150, 160


@dataclass(frozen=True)
class Cycles:
    """The family of cycles around one value. Its first and last rows are its two ends."""

    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    period: np.ndarray


def follow_cycle(
    plant: Plant, path: str, bounds: tuple[float, float], seed: float, period: float
) -> Cycles | None:
    """Follow the cycle that the plant's initial state leads to, at or near the value ``seed``."""
    experiment, output = Experiment(plant, _PERIODS * period), output_name(plant)
    log, names = peak_log(plant, output), experiment.program.states

    def oscillations(values: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Return rows (value, low, high, period, state...), with NaN where there is no cycle."""
        starts = {
            f"initial.{n}": np.full(len(values), x) for n, x in zip(names, start, strict=True)
        }
        result = at_points(
            experiment, [log], {path: values} | starts, Pool(), Progress("", 1, False)
        )
        shapes = [_sustained(peaks, experiment.duration) for peaks in result[f"peaks.{output}"]]
        return np.column_stack([values, shapes, result["state"]])

    spacing = (bounds[1] - bounds[0]) / _GRID
    nearby = np.clip(seed + spacing * np.array(sorted(range(-8, 8), key=abs)), *bounds)
    rows = [row for row in oscillations(nearby, np.array(plant.initial)) if np.isfinite(row[1])][:1]
    for edge in bounds if rows else ():
        # Each batch starts on the last cycle found; where that fails, the stride shrinks.
        last, stride = rows[0], np.copysign(spacing, edge - rows[0][0])
        while abs(stride) > 1e-4 * spacing and last[0] != edge:
            batch = oscillations(np.clip(last[0] + stride * np.arange(1, 17), *bounds), last[4:])
            alive = batch[: np.argmax([*np.isnan(batch[:, 1]), True])]
            rows += list(alive)
            last = alive[-1] if len(alive) else last
            stride /= 1 if len(alive) == len(batch) else 8
    if not rows:
        return None
    table = np.array(rows)
    return Cycles(*table[np.unique(table[:, 0], return_index=True)[1], :4].T)


def _sustained(peaks: Peaks, duration: float) -> tuple[float, float, float]:
    late = peaks.times > duration / 2
    times, highs, lows = peaks.times[late], peaks.heights[late], peaks.troughs[:-1][late]
    if len(times) < 3 or duration - times[-1] > 2 * np.diff(times).max():
        return np.nan, np.nan, np.nan
    if highs[-1] - lows[-1] < 0.9 * (highs[0] - lows[0]):
        return np.nan, np.nan, np.nan
    return lows[-1], highs[-1], times[-1] - times[-2]
