"""Enclose traced expressions over boxes."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
import sympy
from sympy import Expr, S

from neurocontrol.proofs.deadline import check_time
from neurocontrol.proofs.intervals import functions
from neurocontrol.proofs.intervals.arithmetic import ONE, Interval, stacked
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tables import Entry, Piece

_UNDEFINED = Interval.of(np.nan)


def enclosed(expressions: Sequence[Expr], variables: Sequence[Expr], boxes: Interval) -> Interval:
    """Return (..., expression), given the ``boxes`` as (..., variable)."""
    walk = _Walk({name: boxes[..., i] for i, name in enumerate(variables)})
    return stacked([walk.of(sympy.sympify(each)) for each in expressions], boxes.low.shape[:-1])


def range_of(expression: Expr, ranges: Mapping[Expr, Interval]) -> Interval:
    """Enclose one expression, given the range of each of its symbols."""
    return _Walk(dict(ranges)).of(sympy.sympify(expression))


def _truth(x: Interval) -> Interval:
    certain, possible = (x.low > 0) | (x.high < 0), (x.low != 0) | (x.high != 0)
    return Interval.of(certain, possible).only(x.is_defined)


class _Walk:
    def __init__(self, known: dict[Expr, Interval]) -> None:
        self.known = known

    def of(self, node: Expr) -> Interval:
        if node not in self.known:
            check_time()
            self.known[node] = self._compound(node) if node.args else _constant(node)
        return self.known[node]

    def _compound(self, node: Expr) -> Interval:
        if isinstance(node, Piece | Entry):
            return _looked_up(node, self.of(node.args[1]))
        if isinstance(node, fn.Stable):  # its first argument only comes near the quotient
            return self.of(node.args[1]) * self.of(node.args[2]).reciprocal()
        values = [self.of(argument) for argument in node.args]
        x = values[0]
        if node.is_Add or node.is_Mul:
            return functools.reduce(Interval.__add__ if node.is_Add else Interval.__mul__, values)
        if node.is_Pow and node.exp.is_Rational and node.exp.q <= 2:
            return (x if node.exp.q == 1 else x.sqrt()) ** int(node.exp.p)
        if node.is_Pow or isinstance(node, fn.Power):
            return functions.power(*values)
        if isinstance(node, fn.Exprel):
            return functions.exprel(x, int(node.args[1]))
        if isinstance(node, fn.Condition):
            return _condition(node, *values)
        if (name := type(node).__name__.lower()) in functions.FUNCTIONS:
            return functions.FUNCTIONS[name](x)
        return _piecewise(node, *values)


def _constant(node: Expr) -> Interval:
    if node.is_Rational or node in (S.Infinity, S.NegativeInfinity):
        return Interval.around(node)
    if node == S.Exp1:
        return functions.FUNCTIONS["exp"](ONE)
    return functions.pi() if node == S.Pi else _UNDEFINED


def _condition(node: Expr, a: Interval, b: Interval = ONE) -> Interval:
    defined = a.is_defined & b.is_defined
    if isinstance(node, fn.Less | fn.LessEqual):
        holds = type(node).holds
        return Interval.of(holds(a.high, b.low), holds(a.low, b.high)).only(defined)
    if isinstance(node, fn.Equal):
        return ONE - _truth(a - b)
    if isinstance(node, fn.Not):
        return ONE - _truth(a)
    a, b, join = _truth(a), _truth(b), np.minimum if isinstance(node, fn.Both) else np.maximum
    return Interval(join(a.low, b.low), join(a.high, b.high))


def _piecewise(node: Expr, x: Interval, *rest: Interval) -> Interval:
    if isinstance(node, fn.Absolute | sympy.Abs):
        return abs(x)
    if isinstance(node, fn.Kept):
        return x
    if isinstance(node, fn.Floor | sympy.sign):
        step = np.floor if isinstance(node, fn.Floor) else np.sign
        return Interval(step(x.low), step(x.high))
    if isinstance(node, fn.Where):
        truth, (then, otherwise) = _truth(x), rest
        both = then.hull(otherwise)
        ends = [
            np.where(truth.low == 1, a, np.where(truth.high == 0, b, either))
            for a, b, either in zip(
                *((i.low, i.high) for i in (then, otherwise, both)), strict=True
            )
        ]
        return Interval(*ends).only(truth.is_defined)
    joins: dict[type, list[np.ufunc]] = {
        fn.Maximum: [np.maximum],
        fn.Minimum: [np.minimum],
        fn.Clip: [np.maximum, np.minimum],
    }
    if type(node) not in joins:
        return _UNDEFINED
    for join, other in zip(joins[type(node)], rest, strict=True):
        x = Interval(join(x.low, other.low), join(x.high, other.high))
    return x


def _looked_up(node: Expr, x: Interval) -> Interval:
    column = np.array(node.args[0].numbers)
    if isinstance(node, Piece):
        places = (np.searchsorted(column[1:-1], end, side="right") for end in (x.low, x.high))
        return Interval.of(*places).only(x.is_defined)
    first, last = (np.nan_to_num(end).astype(int) for end in np.broadcast_arrays(x.low, x.high))
    spans = [column[a : b + 1] for a, b in zip(first.flat, last.flat, strict=True)]
    low, high = (np.reshape([pick(span) for span in spans], first.shape) for pick in (min, max))
    return Interval(low, high).only(x.is_defined)
