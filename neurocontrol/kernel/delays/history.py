"""The history buffer: a ring of dense-output polynomials, one for each step of each lane.

Pieces are numbered from 0 in each lane. The one at ``head`` begins at the present. It holds the
present values, or a guess at the step that is being attempted.
"""

import math

from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    any_lane,
    floor,
    fma,
    kernel,
    lane,
    where,
)
from neurocontrol.kernel.simd.memory import gather, in_row, number_at, scatter

TERMS = 5  # a piece is c₀ + c₁θ + ... + c₄θ⁴, where θ is the time since its start × its pace
Terms = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]

# Each tap of each block has these rows in ``History.cursors``.
BY = 0  # its delay; infinite if it never reads the ring
POINT = 1  # the number of the next breaking point that it will reach
LOW = 2  # the pieces from the last breaking point to the next; LOW is −1 until t = BY
HIGH = 3
AT = 4  # the piece that it read last, with the rest as that piece has them
SLOT = 5
START = 6
END = 7
PACE = 8
CURSOR = 9
POINT_TIME, POINT_PIECE, POINT_LEFT = range(3)  # the rows of a breaking point
TAP_ROWS = 2  # of ``p``, before a tap's values and slopes: its ``known`` and its ``blur``


class History(CallbackRecord):
    """The rings of one frame. Its callback adds each accepted step to them."""

    taps: int
    columns: int  # the states and held values that have a past
    blocks: int  # that have a past of their own
    states: int  # in a block
    row: int  # of ``p``: the block's number, and then the rows of each tap
    capacity: int
    is_fixed: int  # the solver has a fixed step
    is_crowded: int  # the nodes have so many delays that only a jump in a value is landed on
    lands_on_start: int  # and the echo of t = 0, where ``before`` or the time is delayed
    starting: int  # the events at t = 0 are not over yet, so the past is the present
    full: int  # Python must enlarge the rings
    generations: float  # how often the solver lands on a breaking point that delays keep handing on

    sources: Rows  # for each column: the number of its state, or −1 − its row of ``p``
    readings: Rows  # for each tap: how many columns it reads, and then their numbers
    predictable: int  # the first tap that never reads the step under way: see `Tap`
    dense: Rows  # (stage, power): the weight of each slope in each term from c₁ on
    first: Rows  # (block, column): the values at t = 0
    cursors: Rows
    # The rings.
    clock: Rows  # (slot, 2): the start and the pace
    pieces: Rows  # (slot, block, column, term)
    points: Rows  # (slot, 3): the time, the piece that begins there, and the generations left

    was_cut: Mask  # the last step ended at a crossing
    head: Lanes
    oldest: Lanes  # the first piece that is still needed
    marked: Lanes  # how many breaking points there have been
    planned: Lanes  # the time of the equations' own next event


history_at = History.caster()


@kernel
def slot_of(h: History, number: Lanes) -> Lanes:
    """Return where a piece or a breaking point lies in its ring."""
    return fma(floor((number + 0.5) * (1.0 / h.capacity)), -float(h.capacity), number)


@kernel
def fetch(rows: Rows, row: Lanes) -> Lanes:
    """Read each lane's own row. In a network or at a fixed step that is one load."""
    if any_lane(row != lane(row, 0)):
        return gather(rows, in_row(row), row == row)
    return rows[int(lane(row, 0))]


@kernel
def put(rows: Rows, row: Lanes, mask: Mask, value: Lanes) -> None:
    """Write each lane's own row."""
    if any_lane((row != lane(row, 0)) | ~mask):
        scatter(rows, in_row(row), mask, value)
    else:
        rows[int(lane(row, 0))] = value


@kernel
def point_entry(h: History, point: Lanes, part: int) -> Lanes:
    return fetch(h.points + part, 3.0 * slot_of(h, point))


@kernel
def row_of(h: History, slot: Lanes, block: int, column: int) -> Lanes:
    """Return the first row of one column's piece."""
    return fma(
        slot, float(h.blocks * h.columns * TERMS), float((block * h.columns + column) * TERMS)
    )


@kernel
def read_piece(h: History, row: Lanes) -> Terms:
    at = h.pieces
    if any_lane(row != lane(row, 0)):
        i, each = in_row(row), row == row
        c0, c1, c2 = gather(at, i, each), gather(at + 1, i, each), gather(at + 2, i, each)
        return c0, c1, c2, gather(at + 3, i, each), gather(at + 4, i, each)
    at = at + int(lane(row, 0))
    return at[0], at[1], at[2], at[3], at[4]


@kernel
def write_piece(h: History, row: Lanes, mask: Mask, c: Terms) -> None:
    for term in range(TERMS):
        put(h.pieces + term, row, mask, c[term])


@kernel
def value_of(c: Terms, theta: Lanes) -> Lanes:
    return fma(fma(fma(fma(c[4], theta, c[3]), theta, c[2]), theta, c[1]), theta, c[0])


@kernel
def state_of(h: History, block: int, column: int) -> int:
    """Return the row of ``x`` that a column follows, or −1 for a held value."""
    source = int(number_at(h.sources, column))
    return block * h.states + source if source >= 0 else -1


@kernel
def present(s: Frame, h: History, x: Rows, p: Rows, block: int, column: int) -> Lanes:
    """Return a column's value, given all blocks' states and this block's own ``p``."""
    i = state_of(h, block, column)
    return x[i] if i >= 0 else p[-1 - int(number_at(h.sources, column))]


@kernel
def attempted(s: Frame, h: History, i: int) -> Terms:
    """Return the dense output of state i over the step."""
    c1 = c2 = c3 = c4 = 0.0 * s.h
    for stage in range(s.last_slope + 1):
        k, at = s.h * s.stages[stage * s.size + i], 4 * stage
        c1, c2 = fma(k, number_at(h.dense, at), c1), fma(k, number_at(h.dense, at + 1), c2)
        c3, c4 = fma(k, number_at(h.dense, at + 2), c3), fma(k, number_at(h.dense, at + 3), c4)
    return s.x[i], c1, c2, c3, c4


@kernel
def cursor_of(h: History, block: int, tap: int) -> Rows:
    return h.cursors + (block * h.taps + tap) * CURSOR


@kernel
def move_to(h: History, cursor: Rows, piece: Lanes) -> None:
    slot = slot_of(h, piece)
    cursor[AT], cursor[SLOT] = piece, slot
    cursor[START], cursor[PACE] = fetch(h.clock, 2.0 * slot), fetch(h.clock + 1, 2.0 * slot)
    following = fetch(h.clock, 2.0 * slot_of(h, piece + 1.0))
    cursor[END] = where(piece < h.head, following, math.inf)


@kernel
def seek(h: History, cursor: Rows, time: Lanes) -> None:
    """Move to the piece that holds a time, but never across a breaking point.

    Round-off cannot then put the end of a step on the far side of a jump.
    """
    is_open = cursor[LOW] >= 0.0
    if any_lane(is_open & (cursor[END] == math.inf)):  # that piece was the head
        move_to(h, cursor, cursor[AT])
    while True:
        later = is_open & (time >= cursor[END]) & (cursor[AT] < cursor[HIGH])
        earlier = is_open & (time < cursor[START]) & (cursor[AT] > cursor[LOW])
        if not any_lane(later | earlier):
            return
        move_to(h, cursor, cursor[AT] + where(later, 1.0, where(earlier, -1.0, 0.0)))
