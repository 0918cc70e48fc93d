"""Dense output for Python: every controlled step of one trial, as polynomials in time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from neurocontrol.kernel.batch import Batch, Callback
from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.simd.lanes import Rows, any_lane, fma, kernel, spread
from neurocontrol.kernel.simd.memory import aligned_zeros
from neurocontrol.kernel.simd.structs import call
from neurocontrol.kernel.simd.width import lane_count
from neurocontrol.kernel.steppers.solver import spare

_DEGREE = 4  # of the solvers' dense output, so that a state's five values give it whole
_NODES = np.linspace(0, 1, _DEGREE + 1)
_ROWS = 2**16  # how much is gathered before Python takes it: 8 MiB


class ScannerRecord(CallbackRecord):
    signals: int  # the rows that ``observe`` writes
    out: Rows  # for each step: its start, its length, and the signals at each node
    count: int
    room: int


@kernel
def scan(s: Frame, r: ScannerRecord) -> None:
    if s.closing or not s.probing or not any_lane(s.accepted):
        return
    out = r.out + r.count * (2 + (_DEGREE + 1) * r.signals)
    out[0], out[1] = s.t, s.h
    state = spare(s, s.stages)
    for node in range(_DEGREE + 1):
        s.theta = spread(node / _DEGREE)
        s.now = fma(s.theta, s.h, s.t)
        call(s.interpolate, s, s.x, state)
        call(s.observe, s, state, out + (2 + node * r.signals))
    r.count += 1
    if r.count >= r.room:
        s.pause = 1


@dataclass(frozen=True)
class Steps:
    """Steps in their order; in a network, each is repeated for every node.

    ``values`` holds each signal at evenly spaced fractions of each step, as (step, fraction). At
    the end of a step that is the value before any event there.
    """

    t: np.ndarray
    h: np.ndarray
    values: dict[str, np.ndarray]

    def at(self, names: list[str], steps: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """Return states or held values as (name, step, fraction), given fractions of some steps."""
        weights = np.stack(
            [
                np.prod([(fractions - b) / (a - b) for b in _NODES if b != a], axis=0)
                for a in _NODES[1:]
            ],
            axis=-2,
        )
        values = np.array([self.values[name][steps] for name in names])
        first = values[..., :1]  # adding only the changes keeps a held value exact
        return np.asarray(first + ((values[..., 1:] - first)[..., None, :] @ weights)[..., 0, :])


@dataclass(frozen=True)
class Scanner(Callback):
    """Calls ``visit`` with the `Steps` from switch-on, some at a time. It takes one trial."""

    reads_stages = True

    visit: Callable[[Steps], None]

    def attach(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        signals = len(batch.program.signals) * batch.blocks
        each = 2 + len(_NODES) * signals
        out = aligned_zeros((max(1, _ROWS // each), each, lane_count()))
        records = batch.add_kernel(ScannerRecord, scan)
        batch.observe()
        records["signals"], records["out"], records["room"] = signals, out.ctypes.data, len(out)
        return records, out

    def tend(self, batch: Batch, attached: tuple[np.ndarray, np.ndarray]) -> None:
        records, out = attached
        count, names, nodes = records["count"][0], batch.program.signals, batch.job.nodes or 1
        if not count:
            return
        records["count"] = 0
        lanes = out[:count, 2:].reshape(count, len(_NODES), batch.blocks, len(names), lane_count())
        by_node = lanes[..., :nodes].transpose(3, 0, 2, 4, 1)
        values = by_node.reshape(len(names), count, -1, len(_NODES))[:, :, :nodes]
        t, h = np.repeat(out[:count, :2, 0].T, nodes, axis=1)
        by_name = zip(names, values.reshape(len(names), -1, len(_NODES)), strict=True)
        self.visit(Steps(t, h, dict(by_name)))
