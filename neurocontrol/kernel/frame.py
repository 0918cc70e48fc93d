"""The record through which the driver, a stepper, the callbacks and the equations talk."""

from numba.core import types

from neurocontrol.kernel.simd.lanes import ROWS, Lanes, Mask, Rows
from neurocontrol.kernel.simd.structs import Struct

# Instants closer than this, relative to their size, are one instant: 3 × 0.1 is 0.3.
COINCIDENCE = 2.0**-44
BLOW_UP = 1e100  # a state beyond this has diverged; its square still fits in a float
SURVEY = 32  # steps between two looks at the states' sizes

PROBE_GATE = 1  # the row of the gates that is not 0 while the probes matter
LIMIT_GATES = 3  # and the first of a loop's that hold the low and the high limit of each input

RUNNING, FINISHED, BLEW_UP, COLLAPSED, TOO_SLOW, UNUSED = 0.0, 1.0, 2.0, 3.0, 4.0, 5.0
ZENO = 6.0  # events piled up at one instant
WAITING = 7.0  # for a law in Python


class _Equations:
    """The model. Its functions are addresses of f(frame, x, out) that read ``now`` and ``p``."""

    rates: int  # out = dx/dt
    probe: int  # out = the error, the commands and what is measured, from ``probed`` states
    jump: int  # fires the events due by ``horizon``; out = ``gates``
    observe: int  # out = the signals, if a callback needs them
    size: int
    probed: int
    probes: int  # how many there are
    p: Rows  # parameters, held values, and then the delay line
    gates: Rows  # the time of the next event, then values that change only at events
    table: Rows  # recorded traces, shared by all lanes
    columns: Rows  # and the tables of np.interp
    now: Lanes
    horizon: Lanes


class _Network:
    """The layout of nodes and edges. A single neuron is one block."""

    blocks: int  # a network's nodes fill several blocks of lanes, which lie one after another
    full_blocks: int  # those with a node in every lane
    stride: int  # the rows of ``p`` in a block
    unlike: int  # a bit for each of the first of those: 1 unless all blocks hold the same
    is_network: int  # all lanes are one network, and take one step
    wires: int  # a `Wires` for each coupling
    sent: Rows  # what each node sends along its edges


class _Driver:
    """The progress of each lane: see `kernel.driver`."""

    duration: float
    max_steps: float
    attempts: int
    x: Rows  # the state at ``t``
    least: Rows  # the range of each state so far, from a sample of the steps
    greatest: Rows
    status: Lanes
    t: Lanes
    stop: Lanes  # no step passes this time
    steps: Lanes
    milestone: Lanes  # ``t`` when the pace was last reviewed


class _Step:
    """The step under way, which every stepper fills: see `kernel.steppers.solver`."""

    attempt: int  # f(frame) tries one step
    interpolate: int  # f(frame, x, out) writes the state at the fraction ``theta`` of that step
    abscissae: Rows  # the fraction of the step at which each stage's slope is taken
    last_slope: int  # the stage whose slope is the one at ``end``
    step: float  # the fixed step, or the largest one
    work: Rows  # the state at ``end``
    slope: Rows  # dx/dt at ``t``, unless ``stale``
    stages: Rows  # scratch: the slope of each stage, and then a spare state
    stale: int  # the slope kept from the last step no longer holds
    accepted: Mask
    end: Lanes
    h: Lanes
    theta: Lanes


class _Callbacks:
    """The callbacks, and the probes that they read."""

    first_callback: int  # the first `CallbackRecord`, or 0
    is_fused: int  # 1 only as `kernel.fusion` sees it
    run_callbacks: int  # f(frame) runs them all, if ``is_fused``
    probe_from: float  # a measure needs the probes from this time on, whatever the gates say
    nodes: Rows  # the probes at four nodes of the step, if ``probing``
    inner: Rows  # and the probed states at the two inner ones, if ``smooth``
    probing: int
    smooth: int  # the inner nodes are the solver's own, not points on a straight line
    pause: int  # a callback wants its Python side to run before the next step
    closing: int  # all lanes have ended: the callbacks' last call


class _StepControl:
    """Tolerances and step sizes: see `kernel.steppers.step_control`."""

    retune: int  # f(frame), if not 0, sets the tolerances and the method now and then
    rtol: float
    atol: float  # the first value of ``floors``
    scaled: float  # 1 if the tolerances follow the states' sizes, and else 0
    floors: Rows  # each state's absolute tolerance
    ceilings: Rows  # the largest size that this tolerance may follow
    round_off: Rows  # how far rounding can move each rate
    proposal: Lanes  # adaptive: the size of the next step
    last_error: Lanes


class _OrderEight:
    """Long steps, presented in pieces: see `kernel.steppers.order_eight`."""

    pieces: int  # of a step of order 8, or 0 for any other method
    piece_weights: Rows
    watched: int  # some callback needs the pieces even where nothing is probed
    long_stages: Rows  # the same for a step of order 8
    kept: Rows  # and what its pieces need
    restart: int  # ``stale`` was set between two pieces
    long_accepted: Mask
    long_start: Lanes  # the step of order 8 that is being presented
    long_end: Lanes


class _Stiffness:
    """Which lanes step implicitly, and when to look: see `kernel.steppers.stiffness_detection`."""

    implicit: int  # the `Implicit`, once some lane has been stiff
    patience: float  # `Auto` stays explicit while no more steps than this are left
    stiff: Mask
    next_look: Lanes  # `Auto`: the attempt at which to look for stiffness
    wait: Lanes  # the attempts between two such looks
    entered: Lanes  # the attempt at which the lane turned stiff
    largest_input: Lanes  # that an implicit step has seen


class _Noise:
    """White noise, and the grid of a fixed step that numbers its draws."""

    noise_gains: int  # out = each white noise's gain on each state and probe, and then its blur
    white: int  # the first row of ``p`` that takes white noise, or -1
    wiener_key: int  # and the first that holds a key
    wiener_count: int  # how many Wiener processes there are, each with one of both
    gains: int  # the rows that ``noise_gains`` writes for each
    noise_intensity: float  # a factor on all white noise, for a pilot
    cell: Lanes  # fixed step: the interval of the grid that holds ``t``
    piece: Lanes  # and how many events have split it so far
    ready: Lanes  # a normal number that was drawn ahead
    ready_for: Lanes  # the number of its sample, plus 1


class _Events:
    """Event location, sliding and host callbacks: see `kernel.events`."""

    switches: int  # the `Switches`, if the equations have guards
    paced: int  # 1 if the last state only follows the modes
    has_integrators: int  # 1 if some rate does not depend on its own state
    asks: int  # the row of ``p`` that is 1 where a law in Python is wanted, or 0
    cut: Mask  # the step ended at a crossing, which is due like an event
    sliding: Mask


class _Delays:
    """The history buffer: see `kernel.delays`."""

    history: int  # the `History`, or 0; the three functions come with it
    recall: int  # f(frame, p) writes a block's past values into its ``p``
    jump_with_past: int
    attempt_with_past: int


class _Threads:
    """The thread team of a large network: see `kernel.thread_team`."""

    is_threaded: int  # 1 only as `threaded` sees it
    team: int
    post: int
    chunks: int  # of each loop: one for each thread
    chunk_results: Rows  # scratch: a row for each chunk
    copies: int  # and a frame


class Frame(
    Struct,
    _Equations,
    _Network,
    _Driver,
    _Step,
    _Callbacks,
    _StepControl,
    _OrderEight,
    _Stiffness,
    _Noise,
    _Events,
    _Delays,
    _Threads,
):
    """One group of lanes on its way from 0 to ``duration``: one flat record of all the above."""


class CallbackRecord(Struct):
    """The head of a record whose ``function(frame, record)`` runs after each attempted step.

    It sees the old state in ``x`` and the new one in ``work``. It may change the new one, and
    must then set ``stale``.
    """

    function: int
    next: int
    record_bytes: int  # or 0, unless the records of all blocks follow and may run in chunks


EQUATION = types.void(Frame.pointer, ROWS, ROWS)
# The view of a frame whose kernels hand their loops over the states to its thread team.
threaded = Frame.specialiser("threaded", is_threaded=1)
