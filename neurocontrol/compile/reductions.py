"""Combine what the blocks of a network have each written, always in the same order."""

from neurocontrol.compile.frame import Frame
from neurocontrol.compile.lanes import Lanes, Rows, kernel, lane_max, lane_sum, smaller


@kernel
def average(s: Frame, first: int, last: int, nodes: Lanes) -> None:
    """Put the mean over the nodes in every lane of the first row of some runs of ``sent``."""
    for i in range(first, last):
        rows = s.sent + i * s.blocks
        total = rows[0]
        for block in range(1, s.blocks):
            total = total + rows[block]
        rows[0] = lane_sum(total) / nodes


@kernel
def keep_soonest(s: Frame, gates: Rows, stride: int) -> None:
    """Make the first gate the time of the next event of any node, since all take one step."""
    stop = gates[0]
    for block in range(1, s.blocks):
        stop = smaller(stop, gates[block * stride])
    gates[0] = -lane_max(-stop)
