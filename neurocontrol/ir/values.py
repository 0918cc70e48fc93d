"""The values of a model's parameters, and its expressions evaluated with them by NumPy."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr

from neurocontrol.ir.symbols import NOMINAL, Recorded, Wandering, white_noises_in
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.evaluation import numeric
from neurocontrol.symbolic.tracing import exact, symbol


class Samples(Protocol):
    """A table to interpolate linearly. Equal ones compare and hash alike."""

    @property
    def t(self) -> np.ndarray: ...
    @property
    def values(self) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Numbers:
    """Run-time numbers and recorded traces, by path: for algebra, not for simulation."""

    values: Mapping[str, float] = field(default_factory=dict)
    traces: Mapping[str, Samples] = field(default_factory=dict)

    def __or__(self, other: "Numbers") -> "Numbers":
        return Numbers({**self.values, **other.values}, {**self.traces, **other.traces})

    def updated(self, values: Mapping[str, float]) -> "Numbers":
        """Return a copy with some numbers changed or added."""
        return self | Numbers(values)

    def without(self, paths: Collection[str]) -> "Numbers":
        """Return a copy in which some paths stay symbols."""
        return replace(self, values={p: v for p, v in self.values.items() if p not in paths})

    @functools.cached_property
    def _distinct(self) -> list[Samples]:
        return list(dict.fromkeys(self.traces.values()))

    def _numbered(self, expression: Expr) -> Expr:
        """Refer to traces by number, so that equal ones cancel, and leave noise out."""

        def rule(table: Expr, time: Expr) -> Expr:
            if not table.is_Symbol:
                return Recorded(table, time)
            trace = self.traces[NOMINAL.rest(table)]
            return Recorded(self._distinct.index(trace), time)

        noises = [*white_noises_in([expression]), *sympy.sympify(expression).atoms(Wandering)]
        quiet = dict.fromkeys(noises, sympy.S.Zero)
        return fn.rewritten(sympy.sympify(expression).xreplace(quiet), {Recorded: rule})

    def substituted(self, expression: Expr) -> Expr:
        """Put in every number as an exact rational."""
        body = self._numbered(expression)
        known = (x for x in body.free_symbols if x.name in self.values and x == symbol(x.name))
        return without_limits(body.xreplace({x: exact(self.values[x.name]) for x in known}))

    def sample(self, table: float, t: ArrayLike) -> np.ndarray:
        """Return the value of a numbered trace, before its scale."""
        trace = self._distinct[int(table)]
        values: np.ndarray = np.interp(np.asarray(t, dtype=float), trace.t, trace.values)
        return values

    def extremes(self, table: float) -> tuple[float, float]:
        """Return the least and the greatest value of a numbered trace, before its scale."""
        values = self._distinct[int(table)].values
        return float(values.min()), float(values.max())

    def function(
        self, symbols: Sequence[Expr], expressions: Sequence[Expr]
    ) -> Callable[..., np.ndarray]:
        """Return the expressions as a function of the symbols; other numbers keep their values."""
        bodies = [self._numbered(expression) for expression in expressions]
        others = sorted(
            set().union(*(body.free_symbols for body in bodies)) - set(symbols), key=str
        )
        fixed = [self.values[other.name] for other in others]
        function = numeric([*symbols, *others], bodies, Recorded=self.sample)
        return lambda *values: function(*values, *fixed)


def _maximum(a: Expr, b: Expr) -> Expr:
    return a if b == -sympy.oo else fn.Maximum(a, b)


def _minimum(a: Expr, b: Expr) -> Expr:
    return a if b == sympy.oo else fn.Minimum(a, b)


_NO_LIMIT: dict[type, Callable[..., Expr]] = {
    fn.Maximum: _maximum,
    fn.Minimum: _minimum,
    fn.Clip: lambda x, low, high: _minimum(_maximum(x, low), high),
}


def without_limits(expression: Expr) -> Expr:
    """Drop the bounds of a clip, a maximum or a minimum that are infinite."""
    return fn.rewritten(expression, _NO_LIMIT)
