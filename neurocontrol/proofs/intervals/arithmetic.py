"""Arrays of intervals. Each result encloses every value that the operands allow.

Sums, products, quotients and roots of floats are correctly rounded, so one step outward encloses
them. A result that is certainly exact takes no such step, which keeps 0 at 0. An end may be
infinite, though the value never is. NaN means that the value may be undefined.
"""

import functools
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.proofs.deadline import check_time

quietly = np.errstate(all="ignore")


def down(x: ArrayLike) -> np.ndarray:
    """Return the next float below."""
    return np.asarray(np.nextafter(x, -np.inf))


def up(x: ArrayLike) -> np.ndarray:
    """Return the next float above."""
    return np.asarray(np.nextafter(x, np.inf))


@dataclass(frozen=True, eq=False)
class Interval:
    """The lower and the upper ends, of one shape."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, low: ArrayLike, high: ArrayLike | None = None) -> "Interval":
        """Return the intervals between some floats, or those floats themselves."""
        ends = (np.asarray(each, dtype=float) for each in (low, low if high is None else high))
        return cls(*np.broadcast_arrays(*ends))

    @classmethod
    def around(cls, numbers: Any) -> "Interval":
        """Enclose a rational number of SymPy's, or a nested list of them."""
        ends = np.array(numbers, dtype=object)
        pairs = np.array([_ends(each) for each in ends.ravel()]).reshape(*ends.shape, 2)
        return cls(pairs[..., 0], pairs[..., 1])

    def __getitem__(self, index: Any) -> "Interval":
        return Interval(self.low[index], self.high[index])

    @property
    def T(self) -> "Interval":
        """The matrices in the last two axes, transposed."""
        return Interval(self.low.swapaxes(-1, -2), self.high.swapaxes(-1, -2))

    @property
    def size(self) -> np.ndarray:
        """The largest absolute value."""
        return np.asarray(np.maximum(-self.low, self.high))

    @property
    def is_defined(self) -> np.ndarray:
        return np.asarray(self.low <= self.high)

    @property
    @quietly
    def middle(self) -> np.ndarray:
        """A finite point within. Where an end is infinite, halving there doubles the other."""
        low, high = self.low, self.high
        beyond = np.where(low >= 0, 2 * low + 1, np.where(high <= 0, 2 * high - 1, 0.0))
        return np.where(np.isfinite(low) & np.isfinite(high), low / 2 + high / 2, beyond)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(_sum_below(self.low, other.low), -_sum_below(-self.high, -other.high))

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        products = [_product(a, b) for a in (self.low, self.high) for b in (other.low, other.high)]
        lows, highs = zip(*products, strict=True)
        return Interval(functools.reduce(np.minimum, lows), functools.reduce(np.maximum, highs))

    def __matmul__(self, other: "Interval") -> "Interval":
        inner = range(self.low.shape[-1])
        terms = (self[..., :, k, None] * other[..., None, k, :] for k in inner)
        return functools.reduce(Interval.__add__, terms)

    def __abs__(self) -> "Interval":
        return Interval(np.maximum(0.0, np.maximum(self.low, -self.high)), self.size)

    def __pow__(self, exponent: int) -> "Interval":
        if exponent < 0:
            return (self**-exponent).reciprocal()
        base = self if exponent % 2 else abs(self)  # on which the power rises
        ends = Interval.of(np.stack([base.low, base.high]))
        power = functools.reduce(Interval.__mul__, [ends] * exponent)
        return Interval(
            power.low[0] if exponent % 2 else np.maximum(power.low[0], 0), power.high[1]
        )

    @quietly
    def reciprocal(self) -> "Interval":
        """Return 1/x."""
        low, high = down(1 / self.high), up(1 / self.low)
        low = np.where(self.low > 0, np.maximum(low, 0), low)
        high = np.where(self.high < 0, np.minimum(high, 0), high)
        return Interval(low, high).only((self.low > 0) | (self.high < 0))

    @quietly
    def sqrt(self) -> "Interval":
        """Return the square root."""
        low = np.maximum(down(np.sqrt(self.low)), 0)
        return Interval(low, np.where(self.high == 0, 0, up(np.sqrt(self.high)))).only(
            self.low >= 0
        )

    def only(self, defined: np.ndarray) -> "Interval":
        """Return the intervals, undefined except in some places."""
        return Interval(np.where(defined, self.low, np.nan), np.where(defined, self.high, np.nan))

    def hull(self, other: "Interval") -> "Interval":
        """Return the least intervals that hold both."""
        return Interval(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def within(self, other: "Interval") -> "Interval":
        """Return what two enclosures of one value have in common; an undefined other is ignored."""
        low, high = np.fmax(self.low, other.low), np.fmin(self.high, other.high)
        return Interval(low, high).only(self.is_defined)


ZERO, ONE, EVERYTHING = Interval.of(0.0), Interval.of(1.0), Interval.of(-np.inf, np.inf)


def stacked(parts: list[Interval], shape: tuple[int, ...] = ()) -> Interval:
    """Return the intervals, each broadcast to the shape, along a last axis."""
    low, high = np.empty((2, *shape, len(parts)))
    for i, part in enumerate(parts):
        low[..., i], high[..., i] = part.low, part.high
    return Interval(low, high)


def _ends(number: Any) -> tuple[float, float]:
    near = float(number)
    if not np.isfinite(near):
        return float(down(near)), float(up(near))
    miss = Fraction(int(number.p), int(number.q)) - Fraction(near)
    return float(down(near)) if miss < 0 else near, float(up(near)) if miss > 0 else near


@quietly
def _sum_below(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    total = a + b
    part = total - a
    lost = (a - (total - part)) + (b - part)  # exactly, by Knuth's two-sum
    return np.where(lost >= 0, total, down(total))


@quietly
def _product(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    check_time()
    vanishes = ((a == 0) & (b == b)) | ((b == 0) & (a == a))
    product = np.where(vanishes, 0.0, a * b)
    is_exact = vanishes | (np.abs(a) == 1) | (np.abs(b) == 1)
    return np.where(is_exact, product, down(product)), np.where(is_exact, product, up(product))
