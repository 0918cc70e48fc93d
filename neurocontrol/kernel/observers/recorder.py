"""Recording from the dense output at given times, and how fine those times must be."""

import math
from dataclasses import dataclass

import numpy as np

from neurocontrol.ir.symbols import MEAN, PACE
from neurocontrol.kernel.batch import Batch, Callback
from neurocontrol.kernel.frame import COINCIDENCE, CallbackRecord, Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Rows,
    absolute,
    any_lane,
    kernel,
    larger,
    smaller,
    where,
)
from neurocontrol.kernel.simd.memory import addresses, aligned_zeros, gather, number_at, scatter
from neurocontrol.kernel.simd.structs import call
from neurocontrol.kernel.simd.width import lane_count
from neurocontrol.kernel.steppers.solver import spare


class RecorderRecord(CallbackRecord):
    signals: int  # how many ``observe`` writes for each block
    kept: int
    length: float
    chosen: Rows  # the numbers of the signals to keep
    places: Rows  # a row for each block: where each lane's recording begins in ``out``, or -1
    times: Rows
    values: Rows  # scratch, a row for each signal
    out: Rows
    position: Lanes
    upcoming: Lanes


@kernel
def record(s: Frame, r: RecorderRecord) -> None:
    # An instant on an edge is left to the next step, so that it shows the value after the edge.
    limit = where(s.end >= s.duration, math.inf, s.end * (1 - COINCIDENCE))
    while not s.closing:
        due = s.accepted & (r.upcoming < limit)
        if not any_lane(due):
            break
        state = spare(s, s.stages)
        s.now = r.upcoming
        s.theta = larger((r.upcoming - s.t) / s.h, 0.0)
        call(s.interpolate, s, s.x, state)
        call(s.observe, s, state, r.values)
        for block in range(s.blocks):
            values, place = r.values + block * r.signals, r.places[block]
            wanted = due & (place >= 0.0)
            for i in range(r.kept if any_lane(wanted) else 0):
                value = values[int(number_at(r.chosen, i))]
                scatter(r.out, place + r.position + i * r.length, wanted, value)
        r.position = where(due, r.position + 1.0, r.position)
        r.upcoming = gather(r.times, r.position, r.position >= 0.0)


@dataclass(frozen=True, eq=False)
class Recorder(Callback[tuple[np.ndarray, ...]]):
    """Gives ``name``, (trial, signal, time), and "``name``.count", how far each trial got.

    A network has an axis for its ``nodes`` after the trial. The default is all signals and nodes.
    """

    reads_stages = True

    times: np.ndarray
    signals: tuple[str, ...] | None = None
    nodes: tuple[int, ...] | None = None
    name: str = "recording"

    def attach(self, batch: Batch) -> tuple[np.ndarray, ...]:
        names, length = batch.program.signals, len(self.times)
        chosen = np.array(
            [names.index(n) for n in (names if self.signals is None else self.signals)], float
        )
        times = np.append(self.times, np.inf)
        values = aligned_zeros((batch.blocks, len(names), lane_count()))
        kept = np.s_[:] if self.nodes is None else np.s_[:, list(self.nodes)]
        starts = np.full(batch.shape, -1.0)
        shape = starts[kept].shape
        starts[kept] = np.arange(np.prod(shape)).reshape(shape) * len(chosen) * length
        places = batch.by_lane(starts, padding=-1)
        out = np.full((*shape, len(chosen), length), np.nan)
        records = batch.add_kernel(RecorderRecord, record)
        batch.observe()
        records["signals"], records["kept"], records["length"] = len(names), len(chosen), length
        records["places"], records["upcoming"] = addresses(places), times[0]
        for field, array in {
            "times": times,
            "values": values,
            "chosen": chosen,
            "out": out,
        }.items():
            records[field] = array.ctypes.data
        return records, out, times, values, chosen, places

    def read(self, batch: Batch, attached: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
        records, out, *_ = attached
        count = batch.of_groups(records["position"]).astype(int)
        return {self.name: out, f"{self.name}.count": count}


class SwingRecord(CallbackRecord):
    rows: Rows  # for each state: its least value, its greatest, and its steepest slope


@kernel
def track_range(s: Frame, extent: SwingRecord) -> None:
    if s.closing:
        return
    for i in range(s.size):
        x, y, rows = s.x[i], s.work[i], extent.rows + 3 * i
        rows[0] = where(s.accepted, smaller(rows[0], smaller(x, y)), rows[0])
        rows[1] = where(s.accepted, larger(rows[1], larger(x, y)), rows[1])
        rows[2] = where(s.accepted, larger(rows[2], absolute(y - x) / s.h), rows[2])


@dataclass(frozen=True)
class SwingMonitor(Callback[tuple[np.ndarray, ...]]):
    """Gives "swing_time": the least time in which a state, at top speed, crosses its range."""

    def attach(self, batch: Batch) -> tuple[np.ndarray, ...]:
        rows = aligned_zeros(
            (batch.groups, batch.blocks, len(batch.program.states), 3, lane_count())
        )
        rows[..., 0, :], rows[..., 1, :] = np.inf, -np.inf
        extent = batch.add_kernel(SwingRecord, track_range)
        extent["rows"] = addresses(rows)
        return extent, rows

    def read(self, batch: Batch, attached: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
        least, greatest, slope = np.moveaxis(attached[1], 3, 0)
        times = np.divide(greatest - least, slope, out=np.full_like(slope, np.inf), where=slope > 0)
        # These states show nothing that others do not.
        times[:, :, [name in PACE or name in MEAN for name in batch.program.states]] = np.inf
        return {"swing_time": batch.by_trial(times.min(axis=2))}
