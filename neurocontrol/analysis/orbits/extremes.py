"""The least and the greatest output on a cycle, and the instant that counts as its start."""

import numpy as np

from neurocontrol.analysis.orbits.shooting import Orbit
from neurocontrol.model.components.events import SPIKE

_BESIDE = 1e-12  # of the period
_FLAT = 1e-9  # of its size: an output that swings less takes no part in the cycle


def extremes(orbit: Orbit) -> tuple[float, float]:
    """Return the output's, between the samples too."""
    output, free, beside = orbit.pieces.output, orbit.pieces.free, np.zeros(0)
    if len(times := orbit.events(orbit.flow.resets)):
        # The same run again takes the same steps, and so has its events at the very same times.
        sides = np.unique(np.add.outer(times / orbit.period, [-_BESIDE, _BESIDE]).clip(0, 1))
        again = orbit.flow.shoot(orbit.nodes, orbit.spans, orbit.value, orbit.units, sides)
        beside = again.output.ravel()
    tops = []
    for sign in (-1, 1):
        before, middle, after = (sign * output[:, i : output.shape[1] - 2 + i] for i in range(3))
        bend, slope = 2 * middle - before - after, (after - before) / 2
        # A parabola's vertex counts if it lies among its three samples, and no jump does.
        is_top = (np.abs(slope) < bend) & free[:, :-2] & free[:, 2:]
        for share in times / orbit.period * (output.shape[1] - 1):
            is_top[:, max(int(share) - 1, 0) : int(share) + 1] = False
        vertices = middle[is_top] + slope[is_top] ** 2 / (2 * bend[is_top])
        tops.append(float(sign * np.r_[vertices, sign * output.ravel(), sign * beside].max()))
    return tops[0], tops[1]


def origin(orbit: Orbit) -> float:
    """Return the time of the spike after the longest silence, or else of the output's peak."""
    from scipy.optimize import brentq

    if len(spikes := orbit.events([SPIKE])):
        return float(spikes[np.diff(spikes, prepend=spikes[-1] - orbit.period).argmax()])
    pieces, field, period = orbit.pieces, orbit.flow.field, orbit.period
    is_flat = np.ptp(pieces.output) <= _FLAT * np.abs(pieces.output).max()
    widest = (np.ptp(pieces.states, axis=(0, 2)) / orbit.units).argmax()
    heights = (pieces.states[:, widest] if is_flat else pieces.output)[:, :-1].ravel()
    starts = np.cumsum(orbit.spans) - orbit.spans
    times = (starts[:, None] + np.outer(orbit.spans, orbit.shares[:-1])).ravel()
    around = np.r_[times[-1] - period, times, period]
    before, middle, after = around[heights.argmax() + np.arange(3)]
    for time in orbit.events(orbit.flow.resets):
        if before <= time <= after:
            return float(time)

    def rise(time: float) -> float:
        x = orbit.at([time]).ends[0]
        rates = field(x, orbit.value)
        return float(rates[widest] if is_flat else field.output(x, orbit.value)[1:] @ rates)

    if not rise(before) > 0 > rise(after):
        return float(middle)
    return float(brentq(rise, before, after, xtol=1e-13 * period))
