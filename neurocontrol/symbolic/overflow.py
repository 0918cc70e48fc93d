"""Quotients of exponentials, in a form that stays finite where the exponentials do not.

The slope of a steep sigmoid, exp(z)/(1 + exp(z))², is inf/inf once z is large. Here each part of
such a product is written as mantissa·exp(scale), so that the scales cancel before anything is
raised to them. That form is slower, and is used only where some exponent is far from 0.
"""

import functools
from typing import NamedTuple

import sympy
from sympy import Expr, S

from neurocontrol.symbolic import functions as fn

# Below this exponent even a tenth power is finite. Above it, 1 is lost in round-off beside exp.
_FAR = 60
_HIGH_POWER = 8
_CACHED_NODES = 2**14


class Rescue(NamedTuple):
    """Where ``needed`` holds and ``value`` is a number, it takes the place of an expression."""

    needed: Expr
    original: Expr

    def value(self) -> Expr:
        """Return the safe form."""
        return _safe(self.original)


class _Range(NamedTuple):
    """What an exponential can do to a value."""

    overflows: bool
    vanishes: bool


def rescue(expression: Expr) -> Rescue | None:
    """Return the safe form of an expression, or None if it needs none."""
    exponents = _exposed(expression)
    if not exponents:
        return None
    far = [fn.Less(_FAR, fn.Absolute(z)) for z in sorted(exponents, key=sympy.default_sort_key)]
    return Rescue(functools.reduce(fn.Either, far), expression)


def _is_power(node: Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Rational)


@functools.lru_cache(_CACHED_NODES)
def _range(node: Expr) -> _Range:
    if node.is_Atom or not _exponents(node):
        return _Range(False, False)
    if isinstance(node, sympy.exp | fn.Power):
        return _Range(True, True)
    if _is_power(node):
        base = _range(node.base)
        return base if node.exp > 0 else _Range(base.vanishes, base.overflows)
    if node.is_Add or node.is_Mul or isinstance(node, fn.Where):
        overflows, vanishes = zip(*map(_range, node.args), strict=True)
        return _Range(any(overflows), all(vanishes) if node.is_Add else any(vanishes))
    return _Range(True, False)


@functools.lru_cache(_CACHED_NODES)
def _exponents(node: Expr) -> frozenset[Expr]:
    """Return the exponents that set the size of a value."""
    if isinstance(node, sympy.exp | sympy.cosh | sympy.sinh | fn.Expm1 | fn.Exprel):
        return frozenset(z for z in node.args[:1] if z.free_symbols)
    if isinstance(node, fn.Power):
        return _exponents(node.args[0]) | {_logarithm(node)}
    if _is_power(node) and abs(node.exp) > _HIGH_POWER:
        return frozenset(node.exp * z for z in _exponents(node.base))
    if node.is_Add or node.is_Mul or _is_power(node) or isinstance(node, fn.Where):
        return frozenset().union(*map(_exponents, node.args))
    return frozenset()


def _logarithm(power: Expr) -> Expr:
    base, exponent = power.args
    return fn.Where(fn.Less(0, base), exponent * sympy.log(base), 0)


def _at_risk(node: Expr) -> bool:
    """Tell whether the value can be of ordinary size while a part of it overflows."""
    if node.is_Mul:
        ranges = [each for each in map(_range, node.args) if any(each)]
        overflows, vanishes = any(r.overflows for r in ranges), any(r.vanishes for r in ranges)
        return len(ranges) > 1 and overflows and vanishes
    return isinstance(node, sympy.log | fn.Log1p) and any(_range(node.args[0]))


@functools.lru_cache(_CACHED_NODES)
def _exposed(node: Expr) -> frozenset[Expr]:
    """Return the exponents in all parts that are at risk. A `Kept` part has its own rescue."""
    if isinstance(node, fn.Kept):
        return frozenset()
    own = map(_exponents, node.args) if _at_risk(node) else ()
    return frozenset().union(*own, *map(_exposed, node.args))


@functools.lru_cache(_CACHED_NODES)
def _safe(node: Expr) -> Expr:
    if not _exposed(node):
        return node
    if not _at_risk(node):
        return node.func(*map(_safe, node.args))
    if node.is_Mul:
        mantissa, scale = _scaled(node)
        return mantissa * sympy.exp(scale)
    inner = node.args[0]
    if isinstance(node, fn.Log1p):
        mantissa, scale = _scaled(1 + inner)
        return fn.Where(fn.Less(_FAR, scale), sympy.log(mantissa) + scale, fn.Log1p(_safe(inner)))
    mantissa, scale = _scaled(inner)
    return sympy.log(mantissa) + scale


@functools.lru_cache(_CACHED_NODES)
def _scaled(node: Expr) -> tuple[Expr, Expr]:
    """Write a value as mantissa·exp(scale), with a mantissa that no exponential blows up."""
    if not _exponents(node):
        return _safe(node), S.Zero
    if node.is_Add or node.is_Mul:
        mantissas, scales = zip(*map(_scaled, node.args), strict=True)
        if node.is_Mul:
            return sympy.Mul(*mantissas), sympy.Add(*scales)
        largest = functools.reduce(fn.Maximum, dict.fromkeys(scales))
        terms = (m * sympy.exp(s - largest) for m, s in zip(mantissas, scales, strict=True))
        return sympy.Add(*terms), largest
    if isinstance(node, fn.Where):
        pairs = zip(*map(_scaled, node.args[1:]), strict=True)
        mantissa, scale = (fn.Where(_safe(node.args[0]), *pair) for pair in pairs)
        return mantissa, scale
    if isinstance(node, fn.Power) and not _exponents(node.args[0]):
        return fn.Where(fn.Less(0, node.args[0]), 1, node), _logarithm(node)
    if _is_power(node) or isinstance(node, fn.Power):
        (mantissa, scale), exponent = _scaled(node.args[0]), _safe(node.args[1])
        return node.func(mantissa, exponent), scale * exponent
    z = fn.Kept(_safe(node.args[0]))  # in one piece, so that equal scales cancel exactly
    if isinstance(node, sympy.exp):
        return S.One, z
    size = fn.Absolute(z) if isinstance(node, sympy.cosh | sympy.sinh) else z
    far = fn.Less(_FAR, size)
    return fn.Where(far, _limit(node, z), node.func(z, *node.args[1:])), fn.Where(far, size, 0)


def _limit(node: Expr, z: Expr) -> Expr:
    """Return what a function tends to for a large argument z, once exp(|z|) is taken out."""
    if isinstance(node, fn.Exprel):
        order = int(node.args[1])  # integrate by parts, that many times
        return sympy.Add(*((-1) ** k * sympy.ff(order, k) / z ** (k + 1) for k in range(order + 1)))
    if isinstance(node, sympy.sinh):
        return fn.Where(fn.Less(z, 0), -S.Half, S.Half)
    return S.Half if isinstance(node, sympy.cosh) else S.One
