"""Cubic interpolation of a signal within one step, through the four Gauss–Lobatto nodes."""

from typing import TypeAlias

import numpy as np
from numpy.polynomial.legendre import leggauss

from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    copysign,
    fma,
    kernel,
    larger,
    smaller,
    spread,
    sqrt,
    where,
)
from neurocontrol.kernel.simd.maths import clip
from neurocontrol.kernel.steppers.solver import INNER_NODES

Four: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]

NODES = (0.0, *INNER_NODES, 1.0)
_FIT = tuple(map(tuple, np.linalg.inv(np.vander(NODES, increasing=True))[1:, 1:].tolist()))
# (node, weight) of the Gauss–Legendre rule on [0, 1] that is exact for the square of a cubic
_GAUSS = tuple(((float(x) + 1) / 2, float(w) / 2) for x, w in np.transpose(leggauss(4)))
_MOST_ITERATIONS, _SETTLED = 30, 1e-4  # of Newton's method, whose error is then the square of this


@kernel
def _dot(weights: tuple[float, ...], a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return fma(a, weights[0], fma(b, weights[1], c * weights[2]))


@kernel
def fit(v: Four) -> Four:
    """Return the coefficients, lowest power first, in the fraction of the step."""
    a, b, c = v[1] - v[0], v[2] - v[0], v[3] - v[0]
    return v[0], _dot(_FIT[0], a, b, c), _dot(_FIT[1], a, b, c), _dot(_FIT[2], a, b, c)


@kernel
def value(c: Four, x: Lanes) -> Lanes:
    return fma(fma(fma(c[3], x, c[2]), x, c[1]), x, c[0])


@kernel
def span(v: Four) -> tuple[Lanes, Lanes]:
    """Return the least and the greatest of the four values."""
    least = smaller(smaller(v[0], v[1]), smaller(v[2], v[3]))
    return least, larger(larger(v[0], v[1]), larger(v[2], v[3]))


@kernel
def overshoot(least: Lanes, greatest: Lanes) -> Lanes:
    """Return how far the cubic can pass its nodes' span (their Lebesgue constant is 1.5)."""
    return 0.25 * (greatest - least)


@kernel
def _within_step(x: Lanes) -> Lanes:
    return smaller(larger(spread(0.0), x), 1.0)  # NaN becomes 0


@kernel
def turning_points(c: Four) -> tuple[Lanes, Lanes]:
    """Return two fractions of the step, among which are all the cubic's inner extremes."""
    q = -(c[2] + copysign(sqrt(fma(c[2], c[2], -3.0 * c[3] * c[1])), c[2]))
    return _within_step(c[1] / q), _within_step(q / (3.0 * c[3]))


@kernel
def extremes(v: Four, refine: Mask) -> tuple[Lanes, Lanes]:
    """Return the cubic's least and greatest value; outside the mask, those of its nodes."""
    c = fit(v)
    first, second = turning_points(c)
    a, b = where(refine, value(c, first), v[0]), where(refine, value(c, second), v[0])
    least, greatest = span(v)
    return smaller(least, smaller(a, b)), larger(greatest, larger(a, b))


@kernel
def _integral(c: Four, x: Lanes) -> Lanes:
    return x * fma(fma(fma(0.25 * c[3], x, (1 / 3) * c[2]), x, 0.5 * c[1]), x, c[0])


@kernel
def _may_turn(c: Four) -> Mask:
    return absolute(c[1]) <= fma(absolute(c[2]), 2.0, 3.0 * absolute(c[3]))


@kernel
def _monotone_pieces(c: Four, turns: Mask) -> Four:
    """Return the ends of three parts of the step, in each of which the cubic rises or falls."""
    first = second = spread(0.0)
    if any_lane(turns):
        a, b = turning_points(c)
        first, second = where(turns, smaller(a, b), 0.0), where(turns, larger(a, b), 0.0)
    return spread(0.0), first, second, spread(1.0)


@kernel
def _slope(c: Four, x: Lanes) -> Lanes:
    return fma(fma(3.0 * c[3], x, 2.0 * c[2]), x, c[1])


@kernel
def _reaching(c: Four, a: Lanes, b: Lanes, level: Lanes, mask: Mask) -> Lanes:
    """Return where a monotone piece from a to b is nearest to a level, by Newton's method."""
    first, last = value(c, a) - level, value(c, b) - level
    x = where((value(c, b) > value(c, a)) ^ (first < 0.0), a, b)  # the level may be infinite
    moving = mask & ((first < 0.0) ^ (last < 0.0))
    for iteration in range(_MOST_ITERATIONS):
        if not any_lane(moving):
            break
        if iteration == 0:
            x = where(moving, fma(b - a, first / (first - last), a), x)
        better = smaller(larger(a, x - (value(c, x) - level) / _slope(c, x)), b)
        x, moving = where(moving, better, x), moving & (absolute(better - x) > _SETTLED)
    return x


@kernel
def mean_size(v: Four, mask: Mask) -> Lanes:
    """Return the mean of |cubic|."""
    c = fit(v)
    # Mostly the cubic is nearly straight, and two steps of Newton's method find its one root.
    root = _within_step(v[0] / (v[0] - v[3]))
    for _ in range(2):
        root = _within_step(root - value(c, root) / _slope(c, root))
    before = _integral(c, where(v[0] * v[3] < 0.0, root, 0.0))
    size = absolute(before) + absolute(_integral(c, spread(1.0)) - before)
    turns = mask & _may_turn(c)
    return where(turns, _mean_size_by_pieces(c, turns), size) if any_lane(turns) else size


@kernel
def _mean_size_by_pieces(c: Four, mask: Mask) -> Lanes:
    ends, total = _monotone_pieces(c, mask), spread(0.0)
    for i in range(3):
        a, b = ends[i], ends[i + 1]
        if any_lane(mask & (b > a)):
            at_root = _integral(c, _reaching(c, a, b, spread(0.0), mask))
            part = absolute(at_root - _integral(c, a)) + absolute(_integral(c, b) - at_root)
            total = where(b > a, total + part, total)
    return total


@kernel
def clipped_means(v: Four, low: Lanes, high: Lanes, mask: Mask) -> tuple[Lanes, Lanes]:
    """Return the mean square of the clipped cubic, and the share of the step in which it is."""
    c = fit(v)
    ends, square, share = _monotone_pieces(c, mask & _may_turn(c)), spread(0.0), spread(0.0)
    for i in range(3):
        a, b = ends[i], ends[i + 1]
        wanted = mask & (b > a)
        if any_lane(wanted):
            at_low, at_high = _reaching(c, a, b, low, wanted), _reaching(c, a, b, high, wanted)
            start, end = smaller(at_low, at_high), larger(at_low, at_high)
            before, after = clip(value(c, a), low, high), clip(value(c, b), low, high)
            part = fma(before * before, start - a, after * after * (b - end))
            for node, weight in _GAUSS:
                inner = value(c, fma(end - start, node, start))
                part = fma(inner * inner, weight * (end - start), part)
            square = where(wanted, square + part, square)
            share = where(wanted, share + ((start - a) + (b - end)), share)
    return square, share


@kernel
def last_outside(v: Four, band: Lanes) -> Lanes:
    """Return the last fraction of the step at which |cubic| > band."""
    c = fit(v)
    first, second = turning_points(c)
    outside, inside = spread(0.0), spread(1.0)
    for x in (first, second, inside):
        outside = where(absolute(value(c, x)) > band, larger(outside, x), outside)
    for _ in range(40):
        middle = 0.5 * (outside + inside)
        beyond = absolute(value(c, middle)) > band
        outside, inside = where(beyond, middle, outside), where(beyond, inside, middle)
    return outside


@kernel
def share_of_line(a: Lanes, b: Lanes) -> Lanes:
    """Return the share of a straight line from a to b that is above 0."""
    positive = larger(a, 0.0) + larger(b, 0.0)
    return where(positive > 0.0, positive / (absolute(a) + absolute(b)), 0.0)
