"""Move a lane to the implicit stepper while stability, and not accuracy, limits its step.

The choice rests on the lane's own step and state, and on how many attempts it has made. So it never
depends on the other lanes, or on the clock.
"""

import math

from neurocontrol.compile.frame import RUNNING, Frame
from neurocontrol.compile.lanes import (
    Lanes,
    absolute,
    any_lane,
    fma,
    kernel,
    lane_max,
    lane_numbers,
    larger,
    smaller,
    spread,
    sqrt,
    where,
)
from neurocontrol.compile.structs import call
from neurocontrol.solvers.solver import spare

MOST_STATES = 200  # beyond this, elimination costs more than all but the stiffest explicit steps
FIRST_WAIT = 256.0  # attempts between two looks at a lane that is explicit
_LONGEST_WAIT = 2.0**15
_BRIEF = 64.0  # attempts: an implicit spell that ends so soon did not pay, and the wait doubles
# The step as a multiple of the fastest time constant. The explicit pair is stable up to 3.3.
_LIMITED, _NO_GAIN = 1.5, 10.0
_WORTH_COMPILING = 1e5  # explicit steps that are left at the present pace
_FREE_STEPS = 20.0  # before the next event, which would cut an implicit step as short
_NUDGE, _ITERATIONS = 2.0**-26, 8
_GOLDEN = (math.sqrt(5) - 1) / 2


@kernel
def watch_stiffness(s: Frame) -> None:
    now = float(s.attempts)
    due = (s.status == RUNNING) & (s.next_look <= now)
    if not any_lane(due):
        return
    s.next_look = where(due, now + where(s.stiff, 1.0, s.wait), s.next_look)
    is_long = (s.duration - s.t > _WORTH_COMPILING * s.proposal) & (s.proposal < s.step)
    due = due & (s.stiff | (is_long & (s.stop - s.t > _FREE_STEPS * s.proposal)))
    if not any_lane(due):
        return
    reach, states = s.proposal * _fastest_rate(s), s.size // s.blocks
    enters = due & ~s.stiff & (reach > _LIMITED)
    leaves = due & s.stiff & (reach < _NO_GAIN * (1 + states * states / 400))
    longer = where(now - s.entered <= _BRIEF, smaller(2.0 * s.wait, _LONGEST_WAIT), FIRST_WAIT)
    s.wait, s.entered = where(leaves, longer, s.wait), where(enters, now, s.entered)
    s.next_look = where(enters, now + 1.0, where(leaves, now + s.wait, s.next_look))
    s.stiff, s.stale = (s.stiff | enters) & ~leaves, 1
    if any_lane(enters) and not s.implicit:
        s.pause = 1  # for the Jacobian to be compiled


@kernel
def _fastest_rate(s: Frame) -> Lanes:
    """Estimate the Jacobian's spectral radius, by power iteration on differences of the rates."""
    rates, moved, direction = s.stages, s.stages + s.size, s.stages + 2 * s.size
    nudged, product = spare(s, s.stages), spread(1.0)
    s.now = s.t
    call(s.rates, s, s.x, rates)
    for i in range(s.size):  # the nodes of a network start unlike, to stir every mode
        direction[i] = ((i + 1) * _GOLDEN % 1.0) - 0.4 + (0.1 * s.shared) * lane_numbers()
    for iteration in range(_ITERATIONS):
        for i in range(s.size):
            nudged[i] = fma(_NUDGE * _size(s, i), direction[i], s.x[i])
        call(s.rates, s, nudged, moved)
        norm = spread(0.0)
        for i in range(s.size):
            direction[i] = (moved[i] - rates[i]) / (_NUDGE * _size(s, i))
            norm = larger(norm, absolute(direction[i]))
        norm = lane_max(norm) if s.shared else norm
        for i in range(s.size):
            direction[i] = where(norm > 0.0, direction[i] / norm, 0.0)
        if iteration >= _ITERATIONS - 4:  # the geometric mean of the last four
            product = product * sqrt(sqrt(norm))
    return product


@kernel
def _size(s: Frame, i: int) -> Lanes:
    return absolute(s.x[i]) + s.floors[i] / s.rtol
