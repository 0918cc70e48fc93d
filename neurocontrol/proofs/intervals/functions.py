"""Enclosures of the functions that are not algebraic, from the balls of python-flint's Arb.

Between its turning points a function's range is set by its ends. Boxes that come from halving
share most of those, so each distinct one is evaluated once.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from neurocontrol.proofs.intervals.arithmetic import ONE, Interval, quietly

_HALF_PI = math.nextafter(math.pi / 2, 2)
_BITS = 80
_FAR = 1e9  # beyond this an argument's place within a turn is not looked for

# For each rising function of Arb's: bounds on its argument, and on its value.
_RISING = {
    "exp": (-math.inf, math.inf, 0.0, math.inf),
    "expm1": (-math.inf, math.inf, -1.0, math.inf),
    "log": (math.ulp(0.0), math.inf, -math.inf, math.inf),
    "log1p": (math.nextafter(-1, 0), math.inf, -math.inf, math.inf),
    "sinh": (-math.inf, math.inf, -math.inf, math.inf),
    "cosh": (0.0, math.inf, 1.0, math.inf),
    "tanh": (-math.inf, math.inf, -1.0, 1.0),
    "atan": (-math.inf, math.inf, -_HALF_PI, _HALF_PI),
    "asin": (-1.0, 1.0, -_HALF_PI, _HALF_PI),
}


@functools.lru_cache(2**17)
def _at(name: str, x: float) -> tuple[float, float]:
    """Enclose one value. A whole number for a name is that derivative of exprel."""
    from flint import arb, ctx

    if not math.isfinite(x):
        return -math.inf, math.inf
    with ctx.workprec(_BITS):
        order, at = int(name) + 1 if name.isdigit() else 0, arb(x)
        ball: Any = at.hypgeom_1f1(order, order + 1) / order if order else getattr(at, name)()
        if not ball.is_finite():
            return -math.inf, math.inf
        if ball.is_exact() and ball == float(ball):
            return float(ball), float(ball)
        low, high = float(ball.lower()), float(ball.upper())
    return math.nextafter(low, -math.inf), math.nextafter(high, math.inf)


def _values(name: str, x: np.ndarray) -> Interval:
    distinct, places = np.unique(x, return_inverse=True)
    ends = np.array([_at(name, each) for each in distinct.tolist()]).reshape(-1, 2)
    return Interval(*(ends[places, side].reshape(np.shape(x)) for side in (0, 1)))


def _rising(name: str, bounds: tuple[float, ...], x: Interval) -> Interval:
    first, last, least, greatest = bounds
    low, high = _values(name, x.low).low, _values(name, x.high).high
    found = Interval(np.maximum(low, least), np.minimum(high, greatest))
    return found.only((x.low >= first) & (x.high <= last))


def exprel(x: Interval, order: int) -> Interval:
    """Enclose a derivative of (exp(x) − 1)/x. It is ∫ sⁿ exp(sx) ds over [0, 1], and so rises."""
    return _rising(str(order), _RISING["exp"], x)


@quietly
def _wave(name: str, peak: float, x: Interval) -> Interval:
    """Enclose a sine or cosine, which is 1 at the share ``peak`` of each turn."""
    ends = _values(name, x.low).hull(_values(name, x.high))

    def may_reach(share: float) -> np.ndarray:
        first, last = (each / (2 * math.pi) - share for each in (x.low, x.high))
        return np.asarray((np.ceil(first - 1e-6) <= np.floor(last + 1e-6)) | ~(x.size < _FAR))

    low = np.where(may_reach(peak + 0.5), -1.0, np.maximum(ends.low, -1))
    return Interval(low, np.where(may_reach(peak), 1.0, np.minimum(ends.high, 1))).only(
        x.is_defined
    )


def power(base: Interval, exponent: Interval) -> Interval:
    """Enclose a power of a positive base, or of 0 if the exponent is positive."""
    logarithm = _rising("log", (0.0, *_RISING["log"][1:]), base)
    return FUNCTIONS["exp"](exponent * logarithm).only((base.low > 0) | (exponent.low > 0))


def pi() -> Interval:
    """Enclose π."""
    return Interval.of(math.pi, 2 * _HALF_PI)


FUNCTIONS: dict[str, Callable[[Interval], Interval]] = {
    name: functools.partial(_rising, name, bounds) for name, bounds in _RISING.items()
} | {
    "cosh": lambda x: _rising("cosh", _RISING["cosh"], abs(x)),
    "sin": functools.partial(_wave, "sin", 0.25),
    "cos": functools.partial(_wave, "cos", 0.0),
    "tan": lambda x: FUNCTIONS["sin"](x) * FUNCTIONS["cos"](x).reciprocal(),
    "acos": lambda x: pi() * (ONE + ONE).reciprocal() - FUNCTIONS["asin"](x),
}
