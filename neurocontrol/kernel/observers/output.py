"""A neuron's output and its slope at the two ends of a step, be it a state or a signal."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.kernel.batch import Batch
from neurocontrol.kernel.events.event_functions import quartic
from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.simd.lanes import Rows, any_lane, fma, kernel, spread
from neurocontrol.kernel.simd.memory import addresses, aligned_zeros, row_bytes
from neurocontrol.kernel.simd.structs import call
from neurocontrol.kernel.simd.width import lane_count

_NODES = 5
_FIRST_SLOPE, _LAST_SLOPE, _ROWS = range(_NODES, _NODES + 3)


class OutputRecord(CallbackRecord):
    signal: int
    signals: int
    state: Rows  # scratch
    values: Rows
    out: Rows  # for each block: the output at each node, and then its slopes at the ends


@kernel
def sample_output(s: Frame, t: OutputRecord) -> None:
    if s.closing or not any_lane(s.accepted):
        return
    for node in range(_NODES):
        s.theta = spread(node / (_NODES - 1))
        s.now = fma(s.theta, s.h, s.t)
        call(s.interpolate, s, s.x, t.state)
        call(s.observe, s, t.state, t.values)
        for block in range(s.blocks):
            t.out[block * _ROWS + node] = t.values[block * t.signals + t.signal]
    for block in range(s.blocks):
        v = t.out + block * _ROWS
        c = quartic((v[0], v[1], v[2], v[3], v[4]))
        v[_FIRST_SLOPE] = c[0] / s.h
        v[_LAST_SLOPE] = (c[0] + 2.0 * c[1] + 3.0 * c[2] + 4.0 * c[3]) / s.h


@dataclass(frozen=True)
class OutputRows:
    """The addresses of the output's rows in the first block, and the rows between two blocks."""

    before: np.ndarray  # for each group
    after: int
    first_slope: int
    last_slope: int
    stride: int
    kept: tuple[np.ndarray, ...] = ()  # must stay alive while the batch runs


def output_rows(batch: Batch, name: str) -> OutputRows:
    """Return where a callback that has just been added can read an output."""
    states, signals = batch.program.states, batch.program.signals
    if name in states:
        offset, size = states.index(name) * row_bytes(), len(states) * batch.blocks
        first = batch.stages.ctypes.data + offset
        last = first + (batch.stepper.slopes - 1) * size * row_bytes()
        return OutputRows(
            addresses(batch.x) + offset, batch.work.ctypes.data + offset, first, last, len(states)
        )
    batch.observe()
    records = batch.add_kernel(OutputRecord, sample_output)
    lengths = {"state": len(states), "values": len(signals), "out": _ROWS}
    rows = {key: aligned_zeros((n * batch.blocks, lane_count())) for key, n in lengths.items()}
    for key, array in rows.items():
        records[key] = array.ctypes.data
    records["signal"], records["signals"] = signals.index(name), len(signals)
    at = addresses(rows["out"]).tolist()
    ends = np.full(batch.groups, at[0]), at[_NODES - 1], at[_FIRST_SLOPE], at[_LAST_SLOPE]
    return OutputRows(*ends, _ROWS, (records, *rows.values()))
