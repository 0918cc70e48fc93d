"""The hook that logs an output's peaks and troughs, from which spikes are picked."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from neurocontrol.compile.frame import Frame, Hook
from neurocontrol.compile.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Rows,
    absolute,
    any_lane,
    fma,
    kernel,
    lane,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.compile.memory import ROW_BYTES, addresses, number_at, set_number
from neurocontrol.hooks import cubic
from neurocontrol.hooks.output_tap import OutputRows, output_rows
from neurocontrol.solvers.batch import Batch, Watcher

_FIELDS = 8  # of an entry: the source, and one peak's share of the arrays of `Peaks`
_RIPPLE = 1e-6  # of the level: a smaller turn may be the solver's own error
_SMALLEST = 0.01  # of the scale, or else of the range so far: a smaller turn is not logged
_WIGGLE = 0.1  # of the range so far: a smaller turn is logged only if it may matter
_CLIMBED = 0.2  # the share of its rise in which a small peak must have gained speed, to matter
_RESOLVED = 0.25  # a step follows the signal if the trapezoid rule gives its rise to this share

# The records, each share's log, what it has held, and the rows that are read.
_Log = tuple[np.ndarray, np.ndarray, list[np.ndarray], OutputRows]


class Zigzag(Hook):
    before: Rows  # the output at the two ends of the step, and its slopes there
    after: Rows
    first_slope: Rows
    last_slope: Rows
    log: Rows  # the number of entries, then the entries
    room: float  # past this many, the driver pauses for the log to be emptied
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
    last_event: Lanes
    logged: Lanes  # the height of the last entry
    first: Lanes
    lowest: Lanes
    highest: Lanes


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
    ends = s.accepted & (z.rising != 0.0) & (y < z.height - hysteresis)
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
    for i in range(WIDTH):
        if lane(chosen, i) >= 0:
            entry = chosen, z.time, z.height, z.trough, z.climb, z.surge, z.slope, z.corner
            for place, column in enumerate(entry):
                set_number(z.log, 1 + _FIELDS * count + place, lane(column, i))
            count += 1
    set_number(z.log, 0, float(count))
    if count > z.room:
        s.pause = 1


@dataclass(frozen=True)
class Peaks:
    """A signal reduced to its turns: ``troughs`` has one before each peak, and one at the end.

    Runs that were pickled by the first release have only the first three fields.
    """

    times: np.ndarray
    heights: np.ndarray
    troughs: np.ndarray
    _: KW_ONLY
    climbs: np.ndarray | None = None  # how far each upstroke rose while it was gaining speed
    surges: np.ndarray | None = None  # the speed that it gained, weighted by the height so far
    slopes: np.ndarray | None = None  # the steepest slope of each upstroke
    corners: np.ndarray | None = None  # the slope into a peak on an edge of an input, and else 0
    first: float = 0.0  # the signal at the start
    extent: float = 0.0  # its range
    driven: bool = False  # the equations hold the time, so a rhythm may be the input's
    noisy: bool = False  # there is white noise
    last_event: float = 0.0  # when an input or a held value last jumped


@dataclass(frozen=True)
class PeakLog(Watcher[_Log]):
    """Gives "peaks.STATE": the `Peaks` of each trial, or of each node of each trial."""

    reads_stages = True

    state: str
    scale: float | None  # the size of the state; None takes it from the run

    def attach(self, batch: Batch) -> _Log:
        lanes = batch.lanes // batch.shares + WIDTH
        room = max(2**14, lanes)
        log = np.zeros((batch.shares, 1 + _FIELDS * (room + lanes)))
        records = batch.add_hook(Zigzag, follow, each_block=True, shared_out=True)
        rows = output_rows(batch, self.state)
        for name in ("before", "after", "first_slope", "last_slope"):
            first = np.reshape(getattr(rows, name), (-1, 1))
            records[name] = first + rows.stride * ROW_BYTES * np.arange(batch.blocks)
        records["log"], records["room"] = addresses(log)[batch.share_of_blocks()], room
        records["scale"] = self.scale or 0.0
        records["trough"], records["lowest"], records["highest"] = np.inf, np.inf, -np.inf
        records["logged"] = -np.inf
        sources = np.arange(np.prod(batch.shape)).reshape(batch.shape)
        records["source"] = batch.by_lane(sources, padding=-1)
        return records, log, [], rows

    def tend(self, batch: Batch, attached: _Log) -> None:
        _, logs, entries, _ = attached
        for log in logs:
            entries.append(log[1 : 1 + _FIELDS * int(log[0])].reshape(-1, _FIELDS).copy())
            log[0] = 0

    def read(self, batch: Batch, attached: _Log) -> dict[str, np.ndarray]:
        last, first, lowest, highest, last_event = (
            batch.by_trial(attached[0][name]).ravel()
            for name in ("trough", "first", "lowest", "highest", "last_event")
        )
        entries = np.concatenate(attached[2])
        entries = entries[entries[:, 0].argsort(kind="stable")]
        edges = np.searchsorted(entries[:, 0], np.arange(len(last) + 1))
        result = np.empty(len(last), object)
        for i, final in enumerate(last):
            own = entries[edges[i] : edges[i + 1]]
            _, times, heights, troughs, climbs, surges, slopes, corners = own.T
            result[i] = Peaks(
                times,
                heights,
                np.append(troughs, final),
                climbs=climbs,
                surges=surges,
                slopes=slopes,
                corners=corners,
                first=first[i],
                extent=highest[i] - lowest[i],
                driven=batch.program.uses_time,
                noisy=bool(batch.frames["white"][0] >= 0),
                last_event=last_event[i],
            )
        return {f"peaks.{self.state}": result.reshape(batch.shape)}
