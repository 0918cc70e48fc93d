"""Gauss–Lobatto quadrature of a closed loop's metrics (ISE, IAE, effort), and their peaks."""

import math
from dataclasses import dataclass

import numpy as np

from neurocontrol.kernel import brownian_bridge as bridge
from neurocontrol.kernel import cubic
from neurocontrol.kernel.batch import Batch, Callback
from neurocontrol.kernel.cubic import Four
from neurocontrol.kernel.frame import PROBE_GATE, Frame
from neurocontrol.kernel.observers.block import (
    BlockRecord,
    at_nodes,
    bind_to_blocks,
    by_block,
    call_in_block,
)
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    absolute,
    any_lane,
    fma,
    kernel,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.kernel.simd.maths import clip

_IN_TAIL = 2  # among a loop's gates; the limits of each input follow
_ERROR = 0  # among its probes; each input's command follows, and so the inputs count from 1
# Noise whose variance over a step is below this share of a signal's square biases the integrals
# of a smooth path by a sixth of it at most, which is less than the trapezoid would lose.
_FAINT = 1e-4
_PARTS = 32  # of a step in which several inputs meet their limits


class MetricsRecord(BlockRecord):
    band: float
    inputs: int
    gates: Rows  # of the record's own block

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
def measure(s: Frame, m: MetricsRecord) -> None:
    counted = s.accepted & (m.gates[PROBE_GATE] != 0.0)
    if s.closing:
        _close(m)
    elif any_lane(counted):
        _measure_error(s, m, counted, counted & ~counted)
        _measure_inputs(s, m, counted, False)


@kernel
def measure_rough(s: Frame, m: MetricsRecord) -> None:
    """Do the same where white noise acts, or the solver's path is a straight line."""
    counted = s.accepted & (m.gates[PROBE_GATE] != 0.0)
    if s.closing:
        _close(m)
    elif any_lane(counted):
        if s.white >= 0:
            s.now = s.t
            call_in_block(s, m, s.noise_gains, s.x + m.first, m.gains)
        _measure_error(s, m, counted, _is_rough(s, m, counted, _ERROR))
        _measure_inputs(s, m, counted, True)
        if s.white >= 0:
            # A step that ends where the noise first reached a guard has gone no further.
            _bridge_peaks(s, m, counted if s.is_network else counted & ~s.cut)


@kernel
def _close(m: MetricsRecord) -> None:
    fraction = cubic.last_outside((m.e0, m.e1, m.e2, m.e3), m.band)
    m.outside_at = fma(fraction, m.outside_h, m.outside_at)


@kernel
def _limits(m: MetricsRecord, k: int) -> tuple[Lanes, Lanes]:
    return m.gates[_IN_TAIL + 2 * k - 1], m.gates[_IN_TAIL + 2 * k]


@kernel
def _variance(s: Frame, m: MetricsRecord, index: int) -> Lanes:
    """Return the variance that white noise adds to a probe over the step."""
    gain = bridge.gain_on(s, m.gains + (m.states + index))
    return gain * gain * s.h


@kernel
def _is_rough(s: Frame, m: MetricsRecord, counted: Mask, index: int) -> Mask:
    start = m.nodes[index]
    return counted & (_variance(s, m, index) > _FAINT * start * start) if s.smooth else counted


@kernel
def _mean(rough: Mask, ends: Lanes, inner: Lanes) -> Lanes:
    """Use Lobatto's rule (order 6), or on a rough path the trapezoid, which is unbiased there."""
    return where(rough, 0.5 * ends, fma(ends, 1 / 12, inner * (5 / 12)))


@kernel
def _mean_square(s: Frame, m: MetricsRecord, rough: Mask, v: Four, index: int, free: Mask) -> Lanes:
    """Return the mean square of a probe's values; it follows the noise where it is ``free``."""
    mean = _mean(rough, fma(v[0], v[0], v[3] * v[3]), fma(v[1], v[1], v[2] * v[2]))
    if any_lane(rough):
        mean = mean + where(rough & free, bridge.lost_variance(s, m.gains, m.states + index), 0.0)
    return mean


@kernel
def _measure_error(s: Frame, m: MetricsRecord, counted: Mask, rough: Mask) -> None:
    e, h = at_nodes(s, m, _ERROR), s.h
    in_tail = counted & (m.gates[_IN_TAIL] != 0.0)
    square = h * _mean_square(s, m, rough, e, _ERROR, counted)
    m.ise = where(counted, m.ise + square, m.ise)
    m.steady_ise = where(in_tail, m.steady_ise + square, m.steady_ise)

    size = _mean(rough, absolute(e[0]) + absolute(e[3]), absolute(e[1]) + absolute(e[2]))
    least, greatest = cubic.span(e)
    margin = cubic.overshoot(least, greatest)
    crosses = counted & ~rough & (least < margin) & (greatest > -margin)
    if any_lane(crosses):
        size = where(crosses, cubic.mean_size(e, crosses), size)
    m.iae = where(counted, fma(h, size, m.iae), m.iae)

    # The peak may lie between the nodes: look for it only where it could matter.
    peak = larger(-least, greatest)
    record = where(in_tail, m.steady_peak, m.peak_error)
    bound = peak + margin
    refine = counted & ((bound > record) | ((bound > m.band) & (peak <= m.band)))
    if s.smooth and any_lane(refine):
        least, greatest = cubic.extremes(e, refine)
        peak = larger(-least, greatest)
    _note_error_peak(s, m, counted, peak)


@kernel
def _note_error_peak(s: Frame, m: MetricsRecord, mask: Mask, peak: Lanes) -> None:
    m.peak_error = where(mask, larger(m.peak_error, peak), m.peak_error)
    in_tail = mask & (m.gates[_IN_TAIL] != 0.0)
    m.steady_peak = where(in_tail, larger(m.steady_peak, peak), m.steady_peak)
    _note_outside(s, m, mask & (peak > m.band))


@kernel
def _note_outside(s: Frame, m: MetricsRecord, outside: Mask) -> None:
    if any_lane(outside):
        e = at_nodes(s, m, _ERROR)
        m.outside_at = where(outside, s.t, m.outside_at)
        m.outside_h = where(outside, s.h, m.outside_h)
        m.e0, m.e1 = where(outside, e[0], m.e0), where(outside, e[1], m.e1)
        m.e2, m.e3 = where(outside, e[2], m.e2), where(outside, e[3], m.e3)


@kernel
def _measure_inputs(s: Frame, m: MetricsRecord, counted: Mask, may_be_rough: bool) -> None:
    longest, total, any_rough = spread(0.0), spread(0.0), counted & ~counted
    for k in range(1, m.inputs + 1):
        rough = _is_rough(s, m, counted, k) if may_be_rough else counted & ~counted
        share = _measure_input(s, m, k, counted, rough)
        longest, total, any_rough = larger(longest, share), total + share, any_rough | rough
    if m.inputs > 1:
        overlap = counted & ~any_rough & (total > longest) & (longest < 1.0)
        if any_lane(overlap):
            longest = where(overlap, _share_saturated(s, m), longest)
    m.saturated_time = where(counted, fma(s.h, longest, m.saturated_time), m.saturated_time)


@kernel
def _measure_input(s: Frame, m: MetricsRecord, k: int, counted: Mask, rough: Mask) -> Lanes:
    """Add input k to the effort and the peak; return the share of the step in which it clips."""
    # The command is smooth where the input has corners, so interpolate it, and then clip.
    v, (low, high) = at_nodes(s, m, k), _limits(m, k)
    least, greatest = cubic.span(v)
    margin = cubic.overshoot(least, greatest)
    floor, ceiling = least - margin, greatest + margin
    u, share, crosses = v, spread(0.0), counted & ((floor < low) | (ceiling > high))
    if any_lane(crosses):
        u = (
            clip(v[0], low, high),
            clip(v[1], low, high),
            clip(v[2], low, high),
            clip(v[3], low, high),
        )
        share = where(u[0] != v[0], 0.5, 0.0) + where(u[3] != v[3], 0.5, 0.0)
        crosses = crosses & ~rough & (ceiling > low) & (floor < high)
    square = _mean_square(s, m, rough, u, k, u[0] == v[0])
    if any_lane(crosses):
        clipped = cubic.clipped_means(v, low, high, crosses)
        square, share = where(crosses, clipped[0], square), where(crosses, clipped[1], share)
    m.effort = where(counted, fma(s.h, square, m.effort), m.effort)

    refine = counted & (_input_size(m, k, floor, ceiling) > m.peak_input)
    if any_lane(refine):
        _note_input_peak(m, k, refine, least, greatest)
        if s.smooth:
            _input_peak_within(s, m, k, refine, cubic.fit(v))
    return share


@kernel
def _share_saturated(s: Frame, m: MetricsRecord) -> Lanes:
    """Return the share of the step in which any of several inputs is beyond a limit."""
    share, before = spread(0.0), spread(0.0)
    for i in range(_PARTS + 1):
        excess = spread(-math.inf)
        for k in range(1, m.inputs + 1):
            v, (low, high) = cubic.value(cubic.fit(at_nodes(s, m, k)), i / _PARTS), _limits(m, k)
            excess = larger(excess, larger(v - high, low - v))
        if i:
            share = share + cubic.share_of_line(before, excess)
        before = excess
    return share / _PARTS


@kernel
def _input_size(m: MetricsRecord, k: int, least: Lanes, greatest: Lanes) -> Lanes:
    low, high = _limits(m, k)
    return larger(-clip(least, low, high), clip(greatest, low, high))


@kernel
def _note_input_peak(m: MetricsRecord, k: int, mask: Mask, least: Lanes, greatest: Lanes) -> None:
    peak = larger(m.peak_input, _input_size(m, k, least, greatest))
    m.peak_input = where(mask, peak, m.peak_input)


@kernel
def _ask_law(s: Frame, m: MetricsRecord, k: int, mask: Mask) -> None:
    """Count what the law puts out at the scratch state.

    An interpolant only says where to ask. Its own value would overshoot a law that switches or
    levels off.
    """
    call_in_block(s, m, s.probe, m.state, m.probes)
    _note_input_peak(m, k, mask, m.probes[k], m.probes[k])


@kernel
def _input_peak_within(s: Frame, m: MetricsRecord, k: int, mask: Mask, command: Four) -> None:
    x, y, inner = s.x + m.first, s.work + m.first, s.inner + m.first
    for theta in cubic.turning_points(command):
        guess = cubic.value(command, theta)
        wanted = mask & (theta > 0.0) & (theta < 1.0)
        wanted = wanted & (_input_size(m, k, guess, guess) > m.peak_input)
        if any_lane(wanted):
            for i in range(min(m.states, s.probed)):
                path = cubic.fit((x[i], inner[i], inner[s.size + i], y[i]))
                m.state[i] = cubic.value(path, theta)
            s.now = fma(theta, s.h, s.t)
            _ask_law(s, m, k, wanted)


@kernel
def _bridge_peaks(s: Frame, m: MetricsRecord, counted: Mask) -> None:
    """Sample the peaks between the step's ends. One path of the noise moves both e and u."""
    e, variance = at_nodes(s, m, _ERROR), _variance(s, m, _ERROR)
    gain = bridge.gain_on(s, m.gains + (m.states + _ERROR))
    record = where(m.gates[_IN_TAIL] != 0.0, m.steady_peak, m.peak_error)
    # Rough draws mostly tell that no record falls, and whether the error leaves the band.
    rise, dip = bridge.rough_draws(s, m.p)
    up, down, most = where(gain > 0.0, rise, dip), where(gain < 0.0, rise, dip), larger(rise, dip)
    leaves = _can_leave(e, variance, m.band, up - bridge.ROUGHNESS, down - bridge.ROUGHNESS)
    _note_outside(s, m, counted & leaves)
    level = where(leaves, record, smaller(record, m.band))
    wanted = for_error = counted & _can_leave(e, variance, level, up, down)
    for k in range(1, m.inputs + 1):
        wanted = wanted | (counted & _input_can_peak(s, m, k, most))
    if not any_lane(wanted):
        return
    rise, dip = bridge.draws(s, m.p)
    peak = spread(0.0)
    for side in (1.0, -1.0):
        draw = where(side * gain > 0.0, rise, dip)
        furthest = larger(side * e[0], side * e[3])
        peak = larger(peak, furthest + bridge.excess(e[3] - e[0], variance, draw))
    _note_error_peak(s, m, for_error, peak)
    for k in range(1, m.inputs + 1):
        _bridge_input(s, m, k, counted & _input_can_peak(s, m, k, most), rise, dip)


@kernel
def _can_leave(e: Four, variance: Lanes, band: Lanes, up: Lanes, down: Lanes) -> Mask:
    above = bridge.can_pass(e[0], e[3], variance, band, up)
    return above | bridge.can_pass(-e[0], -e[3], variance, band, down)


@kernel
def _input_can_peak(s: Frame, m: MetricsRecord, k: int, most: Lanes) -> Mask:
    v = at_nodes(s, m, k)
    return bridge.can_pass(absolute(v[0]), absolute(v[3]), _variance(s, m, k), m.peak_input, most)


@kernel
def _bridge_input(s: Frame, m: MetricsRecord, k: int, mask: Mask, rise: Lanes, dip: Lanes) -> None:
    v, gains = at_nodes(s, m, k), m.gains + (m.states + k)
    gain = bridge.gain_on(s, gains)
    for side in (1.0, -1.0):
        draw = where(side * gain > 0.0, rise, dip)
        excess = bridge.excess(v[3] - v[0], gain * gain * s.h, draw)
        at_end = side * v[3] > side * v[0]
        guess = where(at_end, v[3], v[0]) + side * excess
        wanted = mask & (_input_size(m, k, guess, guess) > m.peak_input)
        if any_lane(wanted):
            for i in range(m.states):
                m.state[i] = where(at_end, s.work[m.first + i], s.x[m.first + i])
            for noise in range(s.wiener_count):  # each does its share of the excess
                shift = excess / (side * gain) * (gains[noise * s.gains] / gain)
                for i in range(m.states):
                    m.state[i] = fma(m.gains[noise * s.gains + i], shift, m.state[i])
            s.now = where(at_end, s.end, s.t)
            _ask_law(s, m, k, wanted)


@dataclass(frozen=True)
class MetricsMonitor(Callback[tuple[np.ndarray, ...]]):
    """Gives the integrals and peaks from which `trials.metrics` derives the metrics."""

    band: float

    reads_only_probes = True

    def attach(self, batch: Batch) -> tuple[np.ndarray, ...]:
        is_rough = batch.noisy or not batch.frames["smooth"][0]
        function, each_block = measure_rough if is_rough else measure, not batch.program.means
        records = batch.add_kernel(
            MetricsRecord, function, each_block=each_block, in_chunks=each_block
        )
        records = records.reshape(batch.groups, -1)
        records["band"], records["inputs"] = self.band, batch.program.commands
        records["gates"] = by_block(batch.gates, records)
        return records, bind_to_blocks(batch, records)

    def read(self, batch: Batch, attached: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
        names = "ise iae effort peak_error peak_input steady_ise steady_peak saturated_time"
        return {name: batch.by_trial(attached[0][name]) for name in [*names.split(), "outside_at"]}
