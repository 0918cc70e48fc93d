"""Removable singularities: quotients that stay accurate where they are 0/0."""

import functools
from collections.abc import Callable
from typing import Any, overload

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, Rational, S

from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.evaluation import numeric
from neurocontrol.symbolic.tracing import Traced, apply, expression

# Below this distance, relative to the function's scale, a difference quotient loses more digits
# than three-point Gauss quadrature of the derivative does.
_NEAR = Rational(1, 64)
_GAUSS = [
    (Rational(5, 18), (1 - sympy.sqrt(Rational(3, 5))) / 2),
    (Rational(8, 18), S.Half),
    (Rational(5, 18), (1 + sympy.sqrt(Rational(3, 5))) / 2),
]


@overload
def exprel(x: float) -> float: ...
@overload
def exprel(x: ArrayLike) -> np.ndarray: ...
def exprel(x: Any) -> Any:
    """Return (exp(x) − 1)/x, which is 1 at x = 0 and has finite derivatives there.

    Write a gating rate such as 0.1 (25 − V)/(exp((25 − V)/10) − 1) as
    ``1 / exprel((25 - V) / 10)``.

    Parameters
    ----------
    x : float, array or traced value
        The argument.

    Examples
    --------
    >>> print(nc.exprel(0.0))
    1.0
    """
    if isinstance(x, Traced) or np.asarray(x).dtype == object:
        return apply("exprel", x)
    from scipy import special

    return special.exprel(x)


@overload
def divided_difference(f: Callable[[float], ArrayLike], a: float, b: float) -> float: ...
@overload
def divided_difference(
    f: Callable[[float], ArrayLike], a: ArrayLike, b: ArrayLike
) -> np.ndarray: ...
def divided_difference(f: Callable[[Any], Any], a: Any, b: Any) -> Any:
    """Return (f(a) − f(b))/(a − b), accurate as a → b and equal to f'(a) at a = b.

    The subtraction is carried out symbolically, term by term, so no digits cancel. Control laws
    need this because a − b is the very error that they drive to zero.

    Parameters
    ----------
    f : callable
        A function of one number, written like a block's equations.
    a, b : float, array or traced value
        The two points.

    Examples
    --------
    >>> print(nc.divided_difference(lambda x: x**3, 2.0, 2.0))
    12.0
    """
    x, left, right = (sympy.Dummy(name, real=True) for name in "xab")
    body = expression(f(Traced(x)))
    if isinstance(a, Traced) or isinstance(b, Traced) or body.free_symbols - {x}:
        return Traced(slope(body, x, expression(a), expression(b)))
    return numeric([left, right], [slope(body, x, left, right)])(a, b)[0]


def slope(body: Expr, x: Expr, a: Expr, b: Expr) -> Expr:
    """Return the divided difference of ``body``, a function of ``x``, between a and b."""
    if a == b:
        return body.diff(x).xreplace({x: a})

    def ends(node: Expr) -> tuple[Expr, Expr]:
        return node.xreplace({x: a}), node.xreplace({x: b})

    def quotient(node: Expr) -> Expr:
        at_a, at_b = ends(node)
        return (at_a - at_b) / (a - b)

    @functools.cache
    def of(node: Expr) -> Expr:
        if node == x or not node.has(x):
            return S.One if node == x else S.Zero
        if node.is_Add:
            return sympy.Add(*map(of, node.args))
        if node.is_Mul:
            first, rest = node.as_two_terms()
            return of(first) * ends(rest)[1] + ends(first)[0] * of(rest)
        if node.is_Pow and node.exp.is_Rational and node.exp.q <= 2:
            return _of_power(*ends(node.base), node.exp) * of(node.base)
        if isinstance(node, fn.Branching):
            return of(node.branches(*node.args))
        if isinstance(node, sympy.Abs):
            return of(fn.Absolute(*node.args))
        if isinstance(node, fn.Stable):
            return of(node.args[0])
        if isinstance(node, fn.Condition):
            return fn.Where(fn.Equal(*ends(node)), 0, quotient(node))
        if isinstance(node, fn.Where):
            at_a, at_b = ends(node.args[0])
            within = fn.Where(at_a, of(node.args[1]), of(node.args[2]))
            return fn.Where(fn.Equal(fn.Not(at_a), fn.Not(at_b)), within, quotient(node))
        inner, *others = node.args
        if any(other.has(x) for other in others):  # a power whose exponent varies
            return of(sympy.exp(others[0] * sympy.log(inner)))
        return _of_function(lambda z: node.func(z, *others), *ends(inner)) * of(inner)

    result = of(body)
    at_a, at_b = ends(body)
    return result if body.is_polynomial(x) else fn.Stable(result, at_a - at_b, a - b)


def _of_power(a: Expr, b: Expr, exponent: Rational) -> Expr:
    if exponent < 0:
        return -_of_power(a, b, -exponent) * a**exponent * b**exponent
    if exponent.q == 2:
        roots = sympy.sqrt(a), sympy.sqrt(b)
        at_zero = fn.Equal(a + b, 0) if exponent > 1 else S.Zero
        return fn.Where(at_zero, 0, _of_power(*roots, 2 * exponent) / sum(roots))
    return sympy.Add(*(a**k * b ** (exponent - 1 - k) for k in range(exponent)))


def _of_function(function: Callable[[Expr], Expr], a: Expr, b: Expr) -> Expr:
    z = sympy.Dummy("z", real=True)
    body = function(z)
    if isinstance(body, sympy.exp | fn.Expm1):
        return sympy.exp(fn.Maximum(a, b)) * fn.Exprel(-fn.Absolute(a - b), 0)
    # The distance to the nearest singularity, where that can be small.
    scale = {
        sympy.log: a,
        fn.Power: a,
        fn.Log1p: 1 + a,
        sympy.tan: sympy.cos(a),
        sympy.asin: 1 - fn.Absolute(a),
        sympy.acos: 1 - fn.Absolute(a),
    }.get(type(body), S.One)
    derivative = body.diff(z)
    mean = sympy.Add(*(w * derivative.xreplace({z: b + s * (a - b)}) for w, s in _GAUSS))
    near = fn.LessEqual(fn.Absolute(a - b), _NEAR * fn.Absolute(scale))
    return fn.Where(near, mean, (function(a) - function(b)) / (a - b))
