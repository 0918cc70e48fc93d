"""Exact derivatives of a model's expressions: gradient, Jacobian and Lie derivative."""

from collections.abc import Collection, Iterable, Mapping

import sympy
from sympy import Expr, S


def gradient(value: Expr, variables: Iterable[Expr]) -> list[Expr]:
    """Return the derivative of a value by each variable."""
    value = sympy.sympify(value)
    present = value.free_symbols
    return [value.diff(x) if x in present else S.Zero for x in variables]


def jacobian(values: Iterable[Expr], variables: Collection[Expr]) -> list[Expr]:
    """Return the entries of the Jacobian matrix, row after row."""
    return [entry for value in values for entry in gradient(value, variables)]


def lie_derivative(value: Expr, field: Mapping[Expr, Expr]) -> Expr:
    """Return how fast a value changes, if each variable changes at the rate in ``field``."""
    pairs = zip(gradient(value, field), field.values(), strict=True)
    return sympy.Add(*(slope * rate for slope, rate in pairs if slope != 0))
