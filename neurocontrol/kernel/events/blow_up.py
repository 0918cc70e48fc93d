"""Linear extrapolation at a blow-up, to reach an event beyond a state's escape to infinity."""

from neurocontrol.kernel.events.state import (
    GOAL,
    NODES,
    Switches,
    marks_of,
    sign,
    spare_state,
)
from neurocontrol.kernel.frame import BLEW_UP, BLOW_UP, RUNNING, Frame
from neurocontrol.kernel.reductions import everywhere
from neurocontrol.kernel.simd.lanes import (
    Mask,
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
from neurocontrol.kernel.steppers.solver import follow_polynomial

_LOOK_AHEAD = 1e-9  # of the time: how far ahead an escaping state may look for its event
_WILD = 10.0  # a fixed step that moves a state by this many times its size has not resolved it


@kernel
def _is_wild(s: Frame, w: Switches) -> Mask:
    wild = s.accepted & ~s.accepted
    for i in range(s.size):
        x = s.x[i]
        size = absolute(x) + (s.greatest[i] - s.least[i]) + s.h * absolute(s.stages[i])
        move = larger(absolute(w.path[s.size + i] - x), absolute(s.work[i] - x))
        wild = wild | (~(move <= _WILD * size) & (size > 0.0))
    return wild


@kernel
def extrapolate(s: Frame, w: Switches) -> None:
    """Follow the tangent where a state escapes faster than any step can follow.

    An exponential integrate-and-fire neuron does so on its way to every reset. An adaptive step has
    then shrunk to the round-off of t, and the tangent must reach a guard in next to no time.
    """
    stopped = w.stopped
    failed = everywhere(s, stopped | (w.near & _is_wild(s, w)) if w.is_fixed else stopped)
    if not any_lane(failed):
        return
    slope, zero = spare_state(s, w), spread(0.0)
    s.now = s.t
    call(s.rates, s, s.x, slope)
    if not w.is_fixed:
        s.h = where(failed, smaller(_LOOK_AHEAD * s.t, s.stop - s.t), s.h)
        s.end = where(failed, s.t + s.h, s.end)
    finite = failed
    for i in range(s.size):
        follow_polynomial(s, i, failed, (slope[i] * s.h, zero, zero, zero), s.h)
        s.work[i] = where(failed, fma(slope[i], s.h, s.x[i]), s.work[i])
        finite = finite & (absolute(s.work[i]) <= BLOW_UP)
    s.accepted, s.stale = s.accepted | failed, 1
    call(w.survey, s, w)
    reaches = failed & ~failed
    for j in range(w.guards):
        reaches = reaches | (w.values[(NODES - 1) * w.guards + j] < 0.0)
    goes = failed & everywhere(s, reaches)
    if w.is_fixed:
        goes = goes | (failed & ~everywhere(s, ~finite))
    s.status = where(goes, RUNNING, where(failed & ~stopped, BLEW_UP, s.status))
    s.accepted = (s.accepted & ~failed) | goes
    if w.enter:
        # Tangent vectors grow as fast as the rates, and not along a line, so they cross from here.
        s.accepted = s.accepted & ~failed
        for j in range(w.guards):
            marks, crosses = marks_of(w, j), w.values[(NODES - 1) * w.guards + j] < 0.0
            marks[GOAL] = where(goes & crosses, sign(w.raw[j]), marks[GOAL])
    if s.probing:
        call(w.reprobe, s)
    w.near = w.near & s.accepted
