"""Probes of one block of lanes, for the observers that keep a record for each block."""

import numpy as np

from neurocontrol.kernel.batch import Batch
from neurocontrol.kernel.cubic import Four
from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.simd.lanes import Rows, kernel
from neurocontrol.kernel.simd.memory import addresses, aligned_zeros
from neurocontrol.kernel.simd.structs import call
from neurocontrol.kernel.simd.width import lane_count


class BlockRecord(CallbackRecord):
    first: int  # the row of the block's first state
    states: int
    p: Rows
    nodes: Rows

    # Scratch.
    gains: Rows  # of the white noise: on each state, and then on each probe
    state: Rows
    probes: Rows


@kernel
def call_in_block(s: Frame, m: BlockRecord, function: int, state: Rows, out: Rows) -> None:
    """Evaluate one of the equations' functions for this record's block alone."""
    p, blocks = s.p, s.blocks
    s.p, s.blocks = m.p, 1
    call(function, s, state, out)
    s.p, s.blocks = p, blocks


@kernel
def at_nodes(s: Frame, m: BlockRecord, probe: int) -> Four:
    """Return a probe's values at the four nodes of the step."""
    rows = m.nodes + probe
    return rows[0], rows[s.probes], rows[2 * s.probes], rows[3 * s.probes]


def by_block(rows: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Return the address of each record's own rows; both arrays begin with (group, block)."""
    return np.add.outer(addresses(rows), rows.strides[1] * np.arange(records.shape[1]))


def bind_to_blocks(batch: Batch, records: np.ndarray) -> np.ndarray:
    """Fill the fields of a `BlockRecord`; return the scratch, which must stay alive."""
    program, blocks = batch.program, np.arange(records.shape[1])
    records["states"], records["first"] = len(program.states), len(program.states) * blocks
    records["p"], records["nodes"] = by_block(batch.p, records), addresses(batch.nodes)[blocks]
    length = program.gains * max(1, len(program.noises))
    scratch = aligned_zeros((3, batch.chunks, length, lane_count()))
    for name, each in zip(("gains", "state", "probes"), scratch, strict=True):
        records[name] = addresses(each)[batch.chunk_of_blocks()[blocks]]
    return scratch
