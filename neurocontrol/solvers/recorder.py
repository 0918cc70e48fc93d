"""The hooks that record signals at given times, and that find how fine those times must be."""

import math
from dataclasses import dataclass

import numpy as np

from neurocontrol.compile.cache import compiled
from neurocontrol.compile.frame import COINCIDENCE, EQUATION, Frame, Hook
from neurocontrol.compile.lanes import (
    WIDTH,
    Lanes,
    Rows,
    absolute,
    any_lane,
    fma,
    kernel,
    lane_numbers,
    larger,
    smaller,
    where,
)
from neurocontrol.compile.memory import addresses, aligned_zeros, call, gather, scatter
from neurocontrol.solvers.batch import Batch, Watcher


class Tape(Hook):
    observe: int
    signals: int
    length: float
    times: Rows
    values: Rows  # scratch, a row for each signal
    out: Rows  # (lane, signal, time)
    position: Lanes
    upcoming: Lanes


@kernel
def record(s: Frame, tape: Tape) -> None:
    # An instant on an edge is left to the next step, so that it shows the value after the edge.
    limit = where(s.end >= s.duration, math.inf, s.end * (1 - COINCIDENCE))
    while not s.closing:
        due = s.accepted & (tape.upcoming < limit)
        if not any_lane(due):
            break
        state = s.work + s.size
        s.now = tape.upcoming
        s.theta = larger((tape.upcoming - s.t) / s.h, 0.0)
        call(s.interpolate, s, s.x, state)
        call(tape.observe, s, state, tape.values)
        place = fma(lane_numbers(), tape.signals * tape.length, tape.position)
        for signal in range(tape.signals):
            scatter(tape.out, place + signal * tape.length, due, tape.values[signal])
        tape.position = where(due, tape.position + 1.0, tape.position)
        tape.upcoming = gather(tape.times, tape.position, tape.position >= 0.0)


@dataclass(frozen=True, eq=False)
class Recorder(Watcher):
    """Gives "recording", (trial, signal, time), and "recorded", how far each trial got."""

    times: np.ndarray

    def attach(self, batch: Batch) -> tuple[np.ndarray, ...]:
        signals = len(batch.program.signals)
        times, values = np.append(self.times, np.inf), aligned_zeros((signals, WIDTH))
        out = np.full((batch.trials, signals, len(self.times)), np.nan)
        tape = batch.add_hook(Tape, record)
        tape["observe"] = compiled(batch.program.observer, "observe", EQUATION)
        tape["signals"], tape["length"], tape["upcoming"] = signals, len(self.times), times[0]
        tape["times"], tape["values"] = times.ctypes.data, values.ctypes.data
        tape["out"] = addresses(out)[::WIDTH]
        return tape, out, times, values

    def read(self, batch: Batch, attached: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
        tape, out, *_ = attached
        return {"recording": out, "recorded": tape["position"].ravel()[: batch.trials].astype(int)}


class Extent(Hook):
    rows: Rows  # for each state: its least value, its greatest, and its steepest slope


@kernel
def survey(s: Frame, extent: Extent) -> None:
    if s.closing:
        return
    for i in range(s.size):
        x, y, rows = s.x[i], s.work[i], extent.rows + 3 * i
        rows[0] = where(s.accepted, smaller(rows[0], smaller(x, y)), rows[0])
        rows[1] = where(s.accepted, larger(rows[1], larger(x, y)), rows[1])
        rows[2] = where(s.accepted, larger(rows[2], absolute(y - x) / s.h), rows[2])


@dataclass(frozen=True)
class Surveyor(Watcher):
    """Gives "swing_time": the least time in which a state, at top speed, crosses its range."""

    def attach(self, batch: Batch) -> tuple[np.ndarray, ...]:
        rows = aligned_zeros((batch.groups, len(batch.program.states), 3, WIDTH))
        rows[:, :, 0], rows[:, :, 1] = np.inf, -np.inf
        extent = batch.add_hook(Extent, survey)
        extent["rows"] = addresses(rows)
        return extent, rows

    def read(self, batch: Batch, attached: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
        least, greatest, slope = np.moveaxis(attached[1], 2, 0)
        times = np.divide(greatest - least, slope, out=np.full_like(slope, np.inf), where=slope > 0)
        return {"swing_time": batch.by_trial(times.min(axis=1, keepdims=True))}
