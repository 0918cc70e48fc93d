"""The history buffer's set-up for a batch, and its growth as the steps need."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from neurocontrol.codegen.program import Past
from neurocontrol.errors import refuse_if_too_large
from neurocontrol.ir.symbols import internal
from neurocontrol.kernel.batch import Batch, Callback, Priority
from neurocontrol.kernel.delays import breaking_points, history, overlap
from neurocontrol.kernel.delays.history import History
from neurocontrol.kernel.delays.merging import remember_merged
from neurocontrol.kernel.delays.recall import SPARE, recall, remember
from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.simd.cache import entry_point
from neurocontrol.kernel.simd.lanes import ROWS
from neurocontrol.kernel.simd.memory import addresses, aligned_zeros
from neurocontrol.kernel.simd.width import lane_count, padded
from neurocontrol.kernel.steppers.solver import FixedStep

_FIRST_CAPACITY = 64
_ORDER = 5  # a jump in a higher derivative than this costs no solver its order
_MOST_POINTS = 64  # that one event may lead to, as the sums of several delays multiply
# A network lands on the echoes of so many unequal delays. With more, landing on each would cost
# steps in proportion to the nodes, and the error control finds them in fewer.
_MOST_DELAYS = 256
_RINGS = ("clock", "points", "pieces")


def delay_of(tap: int) -> str:
    """Return the name of the input that is a tap's delay."""
    return str(internal(f"past.{tap}.by"))


def are_crowded(delays: np.ndarray) -> bool:
    """Tell whether the nodes of a network have too many unequal delays to land on each echo."""
    return len(np.unique(delays)) > _MOST_DELAYS


def numbers_in_history(past: Past, pieces: float, nodes: int, trials: int = 1) -> float:
    """Return the size of the history of some trials, or refuse it if that is too much."""
    histories = 1 if past.is_common or not nodes else padded(nodes)
    lanes = lane_count() if nodes else 1
    size = (
        pieces * trials * (max(histories, lanes) * len(past.sources) * history.TERMS + 5.0 * lanes)
    )
    refuse_if_too_large(
        size,
        f"A history of {pieces:,.0f} steps" + (f" of {nodes:,} nodes" if histories > 1 else ""),
        "Use a shorter delay, longer steps or a looser tolerance, or fewer nodes.",
    )
    return size


@dataclass
class _Memory:
    records: np.ndarray
    rows: dict[str, np.ndarray]  # the rings have the groups that own one as their first axis


@dataclass(frozen=True)
class HistoryBuffer(Callback[_Memory]):
    """Keeps the ``past`` of a program."""

    priority = Priority.HISTORY
    reads_stages = True

    past: Past

    def attach(self, batch: Batch) -> _Memory:
        past, frames, groups = self.past, batch.frames, batch.groups
        blocks, taps = 1 if past.is_common else batch.blocks, len(past.readings)
        delays = np.zeros((groups, batch.blocks, taps, lane_count()))
        row = past.row + 1
        for tap, columns in enumerate(past.readings):
            delays[:, :, tap] = batch.by_lane(batch.inputs[delay_of(tap)])
            batch.p[:, :, row] = delays[:, :, tap] == 0
            row += history.TAP_ROWS + 2 * len(columns)
        batch.p[:, :, past.row] = np.arange(batch.blocks)[:, None]
        delays[(delays == 0) | (delays >= batch.job.duration)] = np.inf

        cursors = aligned_zeros((groups, blocks, taps, history.CURSOR, lane_count()))
        cursors[..., history.BY, :] = delays[:, :blocks]
        cursors[..., history.LOW, :] = -1
        own = {
            "cursors": cursors,
            "first": aligned_zeros((groups, blocks, len(past.sources), lane_count())),
        }
        padded = [[len(c), *c, *[0] * (len(past.sources) - len(c))] for c in past.readings]
        weights = batch.stepper.dense(Polynomial([0.0, 1.0]))
        common = {
            "sources": np.array(past.sources, float),
            "readings": np.array(padded, float),
            "dense": np.array(
                [np.pad(w.coef, (0, history.TERMS))[1 : history.TERMS] for w in weights]
            ),
        }
        solver = batch.job.solver
        crowded = [batch.job.nodes > 0 and are_crowded(each) for each in delays]
        merges = any(crowded) and not isinstance(solver, FixedStep)
        records = batch.add_kernel(History, remember_merged if merges else remember)
        fields = {name: addresses(array) for name, array in own.items()}
        fields |= {name: np.array(array.ctypes.data) for name, array in common.items()}
        for name, value in fields.items():
            records[name] = value
        records["taps"], records["columns"], records["blocks"] = taps, len(past.sources), blocks
        records["states"], records["row"] = len(batch.program.states), past.row
        records["is_fixed"], records["starting"] = isinstance(solver, FixedStep), 1
        records["generations"] = [self._generations(batch, each) for each in delays]
        records["is_crowded"] = crowded
        records["lands_on_start"], records["predictable"] = past.reads_known, past.predictable
        frames["history"] = addresses(records)
        frames["recall"] = entry_point(recall, Frame.pointer, ROWS)
        frames["jump_with_past"] = entry_point(breaking_points.jump, Frame.pointer, ROWS, ROWS)
        frames["attempt_with_past"] = entry_point(overlap.attempt, Frame.pointer)

        memory, capacity = _Memory(records, own | common), _FIRST_CAPACITY
        if isinstance(solver, FixedStep):
            longest = delays.max(initial=0.0, where=np.isfinite(delays))
            capacity = math.ceil(longest / solver.dt) + _ORDER + 4 * SPARE
        self._allocate(batch, memory, capacity)
        return memory

    def _generations(self, batch: Batch, delays: np.ndarray) -> int:
        if batch.noisy or not self.past.feeds_back:  # white noise leaves no path smooth
            return 1
        count = len(np.unique(delays)) if batch.job.nodes else len(self.past.readings)
        return max(
            n for n in range(1, _ORDER + 1) if n == 1 or math.comb(count + n, n) <= _MOST_POINTS
        )

    def _allocate(self, batch: Batch, memory: _Memory, capacity: int) -> None:
        """Make new rings. Old ones are repeated in them, which keeps each piece in its slot."""
        # Groups run one after another, unless they wait for a law in Python.
        owners, records = batch.groups if batch.program.named_rows else 1, memory.records
        numbers_in_history(self.past, capacity, batch.job.nodes, owners * batch.group)
        lengths = 2, 3, records["blocks"][0] * records["columns"][0] * history.TERMS
        for name, length in zip(_RINGS, lengths, strict=True):
            new = aligned_zeros((owners, capacity, length, lane_count()))
            if name in memory.rows:
                new[:, : capacity // 2] = new[:, capacity // 2 :] = memory.rows[name]
            memory.rows[name], records[name] = new, addresses(new)
        records["capacity"], records["full"] = capacity, 0

    def tend(self, batch: Batch, attached: _Memory) -> None:
        if attached.records["full"].any():
            self._allocate(batch, attached, 2 * int(attached.records["capacity"][0]))
