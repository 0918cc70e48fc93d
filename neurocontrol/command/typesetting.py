"""A polynomial in the pieces that the report's template sets as MathML."""

from typing import NamedTuple

import sympy
from sympy import Expr


class Factor(NamedTuple):
    name: str
    subscript: str
    power: int


class Term(NamedTuple):
    sign: str
    digits: str
    exponent: int  # of 10
    factors: list[Factor]


def terms_of(polynomial: Expr) -> list[Term]:
    """Return the terms with ten digits each; none if the expression is no polynomial."""
    symbols = sorted(polynomial.free_symbols, key=str)
    if not symbols or not polynomial.is_polynomial(*symbols):
        return []
    terms: list[Term] = []
    for powers, size in sympy.Poly(polynomial, *symbols).terms():
        digits, _, exponent = f"{abs(float(size)):.10g}".partition("e")
        factors = [Factor(*_split(x.name), n) for x, n in zip(symbols, powers, strict=True) if n]
        sign = "−" if size < 0 else "+" if terms else ""
        is_implied = digits == "1" and factors and not exponent
        terms.append(Term(sign, "" if is_implied else digits, int(exponent or 0), factors))
    return terms


def _split(name: str) -> tuple[str, str]:
    if name[0] == "e" and name[1:].isdecimal():
        return "e", name[1:]
    stem, _, subscript = name.rpartition("_")
    return (stem, subscript) if stem else (name, "")
