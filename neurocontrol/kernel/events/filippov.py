"""Filippov's sliding condition: does the motion pass through a surface, or slide along it?"""

from neurocontrol.kernel.events import chatter
from neurocontrol.kernel.events.sliding import blended, slides
from neurocontrol.kernel.events.state import (
    DOUBTED,
    HAS_SLID,
    LEAST_SLACK,
    LEVEL,
    SIDE,
    SLACK,
    SLIDES,
    Switches,
    marks_of,
    set_side,
    sign,
    spare_state,
)
from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    absolute,
    any_lane,
    fma,
    kernel,
    larger,
    spread,
    where,
)
from neurocontrol.kernel.simd.memory import number_at
from neurocontrol.kernel.simd.structs import call

_FURTHER = 1000.0  # times its slack: where the pull of a surface is measured again


@kernel
def let_go(w: Switches, guard: int, mask: Mask) -> None:
    """End any sliding. The guard may have drifted to the wrong side, which is then no crossing."""
    marks = marks_of(w, guard)
    marks[SLIDES] = where(mask, 0.0, marks[SLIDES])
    wider = fma(2.0, absolute(marks[LEVEL]), marks[LEAST_SLACK])
    marks[SLACK] = where(mask, larger(marks[SLACK], wider), marks[SLACK])


@kernel
def _speed_on(s: Frame, w: Switches, surface: int, mask: Mask, side: float, x: Rows) -> Lanes:
    """Return how fast a surface's guard changes on one side, while the others go on sliding."""
    set_side(s, w, surface, mask, spread(side))
    call(w.solve_weights, s, w, x)
    return blended(s, w, s.size + surface)[0]


@kernel
def _pull_fades(
    s: Frame, w: Switches, surface: int, mask: Mask, above: Lanes, below: Lanes
) -> Mask:
    """Tell where the two sides differ only because the state is not exactly on the surface.

    They do under √|e|·sign e. Such a difference grows with the distance, and a true jump does not.
    """
    state, is_upper = spare_state(s, w), -above > below
    lapse = _FURTHER * marks_of(w, surface)[SLACK] / larger(-above, below)
    set_side(s, w, surface, mask, where(is_upper, 1.0, -1.0))
    call(w.solve_weights, s, w, s.x)
    for i in range(s.size):
        state[i] = fma(blended(s, w, i)[0], lapse, s.x[i])
    s.now = s.t + lapse
    pull = _speed_on(s, w, surface, mask, -1.0, state) - _speed_on(s, w, surface, mask, 1.0, state)
    return mask & (pull > 2.0 * (below - above))


@kernel
def apply_sliding_condition(s: Frame, w: Switches, due: Mask) -> None:
    """Decide on each surface that the motion has just reached, or has been sliding along."""
    for k in range(w.surfaces):
        marks = marks_of(w, k)
        slid, side = due & slides(w, k), marks[SIDE]
        asked = slid | (due & (marks[DOUBTED] != 0.0) & (w.until == 0.0))
        marks[DOUBTED] = where(due, 0.0, marks[DOUBTED])
        if not any_lane(asked):
            continue
        marks[SLIDES] = where(asked, 0.0, marks[SLIDES])
        s.now = s.t
        above, below = _speed_on(s, w, k, asked, 1.0, s.x), _speed_on(s, w, k, asked, -1.0, s.x)
        attracts = asked & (above < 0.0) & (below > 0.0)
        if any_lane(attracts & ~slid):
            attracts = attracts & ~_pull_fades(s, w, k, attracts & ~slid, above, below)
        # If both sides lead back, only the error of the dense output has crossed.
        turns = asked & ~slid & (side * above < 0.0) & (side * below < 0.0)
        side = where(slid, sign(above + below), where(turns, -side, side))
        set_side(s, w, k, asked, where(attracts, -1.0, side))
        let_go(w, k, (slid & ~attracts) | turns)
        clashes = attracts & ~attracts
        for other in range(w.surfaces):
            if number_at(w.tangled, k * w.surfaces + other) != 0.0:
                clashes = clashes | (attracts & slides(w, other))
        marks[SLIDES] = where(attracts & ~clashes, 1.0, marks[SLIDES])
        marks[HAS_SLID] = where(attracts, 1.0, marks[HAS_SLID])
        chatter.start_sampling(s, w, clashes)
