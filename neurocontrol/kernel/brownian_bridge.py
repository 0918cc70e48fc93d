"""The Brownian bridge: how far a path that white noise drives strays within a step.

Between the values a and b, with a variance v over the step, the path passes a level L above both
with the probability exp(−2(L − a)(L − b)/v). Setting that to a uniform number samples its highest
point (Glasserman, "Monte Carlo Methods in Financial Engineering").
"""

import math

from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    absolute,
    copysign,
    fma,
    kernel,
    spread,
    sqrt,
    where,
)
from neurocontrol.kernel.simd.maths import log, log2_of_ratio
from neurocontrol.kernel.simd.random import PAIR_BITS, uniform_pair

LARGEST_DRAW = (PAIR_BITS + 1) * math.log(2)
ROUGHNESS = 0.062


@kernel
def draws(s: Frame, p: Rows) -> tuple[Lanes, Lanes]:
    """Return two standard exponential numbers, for the noise's rise and its dip in this step."""
    rise, dip = uniform_pair(p[s.wiener_key], s.steps)
    return -log(rise), -log(dip)


@kernel
def rough_draws(s: Frame, p: Rows) -> tuple[Lanes, Lanes]:
    """Return the `draws` without their logarithms: too large, by less than `ROUGHNESS`."""
    rise, dip = uniform_pair(p[s.wiener_key], s.steps)
    one, scale = spread(1.0), -math.log(2)
    return fma(log2_of_ratio(rise, one), scale, 0.001), fma(log2_of_ratio(dip, one), scale, 0.001)


@kernel
def joined(a: Lanes, b: Lanes) -> Lanes:
    """Return the gain of one noise that acts as two independent ones do, signed as the larger."""
    return copysign(sqrt(fma(a, a, b * b)), where(absolute(b) > absolute(a), b, a))


@kernel
def gain_on(s: Frame, gains: Rows) -> Lanes:
    """Return the joined gain on one value, given its row of the first noise's gains."""
    total = gains[0]
    for noise in range(1, s.wiener_count):
        total = joined(total, gains[noise * s.gains])
    return total


@kernel
def lost_variance(s: Frame, gains: Rows, row: int) -> Lanes:
    """Return the variance that a value lacks if it reads a noisy past between two steps' ends."""
    total = spread(0.0)
    for noise in range(s.wiener_count if s.history and s.white >= 0 else 0):
        own = gains + noise * s.gains
        total = fma(own[row] * own[row], own[s.gains - 1], total)
    return total


@kernel
def excess(change: Lanes, variance: Lanes, draw: Lanes) -> Lanes:
    """Return by how much the path passes the further of its ends, which differ by ``change``."""
    return 0.5 * (sqrt(fma(change, change, 2.0 * variance * draw)) - absolute(change))


@kernel
def can_pass(a: Lanes, b: Lanes, variance: Lanes, level: Lanes, most: Lanes) -> Mask:
    """Tell whether a draw of at ``most`` could take the path from a to b above the level."""
    reachable = (level - a) * (level - b) < 0.5 * most * variance
    return (variance > 0.0) & ((a > level) | reachable)
