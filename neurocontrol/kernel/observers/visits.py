"""Sampling at the solver's own steps: where the motion goes, without the dense output."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.kernel.batch import Batch, Callback
from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Rows,
    absolute,
    any_lane,
    kernel,
    larger,
    where,
)
from neurocontrol.kernel.simd.memory import addresses, aligned_zeros, gather, in_row, scatter
from neurocontrol.kernel.simd.width import lane_count

_FADING = 0.9  # in each step, so that the longest one is forgotten after some ten more


class VisitRecord(CallbackRecord):
    states: int
    times: Rows  # when an entry is due, shared by all lanes
    entries: Rows  # for each: the time, the step and the states
    peaks: Rows
    step: Lanes  # the longest of the last few steps
    written: Lanes
    upcoming: Lanes


@kernel
def note_visits(s: Frame, r: VisitRecord) -> None:
    if s.closing:
        return
    for i in range(r.states):
        size = larger(absolute(s.x[i]), where(s.accepted, absolute(s.work[i]), 0.0))
        r.peaks[i] = larger(r.peaks[i], size)
    r.step = where(s.accepted, larger(s.h, _FADING * r.step), r.step)
    while True:
        due = s.accepted & ~s.cut & (s.end >= r.upcoming)  # a cut step ends on a surface
        if not any_lane(due):
            break
        first = r.written * (r.states + 2)
        scatter(r.entries, in_row(first), due, s.end)
        scatter(r.entries, in_row(first + 1.0), due, s.h)
        for i in range(r.states):
            scatter(r.entries, in_row(first + (i + 2)), due, s.work[i])
        r.written = where(due, r.written + 1.0, r.written)
        r.upcoming = gather(r.times, r.written, r.written >= 0.0)


@dataclass(frozen=True, eq=False)
class VisitLog(Callback[tuple[np.ndarray, ...]]):
    """Notes the first ``states`` states at the end of the step that passes each of the times.

    It gives "visits", (trial, time, column), whose columns are the time, the step and the states,
    with NaN beyond where a trial stopped. It also gives "peaks", (trial, state), which are the
    largest sizes, and "last_step". Unlike a recording, it lets the step be fused.
    """

    states: int
    times: np.ndarray

    def attach(self, batch: Batch) -> tuple[np.ndarray, ...]:
        entries = aligned_zeros((batch.groups, 1, len(self.times), self.states + 2, lane_count()))
        entries[:] = np.nan
        peaks = aligned_zeros((batch.groups, 1, self.states, lane_count()))
        times = np.r_[self.times, np.inf]
        records = batch.add_kernel(VisitRecord, note_visits)
        records["states"], records["times"] = self.states, times.ctypes.data
        records["entries"], records["peaks"] = addresses(entries), addresses(peaks)
        records["upcoming"] = times[0]
        return entries, peaks, times, records

    def read(self, batch: Batch, attached: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
        entries, peaks, _, records = attached
        last = {"last_step": batch.of_groups(records["step"])}
        return {"visits": batch.by_trial(entries), "peaks": batch.by_trial(peaks)} | last
