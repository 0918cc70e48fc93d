"""Elementary functions on lanes, within a few ulp of the C library over their whole range.

A call into the C library handles one lane at a time, so the functions that neuron models use are
written out: a range reduction, then a polynomial that is exact to round-off on what is left.
"""

import math
from fractions import Fraction

import numpy as np

from neurocontrol.kernel.simd.lanes import (
    Lanes,
    absolute,
    any_lane,
    as_signed,
    copysign,
    floor,
    fma,
    from_bits,
    from_c_library,
    has_scale,
    kernel,
    larger,
    scale,
    smaller,
    spread,
    to_bits,
    where,
)

# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ONE_BITS = 1023 << 52
_LN2, _LN2_REST = math.log(2), 2.3190468138462996e-17
_HALF_PI = (math.pi / 2, 6.123233995736766e-17, -1.4973849048591698e-33)
_REDUCIBLE = 1e9  # three parts of π/2 reduce an angle up to this size


def _highest_first(coefficients: list[float]) -> tuple[float, ...]:
    return tuple(reversed(coefficients))


def _economised(series: list[Fraction], radius: float, degree: int) -> list[float]:
    """Lower a polynomial's degree by subtracting Chebyshev polynomials, which changes it least."""
    while len(series) > degree + 1:
        n = len(series) - 1
        chebyshev = [round(c) for c in np.polynomial.chebyshev.cheb2poly([0] * n + [1])]
        multiple = series[n] / chebyshev[n]
        series = [
            series[i] - multiple * chebyshev[i] * Fraction(radius) ** (n - i) for i in range(n)
        ]
    return list(map(float, series))


# (exp(r) - 1 - r)/r² for |r| ≤ ln(2)/2: the Taylor series, economised from degree 13 to degree 9.
_EXP = _highest_first(_economised([Fraction(1, math.factorial(n)) for n in range(2, 16)], 0.347, 9))
_EXP_ODD, _EXP_EVEN = _EXP[::2], _EXP[1::2]
_SIN = _highest_first([(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 9)])
_COS = _highest_first([(-1) ** n / math.factorial(2 * n) for n in range(9)])
_ATANH = _highest_first([2 / (2 * n + 1) for n in range(1, 11)])
# x/(exp(x) - 1) = 1 - x/2 + x² times a series in x², from the Bernoulli numbers.
_BERNOULLI = _highest_first(
    [
        number / math.factorial(2 * n)
        for n, number in enumerate([1 / 6, -1 / 30, 1 / 42, -1 / 30], 1)
    ]
)

power = from_c_library("pow", 2)
log1p = from_c_library("log1p")
asin = from_c_library("asin")
acos = from_c_library("acos")
atan = from_c_library("atan")
_c_sin = from_c_library("sin")
_c_cos = from_c_library("cos")


@kernel
def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Evaluate a polynomial, highest power first, by Horner's rule."""
    total = spread(coefficients[0])
    for coefficient in coefficients[1:]:
        total = fma(total, x, coefficient)
    return total


@kernel
def clip(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Limit ``x`` to [low, high]; a NaN in ``x`` stays."""
    return smaller(larger(x, low), high)


@kernel
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Return the larger value, or NaN if either is."""
    return where(b != b, b, larger(a, b))


@kernel
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Return the smaller value, or NaN if either is."""
    return where(b != b, b, smaller(a, b))


@kernel
def _reduce(x: Lanes) -> tuple[Lanes, Lanes]:
    """Write exp(x) as 2^k (1 + q); return k + _ROUNDER, and q."""
    rounded = fma(x, 1 / _LN2, _ROUNDER)
    k = rounded - _ROUNDER
    r = fma(k, -_LN2_REST, fma(k, -_LN2, x))
    square = r * r  # two short chains of dependent operations run side by side
    return rounded, fma(
        square, fma(r, polynomial(square, _EXP_ODD), polynomial(square, _EXP_EVEN)), r
    )


@kernel
def _scale(x: Lanes, rounded: Lanes) -> Lanes:
    """Multiply by 2^k: in one instruction, or with the same result in two halves."""
    if has_scale():
        return scale(x, rounded - _ROUNDER)
    half = (to_bits(rounded) >> 1) << 52
    rest = (to_bits(rounded) << 52) - half
    return x * from_bits(half + _ONE_BITS) * from_bits(rest + _ONE_BITS)


@kernel
def exp(x: Lanes) -> Lanes:
    rounded, q = _reduce(smaller(larger(x, -746.0), 710.0))
    return _scale(1.0 + q, rounded)


@kernel
def expm1(x: Lanes) -> Lanes:
    rounded, q = _reduce(smaller(larger(x, -40.0), 710.0))
    inverse = from_bits(_ONE_BITS - (to_bits(smaller(rounded, _ROUNDER + 60)) << 52))
    return copysign(_scale(q + (1.0 - inverse), rounded), x)


@kernel
def exprel(x: Lanes) -> Lanes:
    """Return (exp(x) - 1)/x."""
    return where(x == 0.0, 1.0, expm1(x) / smaller(x, 1e3))


@kernel
def inverse_exprel(x: Lanes, exp_x: Lanes) -> Lanes:
    """Return x/(exp(x) - 1), the shape of a gating rate, from an exp(x) that is at hand."""
    square = x * x
    series = fma(square, polynomial(square, _BERNOULLI), fma(x, -0.5, 1.0))
    return where(square < 1 / 64, series, x / (exp_x - 1.0))


@kernel
def exprel_derivative(x: Lanes, order: float) -> Lanes:
    """Return a derivative of exprel: the integral of s^order exp(sx) over [0, 1]."""
    # Kummer's transformation gives a series of positive terms on either side of 0.
    size, negative, grown = absolute(x), x < 0.0, exp(x)
    series = spread(1.0)
    for k in range(26, 0, -1):
        ratio = where(negative, 1 / (order + k + 1), (order + k) / (k * (order + k + 1)))
        series = fma(series, size * ratio, 1.0)
    series = where(negative, grown, 1.0) * series / (order + 1)
    recurrence = (grown - 1.0) / x
    for n in range(1, int(order) + 1):
        recurrence = fma(-n, recurrence, grown) / x
    return where(size < 2.5, series, where(grown == math.inf, grown, recurrence))


@kernel
def tanh(x: Lanes) -> Lanes:
    grown = expm1(2.0 * smaller(absolute(x), 20.0))
    return copysign(grown / (grown + 2.0), x)


@kernel
def cosh(x: Lanes) -> Lanes:
    root = exp(0.5 * absolute(x))  # exp(x) itself overflows before cosh does
    half = 0.5 * root * root
    return half + 0.25 / half


@kernel
def sinh(x: Lanes) -> Lanes:
    grown = expm1(absolute(x))
    return copysign(where(grown > 1e300, cosh(x), 0.5 * (grown + grown / (grown + 1.0))), x)


@kernel
def log(x: Lanes) -> Lanes:
    subnormal = x < 2.0**-1022
    bits = to_bits(where(subnormal, x * 2.0**54, x))
    # Split x as 2^k (1 + f), with 1 + f between √½ and √2.
    biased = (bits + (_ONE_BITS - 0x3FE6A09E667F3BCD)) >> 52
    f = from_bits(bits + _ONE_BITS - (biased << 52)) - 1.0
    k = from_bits(to_bits(_ROUNDER) + biased) - where(subnormal, _ROUNDER + 1077, _ROUNDER + 1023)
    s = f / (2.0 + f)
    mantissa = fma(s, fma(s * s, polynomial(s * s, _ATANH), -f), f)
    result = fma(k, _LN2, fma(k, _LN2_REST, mantissa))
    special = where(x == 0.0, -math.inf, where(x < 0.0, math.nan, x))
    return where((x > 0.0) & (x < math.inf), result, special)


@kernel
def quarter_turns(r: Lanes, turns: Lanes) -> Lanes:
    """Return sin(r + turns·π/2), for |r| ≤ π/4 and a whole number of turns."""
    square = r * r
    sine = fma(r * square, polynomial(square, _SIN), r)
    value = where(turns != 2.0 * floor(0.5 * turns), polynomial(square, _COS), sine)
    return from_bits(to_bits(value) ^ ((to_bits(turns + _ROUNDER) >> 1) << 63))


@kernel
def _shifted_sine(x: Lanes, shift: float) -> Lanes:
    turns = fma(x, 2 / math.pi, _ROUNDER) - _ROUNDER
    for part in _HALF_PI:
        x = fma(turns, -part, x)
    return quarter_turns(x, turns + shift)


@kernel
def sin(x: Lanes) -> Lanes:
    result = where(x == 0.0, x, _shifted_sine(x, 0.0))
    huge = absolute(x) > _REDUCIBLE
    return where(huge, _c_sin(x), result) if any_lane(huge) else result


@kernel
def cos(x: Lanes) -> Lanes:
    result = _shifted_sine(x, 1.0)
    huge = absolute(x) > _REDUCIBLE
    return where(huge, _c_cos(x), result) if any_lane(huge) else result


@kernel
def tan(x: Lanes) -> Lanes:
    return sin(x) / cos(x)


@kernel
def log2_of_ratio(x: Lanes, y: Lanes) -> Lanes:
    """Return log2(|x|/y) within 0.09, for y > 0, from the bits. Inf and NaN count as 2^1024."""
    return as_signed(to_bits(absolute(x)) - to_bits(y)) * 2.0**-52


@kernel
def rough_exp2(x: Lanes) -> Lanes:
    """Return 2^x within 3 %, for |x| < 1000."""
    return from_bits(to_bits(fma(x, 2.0**20, _ROUNDER + (1023 - 0.043) * 2.0**20)) << 32)
