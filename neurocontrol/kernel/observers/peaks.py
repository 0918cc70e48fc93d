"""The hook that logs an output's peaks and troughs, from which spikes are picked."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from neurocontrol.kernel import cubic
from neurocontrol.kernel.batch import Batch, Callback
from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.observers.spike_log import SpikeLog
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    absolute,
    any_lane,
    copysign,
    fma,
    kernel,
    lane,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.kernel.simd.memory import number_at, set_number
from neurocontrol.kernel.simd.width import lane_count

_FIELDS = 13  # of an entry: the source, and one peak's share of the arrays of `Peaks`
_FINAL = "trough overrun pull release sink first lowest highest last_event end"
_RIPPLE = 1e-6  # of the level: a smaller turn may be the solver's own error
_SMALLEST = 0.01  # of the scale, or else of the range so far: a smaller turn is not logged
_WIGGLE = 0.1  # of the range so far: a smaller turn is logged only if it may matter
_CLIMBED = 0.2  # the share of its rise in which a small peak must have gained speed, to matter
_RESOLVED = 0.25  # a step follows the signal if the trapezoid rule gives its rise to this share
ABRUPT = 0.5  # an edge of an input changes the slope by more than this share of itself
ACTIVE = 0.1  # a cause counts if it accounts for this share of a swing


class Zigzag(CallbackRecord):
    before: Rows  # the output at the two ends of the step, and its slopes there
    after: Rows
    first_slope: Rows
    last_slope: Rows
    log: Rows
    room: float
    guarded: float  # 1 if a comparison of moving values can make an input jump
    scale: float  # the size of the signal, or 0 if that must come from the run
    source: Lanes
    rising: Lanes
    time: Lanes
    height: Lanes
    trough: Lanes
    climb: Lanes
    surge: Lanes
    slope: Lanes
    corner: Lanes
    push: Lanes
    pull: Lanes
    overrun: Lanes  # the push of a pulse that ended after its peak had been logged
    sink: Lanes
    release: Lanes
    exit_slope: Lanes  # at the end of the last step
    exit_bend: Lanes  # the second derivative there
    stopped: Lanes  # 1 if that step ended a piece of an input
    piece_slope: Lanes  # the slope and the sink at the start of the piece
    piece_sink: Lanes
    edge_time: Lanes  # the last edge: when it came, the output there, and the jump in its slope
    edge_level: Lanes
    edge_jump: Lanes
    edge_sink: Lanes
    last_event: Lanes
    logged: Lanes  # the height of the last entry
    first: Lanes
    lowest: Lanes
    highest: Lanes
    end: Lanes


@kernel
def follow(s: Frame, z: Zigzag) -> None:
    if s.closing:
        return
    x, y = z.before[0], z.after[0]
    top, time = y, s.end
    start, end = z.first_slope[0] * s.h, z.last_slope[0] * s.h
    turns = (start > 0.0) & (end <= 0.0)
    if any_lane(turns):
        rise = y - x
        hermite = x, start, 3.0 * rise - 2.0 * start - end, start + end - 2.0 * rise
        for theta in cubic.turning_points(hermite):
            value = cubic.value(hermite, theta)
            higher = turns & (value > top)
            top, time = where(higher, value, top), where(higher, fma(theta, s.h, s.t), time)

    _measure_rise(s, z, x, y, start, end)
    z.first = where(s.t == 0.0, x, z.first)
    z.last_event = where(s.stop < s.duration, s.stop, z.last_event)
    stimulated = s.accepted & (z.last_event + z.guarded > 0.0)
    is_smooth = (z.stopped == 0.0) & (s.end < s.stop) & (z.exit_slope == z.first_slope[0])
    if any_lane(stimulated & (~is_smooth | (s.t == 0.0))):
        _measure_pulse(s, z, stimulated, x)
    z.exit_slope = where(stimulated, z.last_slope[0], z.exit_slope)
    z.lowest = where(s.accepted, smaller(z.lowest, smaller(x, y)), z.lowest)
    z.highest = where(s.accepted, larger(z.highest, larger(x, top)), z.highest)
    extent = z.highest - z.lowest
    hysteresis = larger(_SMALLEST * extent, _RIPPLE * absolute(y))
    if z.scale > 0.0:
        hysteresis = spread(_SMALLEST * z.scale)

    was_rising = z.rising != 0.0
    trough = where(s.accepted & ~was_rising, smaller(z.trough, smaller(x, y)), z.trough)
    begins = s.accepted & ~was_rising & (top > trough + hysteresis)
    higher = begins | (s.accepted & was_rising & (top > z.height))
    z.height, z.time = where(higher, top, z.height), where(higher, time, z.time)
    at_edge = (top == y) & (s.end >= s.stop)
    z.corner = where(higher, where(at_edge, end / s.h, 0.0), z.corner)
    z.trough, z.rising = trough, where(begins, 1.0, z.rising)
    # The end of the run leaves a peak no more time to fall.
    z.end = where(s.accepted, s.end, z.end)
    fall = where(s.end >= s.duration, _RIPPLE * absolute(y), hysteresis)
    ends = s.accepted & (z.rising != 0.0) & (y < z.height - fall)
    if any_lane(ends):
        kept = ends
        if z.scale == 0.0:
            # Noise on a cell at rest would otherwise fill the log with an entry every few steps.
            size = z.height - trough
            large, climbed = size > _WIGGLE * extent, z.climb > _CLIMBED * size
            kept = ends & (large | climbed | (z.height > z.logged))
        _write(s, z, kept)
        z.trough = where(kept, y, where(ends, smaller(trough, y), trough))
        z.rising, z.logged = where(ends, 0.0, z.rising), where(kept, z.height, z.logged)
        z.climb, z.surge = where(ends, 0.0, z.climb), where(ends, 0.0, z.surge)
        z.slope = where(ends, 0.0, z.slope)
        z.push, z.pull = where(kept, 0.0, z.push), where(kept, 0.0, z.pull)
        z.overrun, z.sink = where(kept, 0.0, z.overrun), where(kept, 0.0, z.sink)
        z.edge_sink = where(kept, 0.0, z.edge_sink)
    if any_lane(stimulated):
        gains = stimulated & (z.rising == 0.0) & (y < x) & (end < smaller(start, 0.0))
        z.sink = where(gains, z.sink + x - y, z.sink)


@kernel
def _measure_pulse(s: Frame, z: Zigzag, mask: Mask, x: Lanes) -> None:
    """At the end of a pulse, note how far it has moved the output.

    A pulse lies between two opposite jumps of the slope, and its charge is their size times its
    width. In the pause between two pulses the output moves by very little of that product.
    In a sampled stimulus each jump is a ramp: a piece at whose end the slope stops changing.
    """
    before, after = z.exit_slope, z.first_slope[0]
    bend, new = absolute(z.last_slope[0] - after) / s.h, mask & (z.stopped != 0.0)
    gradual = absolute(after - before) < ACTIVE * absolute(after - z.piece_slope)
    ramp = new & gradual & (bend < ABRUPT * z.exit_bend)
    before = where(ramp, z.piece_slope, before)
    jump = after - before
    abrupt = absolute(jump) > ABRUPT * larger(absolute(before), absolute(after))
    edge = mask & (abrupt | (s.t == 0.0))
    if any_lane(edge):
        z.sink = where(edge & ramp, smaller(z.sink, z.piece_sink), z.sink)
        sign = copysign(spread(1.0), z.edge_jump)
        charge = smaller(sign * z.edge_jump, -sign * jump) * (s.t - z.edge_time)
        move = smaller(sign * (x - z.edge_level), charge)
        pulse = edge & (charge > 0.0) & (move > ACTIVE * charge)
        pushed, pulled = pulse & (sign > 0.0), pulse & (sign < 0.0)
        overran = pushed & (z.rising == 0.0)
        z.overrun = where(overran & (z.time > z.edge_time), move, z.overrun)
        z.push = where(pushed & ~overran, larger(z.push, move), z.push)
        z.corner = where(pushed & (x >= z.height), before, z.corner)
        deeper = pulled & (move > z.pull)
        z.pull, z.release = where(deeper, move, z.pull), where(deeper, s.t, z.release)
        z.sink = where(pulled, z.edge_sink, z.sink)
        z.edge_sink = where(edge, z.sink, z.edge_sink)
        z.edge_time, z.edge_level = where(edge, s.t, z.edge_time), where(edge, x, z.edge_level)
        z.edge_jump = where(edge, jump, z.edge_jump)
    z.piece_slope, z.piece_sink = where(new, after, z.piece_slope), where(new, z.sink, z.piece_sink)
    z.exit_bend = where(mask, bend, z.exit_bend)
    z.stopped = where(mask, where(s.end >= s.stop, spread(1.0), 0.0), z.stopped)


@kernel
def _measure_rise(s: Frame, z: Zigzag, x: Lanes, y: Lanes, start: Lanes, end: Lanes) -> None:
    """Add a step to the upstroke; ``start`` and ``end`` are its slopes times its length.

    Inputs jump only between steps, and noise is held within one. So a gain of speed within a step
    is not the direct work of either.
    """
    rise = y - x
    resolved = absolute(rise - 0.5 * (start + end)) < _RESOLVED * rise
    gains = s.accepted & resolved & (start > 0.0) & (end > start)
    z.climb = where(gains, z.climb + rise, z.climb)
    level = 0.5 * (x + y) - smaller(z.trough, x)
    z.surge = where(gains, z.surge + level * (end - start) / s.h, z.surge)
    z.slope = where(s.accepted & (rise > z.slope * s.h), rise / s.h, z.slope)


@kernel
def _write(s: Frame, z: Zigzag, mask: Mask) -> None:
    chosen, count = where(mask, larger(z.source, -1.0), -1.0), int(number_at(z.log, 0))
    for i in range(lane_count()):
        if lane(chosen, i) >= 0:
            entry = chosen, z.time, z.height, z.trough, z.climb, z.surge, z.slope, z.corner
            pulses = z.push, z.overrun, z.pull, z.release, z.sink
            for place, column in enumerate(entry + pulses):
                set_number(z.log, 1 + _FIELDS * count + place, lane(column, i))
            count += 1
    set_number(z.log, 0, float(count))
    if count > z.room:
        s.pause = 1


@dataclass(frozen=True)
class Peaks:
    """A signal reduced to its turns: ``troughs`` has one before each peak, and one at the end.

    Runs that were pickled by the first release have only the first three fields, and those of
    the second know nothing of pulses.
    """

    times: np.ndarray
    heights: np.ndarray
    troughs: np.ndarray
    _: KW_ONLY
    climbs: np.ndarray | None = None  # how far each upstroke rose while it was gaining speed
    surges: np.ndarray | None = None  # the speed that it gained, weighted by the height so far
    slopes: np.ndarray | None = None  # the steepest slope of each upstroke
    corners: np.ndarray | None = None  # the slope into a peak on an edge of an input, and else 0
    pushes: np.ndarray | None = None  # the most that one pulse added to each upstroke
    # The next three describe the fall into each trough.
    pulls: np.ndarray | None = None  # the most that one pulse took away
    releases: np.ndarray | None = None  # when that pulse ended
    sinks: np.ndarray | None = None  # how far it fell while it gained speed by itself
    first: float = 0.0  # the signal at the start
    extent: float = 0.0  # its range
    driven: bool = False  # the equations hold the time, so a rhythm may be the input's
    noisy: bool = False  # there is white noise
    last_event: float = 0.0  # when an input or a held value last jumped
    end: float = np.inf  # when the run ended


@dataclass(frozen=True)
class PeakLog(Callback[SpikeLog]):
    """Gives, under `key`, the `Peaks` of each trial, or of each node of each trial."""

    reads_stages = True

    state: str
    scale: float | None  # the size of the state; None takes it from the run

    @property
    def key(self) -> str:
        """The name of its result."""
        return f"peaks.{self.state}"

    def attach(self, batch: Batch) -> SpikeLog:
        log = SpikeLog(batch, Zigzag, follow, self.state, _FIELDS)
        records = log.records
        records["scale"], records["guarded"] = self.scale or 0.0, bool(batch.program.guards)
        records["trough"], records["lowest"], records["highest"] = np.inf, np.inf, -np.inf
        records["logged"] = -np.inf
        return log

    def tend(self, batch: Batch, attached: SpikeLog) -> None:
        attached.empty()

    def read(self, batch: Batch, attached: SpikeLog) -> dict[str, np.ndarray]:
        final = {name: batch.by_trial(attached.records[name]).ravel() for name in _FINAL.split()}
        result = np.empty(len(final["first"]), object)
        for i, own in enumerate(attached.by_source()):
            times, heights, troughs, climbs, surges, slopes, corners, pushes = own[:8]
            overruns, pulls, releases, sinks = own[8:]
            result[i] = Peaks(
                times,
                heights,
                np.append(troughs, final["trough"][i]),
                climbs=climbs,
                surges=surges,
                slopes=slopes,
                corners=corners,
                pushes=np.maximum(pushes, np.append(overruns, final["overrun"][i])[1:]),
                pulls=np.append(pulls, final["pull"][i]),
                releases=np.append(releases, final["release"][i]),
                sinks=np.append(sinks, final["sink"][i]),
                first=final["first"][i],
                extent=final["highest"][i] - final["lowest"][i],
                driven=batch.program.uses_time,
                noisy=bool(batch.frames["white"][0] >= 0),
                last_event=final["last_event"][i],
                end=final["end"][i],
            )
        return {self.key: result.reshape(batch.shape)}
