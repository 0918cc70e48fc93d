"""Online reductions of a signal: its last value, its moments or its extreme.

They read a probe at the step's four nodes, so they leave the stages to a fused step. Most steps
need no more. The rest go to `in_pieces`, which gives an ordinary lane the same bits.
"""

import math
from dataclasses import dataclass

import numpy as np

from neurocontrol.kernel import brownian_bridge, cubic
from neurocontrol.kernel.batch import Batch, Callback, Results
from neurocontrol.kernel.cubic import NODES, Four
from neurocontrol.kernel.frame import COINCIDENCE, Frame
from neurocontrol.kernel.observers.block import (
    BlockRecord,
    at_nodes,
    bind_to_blocks,
    call_in_block,
)
from neurocontrol.kernel.simd.cache import entry_point
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    fma,
    kernel,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.kernel.simd.structs import call

# A piece of a step is fine enough once the cubic misses its middle by less than this share of the
# signal's size, weighted by the piece's share of the step. Lobatto's rule is then far closer still.
_TOLERANCE = 1e-6
_MOST_PIECES = 2**14  # tried in one step
_OUTGROWN = 1e3  # a signal that has grown by this factor has left what was unresolved behind


class ReducerRecord(BlockRecord):
    in_pieces: int
    probe: int
    start: float
    side: float  # 1 for the greatest value, −1 for the least, and 0 for the moments
    is_free: int  # no rate holds the signal, so the solver's steps need not resolve it
    is_plain: int  # an ordinary step can be taken whole
    level: Lanes  # the last value; or side × the extreme; or the first, which the moments are about
    total: Lanes
    squares: Lanes
    size: Lanes  # of a free signal so far
    unresolved: Lanes  # its size when a step last took too many pieces


@kernel
def keep_last(s: Frame, m: ReducerRecord) -> None:
    if not s.closing:
        m.level = where(s.accepted, m.nodes[3 * s.probes + m.probe], m.level)


@kernel
def keep_moments(s: Frame, m: ReducerRecord) -> None:
    counted = _counted(s, m)
    if s.closing or not any_lane(counted):
        return
    if m.is_plain and not any_lane(_opening(s, m, counted)):
        _add(m, counted, counted & ~counted, at_nodes(s, m, m.probe), s.h)
    else:
        call(m.in_pieces, s, m)


@kernel
def keep_extreme(s: Frame, m: ReducerRecord) -> None:
    counted = _counted(s, m)
    if s.closing or not any_lane(counted):
        return
    if not m.is_plain or any_lane(
        _opening(s, m, counted) | _may_pass(m, counted, at_nodes(s, m, m.probe))
    ):
        call(m.in_pieces, s, m)


@kernel
def _counted(s: Frame, m: ReducerRecord) -> Mask:
    # A step that ends on an edge at ``start`` lies before it, so the window sees what follows.
    return s.accepted & (s.end > m.start * (1 + COINCIDENCE))


@kernel
def _opening(s: Frame, m: ReducerRecord, counted: Mask) -> Mask:
    return counted & (s.t <= m.start * (1 + COINCIDENCE))


@kernel
def _add(m: ReducerRecord, mask: Mask, rough: Mask, v: Four, h: Lanes) -> None:
    """Use Lobatto's rule, or on a rough path the trapezoid, which is unbiased there."""
    a, b, c, d = v[0] - m.level, v[1] - m.level, v[2] - m.level, v[3] - m.level
    ends, inner = h * where(rough, 0.5, 1 / 12), h * where(rough, 0.0, 5 / 12)
    m.total = where(mask, fma(ends, a + d, fma(inner, b + c, m.total)), m.total)
    squares = fma(ends, fma(a, a, d * d), fma(inner, fma(b, b, c * c), m.squares))
    m.squares = where(mask, squares, m.squares)


@kernel
def _may_pass(m: ReducerRecord, mask: Mask, v: Four) -> Mask:
    """Tell where the cubic through the values could set a record, or is undefined."""
    least, greatest = cubic.span(v)
    bound = (greatest if m.side > 0.0 else -least) + cubic.overshoot(least, greatest)
    return mask & ~(fma(v[3], 0.0, bound) <= m.level)


@kernel
def _note(m: ReducerRecord, mask: Mask, value: Lanes) -> None:
    """Count a value towards the extreme. One that is undefined makes that undefined for good."""
    m.level = where(mask, where(value == value, larger(m.level, m.side * value), math.nan), m.level)


@kernel
def _go_to(s: Frame, m: ReducerRecord, theta: Lanes) -> None:
    """Set the scratch state and the time to those at a fraction of the step."""
    x, y, inner = s.x + m.first, s.work + m.first, s.inner + m.first
    for i in range(min(m.states, s.probed)):
        if s.smooth:
            m.state[i] = cubic.value(cubic.fit((x[i], inner[i], inner[s.size + i], y[i])), theta)
        else:
            m.state[i] = fma(y[i] - x[i], theta, x[i])
    s.now = fma(theta, s.h, s.t)


@kernel
def _value(s: Frame, m: ReducerRecord) -> Lanes:
    """Evaluate the signal itself: an interpolant would overshoot one that levels off."""
    call_in_block(s, m, s.probe, m.state, m.probes)
    return m.probes[m.probe]


@kernel
def _at(s: Frame, m: ReducerRecord, theta: Lanes) -> Lanes:
    _go_to(s, m, theta)
    return _value(s, m)


@kernel
def _piece(s: Frame, m: ReducerRecord, mask: Mask, low: Lanes, high: Lanes) -> Four:
    """Return the signal at the four nodes of a part of the step."""
    v, is_part = at_nodes(s, m, m.probe), mask & ((low > 0.0) | (high < 1.0))
    if any_lane(is_part):
        for node in NODES:  # each takes the last place, and moves the others up
            value = where(is_part, _at(s, m, fma(high - low, node, low)), v[0])
            v = v[1], v[2], v[3], value
    return v


@kernel
def _is_coarse(s: Frame, m: ReducerRecord, mask: Mask, v: Four, low: Lanes, high: Lanes) -> Mask:
    middle = _at(s, m, 0.5 * (low + high))
    least, greatest = cubic.span(v)
    m.size = where(mask, larger(larger(m.size, absolute(middle)), larger(-least, greatest)), m.size)
    # These weights give the middle of the cubic through the four nodes.
    miss = absolute(middle - (0.625 * (v[1] + v[2]) - 0.125 * (v[0] + v[3])))
    is_hopeful = m.size > _OUTGROWN * m.unresolved
    return mask & is_hopeful & (miss * (high - low) > _TOLERANCE * m.size)


@kernel
def in_pieces(s: Frame, m: ReducerRecord) -> None:
    """Take a step where the window opens, noise acts, a record may fall or the signal is free."""
    pending, gain = _counted(s, m), spread(0.0)
    opening = _opening(s, m, pending)
    if s.white >= 0:
        s.now = s.t
        call_in_block(s, m, s.noise_gains, s.x + m.first, m.gains)
        gain = brownian_bridge.gain_on(s, m.gains + (m.states + m.probe))
    rough = gain != 0.0 if s.smooth else pending
    low, width, tries = where(opening, larger((m.start - s.t) / s.h, 0.0), 0.0), spread(1.0), 0
    # A step that ends where the noise first reached a guard has gone no further.
    whole = pending if s.is_network else pending & ~s.cut
    if s.white >= 0 and m.is_free and m.side != 0.0:
        # A free signal may bend or lie flat, so it follows the states where that is exact.
        _bridge_states(
            s, m, whole if s.wiener_count == 1 else whole & (gain == 0.0), low, spread(1.0)
        )
    while any_lane(pending):
        high = smaller(low + width, 1.0)
        v, taken = _piece(s, m, pending, low, high), pending
        if m.is_free and any_lane(pending & ~rough):
            tries += 1
            if tries % _MOST_PIECES == 0:
                m.unresolved = where(pending, m.size, m.unresolved)
            taken = pending & ~_is_coarse(s, m, pending & ~rough, v, low, high)
        if m.side == 0.0:
            m.level = where(taken & opening, v[0], m.level)
            _add(m, taken, rough, v, s.h * (high - low))
            lost = (
                s.h * (high - low) * brownian_bridge.lost_variance(s, m.gains, m.states + m.probe)
            )
            m.squares = where(taken, m.squares + lost, m.squares)
        else:
            _seek_extreme(s, m, _may_pass(m, taken, v), v, low, high)
            if s.white >= 0 and (not m.is_free or s.wiener_count > 1):
                _bridge(s, m, taken & whole, v, low, high, gain)
        width = (high - low) * where(taken, 2.0, 0.5)
        low, opening = where(taken, high, low), opening & ~taken
        pending = pending & (low < 1.0) & ~(taken & (high == 1.0))


@kernel
def _seek_extreme(s: Frame, m: ReducerRecord, mask: Mask, v: Four, low: Lanes, high: Lanes) -> None:
    if not any_lane(mask):
        return
    for value in v:
        _note(m, mask, value)
    if s.smooth:
        c = cubic.fit(v)
        for x in cubic.turning_points(c):
            wanted = mask & (x > 0.0) & (x < 1.0) & (m.side * cubic.value(c, x) > m.level)
            if any_lane(wanted):
                _note(m, wanted, _at(s, m, fma(high - low, x, low)))


@kernel
def _bridge(
    s: Frame, m: ReducerRecord, mask: Mask, v: Four, low: Lanes, high: Lanes, gain: Lanes
) -> None:
    """Sample the extreme between the ends, with the draws that the metrics and the events use."""
    a, b, variance = m.side * v[0], m.side * v[3], gain * gain * s.h * (high - low)
    wanted = mask & brownian_bridge.can_pass(a, b, variance, m.level, brownian_bridge.LARGEST_DRAW)
    if not any_lane(wanted):
        return
    rise, dip = brownian_bridge.draws(s, m.p)
    excess = brownian_bridge.excess(b - a, variance, where(m.side * gain > 0.0, rise, dip))
    wanted = wanted & (larger(a, b) + excess > m.level)
    if any_lane(wanted):
        _go_to(s, m, where(b > a, high, low))
        for noise in range(s.wiener_count):  # each does its share of the excess
            gains = m.gains + noise * s.gains
            shift = excess / (m.side * gain) * (gains[m.states + m.probe] / gain)
            for i in range(min(m.states, s.probed)):
                m.state[i] = fma(gains[i], shift, m.state[i])
        value = _value(s, m)
        _note(m, wanted & (value == value), value)


@kernel
def _bridge_states(s: Frame, m: ReducerRecord, mask: Mask, low: Lanes, high: Lanes) -> None:
    """Look at both extremes of each noise's path."""
    if not any_lane(mask):
        return
    rise, dip = brownian_bridge.draws(s, m.p)
    for noise in range(s.wiener_count):
        gains, change = m.gains + noise * s.gains, spread(math.nan)
        # The change of the Wiener process, as a driven state shows it.
        for i in range(min(m.states, s.probed)):
            moved = (s.work[m.first + i] - s.x[m.first + i]) / gains[i]
            change = where((change != change) & (gains[i] != 0.0), moved * (high - low), change)
        for side in (1.0, -1.0):
            shift = side * brownian_bridge.excess(
                change, s.h * (high - low), rise if side > 0 else dip
            )
            _go_to(s, m, where(side * change > 0.0, high, low))
            for i in range(min(m.states, s.probed)):
                m.state[i] = fma(gains[i], shift, m.state[i])
            value = _value(s, m)
            _note(m, mask & (change == change) & (value == value), value)


_Attached = tuple[np.ndarray, np.ndarray]
_KINDS = {
    "last": (keep_last, 0.0),
    "moments": (keep_moments, 0.0),
    "greatest": (keep_extreme, 1.0),
    "least": (keep_extreme, -1.0),
}


@dataclass(frozen=True)
class Reducer(Callback[_Attached]):
    """Watches one of the program's ``measured`` signals from ``start``.

    The ``kind`` is "last", "greatest", "least" or "moments". Under `key` it gives that value, or
    the mean and the variance along a last axis; under "`key`.unresolved", where the signal varied
    too fast to follow.
    """

    kind: str
    signal: str
    start: float
    is_free: bool

    @property
    def key(self) -> str:
        """The name of its result."""
        return f"tally.{self.kind}.{self.start!r}.{self.signal}"

    def attach(self, batch: Batch) -> _Attached:
        program, frames, (function, side) = batch.program, batch.frames, _KINDS[self.kind]
        frames["probe_from"] = np.minimum(frames["probe_from"], self.start)
        records = batch.add_kernel(ReducerRecord, function, each_block=not program.probes_once)
        records = records.reshape(batch.groups, -1)
        if function is not keep_last:
            records["in_pieces"] = entry_point(in_pieces, Frame.pointer, ReducerRecord.pointer)
        records["probe"] = (
            program.probes - len(program.measured) + program.measured.index(self.signal)
        )
        records["start"], records["side"], records["level"] = self.start, side, -np.inf
        records["is_free"] = self.is_free
        records["is_plain"] = frames["smooth"][0] and not (self.is_free or batch.noisy)
        return records, bind_to_blocks(batch, records)

    def read(self, batch: Batch, attached: _Attached) -> Results:
        level, total, squares, size, unresolved = (
            batch.by_trial(attached[0][name])
            for name in ("level", "total", "squares", "size", "unresolved")
        )
        value = -level if self.kind == "least" else level
        if self.kind == "moments":
            with np.errstate(all="ignore"):  # a trial that diverged may hold anything
                window = batch.job.duration - self.start
                offset = total / window
                variance = np.maximum(squares / window - offset**2, 0.0)
                value = np.stack([level + offset, variance], axis=-1)
        doubtful = (unresolved > 0) & (size <= _OUTGROWN * unresolved)
        return {self.key: value, f"{self.key}.unresolved": doubtful}
