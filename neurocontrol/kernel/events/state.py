"""The state of event location for one group; `ir.passes.modes` says what its guards are."""

from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.simd.lanes import Lanes, Mask, Rows, kernel, where

# Each guard of each block has these rows in ``Switches.marks``.
SIDE = 0  # its mode; −1 while the motion slides along it
LEVEL = 1  # its value at the frame's state
SLACK = 2  # how far past 0 it must go to have crossed, so that round-off crosses nothing
LEAST_SLACK = 3
GOAL = 4  # the mode that it is about to take, or KEEP
SLIDES = 5  # 1 while the motion slides along it
ROOM = 6  # while it does: λ(1 − λ) at the frame's state, where λ is the upper side's weight
DOUBTED = 7  # 1 if the motion has just reached it, and may have to slide
SINCE = 8  # when it last switched
SWING = 9  # its largest size since then
REACH = 10  # and before
STREAK = 11  # how many switches in a row have come too soon
HAS_SLID = 12  # 1 once the motion has slid along it
MARKS = 13
KEEP = 2.0
ROUND_OFF = 2.0**-46  # the least slack, as a share of the guard's terms

NODES = 5  # a step is looked at in this many even places, which give a quartic whole


class Switches(CallbackRecord):
    """The equations' own functions, and the state of the search."""

    rates: int
    probe: int
    observe: int
    jump: int
    guard: int  # out = the guards
    gauge: int  # out = the sizes of their terms
    drift: int  # out = the rates, and then the surfaces' speeds; 0 if nothing can slide
    react: int  # one round of the triggers
    enter: int  # for tangent vectors: see `ir.passes.saltation`
    leave: int
    blended_rates: int  # these take the place of the first two while the motion slides
    blended_probe: int
    reprobe: int  # the stepper's: f(frame) fills ``nodes``
    # The long parts of the search are compiled apart, and only where they can be needed. Each is
    # f(frame, switches), and passes its findings on in the fields at the end of this record.
    survey: int
    find_root: int
    cut: int
    extrapolate: int
    find_passage: int
    land_in_noise: int
    solve_weights: int  # this one also takes the state

    count: int  # guards in a block
    guards: int  # and in all blocks
    surfaces: int
    signals: int
    commands: int  # the probes after the first, which have limits
    events: int
    snapped: int  # the states that have a snapshot
    # Rows of ``p``, or −1.
    modes: int
    counts: int
    snapshots: int
    sampling: int
    crossed: int
    fired: int

    is_fixed: int  # the solver has a fixed step
    watching: int  # some guard matters in some lane
    dwell: float  # the step of switching that cannot be located
    marks: Rows
    zeno: Rows  # for each event of each block: see `kernel.events.zeno`
    tangled: Rows  # (surface, surface): 1 if they cannot slide at once

    # Scratch.
    path: Rows  # the states at the inner nodes, and then a spare state
    raw: Rows  # the guards at the end of the step, and then at another point
    values: Rows  # of the event functions at each node, and then four more sets
    jolts: Rows  # how far white noise moves each event function in this step
    kicks: Rows  # and how far each of the noises does
    gains: Rows
    columns: Rows  # ``drift`` with every sliding mode at −1, and then its change with each at 1
    matrix: Rows
    weights: Rows
    blend: Rows

    alive: Mask  # the lanes that were running before this attempt
    cell: Lanes  # the frame's, before this attempt
    piece: Lanes
    until: Lanes  # the surfaces are only sampled until then; 0 if they are located
    tick: Lanes  # the next such sample
    milestone: Lanes
    slid: Lanes  # for how long
    sampled: Lanes  # 1 once the surfaces have been sampled
    culprit: Lanes  # the event that accumulated

    near: Mask  # a guard may have crossed in this step
    stopped: Mask  # the lane failed in this step
    theta: Lanes  # the fraction of the step at the first crossing; infinite if there is none
    passage: Lanes  # and at the first that noise brought about
    which: Lanes  # the guard of that


switches_at = Switches.caster()


@kernel
def marks_of(w: Switches, guard: int) -> Rows:
    """Return the rows of a guard, counted through all blocks."""
    return w.marks + MARKS * guard


@kernel
def mode_of(s: Frame, w: Switches, guard: int) -> Rows:
    """Return the row of ``p`` from which the equations read a guard's mode."""
    return s.p + (guard // w.count * s.stride + w.modes + guard % w.count)


@kernel
def set_side(s: Frame, w: Switches, guard: int, mask: Mask, side: Lanes) -> None:
    marks = marks_of(w, guard)
    marks[SIDE] = where(mask, side, marks[SIDE])
    mode_of(s, w, guard)[0] = marks[SIDE]


@kernel
def sign(value: Lanes) -> Lanes:
    """Return 1, −1, 0 or NaN."""
    return where(value > 0.0, 1.0, where(value < 0.0, -1.0, value))


@kernel
def spare_state(s: Frame, w: Switches) -> Rows:
    return w.path + (NODES - 2) * s.size
