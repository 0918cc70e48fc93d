"""The hook that logs a state's peaks and troughs, from which spikes are picked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from neurocontrol.compile.frame import Frame, Hook
from neurocontrol.compile.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Rows,
    any_lane,
    fma,
    kernel,
    lane,
    larger,
    smaller,
    where,
)
from neurocontrol.compile.memory import number_at, set_number
from neurocontrol.solvers import cubic
from neurocontrol.solvers.batch import Batch, Watcher

_FIELDS = 4  # of an entry: the source, and the peak's time, height and the trough before it


class Zigzag(Hook):
    row: int
    log: Rows  # the number of entries, then the entries
    room: float  # past this many, the driver pauses for the log to be emptied
    hysteresis: Lanes  # a smaller turn is not logged
    source: Lanes
    rising: Lanes
    time: Lanes
    height: Lanes
    trough: Lanes


@kernel
def follow(s: Frame, z: Zigzag) -> None:
    if s.closing:
        return
    x, y, k = s.x[z.row], s.work[z.row], s.stages + z.row
    top, time = y, s.end
    start, end = k[0] * s.h, k[s.last_slope * s.size] * s.h
    turns = (start > 0.0) & (end <= 0.0)
    if any_lane(turns):
        rise = y - x
        hermite = x, start, 3.0 * rise - 2.0 * start - end, start + end - 2.0 * rise
        for theta in cubic.turning_points(hermite):
            value = cubic.value(hermite, theta)
            higher = turns & (value > top)
            top, time = where(higher, value, top), where(higher, fma(theta, s.h, s.t), time)

    was_rising = z.rising != 0.0
    trough = where(s.accepted & ~was_rising, smaller(z.trough, smaller(x, y)), z.trough)
    begins = s.accepted & ~was_rising & (top > trough + z.hysteresis)
    higher = begins | (s.accepted & was_rising & (top > z.height))
    z.height, z.time = where(higher, top, z.height), where(higher, time, z.time)
    z.trough, z.rising = trough, where(begins, 1.0, z.rising)
    ends = s.accepted & (z.rising != 0.0) & (y < z.height - z.hysteresis)
    if any_lane(ends):
        _write(s, z, ends)
        z.trough, z.rising = where(ends, y, trough), where(ends, 0.0, z.rising)


@kernel
def _write(s: Frame, z: Zigzag, mask: Mask) -> None:
    chosen, count = where(mask, larger(z.source, -1.0), -1.0), int(number_at(z.log, 0))
    for i in range(WIDTH):
        if lane(chosen, i) >= 0:
            for place, column in enumerate((chosen, z.time, z.height, z.trough)):
                set_number(z.log, 1 + _FIELDS * count + place, lane(column, i))
            count += 1
    set_number(z.log, 0, float(count))
    if count > z.room:
        s.pause = 1


@dataclass(frozen=True)
class Peaks:
    """A signal reduced to its turns: ``troughs`` has one before each peak, and one at the end."""

    times: np.ndarray
    heights: np.ndarray
    troughs: np.ndarray


@dataclass(frozen=True)
class PeakLog(Watcher):
    """Gives "peaks.STATE": the `Peaks` of each trial, or of each node of each trial."""

    reads_stages = True

    state: str
    hysteresis: float

    def attach(self, batch: Batch) -> Any:
        room = max(2**14, batch.lanes)
        log = np.zeros(1 + _FIELDS * (room + batch.lanes))
        records = batch.add_hook(Zigzag, follow, each_block=True)
        size = len(batch.program.states)
        records["row"] = batch.program.states.index(self.state) + size * np.arange(batch.blocks)
        records["log"], records["room"] = log.ctypes.data, room
        records["hysteresis"], records["trough"] = self.hysteresis, np.inf
        sources = np.arange(np.prod(batch.shape)).reshape(batch.shape)
        records["source"] = batch.by_lane(sources, padding=-1)
        return records, log, []

    def tend(self, batch: Batch, attached: Any) -> None:
        _, log, entries = attached
        entries.append(log[1 : 1 + _FIELDS * int(log[0])].reshape(-1, _FIELDS).copy())
        log[0] = 0

    def read(self, batch: Batch, attached: Any) -> dict[str, np.ndarray]:
        entries, last = np.concatenate(attached[2]), batch.by_trial(attached[0]["trough"]).ravel()
        entries = entries[entries[:, 0].argsort(kind="stable")]
        edges = np.searchsorted(entries[:, 0], np.arange(len(last) + 1))
        result = np.empty(len(last), object)
        for i, final in enumerate(last):
            _, times, heights, troughs = entries[edges[i] : edges[i + 1]].T
            result[i] = Peaks(times, heights, np.append(troughs, final))
        return {f"peaks.{self.state}": result.reshape(batch.shape)}
