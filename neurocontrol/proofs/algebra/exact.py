"""The value of an expression at a point, with a sign that is certain.

Rational arithmetic is exact, and every other function is enclosed in an interval. So a value that
is merely too small for the digits, as 1 - tanh(1000)**2 is, is never taken for 0.
"""

import bisect
import math
from collections.abc import Callable, Mapping
from typing import Any

import mpmath
import numpy as np
import sympy
from mpmath.ctx_iv import MPIntervalContext
from sympy import Expr, S

from neurocontrol.ir.symbols import Pulses, Recorded
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.evaluation import pulse_sum
from neurocontrol.symbolic.tables import Entry, Piece
from neurocontrol.symbolic.tracing import exact

_iv = MPIntervalContext()
_iv.dps = 60
_LARGEST_ARGUMENT = 1e100  # the exponential or the sine of more could take very long

_ENCLOSURES: dict[type, Callable[..., Any]] = {
    sympy.exp: _iv.exp,
    sympy.log: _iv.log,
    sympy.sin: _iv.sin,
    sympy.cos: _iv.cos,
    sympy.tan: _iv.tan,
    sympy.sinh: lambda x: (_iv.exp(x) - _iv.exp(-x)) / 2,
    sympy.cosh: lambda x: (_iv.exp(x) + _iv.exp(-x)) / 2,
    sympy.tanh: lambda x: 1 - 2 / (_iv.exp(2 * x) + 1),
    sympy.atan: lambda x: _iv.atan2(x, 1),
    sympy.asin: lambda x: _iv.atan2(x, _iv.sqrt(1 - x**2)),
    sympy.acos: lambda x: _iv.atan2(_iv.sqrt(1 - x**2), x),
}


def precisely(
    expression: Expr, point: Mapping[Expr, float], sample: Callable[..., Any] | None = None
) -> float:
    """Return the value at a point, or NaN if it is undefined there or its sign is in doubt.

    It is 0 only if it is exactly 0. ``sample`` gives the values of recorded traces.
    """
    evaluation = _Evaluation(point, sample)
    try:
        value = evaluation.reduced(expression)
        sign = evaluation.sign(value)
        size = abs(float(mpmath.mpf(evaluation.enclosed(value).mid))) if sign else 0.0
    except (ArithmeticError, ValueError):
        return math.nan
    return sign * max(size, math.ulp(0.0))


class _Evaluation:
    """Reduces an expression to rationals and to symbols, one for each value that is not rational.

    Equal values get one symbol, so that they cancel exactly.
    """

    def __init__(self, point: Mapping[Expr, float], sample: Callable[..., Any] | None) -> None:
        self._done: dict[Expr, Expr] = {name: exact(value) for name, value in point.items()}
        self._sample = sample
        self._symbols: dict[tuple[type, Expr], Expr] = {}
        self._intervals: dict[Expr, Any] = {S.Exp1: _iv.exp(1), S.Pi: +_iv.pi}

    def sign(self, value: Expr) -> int:
        if value.is_Rational or value in (S.Infinity, S.NegativeInfinity):
            return int(sympy.sign(value))
        interval = self.enclosed(value)
        if interval.a > 0 or interval.b < 0:
            return 1 if interval.a > 0 else -1
        if sympy.expand(value) == 0:
            return 0
        raise ArithmeticError("The sign is in doubt.")

    def enclosed(self, value: Expr) -> Any:
        if value.is_Rational:
            return _iv.mpf(value.p) / value.q
        if value in self._intervals:
            return self._intervals[value]
        if value.is_Add or value.is_Mul:
            return (sum if value.is_Add else math.prod)(map(self.enclosed, value.args))
        if not value.is_Pow:
            raise ArithmeticError("The value is not a real number.")
        base = self.enclosed(value.base)
        return (base if value.exp.is_Integer else _iv.sqrt(base)) ** int(value.exp.p)

    def reduced(self, node: Expr) -> Expr:
        if node not in self._done:
            self._done[node] = self._reduce(node) if node.args else node
        return self._done[node]

    def _reduce(self, node: Expr) -> Expr:
        # Only the branch that is taken need be defined.
        if isinstance(node, fn.Where):
            return self.reduced(node.args[1 if self.sign(self.reduced(node.args[0])) else 2])
        if isinstance(node, fn.Branching):
            return self.reduced(node.branches(*node.args))
        if isinstance(node, fn.Stable):
            value, rise, run = node.args
            return self.reduced(rise / run if self.sign(self.reduced(run)) else value)
        return self._applied(node.func, *map(self.reduced, node.args))

    def _applied(self, kind: Any, *args: Expr) -> Expr:
        x = args[0]
        if kind in (sympy.Add, sympy.Mul):
            return kind(*args)
        if kind in (fn.Less, fn.LessEqual, fn.Equal):
            return kind(0, self.sign(args[1] - x))
        if issubclass(kind, fn.Condition):
            return kind(*map(self.sign, args))
        if kind in (sympy.Pow, fn.Power):
            return self._power(*args)
        if kind is sympy.Abs:
            return self.sign(x) * x
        if kind is fn.Expm1:
            return self._function(sympy.exp, x) - 1
        if kind is fn.Log1p:
            return self._function(sympy.log, 1 + x)
        if kind is fn.Exprel:
            return self._exprel(x, int(args[1]))
        if kind is Recorded and self._sample:
            return exact(float(self._sample(x, float(args[1]))))
        if kind in (Pulses, fn.Floor, Piece, Entry):
            return self._level(kind, *args)
        return self._function(kind, x)

    def _level(self, kind: type, x: Expr, *rest: Expr) -> Expr:
        """Return the value of a function that is constant between its steps."""
        if kind is Pulses:
            return exact(float(pulse_sum(*np.array([x, *rest], dtype=float))))
        if kind is Entry:
            return exact(x.numbers[int(rest[0])])
        if kind is Piece:
            edges = x.numbers[1:-1]
            passed = bisect.bisect(edges, 0, key=lambda edge: self.sign(exact(edge) - rest[0]))
            return sympy.Integer(passed)
        whole = sympy.floor(x if x.is_Rational else float(mpmath.mpf(self.enclosed(x).mid)))
        if self.sign(x - whole) < 0 or self.sign(whole + 1 - x) <= 0:
            raise ArithmeticError("The floor is in doubt.")
        return whole

    def _power(self, base: Expr, exponent: Expr) -> Expr:
        if exponent.is_Integer and exponent >= 0:
            return base**exponent
        sign = self.sign(base)
        if sign == 0 and self.sign(exponent) > 0:
            return S.Zero
        if sign == 0 or (sign < 0 and not exponent.is_Integer):
            raise ArithmeticError("The power is undefined.")
        if exponent.is_Rational and exponent.q <= 2:
            return base**exponent
        return self._function(sympy.exp, exponent * self._function(sympy.log, base))

    def _exprel(self, x: Expr, order: int) -> Expr:
        if self.sign(x) == 0:
            return S.One / (order + 1)
        lower = order * self._exprel(x, order - 1) if order else 1  # by parts
        return (self._function(sympy.exp, x) - lower) / x

    def _function(self, kind: Any, x: Expr) -> Expr:
        if x in (0, 1) and kind(x).is_Rational:
            return kind(x)
        if (kind, x) not in self._symbols:
            argument = self.enclosed(x)
            too_large = kind is not sympy.log and abs(argument).b > _LARGEST_ARGUMENT
            if kind not in _ENCLOSURES or too_large or (kind is sympy.log and argument.a <= 0):
                raise ArithmeticError("The function cannot be enclosed.")
            self._symbols[kind, x] = name = sympy.Dummy(real=True)
            self._intervals[name] = _ENCLOSURES[kind](argument)
        return self._symbols[kind, x]
