"""First passage of a guard that white noise moves, and that may cross and return in a step.

Between its ends the event function is a Brownian bridge. Whether it reached 0 is sampled as in
`kernel.brownian_bridge`, and when from the inverse Gaussian law of that time (Michael, Schucany and
Haas, "Generating random variates using transformations with multiple roots").
"""

import math

from neurocontrol.kernel import brownian_bridge
from neurocontrol.kernel.events.state import (
    GOAL,
    LEVEL,
    NODES,
    SIDE,
    Switches,
    marks_of,
    sign,
    spare_state,
)
from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.simd.lanes import (
    Mask,
    absolute,
    any_lane,
    fma,
    kernel,
    larger,
    spread,
    sqrt,
    where,
)
from neurocontrol.kernel.simd.random import gaussian, uniform_pair
from neurocontrol.kernel.simd.structs import call

_UNUSED_SAMPLES = 2.0**51  # from here on, no step draws from the noise's stream
# A value below this share of a step's noise has only just crossed. A Brownian path would cross
# back at once and without end, so such a guard is only looked at when the step is over.
_FRESH = 1e-6


@kernel
def _feel_noise(s: Frame, w: Switches) -> None:
    """Fill ``jolts``: the change of each guard under one standard deviation of the step's noise."""
    s.now = s.t
    call(s.noise_gains, s, s.x, w.gains)
    state, states, root = spare_state(s, w), s.size // s.blocks, sqrt(s.h)
    for noise in range(s.wiener_count):
        for block in range(s.blocks):
            gains = w.gains + (block * s.wiener_count + noise) * s.gains
            for i in range(states):
                state[block * states + i] = fma(gains[i], root, s.x[block * states + i])
        kicks = w.kicks + noise * w.guards
        call(w.guard, s, state, kicks)
        for j in range(w.guards):
            kick = kicks[j] - marks_of(w, j)[LEVEL]
            kicks[j] = where(absolute(kick) < math.inf, kick, 0.0)
            w.jolts[j] = brownian_bridge.joined(w.jolts[j], kicks[j]) if noise else kicks[j]


@kernel
def _passes(s: Frame, w: Switches, guard: int) -> tuple[Mask, Mask]:
    """Return where a guard crossed in the step, and where that has a time to be found."""
    start, end = w.values[guard], w.values[(NODES - 1) * w.guards + guard]
    jolt, side = w.jolts[guard], marks_of(w, guard)[SIDE]
    noisy = s.accepted & (jolt != 0.0)
    timed = noisy & (start > _FRESH * absolute(jolt)) & (side != 0.0)
    passes = noisy & (end < 0.0)
    if any_lane(
        timed
        & brownian_bridge.can_pass(
            -start, -end, jolt * jolt, spread(0.0), brownian_bridge.LARGEST_DRAW
        )
    ):
        rise, dip = brownian_bridge.draws(s, s.p + guard // w.count * s.stride)
        draw = where(side * jolt < 0.0, rise, dip)
        passes = passes | (timed & (2.0 * start * end < draw * jolt * jolt))
    return passes, passes & timed


@kernel
def find_passage(s: Frame, w: Switches) -> None:
    """Set ``passage`` and ``which``.

    The nodes of a network share one step, and to cut it for one would bias the noise of the rest.
    So there, as for a guard that has only just crossed, the switch waits for the end of the step.
    """
    _feel_noise(s, w)
    first, which = spread(math.inf), spread(-1.0)
    for j in range(0 if s.is_network else w.guards):
        timed = _passes(s, w, j)[1]
        if any_lane(timed):
            start, jolt = w.values[j], absolute(w.jolts[j])
            end = larger(absolute(w.values[(NODES - 1) * w.guards + j]), _FRESH * jolt)
            sample = s.steps + _UNUSED_SAMPLES
            normal = gaussian(s.p[s.wiener_key], sample) * jolt
            y = normal * normal / (2.0 * start * end)
            ratio = 1.0 + y + sqrt(y * (y + 2.0))
            is_early = uniform_pair(s.p[s.wiener_key], sample)[0] * (ratio + 1.0) < ratio
            theta = start / fma(end, where(is_early, ratio, 1.0 / ratio), start)
            earlier = timed & (theta < first)
            first, which = where(earlier, theta, first), where(earlier, float(j), which)
    w.passage, w.which = first, which


@kernel
def land_in_noise(s: Frame, w: Switches) -> None:
    """Once ``theta`` is known, note which guards the noise has taken across by then."""
    whole, hit = w.theta == math.inf, (w.passage == w.theta) & (w.which >= 0.0)
    for j in range(w.guards):
        marks, passes = marks_of(w, j), whole & _passes(s, w, j)[0]
        passes = passes | (hit & (w.which == float(j)))
        goal = where(marks[SIDE] == 0.0, sign(w.raw[j]), -marks[SIDE])
        marks[GOAL], s.cut = where(passes, goal, marks[GOAL]), s.cut | passes
