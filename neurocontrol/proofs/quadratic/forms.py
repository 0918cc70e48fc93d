"""Quadratic functions of the errors and the controller's states, with exact coefficients."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr, S

from neurocontrol.ir.derivatives import gradient
from neurocontrol.proofs.algebra.squares import Polynomial, hessian
from neurocontrol.proofs.intervals.arithmetic import Interval
from neurocontrol.proofs.lyapunov.error_system import ErrorSystem
from neurocontrol.proofs.lyapunov.problem import Problem, acting_on
from neurocontrol.proofs.lyapunov.uncertain import DISTURBANCE
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.evaluation import numeric


@dataclass(frozen=True)
class Ellipsoid:
    """The states ξ with ξᵀPξ ≤ 1, for a positive definite P of rational numbers."""

    P: sympy.ImmutableMatrix

    @classmethod
    def rounded(cls, P: np.ndarray, digits: int) -> "Ellipsoid | None":
        """Round each entry to a share of the two diagonal ones beside it, if P stays positive."""
        sizes = np.sqrt(np.abs(np.diag(P)))
        if not (np.isfinite(P).all() and sizes.all()):
            return None

        def entry(i: int, j: int) -> Expr:
            unit = sympy.Integer(10) ** (int(np.floor(np.log10(sizes[i] * sizes[j]))) + 1 - digits)
            return round((P[i, j] + P[j, i]) / 2 / float(unit)) * unit

        found = sympy.ImmutableMatrix(*P.shape, entry)
        return cls(found) if found.is_positive_definite else None

    @functools.cached_property
    def floats(self) -> np.ndarray:
        """P, rounded."""
        return np.array(self.P, dtype=float)

    @functools.cached_property
    def inverse(self) -> Interval:
        return Interval.around(self.P.inv().tolist())

    @property
    def extents(self) -> np.ndarray:
        """A bound on each state's size."""
        return np.diag(abs(self.inverse).sqrt().high)

    def reach(self, weights: np.ndarray) -> Interval:
        """Enclose the largest value of a weighted sum of the states."""
        row = Interval.of(weights[None])
        return abs((row @ self.inverse @ row.T)[0, 0]).sqrt()

    def at_level(self, level: Expr) -> "Ellipsoid":
        """Return the states with ξᵀPξ ≤ level."""
        return Ellipsoid(self.P / level)

    def formula(self, system: ErrorSystem) -> Expr:
        """Return ξᵀPξ in the errors and the controller's own states."""
        states = [x - system.centre.get(x, 0) for x in system.states]
        pairs = [(i, j) for j in range(len(states)) for i in range(j + 1)]
        return sympy.Add(
            *((1 + (i != j)) * self.P[i, j] * (states[i] * states[j]) for i, j in pairs)
        )


def form_of(V: Expr, problem: Problem) -> tuple[list[Expr], dict[Expr, Expr], Ellipsoid] | None:
    """Return the states of V, its centre and its matrix, if it is a positive definite quadratic."""
    states = [x for x in problem.field if V.has(x)]
    if not states or not V.is_polynomial(*states) or sympy.Poly(V, *states).total_degree() != 2:
        return None
    P, origin = sympy.ImmutableMatrix(hessian(V, states) / 2), dict.fromkeys(states, S.Zero)
    if not all(entry.is_Rational for entry in P) or not P.is_positive_definite:
        return None
    lowest = -P.inv() * sympy.Matrix([V.diff(x).xreplace(origin) for x in states]) / 2
    centre = {x: value for x, value in zip(states, lowest, strict=True) if value != 0}
    if centre.keys() & set(problem.candidate.errors) or V.xreplace(origin | centre) != 0:
        return None
    return states, centre, Ellipsoid(P)


def resting_system(
    problem: Problem, errors: Sequence[Expr], region: dict[str, tuple[float, float]]
) -> ErrorSystem:
    """Return the errors, with the controller's states that act on them measured from their rest."""
    c = problem.candidate
    rates = {x: problem.field[x] for x in [*errors, *c.controller]}
    states = acting_on(errors, rates)
    system, own = ErrorSystem(problem, states, {}, region), states[len(errors) :]
    if not own:
        return system
    unlimited: dict[type, Callable[..., Expr]] = dict.fromkeys(
        (fn.Maximum, fn.Minimum), lambda a, b: a if a.has(*states) else b
    )
    at_zero = dict.fromkeys(errors, S.Zero)
    rows = [fn.rewritten(system.field[x], unlimited).xreplace(at_zero) for x in states]
    rows = [Polynomial(row).collected(own) for row in rows]
    if not all(row.is_polynomial(*own) and sympy.total_degree(row, *own) <= 1 for row in rows):
        return system
    constants = {x for x in problem.extras if x.name != DISTURBANCE}
    for solution in sympy.linsolve([row for row in rows if row != 0] or [S.Zero], own):
        rest = [value.xreplace(dict.fromkeys(own, S.Zero)) for value in solution]
        if all(value.free_symbols <= constants for value in rest):
            return ErrorSystem(problem, states, dict(zip(own, rest, strict=True)), region)
    # No rest keeps the errors at 0, so take the one that comes nearest in the middle of the region.
    ranges = system.ranges()
    table = [entry for row in rows for entry in (*gradient(row, own), row)]
    middle = [0.0 if x in own else float(each.middle) for x, each in ranges.items()]
    values = np.nan_to_num(numeric(list(ranges), table)(*middle)).reshape(len(rows), -1)
    nearest = np.linalg.lstsq(values[:, :-1], -values[:, -1])[0]
    centre = {z: sympy.Rational(f"{value:.4g}") for z, value in zip(own, nearest, strict=True)}
    return ErrorSystem(problem, states, centre, region)
