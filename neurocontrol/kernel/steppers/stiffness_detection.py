"""Stiffness detection by power iteration: go implicit while stability limits a lane's step.

The choice rests on the lane's own step and state, and on how many attempts it has made. So it never
depends on the other lanes, or on the clock.
"""

import math

from neurocontrol.kernel.frame import RUNNING, Frame
from neurocontrol.kernel.reductions import everywhere, node_numbers, widest_row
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
    sqrt,
    where,
)
from neurocontrol.kernel.simd.structs import call
from neurocontrol.kernel.simd.width import MOST_LANES, lane_count
from neurocontrol.kernel.steppers.solver import spare

MOST_STATES = 200  # beyond this, elimination costs more than all but the stiffest explicit steps
FIRST_WAIT = 256.0  # attempts between two looks at a lane that is explicit
_LONGEST_WAIT = 2.0**15
_BRIEF = 64.0  # attempts: an implicit spell that ends so soon did not pay, and the wait doubles
# The step as a multiple of the fastest time constant. The explicit pair is stable up to 3.3, and
# that of order 8 for twice as long.
LIMITED, _NO_GAIN = 1.5, 10.0
WORTH_COMPILING = 1e5  # explicit steps that are left at the present pace
_FREE_STEPS = 20.0  # before the next event, which would cut an implicit step as short
_NUDGE, _ITERATIONS = 2.0**-40, 8  # small enough to stay within a thin layer
_CREEPS = 1000.0  # times rtol: a step that moves no state further is not following any motion
_MOST_CREEP = 0.05  # of a state's size, however loose the tolerance
_DOUBLES_COST = 20  # states, with which elimination doubles the cost of an implicit step
_AHEAD = 4.0  # steps: the proposal may be at the short end of a cycle of rejections
_UNBORN = 1e-250  # the size of a state that has only ever been 0
GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples, modulo 1, are spread evenly and never repeat


@kernel
def detect_stiffness(s: Frame) -> None:
    """Look at the lanes that are due; the first stage must hold the rates at ``t``."""
    now, running = float(s.attempts), (s.status == RUNNING) & (s.next_look < math.inf)
    is_free, creeps = s.stop - s.t > _FREE_STEPS * s.proposal, running & _creeps(s)
    due = running & (s.next_look <= now)
    rattles = creeps & is_free & ~s.stiff
    if any_lane(rattles):
        rattles = rattles & _hops(s)
    s.next_look = where(due, now + where(s.stiff, 1.0, s.wait), s.next_look)
    is_long = (s.duration - s.t > s.patience * s.proposal) & (s.proposal < s.step)
    due = rattles | (due & (s.stiff | (is_long & is_free)))
    if not any_lane(due):
        return
    reach, states = s.proposal * _fastest_rate(s), s.size // s.blocks
    enters = rattles | (due & ~s.stiff & (reach > LIMITED * (2 if s.pieces else 1)))
    # A lane that creeps may be just outside its layer, where the Jacobian shows nothing.
    is_steep = creeps & (s.proposal < s.step) & is_free
    leaves = (
        due & s.stiff & ~is_steep & (reach < _NO_GAIN * (1 + states * states / _DOUBLES_COST**2))
    )
    longer = where(now - s.entered <= _BRIEF, smaller(2.0 * s.wait, _LONGEST_WAIT), FIRST_WAIT)
    s.wait, s.entered = where(leaves, longer, s.wait), where(enters, now, s.entered)
    s.next_look = where(enters, now + 1.0, where(leaves, now + s.wait, s.next_look))
    s.stiff, s.stale = (s.stiff | enters) & ~leaves, 1
    if any_lane(enters) and not s.implicit:
        s.pause = 1  # for the Jacobian to be compiled


@kernel
def _creeps(s: Frame) -> Mask:
    """Tell where a step moves no state by much more than its tolerance."""
    fast, share = s.accepted & ~s.accepted, min(_CREEPS * s.rtol, _MOST_CREEP) / s.proposal
    for i in range(s.size - s.paced):
        fast = fast | (absolute(s.stages[i]) > share * _size(s, i))
    return fast & ~fast if s.is_network and any_lane(fast) else ~fast


@kernel
def _hops(s: Frame) -> Mask:
    """Tell where creeping steps hop across a layer that is thinner than the tolerance.

    The states are then within their tolerance, but the input is not. The sign of it is a step along
    which a rate changes by more than itself, and not linearly.
    """
    rates, near, far, state = s.stages, s.stages + s.size, s.stages + 2 * s.size, spare(s, s.stages)
    s.now = s.t
    for share, out in ((_AHEAD, near), (2 * _AHEAD, far)):
        for i in range(s.size):
            state[i] = fma(share * s.proposal, rates[i], s.x[i])
        call(s.rates, s, state, out)
    hops = s.accepted & ~s.accepted
    for i in range(s.size):
        bend = absolute(rates[i] - 2.0 * near[i] + far[i])
        hops = hops | ((bend > absolute(rates[i])) & (_relative(s, i, bend) * s.proposal > s.rtol))
    return everywhere(s, hops)


@kernel
def _relative(s: Frame, i: int, change: Lanes) -> Lanes:
    return where(_size(s, i) > _UNBORN, change / _size(s, i), 0.0)


@kernel
def _fastest_rate(s: Frame) -> Lanes:
    """Estimate the Jacobian's spectral radius, by power iteration on differences of the rates."""
    rates, moved, direction = s.stages, s.stages + s.size, s.stages + 2 * s.size
    nudged, product = spare(s, s.stages), spread(1.0)
    s.now = s.t
    for i in range(s.size):  # the nodes of a network start unlike, to stir every mode
        place = node_numbers(i // (s.size // s.blocks) % (MOST_LANES // lane_count()))
        direction[i] = ((widest_row(s, i) + 1) * GOLDEN % 1.0) - 0.4 + (0.1 * s.is_network) * place
    for iteration in range(_ITERATIONS):
        for i in range(s.size):
            nudged[i] = fma(_NUDGE * _size(s, i), direction[i], s.x[i])
        call(s.rates, s, nudged, moved)
        norm = spread(0.0)
        for i in range(s.size):
            direction[i] = _relative(s, i, moved[i] - rates[i]) / _NUDGE
            norm = larger(norm, absolute(direction[i]))
        norm = lane_max(norm) if s.is_network else norm
        for i in range(s.size):
            direction[i] = where(norm > 0.0, direction[i] / norm, 0.0)
        if iteration >= _ITERATIONS - 4:  # the geometric mean of the last four
            product = product * sqrt(sqrt(norm))
    return product


@kernel
def _size(s: Frame, i: int) -> Lanes:
    return absolute(s.x[i]) + s.floors[i] * (1.0 / s.rtol)
