"""History look-up: read the past for the equations, and add each step to it."""

import math

from neurocontrol.kernel.delays import history
from neurocontrol.kernel.delays.history import (
    BY,
    LOW,
    PACE,
    SLOT,
    START,
    History,
    history_at,
)
from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    any_lane,
    fma,
    kernel,
    lane,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.kernel.simd.memory import number_at

SPARE = 4  # slots of a ring that are never counted on


@kernel
def recall(s: Frame, p: Rows) -> None:
    """Write one block's past values and their slopes, for the time ``now``, into its ``p``."""
    h = history_at(s.history)
    out, own = p + (h.row + 1), int(lane(p[h.row], 0))
    block = min(own, h.blocks - 1)  # whose history it reads
    # A callback may give any time to lanes that it does not want, and those must not wander off.
    within = smaller(larger(s.t, s.now), larger(s.t, s.end))
    for tap in range(h.taps):
        cursor, reading = history.cursor_of(h, block, tap), tap * (h.columns + 1)
        latest = s.t if tap >= h.predictable else spread(math.inf)
        time = smaller(s.now - cursor[BY], latest)
        history.seek(h, cursor, smaller(within - cursor[BY], latest))
        is_open, theta = cursor[LOW] >= 0.0, (time - cursor[START]) * cursor[PACE]
        if h.is_crowded:
            is_open = is_open & (time >= 0.0)
        if s.white >= 0:
            blur = (time - cursor[START]) * (1.0 - theta)
            out[1] = where(is_open & (blur > 0.0), blur, 0.0)
        out = out + history.TAP_ROWS
        for i in range(int(number_at(h.readings, reading))):
            column = int(number_at(h.readings, reading + 1 + i))
            c = history.read_piece(h, history.row_of(h, cursor[SLOT], block, column))
            slope = fma(fma(fma(4.0 * c[4], theta, 3.0 * c[3]), theta, 2.0 * c[2]), theta, c[1])
            first = h.first[block * h.columns + column]
            if h.starting:
                first = history.present(s, h, s.x, p, own, column)
            out[0] = where(is_open, history.value_of(c, theta), first)
            out[1] = where(is_open, slope * cursor[PACE], 0.0)
            out = out + 2


@kernel
def begin_piece(s: Frame, h: History, mask: Mask, time: Lanes, x: Rows) -> None:
    """Let the piece at the head hold the present values."""
    slot, zero = history.slot_of(h, h.head), spread(0.0)
    history.put(h.clock, 2.0 * slot, mask, time)
    history.put(h.clock + 1, 2.0 * slot, mask, zero)
    for block in range(h.blocks):
        for column in range(h.columns):
            value = history.present(s, h, x, s.p + block * s.stride, block, column)
            row = history.row_of(h, slot, block, column)
            history.write_piece(h, row, mask, (value, zero, zero, zero, zero))


@kernel
def write_step(s: Frame, h: History, mask: Mask) -> None:
    """Let the piece at the head hold the step. Its held values are there already."""
    slot = history.slot_of(h, h.head)
    history.put(h.clock + 1, 2.0 * slot, mask, 1.0 / s.h)
    for block in range(h.blocks):
        for column in range(h.columns):
            i = history.state_of(h, block, column)
            if i >= 0:
                row = history.row_of(h, slot, block, column)
                history.write_piece(h, row, mask, history.attempted(s, h, i))


@kernel
def remember(s: Frame, h: History) -> None:
    """Add the step to the history. This is the callback's kernel."""
    h.was_cut, taken = s.cut, s.accepted & (s.end > s.t)
    if s.closing or not any_lane(taken):
        return
    write_step(s, h, taken)
    h.head = where(taken, h.head + 1.0, h.head)
    begin_piece(s, h, taken, s.end, s.work)
    if any_lane(taken & (h.head - h.oldest >= h.capacity - SPARE)):
        h.full = s.pause = 1
