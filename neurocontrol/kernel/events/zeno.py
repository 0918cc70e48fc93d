"""Zeno detection: stop a trial whose events pile up at one instant, as a bouncing ball's do."""

from neurocontrol.kernel.events.state import Switches
from neurocontrol.kernel.frame import ZENO, Frame
from neurocontrol.kernel.reductions import everywhere
from neurocontrol.kernel.simd.lanes import Lanes, Mask, any_lane, kernel, smaller, where

# Each event of each block has these rows in ``Switches.zeno``.
_SEEN, _LAST, _INTERVAL, _RATIO, _FIRST, _RUN, _INSTANT = range(7)
ZENO_ROWS = 7

# Intervals that shrink by a steady ratio, to within this factor, form a run.
_STEADY, _SHRINKS = 4.0, 0.9999
# A run accumulates once its next interval is below these shares of its first one, and of the time.
_OF_FIRST, _OF_TIME, _SHORTEST_RUN = 1e-4, 1e-5, 2.0
# So do this many events that each follow within this share of the duration.
_NO_TIME, _MOST_AT_ONCE = 1e-11, 100.0


@kernel
def detect_zeno(s: Frame, w: Switches, due: Mask) -> None:
    """Take in the events of the last round."""
    for block in range(s.blocks):
        for event in range(w.events):
            zeno = w.zeno + ZENO_ROWS * (block * w.events + event)
            count = s.p[block * s.stride + w.counts + event]
            fired = due & (count > zeno[_SEEN])
            if not any_lane(fired):
                continue
            interval = s.t - zeno[_LAST]
            ratio = interval / zeno[_INTERVAL]
            shrinks = ratio < _SHRINKS
            steady = shrinks & (ratio < _STEADY * zeno[_RATIO]) & (_STEADY * ratio > zeno[_RATIO])
            run = where(steady, zeno[_RUN] + 1.0, 0.0)
            first = where(steady, zeno[_FIRST], interval)
            at_once = where(interval <= _NO_TIME * s.duration, zeno[_INSTANT] + 1.0, 0.0)
            for row, value in enumerate((count, s.t, interval, ratio, first, run, at_once)):
                zeno[row] = where(fired, value, zeno[row])
            piles = at_once >= _MOST_AT_ONCE
            if s.white < 0:  # noise makes any run of intervals now and then
                tiny = interval * ratio < smaller(_OF_FIRST * first, _OF_TIME * s.t)
                piles = piles | (tiny & (run >= _SHORTEST_RUN))
            stop(s, w, fired & piles, float(event))


@kernel
def stop(s: Frame, w: Switches, mask: Mask, culprit: Lanes) -> None:
    mask = everywhere(s, mask)
    s.status, w.culprit = where(mask, ZENO, s.status), where(mask, culprit, w.culprit)
