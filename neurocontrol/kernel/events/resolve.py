"""Event iteration at one instant: switch modes, fire events, decide where the motion slides."""

import math

from neurocontrol.kernel.events import chatter, zeno
from neurocontrol.kernel.events.event_functions import room_of
from neurocontrol.kernel.events.filippov import apply_sliding_condition, let_go
from neurocontrol.kernel.events.sliding import slides
from neurocontrol.kernel.events.state import (
    DOUBTED,
    GOAL,
    KEEP,
    LEAST_SLACK,
    LEVEL,
    ROOM,
    ROUND_OFF,
    SIDE,
    SINCE,
    SLACK,
    SLIDES,
    SWING,
    Switches,
    marks_of,
    set_side,
    sign,
    switches_at,
)
from neurocontrol.kernel.frame import RUNNING, Frame
from neurocontrol.kernel.simd.lanes import (
    Mask,
    Rows,
    absolute,
    any_lane,
    fma,
    kernel,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.kernel.simd.structs import call

_TINY = 1e-300  # the slack of a guard whose terms are all 0
_UNMOVED = 1000.0  # times the round-off: a sliding guard that jumps by less stays on its surface
_MOST_ROUNDS = 1000


@kernel
def resolve(s: Frame, x: Rows, gates: Rows) -> None:
    """Stand in for the equations' ``jump``."""
    w, horizon = switches_at(s.switches), s.horizon
    due = left = horizon == horizon
    while any_lane(left):
        s.horizon = where(left, horizon, math.nan)
        waiting = _switch(s, w, left)
        _settle(s, w, left)
        if w.leave:
            _call(s, w.leave)
        left = waiting & (s.status == RUNNING)
    if w.drift:
        apply_sliding_condition(s, w, due)
    s.horizon = horizon
    ticks = chatter.take_sample(s, w, due)  # where sampling has just begun
    if any_lane(ticks):
        _follow_guards(s, w, due, ticks)
    _prepare(s, w, due)


@kernel
def _call(s: Frame, function: int) -> None:
    s.now = s.t
    call(function, s, s.x, s.gates)


@kernel
def _switch(s: Frame, w: Switches, due: Mask) -> Mask:
    """Give the guards that crossed their new modes; return where more are waiting.

    Tangent vectors take one crossing at a time.
    """
    chosen, waiting = spread(0.0), due & ~due
    if w.enter:
        for j in range(w.guards - 1, -1, -1):
            chosen = where(due & (marks_of(w, j)[GOAL] != KEEP), j + 1.0, chosen)
        moves = waiting
        for j in range(w.guards):  # one that leaves its surface, or slid along it, has no speed
            side = marks_of(w, j)[SIDE]
            moves = moves | ((chosen == j + 1.0) & (side * side == 1.0) & ~slides(w, j))
        s.p[w.crossed] = where(moves, chosen, 0.0)
        _call(s, w.enter)
    for j in range(w.guards):
        marks = marks_of(w, j)
        switched = due & (marks[GOAL] != KEEP)
        if w.enter:
            waiting = waiting | (switched & (chosen != j + 1.0))
            switched = switched & (chosen == j + 1.0)
        if any_lane(switched):
            leaves = switched & slides(w, j)
            set_side(s, w, j, switched, marks[GOAL])
            marks[GOAL] = where(switched, KEEP, marks[GOAL])
            if j % w.count < w.surfaces:
                marks[DOUBTED] = where(switched & ~leaves, 1.0, marks[DOUBTED])
                let_go(w, j, leaves)
                chatter.count_switch(s, w, j, switched)
            marks[SINCE] = where(switched, s.t, marks[SINCE])
            marks[SWING] = where(switched, 0.0, marks[SWING])
    return waiting


@kernel
def _settle(s: Frame, w: Switches, due: Mask) -> None:
    """Run the timed events and the triggers in turn, until neither changes anything."""
    ticks = chatter.take_sample(s, w, due)
    for _ in range(_MOST_ROUNDS):
        _call(s, w.jump)
        _follow_guards(s, w, due, ticks)
        if w.fired < 0:
            return
        _call(s, w.react)
        fired = due & ~due
        for block in range(s.blocks):
            fired = fired | (s.p[block * s.stride + w.fired] != 0.0)
        if any_lane(due & fired):
            zeno.detect_zeno(s, w, due & fired)
        due = due & (s.status == RUNNING)
        s.horizon = where(s.status == RUNNING, s.horizon, math.nan)
        due = due if s.is_network and any_lane(fired) else due & fired
        if not any_lane(due):
            return
    zeno.stop(s, w, due, spread(-1.0))


@kernel
def _follow_guards(s: Frame, w: Switches, due: Mask, ticks: Mask) -> None:
    """Give a guard whose value has jumped, or that is being sampled, the mode of its sign."""
    values, sizes = w.raw, w.raw + w.guards
    s.now = s.t
    call(w.guard, s, s.x, values)
    call(w.gauge, s, s.x, sizes)
    for j in range(w.guards):
        marks, value = marks_of(w, j), values[j]
        least = where(sizes[j] < math.inf, fma(sizes[j], ROUND_OFF, _TINY), _TINY)
        unmoved = slides(w, j) & (absolute(value - marks[LEVEL]) <= _UNMOVED * least)
        moved = due & (value != marks[LEVEL]) & ~unmoved
        if w.surfaces and j % w.count < w.surfaces:
            moved = moved | (due & ticks)
        marks[LEVEL] = where(due, value, marks[LEVEL])
        marks[LEAST_SLACK] = where(due, least, marks[LEAST_SLACK])
        marks[SLACK] = where(moved, least, where(due, larger(marks[SLACK], least), marks[SLACK]))
        if any_lane(moved):
            set_side(s, w, j, moved, sign(value))
            marks[GOAL] = where(moved, KEEP, marks[GOAL])
            marks[SLIDES] = where(moved, 0.0, marks[SLIDES])
            marks[DOUBTED] = where(moved, where(value == 0.0, 1.0, 0.0), marks[DOUBTED])


@kernel
def _prepare(s: Frame, w: Switches, due: Mask) -> None:
    """Tell the driver and the steppers what holds until the next instant."""
    if w.drift:
        sliding = due & ~due
        for k in range(w.surfaces):
            sliding = sliding | slides(w, k)
        s.sliding = sliding
        s.rates, s.probe = w.rates, w.probe
        if any_lane(sliding):
            s.rates, s.probe, s.now = w.blended_rates, w.blended_probe, s.t
            call(w.solve_weights, s, w, s.x)
            for k in range(w.surfaces):
                marks = marks_of(w, k)
                marks[ROOM] = where(due, room_of(w.weights[k]), marks[ROOM])
    w.watching = 0
    for j in range(w.guards):
        w.watching |= any_lane(marks_of(w, j)[LEVEL] != math.inf)
    s.gates[0] = where(w.until > 0.0, smaller(s.gates[0], w.tick), s.gates[0])
