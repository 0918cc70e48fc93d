"""Breaking points of a delay differential equation: track them, and land on each.

The start, an event or a crossing leaves a jump in a value or in one of its derivatives. A delay
later that reaches the rates, which leaves a jump in the next higher derivative, and so on until it
is beyond the solver's order. See Bellen and Zennaro, "Numerical Methods for Delay Differential
Equations".
"""

import math

from neurocontrol.kernel.delays import history
from neurocontrol.kernel.delays.history import (
    AT,
    BY,
    HIGH,
    LOW,
    POINT,
    POINT_LEFT,
    POINT_PIECE,
    POINT_TIME,
    History,
    history_at,
    point_entry,
)
from neurocontrol.kernel.delays.recall import begin_piece
from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    absolute,
    any_lane,
    kernel,
    lane_max,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.kernel.simd.memory import number_at
from neurocontrol.kernel.simd.structs import call

_ROUND_OFF = 2.0**-40  # of a value: how far a piece may end from where the next begins


@kernel
def jump(s: Frame, x: Rows, gates: Rows) -> None:
    """Run the equations' ``jump`` between the breaking points that arrive and a new one."""
    h, horizon = history_at(s.history), s.horizon
    due = horizon == horizon
    left = _pass_points(s, h, horizon)[0]
    call(s.jump, s, x, gates)
    is_new = due & (h.was_cut | (h.planned <= horizon) | _has_jumped(s, h))
    left = where(is_new, h.generations, left)
    h.planned = gates[0]
    if s.is_network:
        left = lane_max(left)
    begin_piece(s, h, due, s.t, x)
    for block in range(h.blocks * h.starting):
        for column in range(h.columns):
            value = history.present(s, h, x, s.p + block * s.stride, block, column)
            h.first[block * h.columns + column] = value
    h.starting = 0
    _add_point(s, h, due & (left > 0.0), left)
    gates[0] = smaller(gates[0], _pass_points(s, h, horizon)[1])


@kernel
def _has_jumped(s: Frame, h: History) -> Mask:
    """Tell where a value differs from the one with which the last step ended."""
    slot, jumped = history.slot_of(h, h.head), h.was_cut & ~h.was_cut
    for block in range(h.blocks):
        for column in range(h.columns):
            value = history.present(s, h, s.x, s.p + block * s.stride, block, column)
            jumped = jumped | (
                value != history.fetch(h.pieces, history.row_of(h, slot, block, column))
            )
    return jumped


@kernel
def _add_point(s: Frame, h: History, mask: Mask, left: Lanes) -> None:
    last = larger(h.marked - 1.0, 0.0)
    again = (h.marked > 0.0) & (point_entry(h, last, POINT_PIECE) == h.head)  # no step lies between
    left = where(again, larger(left, point_entry(h, last, POINT_LEFT)), left)
    row = 3.0 * history.slot_of(h, where(again, last, h.marked))
    history.put(h.points + POINT_TIME, row, mask, s.t)
    history.put(h.points + POINT_PIECE, row, mask, h.head)
    history.put(h.points + POINT_LEFT, row, mask, left)
    h.marked = where(mask & ~again, h.marked + 1.0, h.marked)


@kernel
def _is_continuous(h: History, block: int, point: Lanes) -> Mask:
    """Tell in which nodes of a block no value jumps at a breaking point."""
    piece = point_entry(h, point, POINT_PIECE)
    slot, last = (
        history.slot_of(h, piece),
        history.slot_of(h, larger(piece - 1.0, 0.0)),
    )
    lapse = point_entry(h, point, POINT_TIME) - history.fetch(h.clock, 2.0 * last)
    theta, is_continuous = lapse * history.fetch(h.clock + 1, 2.0 * last), piece > 0.0
    for column in range(h.columns):
        before = history.value_of(
            history.read_piece(h, history.row_of(h, last, block, column)), theta
        )
        after = history.fetch(h.pieces, history.row_of(h, slot, block, column))
        is_continuous = is_continuous & (absolute(after - before) <= _ROUND_OFF * absolute(after))
    return is_continuous if h.lands_on_start else is_continuous | (piece == 0.0)


@kernel
def _pass_points(s: Frame, h: History, horizon: Lanes) -> tuple[Lanes, Lanes]:
    """Move every tap past the breaking points that are due.

    Return the generations that those have left, and the time at which the next one is due.
    """
    left, soonest = spread(0.0), spread(math.inf)
    for block in range(s.blocks):
        own, known = min(block, h.blocks - 1), s.p + (block * s.stride + h.row + 1)
        for tap in range(h.taps):
            cursor = history.cursor_of(h, own, tap)
            while block == own:
                point, waits = cursor[POINT], cursor[POINT] < h.marked
                time = where(waits, point_entry(h, point, POINT_TIME) + cursor[BY], math.inf)
                piece, passes = point_entry(h, point, POINT_PIECE), time <= horizon
                skips = passes & ~passes
                if h.is_crowded and any_lane(waits & ~passes):
                    skips = waits & ~passes & _is_continuous(h, own, point)
                if not any_lane(passes | skips):
                    cursor[HIGH] = where(waits, piece - 1.0, math.inf)
                    soonest = smaller(soonest, time)
                    break
                left = where(passes, larger(left, point_entry(h, point, POINT_LEFT) - 1.0), left)
                cursor[POINT] = where(passes | skips, point + 1.0, point)
                passes = passes | (skips & (point == 0.0))
                cursor[LOW] = where(passes, piece, cursor[LOW])
                history.move_to(h, cursor, where(passes, piece, cursor[AT]))
            known[0] = where(cursor[LOW] >= 0.0, 1.0, known[0])
            known = known + (
                history.TAP_ROWS + 2 * int(number_at(h.readings, tap * (h.columns + 1)))
            )
    return left, -lane_max(-soonest) if s.is_network else soonest
