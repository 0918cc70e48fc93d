"""Lookup tables with linear interpolation, as ``np.interp`` brings them."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from sympy import AtomicExpr, Expr, S

from neurocontrol.symbolic.functions import Less, Real, Where


class Column(AtomicExpr):
    """Numbers that the equations look up, so that the code does not grow with them."""

    __slots__ = ("numbers",)
    is_commutative, is_number = True, False

    def __new__(cls, numbers: Iterable[float]) -> Self:
        column: Self = super().__new__(cls)
        column.numbers = tuple(map(float, numbers))
        return column

    def __getnewargs__(self) -> tuple[tuple[float, ...]]:
        return (self.numbers,)

    def _hashable_content(self) -> tuple[tuple[float, ...]]:
        return (self.numbers,)

    def _sympystr(self, printer: Any) -> str:
        return "table_" + hashlib.sha256(np.array(self.numbers).tobytes()).hexdigest()[:12]


class _Lookup(Real):
    def _eval_derivative(self, symbol: Expr) -> Expr:
        return S.Zero


class Piece(_Lookup):
    """``Piece(edges, x)``: the i for which edges[i] ≤ x < edges[i + 1]; they run from −∞ to ∞."""


class Entry(_Lookup):
    """``Entry(column, i)``: the number at place i."""


def looked_up(x: Expr, xp: np.ndarray, fp: np.ndarray, left: float, right: float) -> Expr:
    """Return ``np.interp`` for a table of plain numbers."""
    widths = np.diff(xp)
    slopes = np.divide(np.diff(fp), widths, out=np.zeros(len(widths)), where=widths > 0)
    # The last point belongs to the table, so ``right`` begins just after it.
    last = xp[-1] if right == fp[-1] else np.nextafter(xp[-1], np.inf)
    piece = Piece(Column([-np.inf, *xp[:-1], last, np.inf]), x)
    start, value, slope = (
        Entry(Column(each), piece)
        for each in ([xp[0], *xp], [left, *fp[:-1], right], [0, *slopes, 0])
    )
    return value + slope * (x - start)


def written_out(x: Expr, xp: Sequence[Expr], fp: Sequence[Expr], left: Expr, right: Expr) -> Expr:
    """Return ``np.interp`` for a table that holds parameters."""
    result = Where(Less(xp[-1], x), right, fp[-1])
    for i in reversed(range(len(xp) - 1)):
        if xp[i + 1] != xp[i]:
            slope = (fp[i + 1] - fp[i]) / (xp[i + 1] - xp[i])
            result = Where(Less(x, xp[i + 1]), fp[i] + slope * (x - xp[i]), result)
    return Where(Less(x, xp[0]), left, result)
