"""Weighted sums of the states that never change, such as the shares of a channel's states."""

import dataclasses

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from neurocontrol.ir.model import Model
from neurocontrol.ir.values import Numbers
from neurocontrol.numerics.scaling import largest
from neurocontrol.symbolic.tracing import exact

_SINGULAR = 1e-10


def with_conservation_laws(
    equations: Model, numbers: Numbers, free: Symbol | None, slopes: np.ndarray
) -> tuple[Model, np.ndarray]:
    """Return equations in which each total is drawn to its initial value, and the weights.

    The motions with those totals stay as they are, and its equilibria and cycles become isolated.
    A total must hold at every value of the ``free`` number. ``slopes`` is a typical Jacobian.
    """
    states, rates = list(equations.rates), dict(equations.rates)
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    rows = slopes / largest(slopes, axis=-1)
    if np.linalg.svd(rows / largest(rows, axis=-2), compute_uv=False)[-1] > _SINGULAR:
        return equations, np.zeros((0, len(states)))
    unknown = {} if free is None else {free: sympy.Dummy()}

    def terms(change: Expr) -> dict[Expr, Expr]:
        known = numbers.substituted(sympy.sympify(change).xreplace(unknown))
        return dict(sympy.expand(known, power_exp=False).as_coefficients_dict())

    changes = [list(rates.values())]
    for trigger in equations.triggers:
        changes += [[dict(trigger.changes).get(x, x) - x for x in states]]
        changes += [[S(int(x == held)) for x in states] for held in trigger.hold]
    table = []
    for each in (list(map(terms, change)) for change in changes):
        table += [[own.get(term, 0) for own in each] for term in set().union(*each)]
    totals = sympy.Matrix([list(w) for w in sympy.Matrix(table).nullspace()])
    totals, pivots = totals.rref()
    pace = exact(float(f"{np.abs(np.linalg.eigvals(slopes)).max() or 1.0:.1g}"))
    for row, pivot in enumerate(pivots):
        pairs = zip(totals.row(row), states, strict=True)
        rates[states[pivot]] -= pace * sum(w * (x - equations.initial[x]) for w, x in pairs)
    weights = np.array(totals, dtype=float).reshape(-1, len(states))
    return dataclasses.replace(equations, rates=rates), weights
