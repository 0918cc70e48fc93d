"""Evaluate expressions with NumPy: for algebra, not for simulation."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.functions import Condition, computed
from neurocontrol.symbolic.overflow import rescue


def _exprel(x: Any, order: int) -> Any:
    from scipy import special

    return special.hyp1f1(order + 1, order + 2, x) / (order + 1) if order else special.exprel(x)


_NUMPY: dict[str, Callable[..., Any]] = {
    kind.__name__: lambda *args, holds=kind.holds: np.where(holds(*args), 1.0, 0.0)
    for kind in Condition.__subclasses__()
} | {
    "Where": np.where,
    "Absolute": np.abs,
    "Maximum": np.maximum,
    "Minimum": np.minimum,
    "Clip": np.clip,
    "Power": np.float_power,
    "Expm1": np.expm1,
    "Log1p": np.log1p,
    "Exprel": _exprel,
    "Kept": lambda value: value,
}


def numeric(
    symbols: Sequence[Expr], expressions: Sequence[Expr], **functions: Callable[..., Any]
) -> Callable[..., np.ndarray]:
    """Return a NumPy function of the symbols; its result has one row for each expression."""
    plain = {symbol: sympy.Symbol(f"a{i}", real=True) for i, symbol in enumerate(symbols)}
    bodies = [computed(e).xreplace(plain) for e in expressions]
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
