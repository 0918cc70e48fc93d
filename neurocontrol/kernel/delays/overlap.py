"""Fixed-point iteration for a step that is longer than a delay (overlapping).

Such a step reads its own result. It starts from the last step's polynomial, carried forward, and is
repeated with its own until the two agree.
"""

import math

from neurocontrol.kernel.delays import history
from neurocontrol.kernel.delays.history import AT, BY, LOW, History, history_at
from neurocontrol.kernel.delays.recall import write_step
from neurocontrol.kernel.frame import RUNNING, Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    fma,
    kernel,
    lane_max,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.kernel.simd.structs import call

# A quiet present allows long steps, which must not pass over a spike in the past. So a step covers
# at most this many of the steps that were taken then.
_MOST_PIECES = 4.0
_SHORTEST = 2.0**-36  # of the time: that rule asks for no shorter step
_FARTHEST = 3.0  # of its own lengths: a piece that is carried further than this goes on straight
_ROUNDS = 8
# A fixed step has no tolerance. Its rounds agree to this share of a state, or where the path is a
# straight line or noisy, to these shares of the state's change in the step.
_OF_STATE, _OF_LINE, _OF_NOISE = 1e-10, 1e-3, 0.03
_SLOWEST = 1e-3  # the least share of its error that a round is taken to remove


@kernel
def attempt(s: Frame) -> None:
    """Stand in for the stepper's ``attempt``."""
    h, running = history_at(s.history), s.status == RUNNING
    shortest, reach = _look_back(s, h)
    if not h.is_fixed:
        limit = larger(reach - s.t, s.t * _SHORTEST)
        s.proposal = where(running, smaller(s.proposal, limit), s.proposal)
    length = smaller(spread(s.step) if h.is_fixed else 1.01 * s.proposal, s.stop - s.t)
    overlaps = running & (length * (1 - 1e-12) > shortest)
    if any_lane(overlaps):
        _guess(s, h, overlaps, length)
    before, fresh, last_change = _progress(s), running | ~running, spread(math.inf)
    after, accepted = before, overlaps
    for round_ in range(_ROUNDS):
        # The slope that the last step left was taken from a guess, or from before a breaking point.
        s.status, s.proposal, s.last_error, s.cell, s.piece, s.largest_input = before
        s.stale = 1
        call(s.attempt, s)
        if round_ == 0 and not any_lane(overlaps):
            return
        after = _merged(fresh, _progress(s), after)
        accepted = (fresh & s.accepted) | (~fresh & accepted)
        change = _change(s, h, larger(1.0 - shortest / s.h, 0.0))
        # An implicit step is so long that a round may remove next to none of the error.
        removed = where(s.stiff & (last_change == math.inf), 0.0, 1.0 - change / last_change)
        fresh = fresh & overlaps & s.accepted & ~(change <= larger(removed, _SLOWEST))
        if not any_lane(fresh) or round_ == _ROUNDS - 1:
            break
        last_change = change
        write_step(s, h, fresh)
    s.status, s.proposal, s.last_error, s.cell, s.piece, s.largest_input = after
    s.accepted = accepted if h.is_fixed else accepted & ~fresh
    s.proposal = where(fresh, 0.5 * s.h, s.proposal)


_Progress = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


@kernel
def _progress(s: Frame) -> _Progress:
    """Return the fields that an attempt moves on."""
    return s.status, s.proposal, s.last_error, s.cell, s.piece, s.largest_input


@kernel
def _merged(mask: Mask, a: _Progress, b: _Progress) -> _Progress:
    first = where(mask, a[0], b[0]), where(mask, a[1], b[1]), where(mask, a[2], b[2])
    return first + (where(mask, a[3], b[3]), where(mask, a[4], b[4]), where(mask, a[5], b[5]))  # noqa: RUF005


@kernel
def _look_back(s: Frame, h: History) -> tuple[Lanes, Lanes]:
    """Find the oldest piece in use; return the shortest delay, and how far the step may reach."""
    shortest = reach = spread(math.inf)
    oldest = h.head
    for block in range(h.blocks):
        for tap in range(h.taps):
            cursor = history.cursor_of(h, block, tap)
            history.seek(h, cursor, s.t - cursor[BY])
            is_open, ahead = cursor[LOW] >= 0.0, cursor[AT] + _MOST_PIECES
            oldest = where(cursor[BY] < math.inf, smaller(oldest, cursor[AT]), oldest)
            shortest = where(is_open, smaller(shortest, cursor[BY]), shortest)
            if not h.is_fixed:
                start = history.fetch(h.clock, 2.0 * history.slot_of(h, ahead))
                reach = where(is_open & (ahead < h.head), smaller(reach, start + cursor[BY]), reach)
    h.oldest = oldest
    if s.is_network:
        return -lane_max(-shortest), -lane_max(-reach)
    return shortest, reach


@kernel
def _guess(s: Frame, h: History, mask: Mask, length: Lanes) -> None:
    """Carry the last piece forward into the head."""
    slot, last = (
        history.slot_of(h, h.head),
        history.slot_of(h, larger(h.head - 1.0, 0.0)),
    )
    pace = where(h.head > 0.0, history.fetch(h.clock + 1, 2.0 * last), 0.0)
    bends = where((length * pace <= _FARTHEST) & (pace > 0.0), 1.0 if s.white < 0 else 0.0, 0.0)
    history.put(h.clock + 1, 2.0 * slot, mask, pace)
    for block in range(h.blocks):
        for column in range(h.columns):
            i = history.state_of(h, block, column)
            if i >= 0:
                _, a, b, c, d = history.read_piece(h, history.row_of(h, last, block, column))
                slope, bend = a + 2.0 * b + 3.0 * c + 4.0 * d, b + 3.0 * c + 6.0 * d
                terms = s.x[i], slope, bends * bend, bends * (c + 4.0 * d), bends * d
                history.write_piece(h, history.row_of(h, slot, block, column), mask, terms)


@kernel
def _change(s: Frame, h: History, theta: Lanes) -> Lanes:
    """Return how far the step is from the head, up to the fraction ``theta``, in tolerances."""
    slot, worst = history.slot_of(h, h.head), spread(0.0)
    stretch = s.h * history.fetch(h.clock + 1, 2.0 * slot)
    of_move = _OF_NOISE if s.white >= 0 else 0.0 if s.smooth else _OF_LINE
    for block in range(h.blocks):
        for column in range(h.columns):
            i = history.state_of(h, block, column)
            if i < 0:
                continue
            old = history.read_piece(h, history.row_of(h, slot, block, column))
            new = history.attempted(s, h, i)
            size = larger(absolute(s.x[i]), absolute(s.work[i]))
            tolerance = fma(size, s.rtol, fma(s.h, s.round_off[i], s.floors[i]))
            if h.is_fixed:
                tolerance = fma(size, _OF_STATE, of_move * absolute(s.work[i] - s.x[i]))
            for at in (0.5 * theta, theta):
                gap = history.value_of(new, at) - history.value_of(old, at * stretch)
                worst = larger(worst, absolute(gap) / tolerance)
    return lane_max(worst) if s.is_network else worst
