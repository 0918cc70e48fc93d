"""Floors, tables and lists of signals, as a proof needs them."""

import math
from collections.abc import Iterable

import sympy
from sympy import Expr

from neurocontrol.ir.symbols import TIME, Pulses, Sines
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tables import Piece
from neurocontrol.symbolic.tracing import exact

_ROW = 6  # the numbers of one term of `Pulses`


def stair_of_a_state(expressions: Iterable[Expr], parameters: Iterable[Expr] = ()) -> str:
    """Name a function that switches with a state at no comparison, and so on no known surface."""
    others = {TIME, *parameters}
    for expression in expressions:
        for kind, name in ((fn.Floor, "floor, ceil or %"), (Piece, "np.interp")):
            if any(node.free_symbols - others for node in expression.atoms(kind)):
                return name
    return ""


def term_by_term(expression: Expr) -> Expr:
    """Write out each list of signals, so that equal terms cancel in whatever order they stand."""

    def pulses(time: Expr, *rows: Expr) -> Expr:
        starts = range(0, len(rows), _ROW)
        return sympy.Add(*(rows[i] * Pulses(time, 1, *rows[i + 1 : i + _ROW]) for i in starts))

    def sines(order: Expr, time: Expr, *rows: Expr) -> Expr:
        pairs = zip(rows[::2], rows[1::2], strict=True)
        waves = (a * sympy.sin(exact(2 * math.pi) * TIME / period) for a, period in pairs)
        return sympy.Add(*waves).diff(TIME, order).xreplace({TIME: time})

    return fn.rewritten(expression, {Pulses: pulses, Sines: sines})
