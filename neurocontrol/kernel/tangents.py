"""Benettin's method: keep tangent vectors orthonormal by Gram–Schmidt, and sum their growth."""

import math
from dataclasses import dataclass

import numpy as np

from neurocontrol.ir.passes.tangents import tangent
from neurocontrol.kernel.batch import Batch, Callback, Priority
from neurocontrol.kernel.frame import COINCIDENCE, RUNNING, CallbackRecord, Frame
from neurocontrol.kernel.observers.visits import VisitLog
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    absolute,
    any_lane,
    fma,
    kernel,
    larger,
    smaller,
    spread,
    sqrt,
    where,
)
from neurocontrol.kernel.simd.maths import log
from neurocontrol.kernel.simd.memory import addresses, aligned_zeros, in_row, scatter
from neurocontrol.kernel.simd.width import lane_count

# The solver's steps follow the fastest rate, so a few of them is an interval in which no direction
# can shrink out of the error control's sight, whatever the system's time scale.
_STEPS = 8
# A step that changes a vector by this share can use up the solver's tolerance on it. A step that
# changes it less, because a faster direction sets the pace, errs less in proportion at the least.
FULL_STEP = 0.1
# A vector that orthogonalising shrinks to this share of its length is only round-off.
_WIPED_OUT = 1e-11
TINY = 1e-100


class Growth(CallbackRecord):
    first: int  # the row of the first vector's first component
    length: int
    vectors: int
    idle: int
    resets: int  # the equations have triggers
    lost: Rows  # for each vector, 1 once a reset has wiped it out
    spacing: float
    sums: Rows
    marks: Rows  # the sums at each mark
    upcoming: Lanes  # the time of the next mark
    passed: Lanes
    loads: Rows  # for each vector, the sum of its changes in the steps looked at, in full steps
    looks: Lanes


@kernel
def renormalise(s: Frame, g: Growth) -> None:
    if s.closing:
        return
    marked = is_marked(s, g)
    due = (s.status == RUNNING) if s.attempts % _STEPS == 0 else marked
    if not any_lane(due):
        return
    x, y = s.x + g.first, s.work + g.first
    for i in range(g.length * g.vectors):
        y[i] = where(s.accepted, y[i], x[i])
    weigh_step(g, x, y, due & s.accepted)
    _gram_schmidt(g, y, due)
    for i in range(g.length * g.vectors):
        x[i] = y[i]
    s.stale = 1
    if any_lane(marked):
        pass_mark(g, marked)


@kernel
def is_marked(s: Frame, g: Growth) -> Mask:
    """Tell where the step ends on a mark."""
    return s.accepted & (s.end >= g.upcoming * (1 - 4 * COINCIDENCE))


@kernel
def pass_mark(g: Growth, marked: Mask) -> None:
    """Note the sums, and wait for the next mark."""
    for j in range(g.vectors):
        scatter(g.marks, in_row(g.passed * g.vectors + j), marked, g.sums[j])
    g.passed = where(marked, g.passed + 1.0, g.passed)
    g.upcoming = where(marked, g.upcoming + g.spacing, g.upcoming)


@kernel
def _dot(a: Rows, b: Rows, length: int) -> Lanes:
    total = a[0] * b[0]
    for i in range(1, length):
        total = fma(a[i], b[i], total)
    return total


@kernel
def weigh_step(g: Growth, before: Rows, after: Rows, due: Mask) -> None:
    for j in range(g.vectors):
        x, y = before + j * g.length, after + j * g.length
        change = (y[0] - x[0]) * (y[0] - x[0])
        for i in range(1, g.length):
            change = fma(y[i] - x[i], y[i] - x[i], change)
        load = smaller(sqrt(change / _dot(x, x, g.length)) / FULL_STEP, 1.0)
        g.loads[j] = where(due, g.loads[j] + load, g.loads[j])
    g.looks = where(due, g.looks + 1.0, g.looks)


@kernel
def _gram_schmidt(g: Growth, rows: Rows, due: Mask) -> None:
    length = g.length
    for j in range(g.vectors):
        vector = rows + j * length
        before = sqrt(_dot(vector, vector, length)) if g.resets else spread(0.0)
        for earlier in range(j):
            basis = rows + earlier * length
            overlap = where(due, -_dot(basis, vector, length), 0.0)
            for i in range(length):
                vector[i] = fma(overlap, basis[i], vector[i])
        norm = where(due, sqrt(_dot(vector, vector, length)), 1.0)
        lost = due & (norm <= _WIPED_OUT * larger(before, 1e-30))
        if g.resets and any_lane(lost):  # any new direction will do
            g.lost[j], norm = where(lost & (g.passed > 0.0), 1.0, g.lost[j]), where(lost, 1.0, norm)
            for i in range(length):
                fresh = math.sin((i + 1.0) * (j + 1.0)) if i < length - g.idle else 0.0
                vector[i] = where(lost, fresh, vector[i])
        inverse = 1.0 / norm
        for i in range(length):
            # A component that decays for ever would become subnormal, which is very slow. A whole
            # basis misses no direction, and drops it; a floor would feed each later regrowth.
            is_floored = g.vectors < length - g.idle and i < length - g.idle
            value, least = vector[i] * inverse, TINY if is_floored else 0.0
            vector[i] = where(due & (absolute(value) < TINY), least, value)
        g.sums[j] = g.sums[j] + log(norm)


@dataclass(frozen=True)
class GrowthLog(Callback[tuple[np.ndarray, ...]]):
    """Gives "growth", (trial, mark, vector), at even marks from ``start`` to the end.

    It also gives "load", (trial, vector): the mean change in a step, as a share of `FULL_STEP` and
    at most 1. It gives "lost", the vectors that a reset wiped out, and all that ``visits`` does.

    The equations must have an event at each mark.
    """

    priority = Priority.TANGENTS

    length: int
    vectors: int
    start: float
    marks: int
    visits: VisitLog
    idle: int = 0  # the last components, which may be exactly 0

    def add_rescaling(self, batch: Batch) -> np.ndarray:
        """Add the callback that keeps the vectors in size, and return its records."""
        return batch.add_kernel(Growth, renormalise)

    def attach(self, batch: Batch) -> tuple[np.ndarray, ...]:
        sums, loads, lost = aligned_zeros((3, batch.groups, 1, self.vectors, lane_count()))
        marks = aligned_zeros((batch.groups, 1, self.marks, self.vectors, lane_count()))
        batch.keep_method()  # the vectors must resolve every rate, so no step can be longer
        records = self.add_rescaling(batch)
        records["first"] = batch.program.states.index(tangent(0, 0).name)
        records["length"], records["vectors"] = self.length, self.vectors
        records["spacing"] = (batch.job.duration - self.start) / (self.marks - 1)
        records["sums"], records["marks"] = addresses(sums), addresses(marks)
        records["loads"], records["lost"] = addresses(loads), addresses(lost)
        guards = batch.program.guards
        records["idle"], records["resets"] = self.idle, bool(guards and guards.events)
        records["passed"] = self.start == 0
        records["upcoming"] = self.start or records["spacing"][0]
        return records, marks, sums, loads, lost, *self.visits.attach(batch)

    def read(self, batch: Batch, attached: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
        records, marks, _, loads, lost, *visits = attached
        looks = np.maximum(batch.of_groups(records["looks"]), 1)[:, None]
        own = {"growth": batch.by_trial(marks), "load": batch.by_trial(loads) / looks}
        own["lost"] = batch.by_trial(lost) != 0
        return own | self.visits.read(batch, tuple(visits))
