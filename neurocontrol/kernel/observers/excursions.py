"""Spike detection by a threshold: log the peak of each excursion above it."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.kernel import cubic
from neurocontrol.kernel.batch import Batch, Callback, Results
from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.observers.spike_log import SpikeLog
from neurocontrol.kernel.simd.lanes import Lanes, Mask, Rows, any_lane, fma, kernel, lane, where
from neurocontrol.kernel.simd.memory import number_at, set_number
from neurocontrol.kernel.simd.width import lane_count

_FIELDS = 2  # of an entry: the source and the time
_UNARMED, _BELOW, _ABOVE = 0.0, 1.0, 2.0  # a run that starts above the threshold has not risen


class ExcursionRecord(CallbackRecord):
    before: Rows  # the output at the two ends of the step, and its slopes there
    after: Rows
    first_slope: Rows
    last_slope: Rows
    log: Rows
    room: float
    source: Lanes
    threshold: Lanes
    side: Lanes
    time: Lanes  # of the highest point so far
    height: Lanes


@kernel
def detect(s: Frame, e: ExcursionRecord) -> None:
    if s.closing:
        return
    x, y = e.before[0], e.after[0]
    start, end = e.first_slope[0] * s.h, e.last_slope[0] * s.h
    _visit(s, e, s.accepted, x, s.t)  # an event may have moved it since the last step
    turns = s.accepted & (start * end < 0.0)
    if any_lane(turns):
        rise = y - x
        hermite = x, start, 3.0 * rise - 2.0 * start - end, start + end - 2.0 * rise
        extreme, time = x, s.t
        for theta in cubic.turning_points(hermite):
            value = cubic.value(hermite, theta)
            further = (value - extreme) * start > 0.0
            extreme = where(further, value, extreme)
            time = where(further, fma(theta, s.h, s.t), time)
        _visit(s, e, turns, extreme, time)
    _visit(s, e, s.accepted, y, s.end)


@kernel
def _visit(s: Frame, e: ExcursionRecord, mask: Mask, value: Lanes, time: Lanes) -> None:
    above, below = mask & (value >= e.threshold), mask & (value < e.threshold)
    higher = above & ((e.side == _BELOW) | ((e.side == _ABOVE) & (value > e.height)))
    e.height, e.time = where(higher, value, e.height), where(higher, time, e.time)
    ends = below & (e.side == _ABOVE)
    e.side = where(higher, _ABOVE, where(below, _BELOW, e.side))
    if any_lane(ends):
        chosen, count = where(ends, e.source, -1.0), int(number_at(e.log, 0))
        for i in range(lane_count()):
            if lane(chosen, i) >= 0:
                set_number(e.log, 1 + _FIELDS * count, lane(chosen, i))
                set_number(e.log, 2 + _FIELDS * count, lane(e.time, i))
                count += 1
        set_number(e.log, 0, float(count))
        if count > e.room:
            s.pause = 1


@dataclass(frozen=True)
class ExcursionLog(Callback[SpikeLog]):
    """Gives, under `key`, the spike times of each trial, or of each node of each trial."""

    reads_stages = True

    state: str
    threshold: float | str  # a number, or the path of one

    @property
    def key(self) -> str:
        """The name of its result."""
        return f"excursions.{self.state}"

    def attach(self, batch: Batch) -> SpikeLog:
        log = SpikeLog(batch, ExcursionRecord, detect, self.state, _FIELDS)
        level = batch.inputs[self.threshold] if isinstance(self.threshold, str) else self.threshold
        log.records["threshold"], log.records["side"] = batch.by_lane(level), _UNARMED
        return log

    def tend(self, batch: Batch, attached: SpikeLog) -> None:
        attached.empty()

    def read(self, batch: Batch, attached: SpikeLog) -> Results:
        sides, last = (batch.by_trial(attached.records[name]).ravel() for name in ("side", "time"))
        result = np.empty(len(last), object)
        for i, (times,) in enumerate(attached.by_source()):
            result[i] = np.append(times, last[i]) if sides[i] == _ABOVE else times
        return {self.key: result.reshape(batch.shape)}
