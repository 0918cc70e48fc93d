"""Benettin's method for a delay equation, whose tangent vector includes its own past."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.kernel.batch import Batch
from neurocontrol.kernel.delays import history
from neurocontrol.kernel.delays.history import TERMS, History, history_at
from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    copysign,
    kernel,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.kernel.simd.maths import log
from neurocontrol.kernel.tangents import TINY, Growth, GrowthLog, is_marked, pass_mark, weigh_step

# Rescaling goes through the whole history, so it waits until the size is off by this factor. In a
# wider band the vector would shrink out of the sight of the error control.
_BAND = 10.0
_HUGE = 1e200  # a past gets this far above the present only if its gain is 0, and must stay finite


@kernel
def rescale(s: Frame, g: Growth) -> None:
    """The callback. It runs after the step has gone into the history."""
    if s.closing or not any_lane(s.accepted):
        return
    h, x, y = history_at(s.history), s.x + g.first, s.work + g.first
    weigh_step(g, x, y, s.accepted)
    size = spread(0.0)
    for i in range(g.length):
        y[i] = where(absolute(y[i]) < TINY, TINY, y[i])
        # A vector with a delay can pass through 0, but is not 0 at both ends of a step.
        size = larger(size, larger(absolute(x[i]), absolute(y[i])))
    due = s.accepted & ((size > _BAND) | (size < 1 / _BAND))
    if any_lane(due):
        factor = where(due, 1.0 / size, 1.0)
        for i in range(g.length):
            x[i], y[i] = x[i] * factor, y[i] * factor
        _scale_past(g, h, due, factor)
        g.sums[0] = where(due, g.sums[0] + log(size), g.sums[0])
    s.stale = 1
    marked = is_marked(s, g)
    if any_lane(marked):
        rescaled = g.sums[0]
        g.sums[0] = rescaled + log(_norm(s, g, h))
        pass_mark(g, marked)
        g.sums[0] = rescaled


@kernel
def _is_tangent(g: Growth, h: History, column: int) -> bool:
    return g.first <= history.state_of(h, 0, column) < g.first + g.length


@kernel
def _scaled(value: Lanes, due: Mask, factor: Lanes) -> Lanes:
    size = smaller(absolute(value) * factor, _HUGE)
    return where(due, where(size < TINY * TINY, 0.0, copysign(size, value)), value)


@kernel
def _scale_past(g: Growth, h: History, due: Mask, factor: Lanes) -> None:
    for column in range(h.columns):
        if _is_tangent(g, h, column):
            h.first[column] = _scaled(h.first[column], due, factor)
            for slot in range(h.capacity):
                piece = h.pieces + (slot * h.columns + column) * TERMS
                for term in range(TERMS):
                    piece[term] = _scaled(piece[term], due, factor)


@kernel
def _norm(s: Frame, g: Growth, h: History) -> Lanes:
    """Return the largest component, in the present and in the pieces that are still needed."""
    norm = spread(0.0)
    for i in range(g.length):
        norm = larger(norm, absolute(s.work[g.first + i]))
    for column in range(h.columns):
        if _is_tangent(g, h, column):
            for slot in range(h.capacity):
                is_needed = history.slot_of(h, h.head - float(slot)) <= h.head - h.oldest
                value = h.pieces[(slot * h.columns + column) * TERMS]
                norm = where(is_needed, larger(norm, absolute(value)), norm)
    return norm


@dataclass(frozen=True)
class DelayedGrowthLog(GrowthLog):
    """Gives what `GrowthLog` does, for one vector. The first mark must lie a delay after t = 0."""

    def add_rescaling(self, batch: Batch) -> np.ndarray:
        return batch.add_kernel(Growth, rescale)
