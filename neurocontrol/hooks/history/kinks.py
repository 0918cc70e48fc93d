"""Land on the kinks that a delay hands on.

The start, an event or a crossing leaves a jump in a value or in one of its derivatives. A delay
later that reaches the rates, which leaves a jump in the next higher derivative, and so on until it
is beyond the solver's order. See Bellen and Zennaro, "Numerical Methods for Delay Differential
Equations".
"""

import math

from neurocontrol.compile.frame import Frame
from neurocontrol.compile.lanes import (
    Lanes,
    Mask,
    Rows,
    any_lane,
    kernel,
    lane_max,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.compile.memory import number_at
from neurocontrol.compile.structs import call
from neurocontrol.hooks.history import ring
from neurocontrol.hooks.history.recall import begin_piece
from neurocontrol.hooks.history.ring import AT, BY, HIGH, KINK, LOW, History, history_at

_TIME, _PIECE, _LEFT = range(3)


@kernel
def jump(s: Frame, x: Rows, gates: Rows) -> None:
    """Run the equations' ``jump`` between the kinks that arrive and the one that begins here."""
    h, horizon = history_at(s.history), s.horizon
    due = horizon == horizon
    left = _pass_kinks(s, h, horizon)[0]
    call(s.jump, s, x, gates)
    is_new = due & (h.was_cut | (h.planned <= horizon) | _has_jumped(s, h))
    left = where(is_new, h.generations, left)
    h.planned = gates[0]
    if s.shared:
        left = lane_max(left)
    begin_piece(s, h, due, s.t, x)
    for block in range(h.blocks * h.starting):
        for column in range(h.columns):
            value = ring.present(s, h, x, s.p + block * s.stride, block, column)
            h.first[block * h.columns + column] = value
    h.starting = 0
    _add_kink(s, h, due & (left > 0.0), left)
    gates[0] = smaller(gates[0], _pass_kinks(s, h, horizon)[1])


@kernel
def _has_jumped(s: Frame, h: History) -> Mask:
    """Tell where a value differs from the one with which the last step ended."""
    slot, jumped = ring.slot_of(h, h.head), h.was_cut & ~h.was_cut
    for block in range(h.blocks):
        for column in range(h.columns):
            value = ring.present(s, h, s.x, s.p + block * s.stride, block, column)
            jumped = jumped | (value != ring.fetch(h.pieces, ring.row_of(h, slot, block, column)))
    return jumped


@kernel
def _entry(h: History, kink: Lanes, part: int) -> Lanes:
    return ring.fetch(h.kinks + part, 3.0 * ring.slot_of(h, kink))


@kernel
def _add_kink(s: Frame, h: History, mask: Mask, left: Lanes) -> None:
    last = larger(h.marked - 1.0, 0.0)
    again = (h.marked > 0.0) & (_entry(h, last, _PIECE) == h.head)  # no step lies between
    left = where(again, larger(left, _entry(h, last, _LEFT)), left)
    row = 3.0 * ring.slot_of(h, where(again, last, h.marked))
    ring.put(h.kinks + _TIME, row, mask, s.t)
    ring.put(h.kinks + _PIECE, row, mask, h.head)
    ring.put(h.kinks + _LEFT, row, mask, left)
    h.marked = where(mask & ~again, h.marked + 1.0, h.marked)


@kernel
def _pass_kinks(s: Frame, h: History, horizon: Lanes) -> tuple[Lanes, Lanes]:
    """Move every tap past the kinks that are due.

    Return the generations that those have left, and the time at which the next one is due.
    """
    left, soonest = spread(0.0), spread(math.inf)
    for block in range(s.blocks):
        own, known = min(block, h.blocks - 1), s.p + (block * s.stride + h.row + 1)
        for tap in range(h.taps):
            cursor = ring.cursor_of(h, own, tap)
            while block == own:
                kink, waits = cursor[KINK], cursor[KINK] < h.marked
                time = where(waits, _entry(h, kink, _TIME) + cursor[BY], math.inf)
                piece, passes = _entry(h, kink, _PIECE), time <= horizon
                if not any_lane(passes):
                    cursor[HIGH] = where(waits, piece - 1.0, math.inf)
                    soonest = smaller(soonest, time)
                    break
                left = where(passes, larger(left, _entry(h, kink, _LEFT) - 1.0), left)
                cursor[KINK] = where(passes, kink + 1.0, kink)
                cursor[LOW] = where(passes, piece, cursor[LOW])
                ring.move_to(h, cursor, where(passes, piece, cursor[AT]))
            known[0] = where(cursor[LOW] >= 0.0, 1.0, known[0])
            known = known + (1 + 2 * int(number_at(h.readings, tap * (h.columns + 1))))
    return left, -lane_max(-soonest) if s.shared else soonest
