"""Event counting: the number of firings and the time of the first, without a log."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.kernel.batch import Batch, Callback, Results
from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.simd.lanes import Lanes, Rows, kernel, smaller, where
from neurocontrol.kernel.simd.memory import addresses
from neurocontrol.kernel.simd.width import lane_count


class EventCountRecord(CallbackRecord):
    fired: Rows  # how often the event has fired in this block
    start: float
    seen: Lanes
    count: Lanes
    first: Lanes


@kernel
def count_firings(s: Frame, f: EventCountRecord) -> None:
    """Count what fired at ``t``, from where the step that was just attempted starts."""
    new = where(s.t >= f.start, f.fired[0] - f.seen, 0.0)
    f.seen, f.count = f.fired[0], f.count + new
    f.first = where(new > 0.0, smaller(f.first, s.t), f.first)


@dataclass(frozen=True)
class EventCounter(Callback[np.ndarray]):
    """Gives, under `key` and along a last axis, the count from ``start`` and the first time."""

    event: str
    start: float

    @property
    def key(self) -> str:
        """The name of its result."""
        return f"firings.{self.start!r}.{self.event}"

    def attach(self, batch: Batch) -> np.ndarray:
        guards = batch.program.guards
        assert guards is not None
        records = batch.add_kernel(EventCountRecord, count_firings, each_block=True)
        row = guards.rows["counts"] + guards.events.index(self.event)
        fired = batch.p.reshape(records.size, -1, lane_count())[:, row:]
        records["fired"] = addresses(fired).reshape(records.shape)
        records["start"], records["first"] = self.start, np.inf
        return records

    def read(self, batch: Batch, attached: np.ndarray) -> Results:
        return {self.key: np.stack([batch.by_trial(attached[n]) for n in ("count", "first")], -1)}
