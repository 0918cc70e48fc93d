"""The hook that computes a closed loop's metrics as it runs."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.compile.frame import PROBE_GATE, Frame, Hook
from neurocontrol.compile.lanes import (
    Lanes,
    Mask,
    Rows,
    absolute,
    any_lane,
    fma,
    kernel,
    larger,
    where,
)
from neurocontrol.compile.maths import clip
from neurocontrol.compile.memory import addresses
from neurocontrol.solvers import cubic
from neurocontrol.solvers.batch import Batch, Watcher
from neurocontrol.solvers.cubic import Four
from neurocontrol.solvers.solver import PROBES

_IN_TAIL, _LOW, _HIGH = 2, 3, 4  # the rows of a loop's gates


class Totals(Hook):
    band: float
    nodes: Rows  # those of this record's block
    gates: Rows
    ise: Lanes
    iae: Lanes
    effort: Lanes
    peak_error: Lanes
    peak_input: Lanes
    steady_ise: Lanes
    steady_peak: Lanes
    saturated_time: Lanes
    # The last step in which |e| passed the band, and its nodes. Closing narrows it to an instant.
    outside_at: Lanes
    outside_h: Lanes
    e0: Lanes
    e1: Lanes
    e2: Lanes
    e3: Lanes


@kernel
def measure(s: Frame, m: Totals) -> None:
    if s.closing:
        fraction = cubic.last_outside((m.e0, m.e1, m.e2, m.e3), m.band)
        m.outside_at = fma(fraction, m.outside_h, m.outside_at)
        return
    counted = s.accepted & (m.gates[PROBE_GATE] != 0.0)
    if not any_lane(counted):
        return
    # Written twice so that each is compiled for its own kind of path.
    if s.smooth:
        _measure_error(s, m, counted, True)
        _measure_input(m, s.h, counted, True)
    else:
        _measure_error(s, m, counted, False)
        _measure_input(m, s.h, counted, False)


@kernel
def _probe(m: Totals, index: int) -> Four:
    rows = m.nodes + index
    return rows[0], rows[PROBES], rows[2 * PROBES], rows[3 * PROBES]


@kernel
def _mean(smooth: bool, ends: Lanes, inner: Lanes) -> Lanes:
    """Use Lobatto's rule (order 6), or on a rough path the trapezoid, which is unbiased there."""
    return fma(ends, 1 / 12, inner * (5 / 12)) if smooth else 0.5 * ends


@kernel
def _mean_square(smooth: bool, v: Four) -> Lanes:
    return _mean(smooth, fma(v[0], v[0], v[3] * v[3]), fma(v[1], v[1], v[2] * v[2]))


@kernel
def _measure_error(s: Frame, m: Totals, counted: Mask, smooth: bool) -> None:
    e, h = _probe(m, 0), s.h
    in_tail = counted & (m.gates[_IN_TAIL] != 0.0)
    square = h * _mean_square(smooth, e)
    m.ise = where(counted, m.ise + square, m.ise)
    m.steady_ise = where(in_tail, m.steady_ise + square, m.steady_ise)

    size = _mean(smooth, absolute(e[0]) + absolute(e[3]), absolute(e[1]) + absolute(e[2]))
    crosses = counted & (e[0] * e[3] < 0.0)
    if smooth and any_lane(crosses):
        size = where(crosses, cubic.mean_size_across_zero(e), size)
    m.iae = where(counted, fma(h, size, m.iae), m.iae)

    # The peak may lie between the nodes: look for it only where it could matter.
    least, greatest = cubic.span(e)
    peak = larger(-least, greatest)
    record = where(in_tail, m.steady_peak, m.peak_error)
    bound = peak + cubic.overshoot(least, greatest)
    refine = counted & ((bound > record) | ((bound > m.band) & (peak <= m.band)))
    if smooth and any_lane(refine):
        least, greatest = cubic.extremes(e, refine)
        peak = larger(-least, greatest)
    m.peak_error = where(counted, larger(m.peak_error, peak), m.peak_error)
    m.steady_peak = where(in_tail, larger(m.steady_peak, peak), m.steady_peak)

    outside = counted & (peak > m.band)
    if any_lane(outside):
        m.outside_at, m.outside_h = (
            where(outside, s.t, m.outside_at),
            where(outside, h, m.outside_h),
        )
        m.e0, m.e1 = where(outside, e[0], m.e0), where(outside, e[1], m.e1)
        m.e2, m.e3 = where(outside, e[2], m.e2), where(outside, e[3], m.e3)


@kernel
def _measure_input(m: Totals, h: Lanes, counted: Mask, smooth: bool) -> None:
    # The command is smooth where the input has corners, so interpolate it, and then clip.
    v, low, high = _probe(m, 1), m.gates[_LOW], m.gates[_HIGH]
    u = v
    least, greatest = cubic.span(v)
    clipped = counted & ((least < low) | (greatest > high))
    if any_lane(clipped):
        u = (
            clip(v[0], low, high),
            clip(v[1], low, high),
            clip(v[2], low, high),
            clip(v[3], low, high),
        )
        excess = (
            larger(v[0] - high, low - v[0]),
            larger(v[1] - high, low - v[1]),
            larger(v[2] - high, low - v[2]),
            larger(v[3] - high, low - v[3]),
        )
        saturated = fma(h, cubic.share_positive(excess), m.saturated_time)
        m.saturated_time = where(clipped, saturated, m.saturated_time)
    m.effort = where(counted, fma(h, _mean_square(smooth, u), m.effort), m.effort)

    margin = cubic.overshoot(least, greatest)
    refine = counted & (_peak_input(least - margin, greatest + margin, low, high) > m.peak_input)
    if any_lane(refine):
        if smooth:
            least, greatest = cubic.extremes(v, refine)
        peak = larger(m.peak_input, _peak_input(least, greatest, low, high))
        m.peak_input = where(refine, peak, m.peak_input)


@kernel
def _peak_input(least: Lanes, greatest: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return larger(-clip(least, low, high), clip(greatest, low, high))


@dataclass(frozen=True)
class Meter(Watcher):
    """Totals from which `neurocontrol.studies.metrics` derives the metrics."""

    band: float

    def attach(self, batch: Batch) -> np.ndarray:
        totals = batch.add_hook(Totals, measure, each_block=True)
        totals["band"] = self.band
        totals["nodes"] = addresses(batch.nodes)
        totals["gates"] = addresses(batch.gates.reshape(totals.size, -1)).reshape(totals.shape)
        return totals

    def read(self, batch: Batch, attached: np.ndarray) -> dict[str, np.ndarray]:
        names = "ise iae effort peak_error peak_input steady_ise steady_peak saturated_time"
        return {name: batch.by_trial(attached[name]) for name in [*names.split(), "outside_at"]}
