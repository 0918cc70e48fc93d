"""SciPy's random variables, such as ``scipy.stats.Normal``, as text and back.

They neither compare nor pickle reliably, but they print as the formula that builds them.
"""

import ast
import contextlib
import difflib
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

_MARKS = np.linspace(0.01, 0.99, 15)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
_BUILDERS = "Normal Uniform Logistic Binomial Mixture truncate order_statistic abs exp log"


def is_variable(value: object) -> bool:
    """Tell whether the value is a distribution in SciPy's newer style."""
    return hasattr(value, "icdf") and not isinstance(value, type)


def marks(distribution: Any) -> list[float]:
    """Return some quantiles, by which two distributions of either style can be told apart."""
    quantile = getattr(distribution, "ppf", None) or distribution.icdf
    return list(np.asarray(quantile(_MARKS)).tolist())


def _printed(variable: object) -> str:
    with np.printoptions(legacy="1.25", floatmode="unique"):
        return " ".join(repr(variable).split())


def formula(variable: Any) -> str | None:
    """Return text from which `from_formula` builds the same variable, if there is any."""
    text = _printed(variable)
    try:
        return text if marks(from_formula(text)) == marks(variable) else None
    except (TypeError, ValueError):
        return None


@functools.lru_cache(64)
def from_formula(text: str) -> Any:
    """Build a variable. The text is not executed: it can only name SciPy's distributions."""
    try:
        return _value(ast.parse(text, mode="eval").body)
    except (SyntaxError, ArithmeticError, NotImplementedError) as error:
        raise ValueError(f"{text!r} is not a distribution: {error}.") from None


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id="inf"):
            return math.inf
        case ast.List(elts=items) | ast.Call(func=ast.Name(id="array"), args=[ast.List(items)]):
            return [_value(item) for item in items]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(operand))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(left), _value(right))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
            named = {str(each.arg): _value(each.value) for each in keywords}
            builder = _builder(name, bool(arguments), frozenset(named))
            return builder(*map(_value, arguments), **named)
    raise ValueError(f"{ast.unparse(node)!r} is not part of a distribution.")


def _builder(name: str, by_position: bool, keywords: frozenset[str]) -> Any:
    from scipy import stats

    if name == "StandardNormal":
        return stats.Normal
    # Without arguments, Normal and Uniform are what make_distribution makes of norm and uniform.
    has_arguments = by_position or bool(keywords)
    if name in _BUILDERS.split() and hasattr(stats, name) and (has_arguments or name == "Logistic"):
        return getattr(stats, name)
    if by_position:
        raise ValueError(f"scipy.stats has no distribution {name!r} with those arguments.")
    return _made(name, keywords)


@functools.cache
def _made(name: str, shapes: frozenset[str]) -> Any:
    """Return the class from ``make_distribution`` that has these shapes and prints as ``name``.

    SciPy has no public table of those names, so each family is asked, the likeliest first.
    """
    from scipy import stats

    families = {
        key: family
        for key, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
        and set((family.shapes or "").replace(",", " ").split()) == shapes
    }
    for key in difflib.get_close_matches(name.lower(), families, n=len(families) + 1, cutoff=0):
        with contextlib.suppress(NotImplementedError, ValueError):  # SciPy cannot make them all
            made = stats.make_distribution(families[key])
            if repr(made(**dict.fromkeys(shapes, math.nan))).partition("(")[0] == name:
                return made
    raise ValueError(f"scipy.stats has no distribution {name!r} with those arguments.")


class _Packed(str):
    """The formula of a variable, inside a pickle."""


def packed(value: Any) -> Any:
    """Return a field with its variables as formulas: a pickled Normal loses its mu and sigma."""
    if type(value) is dict:
        return {key: packed(item) for key, item in value.items()}
    text = formula(value) if is_variable(value) else None
    return _Packed(text) if text else value


def unpacked(value: Any) -> Any:
    """Undo `packed`."""
    if type(value) is dict:
        return {key: unpacked(item) for key, item in value.items()}
    if is_variable(value) and "StandardNormal(mu=" in repr(value):  # pickled by SciPy itself
        return from_formula(_printed(value))
    return from_formula(str(value)) if isinstance(value, _Packed) else value
