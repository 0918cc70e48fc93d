"""Pulse trains, sums of sines and table look-up, as loops that keep generated code short."""

import math

from neurocontrol.ir.symbols import PULSE_ROWS, SINE_ROWS
from neurocontrol.kernel.simd.lanes import Lanes, Rows, floor, fma, kernel, smaller, spread, where
from neurocontrol.kernel.simd.maths import cos, sin
from neurocontrol.kernel.simd.memory import gather


@kernel
def _pulse(term: Rows, t: Lanes) -> tuple[Lanes, Lanes]:
    """Return one term's level at t, and its first edge after t."""
    amplitude, start, width, period, gap = term[0], term[1], term[2], term[3], term[5]
    last = floor(term[4]) - 1.0
    n = floor((t - start) / period)
    n = where(t >= start + (n + 1.0) * period, n + 1.0, where(t < start + n * period, n - 1.0, n))
    n = smaller(n, last)
    begun = where(n > 0.0, start + n * period, start)
    first, second = begun + width, begun + width + gap
    level = where(t < first, 1.0, where((t >= second) & (t < second + width), -1.0, 0.0))
    edge = where(n < last, start + (n + 1.0) * period, math.inf)
    for later in (first, second, second + width):
        edge = where(later > t, smaller(edge, later), edge)
    waiting = (t < start) | (last < 0.0)
    return where(waiting, 0.0, amplitude * level), where(t < start, start, edge)


@kernel
def pulse_level(rows: Rows, terms: int, t: Lanes) -> Lanes:
    """Return the value of `Pulses` from t until its next edge."""
    total = spread(0.0)
    for i in range(terms):
        total = total + _pulse(rows + PULSE_ROWS * i, t)[0]
    return total


@kernel
def next_edge(rows: Rows, terms: int, t: Lanes) -> Lanes:
    """Return the first edge of `Pulses` after t."""
    first = spread(math.inf)
    for i in range(terms):
        edge = _pulse(rows + PULSE_ROWS * i, t)[1]
        first = where(edge > t, smaller(first, edge), first)
    return first


@kernel
def sine_sum(rows: Rows, terms: int, order: int, t: Lanes) -> Lanes:
    """Evaluate `Sines`."""
    total = spread(0.0)
    for i in range(terms):
        amplitude, frequency = rows[SINE_ROWS * i], 2 * math.pi / rows[SINE_ROWS * i + 1]
        for _ in range(order):
            amplitude = amplitude * frequency
        wave = cos(frequency * t) if order % 2 else sin(frequency * t)
        total = fma(amplitude, -wave if order % 4 >= 2 else wave, total)
    return total


@kernel
def entry(columns: Rows, first: int, place: Lanes) -> Lanes:
    """Evaluate `Entry`, for the column that begins at ``first``."""
    return gather(columns, place + first, place >= 0.0)


@kernel
def piece(columns: Rows, first: int, count: int, x: Lanes) -> Lanes:
    """Evaluate `Piece` by bisection, for ``count`` edges."""
    low, left = spread(0.0), count - 1
    while left > 1:
        half = left // 2
        low = where(entry(columns, first, low + half) <= x, low + half, low)
        left -= half
    return low
