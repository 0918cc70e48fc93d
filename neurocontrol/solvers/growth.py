"""The hook that keeps tangent vectors orthonormal, and sums the logarithms of their growth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from neurocontrol.compile.frame import COINCIDENCE, RUNNING, Frame, Hook
from neurocontrol.compile.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Rows,
    absolute,
    any_lane,
    fma,
    kernel,
    sqrt,
    where,
)
from neurocontrol.compile.maths import log
from neurocontrol.compile.memory import addresses, aligned_zeros, in_row, scatter
from neurocontrol.solvers.batch import Batch, Watcher

# The solver's steps follow the fastest rate, so a few of them is an interval in which no direction
# can shrink out of the error control's sight, whatever the system's time scale.
_STEPS = 8


class Growth(Hook):
    first: int  # the row of the first vector's first component
    length: int
    vectors: int
    spacing: float
    sums: Rows
    marks: Rows  # the sums at each mark
    upcoming: Lanes  # the time of the next mark
    passed: Lanes


@kernel
def renormalise(s: Frame, g: Growth) -> None:
    if s.closing:
        return
    marked = s.accepted & (s.end >= g.upcoming * (1 - 4 * COINCIDENCE))
    due = (s.status == RUNNING) if s.attempts % _STEPS == 0 else marked
    if not any_lane(due):
        return
    x, y = s.x + g.first, s.work + g.first
    for i in range(g.length * g.vectors):
        y[i] = where(s.accepted, y[i], x[i])
    _gram_schmidt(g, y, due)
    for i in range(g.length * g.vectors):
        x[i] = y[i]
    s.stale = 1
    if any_lane(marked):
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
def _gram_schmidt(g: Growth, rows: Rows, due: Mask) -> None:
    length = g.length
    for j in range(g.vectors):
        vector = rows + j * length
        for earlier in range(j):
            basis = rows + earlier * length
            overlap = where(due, -_dot(basis, vector, length), 0.0)
            for i in range(length):
                vector[i] = fma(overlap, basis[i], vector[i])
        norm = where(due, sqrt(_dot(vector, vector, length)), 1.0)
        inverse = 1.0 / norm
        for i in range(length):
            # A component that decays for ever would become subnormal, which is very slow.
            value = vector[i] * inverse
            vector[i] = where(due & (absolute(value) < 1e-100), 1e-100, value)
        g.sums[j] = g.sums[j] + log(norm)


@dataclass(frozen=True)
class GrowthLog(Watcher):
    """Gives "growth", (trial, mark, vector), at even marks from ``start`` to the end.

    The vectors are the last states, and the equations must have an event at each mark.
    """

    length: int
    vectors: int
    start: float
    marks: int

    def attach(self, batch: Batch) -> Any:
        sums = aligned_zeros((batch.groups, self.vectors, WIDTH))
        marks = aligned_zeros((batch.groups, 1, self.marks, self.vectors, WIDTH))
        records = batch.add_hook(Growth, renormalise)
        records["first"] = len(batch.program.states) - self.length * self.vectors
        records["length"], records["vectors"] = self.length, self.vectors
        records["spacing"] = (batch.job.duration - self.start) / (self.marks - 1)
        records["sums"], records["marks"] = addresses(sums), addresses(marks)
        records["passed"] = self.start == 0
        records["upcoming"] = self.start or records["spacing"][0]
        return records, marks, sums

    def read(self, batch: Batch, attached: Any) -> dict[str, np.ndarray]:
        return {"growth": batch.by_trial(attached[1])}
