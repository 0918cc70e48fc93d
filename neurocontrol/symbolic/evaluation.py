"""Evaluate expressions with NumPy: for algebra, not for simulation."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from neurocontrol.errors import ModelError
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.delays import NO_DELAY, delays_in
from neurocontrol.symbolic.functions import Condition, computed
from neurocontrol.symbolic.overflow import rescue
from neurocontrol.symbolic.tables import Column


def _exprel(x: Any, order: int) -> Any:
    from scipy import special

    return special.hyp1f1(order + 1, order + 2, x) / (order + 1) if order else special.exprel(x)


def pulse_sum(t: Any, *rows: Any) -> Any:
    """Evaluate `Pulses`."""
    total = 0.0 * t
    for i in range(0, len(rows), 6):
        amplitude, start, width, period, count, gap = rows[i : i + 6]
        with np.errstate(invalid="ignore"):  # a lone pulse has an infinite period
            n = np.floor((t - start) / period)
            n = n + (t >= start + (n + 1) * period) - (t < start + n * period)
            n = np.minimum(n, np.floor(count) - 1)
            begun = np.where(n > 0, start + n * period, start)
        first, second = begun + width, begun + width + gap
        level = 1.0 * (t < first) - ((t >= second) & (t < second + width))
        total = total + amplitude * np.where((t >= start) & (count >= 1), level, 0.0)
    return total


def _sine_sum(order: int, t: Any, *rows: Any) -> Any:
    return sum(
        amplitude * (2 * np.pi / period) ** order * np.sin(2 * np.pi * (t / period + order / 4))
        for amplitude, period in zip(rows[::2], rows[1::2], strict=True)
    )


def _lookups(columns: Sequence[Column]) -> dict[str, Callable[..., Any]]:
    """Return `Piece` and `Entry`, for columns that are given by their number."""
    arrays = [np.array(column.numbers) for column in columns]
    return {
        "Piece": lambda i, x: np.searchsorted(arrays[i][1:-1], x, side="right"),
        "Entry": lambda i, place: arrays[i][np.asarray(place, dtype=int)],
    }


_NUMPY: dict[str, Callable[..., Any]] = {
    kind.__name__: lambda *args, holds=kind.holds: np.where(holds(*args), 1.0, 0.0)
    for kind in Condition.__subclasses__()
} | {
    "Where": np.where,
    "Absolute": np.abs,
    "Maximum": np.maximum,
    "Minimum": np.minimum,
    "Clip": np.clip,
    "Floor": np.floor,
    "Pulses": pulse_sum,
    "Sines": _sine_sum,
    "Power": np.float_power,
    "Expm1": np.expm1,
    "Log1p": np.log1p,
    "Exprel": _exprel,
    "Kept": lambda value: value,
    "Frozen": lambda value: value,
}


def numeric(
    symbols: Sequence[Expr], expressions: Sequence[Expr], **functions: Callable[..., Any]
) -> Callable[..., np.ndarray]:
    """Return a NumPy function of the symbols; its result has one row for each expression."""
    if delays_in(expressions):
        raise ModelError(NO_DELAY)
    plain = {symbol: sympy.Symbol(f"a{i}", real=True) for i, symbol in enumerate(symbols)}
    bodies = [computed(e).xreplace(plain) for e in expressions]
    if columns := list(set().union(*(body.atoms(Column) for body in bodies))):
        numbered = {column: sympy.Integer(i) for i, column in enumerate(columns)}
        bodies, functions = [b.xreplace(numbered) for b in bodies], functions | _lookups(columns)
    rescues = {row: found for row, found in enumerate(map(rescue, bodies)) if found}

    def compiled(rows: list[Expr]) -> Callable[..., np.ndarray]:
        modules = [_NUMPY | functions, "numpy"]
        function = sympy.lambdify(list(plain.values()), rows, modules, cse=True, docstring_limit=0)

        def table(*arrays: np.ndarray) -> np.ndarray:
            result = np.empty((len(rows), *np.broadcast_shapes(*{a.shape for a in arrays})))
            with np.errstate(all="ignore"):  # both branches of a Where are computed
                for index, value in enumerate(function(*arrays)):
                    result[index] = value
            return result

        return table

    usual = compiled([*bodies, *(each.needed for each in rescues.values())])
    careful = functools.cache(lambda: compiled([each.value() for each in rescues.values()]))

    def evaluate(*values: Any) -> np.ndarray:
        arrays = [np.asarray(value, dtype=float) for value in values]
        rows = usual(*arrays)
        result, needed = rows[: len(bodies)], rows[len(bodies) :]
        if rescues and needed.any():
            safe, at = careful()(*arrays), list(rescues)
            result[at] = np.where((needed != 0) & ~np.isnan(safe), safe, result[at])
        return result

    return evaluate


def magnitude(expression: Expr) -> Expr:
    """Return the size that an expression would have if no terms cancelled.

    Its round-off, and so what counts as 0 in any units, is in proportion to that.
    """

    @functools.cache
    def of(node: Expr) -> Expr:
        if node.is_Add or node.is_Mul:
            return node.func(*map(of, node.args))
        if isinstance(node, fn.Branching):
            return of(node.branches(*node.args))
        if isinstance(node, fn.Where):
            return fn.Where(node.args[0], of(node.args[1]), of(node.args[2]))
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            return of(node.base) ** node.exp
        return abs(node) if node.is_Number else fn.Absolute(node)

    return of(fn.computed(expression))
