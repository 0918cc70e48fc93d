"""Equations with their numbers, evaluated by NumPy: for algebra, not for simulation."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from neurocontrol.model import functions as fn
from neurocontrol.model.record import Record, numbers
from neurocontrol.model.signals import Recorded, traces_in
from neurocontrol.model.tracing import exact, symbol


class Numbers:
    """The run-time numbers and recorded traces of a system."""

    def __init__(self, system: Record, path: str = "", drawn: Mapping[str, float] = {}) -> None:
        values = numbers(system, path)
        nominal = {f"@nominal.{p}": v for p, v in values.items() if p.startswith("reference.")}
        self.values = values | nominal | dict(drawn)
        self._traces = traces_in(system, path)
        self._distinct = list(dict.fromkeys(self._traces.values()))

    def include(self, block: Record | None, path: str) -> None:
        """Add the numbers of another block."""
        if block is not None:
            self.values |= numbers(block, path)
            self._traces |= traces_in(block, path)
            self._distinct = list(dict.fromkeys(self._traces.values()))

    def _numbered(self, expression: Expr) -> Expr:
        """Refer to traces by number, so that equal ones cancel."""

        def rule(table: Expr, time: Expr) -> Expr:
            if not table.is_Symbol:
                return Recorded(table, time)
            trace = self._traces[table.name.removeprefix("@nominal.")]
            return Recorded(self._distinct.index(trace), time)

        return fn.rewritten(expression, {Recorded: rule})

    def substituted(self, expression: Expr) -> Expr:
        """Put in every number as an exact rational."""
        exact_values = {symbol(p): exact(v) for p, v in self.values.items()}
        return fn.rewritten(self._numbered(expression).xreplace(exact_values), _NO_LIMIT)

    def sample(self, table: Any, t: Any) -> Any:
        """Return the value of a numbered trace, before its scale."""
        trace = self._distinct[int(table)]
        return np.interp(np.asarray(t, dtype=float), trace.t, trace.values)

    def function(
        self, symbols: Sequence[Expr], expressions: Sequence[Expr]
    ) -> Callable[..., np.ndarray]:
        """Return the expressions as a function of the symbols; other numbers keep their values."""
        bodies = [self._numbered(expression) for expression in expressions]
        others = list(set().union(*(body.free_symbols for body in bodies)) - set(symbols))
        fixed = [self.values[other.name] for other in others]
        function = fn.numeric([*symbols, *others], bodies, Recorded=self.sample)
        return lambda *values: function(*values, *fixed)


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


def _maximum(a: Expr, b: Expr) -> Expr:
    return a if b == -sympy.oo else fn.Maximum(a, b)


def _minimum(a: Expr, b: Expr) -> Expr:
    return a if b == sympy.oo else fn.Minimum(a, b)


_NO_LIMIT: dict[type, Callable[..., Expr]] = {
    fn.Maximum: _maximum,
    fn.Minimum: _minimum,
    fn.Clip: lambda x, low, high: _minimum(_maximum(x, low), high),
}
