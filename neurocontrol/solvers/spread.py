"""The hook that measures how far apart a network's outputs are."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from neurocontrol.compile.frame import Frame, Hook
from neurocontrol.compile.lanes import (
    WIDTH,
    any_lane,
    fma,
    kernel,
    lane,
    lane_max,
    lane_numbers,
    lane_sum,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.solvers.batch import Batch, Watcher


class Spread(Hook):
    row: int
    nodes: float
    band: float
    tail: float  # when the last fifth begins
    variance: float  # across the nodes, at the end of the last step
    integral: float  # of that, over the tail
    peak: float
    outside_at: float
    longest: float


@kernel
def survey(s: Frame, m: Spread) -> None:
    if s.closing or not any_lane(s.accepted):
        return
    outputs, stride = s.work + m.row, s.size // s.blocks
    first = lane(outputs[0], 0)  # differences from one node keep their digits near synchrony
    low = high = total = squares = spread(0.0)
    for block in range(s.blocks):
        gap = where(lane_numbers() < m.nodes - WIDTH * block, outputs[block * stride] - first, 0.0)
        low, high = smaller(low, gap), larger(high, gap)
        total, squares = total + gap, fma(gap, gap, squares)
    width, start, end = lane(lane_max(high) + lane_max(-low), 0), lane(s.t, 0), lane(s.end, 0)
    if width > m.band:
        m.outside_at = end
    m.longest = max(m.longest, end - m.outside_at)
    mean = lane(lane_sum(total), 0) / m.nodes
    variance = max(lane(lane_sum(squares), 0) / m.nodes - mean * mean, 0.0)
    if end > m.tail:
        before = variance if math.isnan(m.variance) else m.variance
        m.integral += 0.5 * (before + variance) * (end - max(start, m.tail))
        m.peak = max(m.peak, width)
    m.variance = variance


@dataclass(frozen=True)
class SpreadMeter(Watcher):
    """Totals of the distance between the highest and the lowest output, at the solver's steps."""

    state: str
    band: float
    tail: float

    def attach(self, batch: Batch) -> np.ndarray:
        records = batch.add_hook(Spread, survey)
        records["row"], records["nodes"] = batch.program.states.index(self.state), batch.job.nodes
        records["band"], records["tail"], records["variance"] = self.band, self.tail, np.nan
        return records

    def read(self, batch: Batch, attached: Any) -> dict[str, np.ndarray]:
        return {
            name: attached[name].copy() for name in ("integral", "peak", "outside_at", "longest")
        }
