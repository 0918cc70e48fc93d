"""The synchronisation error of a network: the range and the variance of its outputs."""

import math
from dataclasses import dataclass

import numpy as np

from neurocontrol.kernel import brownian_bridge as bridge
from neurocontrol.kernel.batch import Batch, Callback
from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.observers.output import output_rows
from neurocontrol.kernel.reductions import node_numbers, node_sum
from neurocontrol.kernel.simd.lanes import (
    Rows,
    any_lane,
    fma,
    kernel,
    lane,
    lane_max,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.kernel.simd.memory import aligned_zeros
from neurocontrol.kernel.simd.structs import call
from neurocontrol.kernel.simd.width import lane_count


class SpreadRecord(CallbackRecord):
    before: Rows  # the outputs of the first block, at the two ends of the step
    after: Rows
    stride: int
    row: int  # of the output, among a noise's gains
    nodes: float
    band: float
    tail: float  # when the last fifth begins
    gains: Rows  # scratch: the gain of white noise on each state
    gaps: Rows  # and each node's distance from the first, and then its square
    width: float  # from the lowest output to the highest, at the end of the last step
    variance: float  # across the nodes, at the end of the last step
    integral: float  # of that, over the tail
    peak: float
    outside_at: float
    longest: float


@kernel
def measure_spread(s: Frame, m: SpreadRecord) -> None:
    if s.closing or not any_lane(s.accepted):
        return
    outputs, stride = m.after, m.stride
    first = lane(outputs[0], 0)  # differences from one node keep their digits near synchrony
    low = high = spread(0.0)
    for block in range(s.blocks):
        gap = where(node_numbers(block) < m.nodes, outputs[block * stride] - first, 0.0)
        low, high = smaller(low, gap), larger(high, gap)
        m.gaps[block], m.gaps[s.blocks + block] = gap, gap * gap
    width, start, end = lane(lane_max(high) + lane_max(-low), 0), lane(s.t, 0), lane(s.end, 0)
    before = width if math.isnan(m.width) else m.width
    peak = _bridged(s, m, before, width) if s.white >= 0 else width
    if width > m.band:
        m.outside_at = end
    elif before > m.band:  # an exponential between the two widths finds the crossing
        m.outside_at = start + (end - start) * math.log(before / m.band) / math.log(before / width)
    elif peak > m.band:
        m.outside_at = 0.5 * (start + end)
    m.width = width
    m.longest = max(m.longest, end - m.outside_at)
    mean = lane(node_sum(s, m.gaps), 0) / m.nodes
    variance = max(lane(node_sum(s, m.gaps + s.blocks), 0) / m.nodes - mean * mean, 0.0)
    if end > m.tail:
        earlier = variance if math.isnan(m.variance) else m.variance
        m.integral += 0.5 * (earlier + variance) * (end - max(start, m.tail))
        m.peak = max(m.peak, peak)
    m.variance = variance


@kernel
def _bridged(s: Frame, m: SpreadRecord, before: float, width: float) -> float:
    """Sample the largest width within the step: the two outermost nodes' noise both move it."""
    s.now = s.t
    call(s.noise_gains, s, s.x, m.gains)
    variance = spread(0.0)
    for side in (1.0, -1.0):
        furthest, square = spread(-math.inf), spread(0.0)
        for block in range(s.blocks):
            output = side * m.before[block * m.stride]
            gain = bridge.gain_on(s, m.gains + (block * s.wiener_count * s.gains + m.row))
            further = (output > furthest) | ((output == furthest) & (gain * gain > square))
            further = further & (node_numbers(block) < m.nodes)
            furthest, square = where(further, output, furthest), where(further, gain * gain, square)
        variance = fma(s.h, lane_max(where(furthest == lane_max(furthest), square, 0.0)), variance)
    if m.nodes < 2 or lane(variance, 0) == 0:
        return width
    excess = bridge.excess(spread(width - before), variance, bridge.draws(s, s.p)[0])
    return max(before, width) + float(lane(excess, 0))


@dataclass(frozen=True)
class SpreadMonitor(Callback[tuple[np.ndarray, ...]]):
    """Totals of the distance between the highest and the lowest output, at the solver's steps."""

    state: str
    band: float
    tail: float

    def attach(self, batch: Batch) -> tuple[np.ndarray, ...]:
        program, records = batch.program, batch.add_kernel(SpreadRecord, measure_spread)
        gains = aligned_zeros((batch.blocks * len(program.noises) * program.gains, lane_count()))
        gaps = aligned_zeros((2 * batch.blocks, lane_count()))
        rows, places = output_rows(batch, self.state), [*program.states, self.state]
        records["before"] = rows.before
        records["after"] = rows.after
        records["stride"] = rows.stride
        records["gains"], records["gaps"] = gains.ctypes.data, gaps.ctypes.data
        records["width"] = np.nan
        records["row"], records["nodes"] = places.index(self.state), batch.job.nodes
        records["band"], records["tail"], records["variance"] = self.band, self.tail, np.nan
        return records, gains, gaps, *rows.kept

    def read(self, batch: Batch, attached: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
        return {
            name: attached[0][name].copy() for name in ("integral", "peak", "outside_at", "longest")
        }
