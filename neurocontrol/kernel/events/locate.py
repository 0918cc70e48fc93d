"""Event location: the callback that looks for a zero crossing in each step."""

import math

from neurocontrol.kernel.events.chatter import watch_pace
from neurocontrol.kernel.events.sliding import slides
from neurocontrol.kernel.events.state import (
    GOAL,
    KEEP,
    LEAST_SLACK,
    LEVEL,
    NODES,
    ROOM,
    SIDE,
    SLACK,
    SWING,
    Switches,
    marks_of,
    sign,
)
from neurocontrol.kernel.frame import BLEW_UP, COLLAPSED, RUNNING, WAITING, Frame
from neurocontrol.kernel.reductions import everywhere
from neurocontrol.kernel.simd.lanes import (
    Mask,
    absolute,
    any_lane,
    kernel,
    lane_max,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.kernel.simd.structs import call

_PACE_STEPS = 50.0  # the equivalent control is resolved to this many times rtol


@kernel
def locate(s: Frame, w: Switches) -> None:
    if s.closing:
        return
    w.stopped = w.alive & ((s.status == COLLAPSED) | (s.status == BLEW_UP))
    if w.watching and any_lane(s.accepted | w.stopped):
        _search(s, w)
    if w.snapped:
        watch_pace(s, w)
    w.alive = (s.status == RUNNING) | (s.status == WAITING)
    w.cell, w.piece = s.cell, s.piece


@kernel
def _search(s: Frame, w: Switches) -> None:
    call(w.survey, s, w)
    if w.extrapolate and any_lane(w.stopped | w.near if w.is_fixed else w.stopped):
        call(w.extrapolate, s, w)
    w.theta = w.passage = spread(math.inf)
    if s.white >= 0:
        call(w.find_passage, s, w)
    if any_lane(w.near):
        call(w.find_root, s, w)
    w.theta = -lane_max(-w.theta) if s.is_network else smaller(w.theta, w.passage)
    s.cut = w.theta < math.inf
    if s.white >= 0:
        call(w.land_in_noise, s, w)
    if any_lane(w.theta < math.inf):
        call(w.cut, s, w)
    saved = w.stopped & (s.status == RUNNING)
    s.cut = everywhere(s, s.cut | saved | _keep_levels(s, w))
    if s.paced:  # left to grow, this state would loosen its own tolerance
        s.work[s.size - 1] = _PACE_STEPS * s.h
    w.slid = where(s.accepted & s.sliding, w.slid + s.h, w.slid)


@kernel
def _keep_levels(s: Frame, w: Switches) -> Mask:
    """Carry the guards over to the next step; return where one has become defined, or ceased to."""
    accepted, changed = s.accepted, s.accepted & ~s.accepted
    for j in range(w.guards):
        marks, level = marks_of(w, j), w.raw[j]
        side = marks[SIDE]
        marks[LEVEL] = where(accepted, level, marks[LEVEL])
        is_clear = accepted & (side * level > marks[SLACK]) & ~slides(w, j)
        marks[SLACK] = where(is_clear, marks[LEAST_SLACK], marks[SLACK])
        if w.surfaces:
            marks[ROOM] = where(accepted, w.values[(NODES - 1) * w.guards + j], marks[ROOM])
        marks[SWING] = where(accepted, larger(marks[SWING], absolute(level)), marks[SWING])
        differs = accepted & ((level != level) ^ (side != side)) & (marks[GOAL] == KEEP)
        if any_lane(differs):
            marks[GOAL], changed = where(differs, sign(level), marks[GOAL]), changed | differs
    return changed
