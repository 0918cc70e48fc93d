"""Separation of variables: a current as a sum of products of a receiver's and a sender's part.

On a graph that joins all to all, only the mean of each sender's part is then needed.
"""

import functools
from collections.abc import Callable, Collection

import sympy
from sympy import Expr, S

from neurocontrol.ir.symbols import internal
from neurocontrol.symbolic import functions as fn

Products = dict[Expr, Expr]  # for each sender's part, the receiver's part that multiplies it
_MOST_PRODUCTS = 64


class _Inseparable(Exception):
    """A function mixes both ends of an edge."""


def pooled(
    current: Expr, own: Collection[Expr], sent: Collection[Expr], pools: dict[Expr, Expr]
) -> Expr | None:
    """Return a current's mean over all senders, if means of their own parts can give it.

    ``pools`` gains the symbol for the mean of each such part.
    """
    found = dict(pools)

    def mean_of(part: Expr) -> Expr:
        return S.One if part == 1 else found.setdefault(part, internal(f"pool.{len(found)}"))

    products = _separated(current, own, sent, mean_of)
    if products is None:
        return None
    total = sympy.Add(*(factor * mean_of(part) for part, factor in products.items()))
    pools |= found
    return total


def in_rounds(pools: dict[Expr, Expr]) -> list[list[Expr]]:
    """Group the parts, so that each reads only the means of earlier groups."""
    depths: dict[Expr, int] = {}
    for part, mean in pools.items():
        depths[mean] = max((depths[x] + 1 for x in part.free_symbols if x in depths), default=0)
    count = max(depths.values(), default=0) + 1
    return [[part for part, mean in pools.items() if depths[mean] == i] for i in range(count)]


def _separated(
    current: Expr, own: Collection[Expr], sent: Collection[Expr], mean_of: Callable[[Expr], Expr]
) -> Products | None:
    """Return the products, or None; ``own`` and ``sent`` are the symbols of the two ends.

    ``mean_of`` gives a symbol for the mean of a sender's part.
    """

    def split(node: Expr) -> Products:
        if node.free_symbols.isdisjoint(sent):
            return {S.One: node}
        if node.free_symbols.isdisjoint(own):
            factor, part = node.as_independent(*sent, as_Add=False)
            return {part: factor}
        if node.is_Add:
            return functools.reduce(_sum, map(split, node.args))
        if node.is_Mul:
            return multiplied(list(map(split, node.args)))
        if node.is_Pow and node.exp.is_Integer and 0 < node.exp < _MOST_PRODUCTS:
            return multiplied([split(node.base)] * int(node.exp))
        if isinstance(node, fn.Kept):
            return split(node.args[0])
        if isinstance(node, fn.Where):
            return chosen(*node.args)
        if isinstance(node, sympy.sin | sympy.cos):
            return wave(node)
        raise _Inseparable

    def multiplied(factors: list[Products]) -> Products:
        """Expand about the senders' mean. About 0, a power of a small gap would lose its digits."""
        if sum(len(each) > 1 for each in factors) > 1:
            factors = [centred(each) if len(each) > 1 else each for each in factors]
        return functools.reduce(_product, factors)

    def centred(terms: Products) -> Products:
        means = {part: mean_of(part) for part in terms if part != 1}
        middle = sympy.Add(*(factor * means.get(part, 1) for part, factor in terms.items()))
        return {S.One: middle} | {fn.Kept(part - mean): terms[part] for part, mean in means.items()}

    def chosen(condition: Expr, then: Expr, otherwise: Expr) -> Products:
        sides = (condition, split(then)), (fn.Not(condition), split(otherwise))
        if condition.free_symbols.isdisjoint(sent):
            parts = [{b: fn.Where(c, a, 0)} for c, side in sides for b, a in side.items()]
        elif condition.free_symbols.isdisjoint(own):
            parts = [{fn.Where(c, b, 0): a} for c, side in sides for b, a in side.items()]
        else:
            raise _Inseparable
        return functools.reduce(_sum, parts)

    def wave(node: Expr) -> Products:
        """Use the addition theorems, which Kuramoto's coupling needs."""
        angles = split(node.args[0])
        a, b = angles.pop(S.One, S.Zero), sympy.Add(*(k * part for part, k in angles.items()))
        if not b.free_symbols.isdisjoint(own):
            raise _Inseparable
        if isinstance(node, sympy.sin):
            return {sympy.cos(b): sympy.sin(a), sympy.sin(b): sympy.cos(a)}
        return {sympy.cos(b): sympy.cos(a), sympy.sin(b): -sympy.sin(a)}

    try:
        return {part: factor for part, factor in split(current).items() if factor != 0}
    except _Inseparable:
        return None


def _sum(first: Products, second: Products) -> Products:
    total = {part: first.get(part, 0) + second.get(part, 0) for part in first | second}
    if len(total) > _MOST_PRODUCTS:
        raise _Inseparable
    return total


def _product(first: Products, second: Products) -> Products:
    terms = ({b * d: a * c} for b, a in first.items() for d, c in second.items())
    return functools.reduce(_sum, terms)
