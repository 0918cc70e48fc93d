"""Step truncation at an event, so that the other callbacks see only the part before it."""

import math

from neurocontrol.kernel.events.event_functions import (
    measure_within,
    quartic,
)
from neurocontrol.kernel.events.sliding import slides
from neurocontrol.kernel.events.state import (
    GOAL,
    NODES,
    Switches,
    marks_of,
    sign,
    spare_state,
)
from neurocontrol.kernel.frame import COINCIDENCE, Frame
from neurocontrol.kernel.simd.lanes import (
    Mask,
    any_lane,
    fma,
    kernel,
    spread,
    sqrt,
    where,
)
from neurocontrol.kernel.simd.structs import call
from neurocontrol.kernel.steppers.solver import follow_polynomial


@kernel
def cut_step(s: Frame, w: Switches) -> None:
    """End the step at the fraction ``theta``, and note the guards that have crossed there."""
    cut = w.theta < math.inf
    theta, hit = where(cut, w.theta, 1.0), cut & (w.passage == w.theta)
    n, state = w.guards, spare_state(s, w)
    values, raw = w.values + NODES * n, w.raw + n
    measure_within(s, w, theta, state, values)
    for j in range(n):
        marks = marks_of(w, j)
        goal = sign(raw[j])
        if j < w.surfaces and w.drift:
            goal = where(slides(w, j), where(w.weights[j] > 0.5, 1.0, -1.0), goal)
        marks[GOAL] = where(cut & ~hit & (values[j] < 0.0), goal, marks[GOAL])
    if any_lane(hit):
        _put_on_guard(s, w, hit)
    for j in range(n):
        w.raw[j] = where(cut, raw[j], w.raw[j])

    h, square = theta * s.h, theta * theta
    for i in range(s.size):
        x, inner = s.x[i], w.path + i
        c = quartic((x, inner[0], inner[s.size], inner[2 * s.size], s.work[i]))
        c = c[0] * theta, c[1] * square, c[2] * square * theta, c[3] * square * square
        # Where noise moved the end, the path bends evenly to meet it.
        rest = where(hit, state[i] - x - (c[0] + c[1] + c[2] + c[3]), 0.0)
        follow_polynomial(s, i, cut, (c[0] + rest, c[1], c[2], c[3]), h)
        s.work[i] = where(cut, state[i], s.work[i])
    end = fma(theta, s.h, s.t)
    early = cut & (end < s.end * (1 - COINCIDENCE))
    s.end, s.h = where(early, end, s.end), where(cut, h, s.h)
    s.cell, s.piece = where(early, w.cell, s.cell), where(early, w.piece + 1.0, s.piece)
    if any_lane(cut & ~early):  # the guards are kept for the time at which the step now ends
        s.now = s.end
        call(w.guard, s, s.work, raw)
        for j in range(n):
            w.raw[j] = where(cut, raw[j], w.raw[j])
    s.stale = 1
    if s.probing:
        call(w.reprobe, s)


@kernel
def _put_on_guard(s: Frame, w: Switches, hit: Mask) -> None:
    """Move the spare state along the noise's direction, onto the guard that the noise reached."""
    state, raw = spare_state(s, w), w.raw + w.guards
    for noise in range(s.wiener_count):
        shift = spread(0.0)
        for j in range(w.guards):
            share = w.kicks[noise * w.guards + j] / w.jolts[j]
            shift = where(w.which == float(j), -raw[j] / w.jolts[j] * share * sqrt(s.h), shift)
        for i in range(s.size):
            state[i] = where(hit, fma(w.gains[noise * s.gains + i], shift, state[i]), state[i])
    call(w.guard, s, state, raw)
