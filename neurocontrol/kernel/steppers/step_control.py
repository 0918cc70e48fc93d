"""Gustafsson's PI step-size controller, in logarithms to the base 2.

With e the ratio of a step's error to its tolerance, a pair of order 5 proposes

    h · safety · e^(−0.2) · (e of the last accepted step)^0.08.
"""

from neurocontrol.kernel.frame import COINCIDENCE, COLLAPSED, RUNNING, Frame
from neurocontrol.kernel.simd.lanes import Lanes, fma, kernel, larger, smaller, where
from neurocontrol.kernel.simd.maths import clip, rough_exp2

SHORTEST = 2.0**-48  # of the time: round-off in t allows no shorter step
_SHORTEST_AT_START = 1e-30  # of the duration, since t = 0 has no round-off
_STRETCH = 1.01  # a step grows by this factor to reach an event, rather than leave a sliver
_ERROR_EXPONENT, _MEMORY_EXPONENT = -0.2, 0.08

# The rest are logarithms.
_SAFETY = -0.25  # 0.84
_LEAST_GROWTH, _MOST_GROWTH = -2.3, 3.0  # a fifth, and eightfold
_EXCUSED_ERROR = 13.0  # some 1e4 tolerances, for a step that cannot be shorter
_LEAST_MEMORY = -13.0  # some 1e-4, so that one nearly exact step does not hold the next ones back
LEAST_ERROR = -30.0  # a smaller one would give no more than the most growth
NO_ERROR = -2000.0  # below that of any float: where the search for the worst error starts


@kernel
def choose_step(s: Frame) -> None:
    """Take the proposed step, or land on the next event if that is within reach."""
    lands = fma(s.proposal, _STRETCH, s.t) >= s.stop * (1 - 2 * COINCIDENCE)
    s.end = where(lands, s.stop, s.t + s.proposal)
    s.h = s.end - s.t


@kernel
def control_step(s: Frame, log_error: Lanes, gain: float) -> None:
    """Accept or reject the step, and propose the next.

    ``gain`` is 5 over the power of the step to which the error is proportional.
    """
    running, h = s.status == RUNNING, s.h
    smallest = larger(s.t * SHORTEST, s.duration * _SHORTEST_AT_START)
    # Round-off in t limits how closely a jump in the rates can be located: let that step pass.
    at_limit = s.proposal <= smallest
    accepted = running & (log_error <= where(at_limit, _EXCUSED_ERROR, 0.0))
    s.status = where(running & at_limit & ~accepted, COLLAPSED, s.status)

    memory = where(accepted, fma(s.last_error, _MEMORY_EXPONENT * gain, _SAFETY), _SAFETY)
    growth = fma(log_error, _ERROR_EXPONENT * gain, memory)
    proposal = h * rough_exp2(clip(growth, _LEAST_GROWTH, _MOST_GROWTH))
    # A step that an event cut short says little about the size that would have worked.
    proposal = where(accepted & (growth > 0.0), larger(proposal, s.proposal), proposal)
    s.proposal = where(running, smaller(larger(proposal, smallest), s.step), s.proposal)
    s.last_error = where(accepted, larger(log_error, _LEAST_MEMORY), s.last_error)
    s.accepted = accepted
