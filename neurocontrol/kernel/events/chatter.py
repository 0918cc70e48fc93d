"""Chattering: switching that is too fast to locate is sampled, at multiples of ``dwell``.

The modes then hold from one sample to the next, as those of a digital relay do. After a while the
kernel tries to locate them again.
"""

from neurocontrol.kernel.events.state import (
    REACH,
    SIDE,
    SINCE,
    SLACK,
    STREAK,
    SWING,
    Switches,
    marks_of,
    mode_of,
    spare_state,
)
from neurocontrol.kernel.frame import COINCIDENCE, RUNNING, Frame
from neurocontrol.kernel.reductions import everywhere
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    floor,
    fma,
    kernel,
    larger,
    where,
)
from neurocontrol.kernel.simd.structs import call

_SAMPLES = 1024.0  # before the next try
_STREAK = 8.0  # switches in a row that come too soon
# A switch comes too soon within this share of the dwell. It also does within as many dwells if the
# guard has shrunk to this share of its former size, and so to near the solver's tolerance.
_SOON, _DWELLS, _SHRUNK = 0.01, 100.0, 1e-6
_ATTEMPTS = 256  # between two looks at the pace of a network whose edges switch


@kernel
def start_sampling(s: Frame, w: Switches, mask: Mask) -> None:
    mask = everywhere(s, mask) & (w.until == 0.0)
    w.until = where(mask, fma(_SAMPLES, w.dwell, s.t), w.until)
    w.tick, w.sampled = where(mask, s.t, w.tick), where(mask, 1.0, w.sampled)


@kernel
def take_sample(s: Frame, w: Switches, due: Mask) -> Mask:
    """Return where a sample is due, and move on to the next."""
    ticks = due & (w.until > 0.0) & (s.horizon >= w.tick)
    if any_lane(ticks):
        following = (floor(s.t * (1 + 2 * COINCIDENCE) / w.dwell) + 1.0) * w.dwell
        w.tick = where(ticks, following, w.tick)
        w.until = where(ticks & (s.t >= w.until), 0.0, w.until)
        states = s.size // s.blocks
        for block in range(s.blocks):
            p, x = s.p + block * s.stride, s.x + block * states
            p[w.sampling] = where(ticks, where(w.until > 0.0, 1.0, 0.0), p[w.sampling])
            for i in range(w.snapped):
                p[w.snapshots + i] = x[i]
    return ticks


@kernel
def count_switch(s: Frame, w: Switches, guard: int, switched: Mask) -> None:
    """Note that a surface has switched, and start sampling if it keeps doing so too soon."""
    marks = marks_of(w, guard)
    interval, swing = s.t - marks[SINCE], marks[SWING]
    has_shrunk = (swing < _SHRUNK * marks[REACH]) & (interval < _DWELLS * w.dwell)
    streak = where(has_shrunk | (interval < _SOON * w.dwell), marks[STREAK] + 1.0, 0.0)
    chatters = switched & (streak >= _STREAK)
    if any_lane(chatters):
        # Rates that are continuous there only follow the solver's own error about the surface.
        harmless = chatters & ~_rates_jump(s, w, guard, larger(interval, w.dwell))
        harmless = harmless & (swing > marks[SLACK])
        marks[SLACK] = where(harmless, 2.0 * swing, marks[SLACK])
        streak = where(harmless, 0.0, streak)
        start_sampling(s, w, chatters & ~harmless)
    marks[STREAK] = where(switched, streak, marks[STREAK])
    marks[REACH] = where(switched, larger(marks[REACH], swing), marks[REACH])


@kernel
def _rates_jump(s: Frame, w: Switches, guard: int, time: Lanes) -> Mask:
    """Tell whether the choice of a side moves some state by more than its tolerance in a time."""
    upper, lower, mode = w.path, spare_state(s, w), mode_of(s, w, guard)
    s.now = s.t
    for side, rates in ((1.0, upper), (-1.0, lower)):
        mode[0] = side
        call(w.rates, s, s.x, rates)
    mode[0] = marks_of(w, guard)[SIDE]
    jumps = s.accepted & ~s.accepted
    for i in range(s.size - s.paced):
        tolerance = fma(absolute(s.x[i]), s.rtol, s.floors[i])
        jumps = jumps | (absolute(upper[i] - lower[i]) * time > tolerance)
    return everywhere(s, jumps)


@kernel
def watch_pace(s: Frame, w: Switches) -> None:
    """An edge's comparison has no guard, so only the steps show that it chatters."""
    if s.attempts % _ATTEMPTS == _ATTEMPTS - 1:
        crawls = (s.t - w.milestone < _ATTEMPTS * _SOON * w.dwell) & (w.until == 0.0)
        crawls = crawls & (s.status == RUNNING)
        w.milestone = s.t
        if any_lane(crawls):
            start_sampling(s, w, crawls)
            s.cut = s.status == RUNNING
