"""Projection of a common loop's means onto those of its nodes: see `ir.passes.means`."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.codegen.program import Means
from neurocontrol.kernel.batch import Batch, Callback, Priority
from neurocontrol.kernel.frame import EQUATION, SURVEY, CallbackRecord, Frame
from neurocontrol.kernel.simd.cache import compiled
from neurocontrol.kernel.simd.lanes import Rows, any_lane, kernel, larger
from neurocontrol.kernel.simd.memory import number_at
from neurocontrol.kernel.simd.structs import call
from neurocontrol.kernel.steppers.adaptive import FLOOR_SHARE


class MeansRecord(CallbackRecord):
    recentre: int  # sets the means in x, and leaves each one's mean size in ``sent``
    are_linear: int
    count: int
    places: Rows  # of the means, among a block's states


@kernel
def recentre(s: Frame, m: MeansRecord) -> None:
    is_exact = m.are_linear and not any_lane(s.stiff)  # but for round-off
    is_due = s.attempts < 2 * SURVEY or s.attempts % SURVEY == 0
    if s.closing or not any_lane(s.accepted) or (is_exact and not is_due):
        return
    s.now, s.stale = s.end, 1
    call(m.recentre, s, s.work, s.work)
    # A mean may be 0 by symmetry, so its tolerance must follow the size of its terms.
    for i in range(m.count if s.scaled and is_due else 0):
        floor = FLOOR_SHARE * s.rtol * s.sent[(m.count + i) * s.blocks]
        for row in range(int(number_at(m.places, i)), s.size, s.size // s.blocks):
            s.floors[row] = larger(s.floors[row], floor)


@dataclass(frozen=True)
class Averager(Callback[tuple[np.ndarray, ...]]):
    """Takes the ``means`` afresh."""

    priority = Priority.MEANS

    means: Means

    def attach(self, batch: Batch) -> tuple[np.ndarray, ...]:
        records = batch.add_kernel(MeansRecord, recentre)
        places = np.array(self.means.places, float)
        records["recentre"] = compiled(batch.program.source, "recentre", EQUATION)
        records["are_linear"], records["count"] = self.means.are_linear, len(places)
        records["places"] = places.ctypes.data
        return records, places
