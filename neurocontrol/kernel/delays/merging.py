"""Hermite interpolation that merges a short step into the piece before it.

Where each node has a delay of its own, the steps that all share are as short as the breaking points
of any one node demand. Without merging, the number of pieces would grow with the number of nodes.
"""

from neurocontrol.kernel.delays import history
from neurocontrol.kernel.delays.history import AT, POINT_PIECE, History, Terms
from neurocontrol.kernel.delays.recall import begin_piece, remember
from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    kernel,
    larger,
    spread,
    where,
)

# In tolerances of a state's largest size: the error of the cubic, which the quartic then lessens.
_ALLOWED = 16.0


@kernel
def _merged(old: Terms, new: Terms, share: Lanes) -> tuple[Terms, Lanes]:
    """Return the quartic over both pieces, of which the old one is that share, and its error."""
    first = old[1] / share
    last = (new[1] + 2.0 * new[2] + 3.0 * new[3] + 4.0 * new[4]) / (1.0 - share)
    rise = history.value_of(new, spread(1.0)) - old[0]
    square, cube = 3.0 * rise - 2.0 * first - last, first + last - 2.0 * rise
    middle = where(
        share >= 0.5,
        history.value_of(old, 0.5 / share),
        history.value_of(new, (0.5 - share) / (1.0 - share)),
    )
    miss = middle - history.value_of((old[0], first, square, cube, spread(0.0)), spread(0.5))
    bump = 16.0 * miss  # times θ²(1 − θ)², which leaves the ends as they are
    terms = old[0], first, square + bump, cube - 2.0 * bump, bump
    return terms, larger(absolute(miss), absolute(history.value_of(terms, share) - new[0]))


@kernel
def _merge_step(s: Frame, h: History, taken: Mask) -> bool:
    """Let the last piece cover a network's step too, if that suits every node; tell if it did."""
    follows_point = history.point_entry(h, h.marked - 1.0, POINT_PIECE) == h.head
    if not h.is_crowded or any_lane(follows_point):
        return False
    slot = history.slot_of(h, h.head - 1.0)
    start = history.fetch(h.clock, 2.0 * slot)
    share = (s.t - start) / (s.end - start)
    for is_checked in (False, True):
        for block in range(h.blocks):
            for column in range(h.columns):
                i, row = (
                    history.state_of(h, block, column),
                    history.row_of(h, slot, block, column),
                )
                if i < 0:  # a held value changes only at a breaking point
                    continue
                terms, error = _merged(
                    history.read_piece(h, row), history.attempted(s, h, i), share
                )
                size = larger(larger(-s.least[i], s.greatest[i]), absolute(s.x[i]))
                if is_checked:
                    history.write_piece(h, row, taken, terms)
                elif any_lane(~(error <= _ALLOWED * (s.rtol * size + s.floors[i]))):
                    return False
    history.put(h.clock + 1, 2.0 * slot, taken, 1.0 / (s.end - start))
    return True


@kernel
def remember_merged(s: Frame, h: History) -> None:
    """The callback, in place of `remember`."""
    taken = s.accepted & (s.end > s.t)
    if s.closing or not any_lane(taken) or not _merge_step(s, h, taken):
        remember(s, h)
        return
    h.was_cut = s.cut
    begin_piece(s, h, taken, s.end, s.work)
    for number in range(h.blocks * h.taps):  # the newest pieces have changed
        cursor = history.cursor_of(h, 0, number)
        if any_lane(cursor[AT] >= h.head - 1.0):
            history.move_to(h, cursor, cursor[AT])
