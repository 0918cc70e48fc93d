"""Interval arithmetic on the conditions of events, for many trials at once.

These bounds decide whether a condition only touches its level, so they are not rounded outward as
those of `proofs.intervals` are: a bound that is 0 must stay 0, and carries its round-off apart.
"""

import functools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from neurocontrol.ir.symbols import DURATION, TIME
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.delays import Delayed

_ABOVE_0 = np.finfo(float).tiny
_RISING = {sympy.exp: np.exp, sympy.tanh: np.tanh, sympy.sinh: np.sinh, sympy.atan: np.arctan}


class Enclosure(NamedTuple):
    """Bounds on a value, and the size of its known terms, which sets its round-off."""

    low: Any = -np.inf
    high: Any = np.inf
    size: Any = 0.0


class MayRestError(Exception):
    """A value may stand still while its variables move, as a floor, a clip or a trace does."""


class FractionalPart(fn.Real):
    """x − floor(x)."""


def with_fractions(value: Expr, moving: Collection[Symbol]) -> Expr:
    """Write each remainder a − b·floor(a/b) as b·FractionalPart(a/b), which has bounds."""

    def summed(*terms: Expr) -> Expr:
        total = sympy.Add(*terms)
        factors = [factor for term in terms for factor in sympy.Mul.make_args(term)]
        floors = {
            f: f.args[0] - FractionalPart(f.args[0]) for f in factors if isinstance(f, fn.Floor)
        }
        if not floors:
            return total
        opened = sympy.expand_mul(sympy.cancel(total.xreplace(floors)))
        fractions = list(opened.atoms(FractionalPart))
        rest = opened.xreplace({each: sympy.Dummy() for each in fractions})
        return total if rest.has(*moving) else sympy.collect(opened, fractions)

    return fn.rewritten(value, {sympy.Add: summed})


def enclosure(value: Expr, moving: Collection[Symbol], known: Mapping[str, Any]) -> Enclosure:
    """Bound a value, given the ``known`` numbers by name. An asymptote counts as no bound."""
    periods = [sympy.denom(each.args[0]) for each in value.atoms(FractionalPart)]

    @functools.cache
    def of(node: Expr) -> Enclosure:
        if node.is_number or (node.is_Symbol and node.name in known):
            number = np.asarray(float(node) if node.is_number else known[node.name])
            number = number if number.ndim > 1 else number.reshape(-1, 1)  # as (trial, node)
            return Enclosure(number, number, np.where(np.isfinite(number), abs(number), 0))
        if node.is_Symbol:
            return Enclosure(_ABOVE_0) if node in periods else Enclosure()
        if isinstance(node, Delayed | fn.Kept):
            return of(node.args[0])
        if isinstance(node, FractionalPart):
            of(node.args[0])  # which may rest
            at_the_end = node.args[0].xreplace({TIME: DURATION})
            return Enclosure(0.0, 1.0, 1 + of(at_the_end).size)
        is_corner = isinstance(node, fn.Maximum | fn.Minimum)
        can_rest = is_corner and not all(each.has(*moving) for each in node.args)
        if not can_rest and (result := _combined(node, list(map(of, node.args)))):
            return result
        if isinstance(node, fn.Real) and node.has(*moving):
            raise MayRestError
        return Enclosure()

    with np.errstate(all="ignore"):
        return of(value)


def _combined(node: Expr, parts: list[Enclosure]) -> Enclosure | None:
    """Return the bounds of an operation from those of its arguments, if there is a rule."""
    first = parts[0]
    if node.is_Add:
        return Enclosure(*map(sum, zip(*parts, strict=True)))
    if node.is_Mul:
        return functools.reduce(_product, parts)
    if node.is_Pow and node.exp.is_Rational:
        return _power(_absolute(first) if not node.exp.is_odd else first, float(node.exp))
    if isinstance(node, fn.Absolute):
        return _absolute(first)
    if isinstance(node, fn.Maximum | fn.Minimum):
        pick = np.maximum if isinstance(node, fn.Maximum) else np.minimum
        return Enclosure(*map(pick, *parts))
    if isinstance(node, sympy.sin | sympy.cos):
        fixed = (np.sin if isinstance(node, sympy.sin) else np.cos)(first.low)
        low, high = (np.where(first.low == first.high, fixed, end) for end in (-1, 1))
        return Enclosure(low, high, 1.0)
    if node.func in _RISING:
        low, high = (np.where(np.isinf(end), end, _RISING[node.func](end)) for end in first[:2])
        return Enclosure(low, high)
    return None


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    corners = [np.where((x == 0) | (y == 0), 0.0, x * y) for x in a[:2] for y in b[:2]]
    low, high = (functools.reduce(pick, corners) for pick in (np.minimum, np.maximum))
    return Enclosure(low, high, a.size * b.size)


def _absolute(a: Enclosure) -> Enclosure:
    return Enclosure(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high), a.size)


def _power(a: Enclosure, exponent: float) -> Enclosure:
    low, high = np.power(a.low, exponent), np.power(a.high, exponent)
    if exponent > 0:
        return Enclosure(low, high, np.power(a.size, exponent))
    is_positive = a.low > 0
    size = np.where(is_positive & (a.low == a.high), low, 0.0)
    least = np.where(is_positive & np.isfinite(a.high), high, -np.inf)
    return Enclosure(least, np.where(is_positive, low, np.inf), size)
