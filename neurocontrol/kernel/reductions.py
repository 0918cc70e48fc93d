"""Reproducible reductions over the blocks of a network, in one order at every SIMD width."""

from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    any_lane,
    kernel,
    lane_max,
    lane_numbers,
    lane_sum,
    smaller,
    spread,
)
from neurocontrol.kernel.simd.width import MOST_LANES, lane_count


@kernel
def node_numbers(block: int) -> Lanes:
    """Return the number of each node in a block."""
    return lane_numbers() + block * lane_count()


@kernel
def widest_row(s: Frame, i: int) -> int:
    """Return the row that state i, counted through all blocks, would have at the widest width."""
    states = s.size // s.blocks
    return int(i // states * lane_count() // MOST_LANES * states + i % states)


@kernel
def _strided_sum(rows: Rows, first: int, count: int) -> Lanes:
    total = spread(0.0)
    for block in range(first, count, MOST_LANES // lane_count()):
        total = total + rows[block]
    return lane_sum(total)


@kernel
def node_sum(s: Frame, rows: Rows) -> Lanes:
    """Put the sum of a row from each block in every lane.

    Node n goes into the partial sum n mod 16, and those are added pairwise.
    """
    total = _strided_sum(rows, 0, s.blocks)
    if lane_count() < MOST_LANES:
        total = total + _strided_sum(rows, 1, s.blocks)
    if 2 * lane_count() < MOST_LANES:
        total = total + (_strided_sum(rows, 2, s.blocks) + _strided_sum(rows, 3, s.blocks))
    return total


@kernel
def average(s: Frame, first: int, last: int, nodes: Lanes) -> None:
    """Put the mean over the nodes in every lane of the first row of some runs of ``sent``."""
    for i in range(first, last):
        rows = s.sent + i * s.blocks
        rows[0] = node_sum(s, rows) / nodes


@kernel
def keep_soonest(s: Frame, gates: Rows, stride: int) -> None:
    """Make the first gate the time of the next event of any node, since all take one step."""
    stop = gates[0]
    for block in range(1, s.blocks):
        stop = smaller(stop, gates[block * stride])
    gates[0] = -lane_max(-stop)


@kernel
def everywhere(s: Frame, mask: Mask) -> Mask:
    """Return the mask; in a network, whose nodes act as one, all lanes if it holds any."""
    return mask | ~mask if s.is_network and any_lane(mask) else mask
