"""A signal within one step, as the cubic through its values at the four Gauss–Lobatto nodes."""

from typing import TypeAlias

import numpy as np

from neurocontrol.compile.lanes import (
    Lanes,
    Mask,
    absolute,
    copysign,
    fma,
    kernel,
    larger,
    smaller,
    spread,
    sqrt,
    where,
)
from neurocontrol.solvers.solver import INNER_NODES

Four: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]

NODES = (0.0, *INNER_NODES, 1.0)
_FIT = tuple(map(tuple, np.linalg.inv(np.vander(NODES, increasing=True))[1:, 1:].tolist()))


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
def mean_size_across_zero(v: Four) -> Lanes:
    """Return the mean of |cubic|, given that its ends differ in sign."""
    c = fit(v)
    root = _within_step(v[0] / (v[0] - v[3]))
    for _ in range(2):
        slope = fma(fma(3.0 * c[3], root, 2.0 * c[2]), root, c[1])
        root = _within_step(root - value(c, root) / slope)
    before = _integral(c, root)
    return absolute(before) + absolute(_integral(c, spread(1.0)) - before)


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


@kernel
def share_positive(v: Four) -> Lanes:
    """Return the share of the step in which the straight lines between the nodes are above 0."""
    share = spread(0.0)
    for i in range(3):
        share = fma(share_of_line(v[i], v[i + 1]), NODES[i + 1] - NODES[i], share)
    return share
