"""Linear conservation laws: constant weighted sums of states, such as a channel's occupancies."""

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
    model: Model, numbers: Numbers, free: Symbol | None, slopes: np.ndarray
) -> tuple[Model, np.ndarray]:
    """Return a model in which each conserved sum is drawn to its initial value, and the weights.

    Motions with those values stay as they are, and their equilibria and cycles become isolated. A
    sum must be conserved at every value of the ``free`` number. ``slopes`` is a typical Jacobian.
    """
    states, rates = list(model.rates), dict(model.rates)
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    rows = slopes / largest(slopes, axis=-1)
    if np.linalg.svd(rows / largest(rows, axis=-2), compute_uv=False)[-1] > _SINGULAR:
        return model, np.zeros((0, len(states)))
    unknown = {} if free is None else {free: sympy.Dummy()}

    def terms(change: Expr) -> dict[Expr, Expr]:
        known = numbers.substituted(sympy.sympify(change).xreplace(unknown))
        return dict(sympy.expand(known, power_exp=False).as_coefficients_dict())

    changes = [list(rates.values())]
    for trigger in model.triggers:
        changes += [[dict(trigger.changes).get(x, x) - x for x in states]]
        changes += [[S(int(x == held)) for x in states] for held in trigger.hold]
    table = []
    for each in (list(map(terms, change)) for change in changes):
        table += [[own.get(term, 0) for own in each] for term in set().union(*each)]
    sums = sympy.Matrix([list(w) for w in sympy.Matrix(table).nullspace()])
    sums, pivots = sums.rref()
    pace = exact(float(f"{np.abs(np.linalg.eigvals(slopes)).max() or 1.0:.1g}"))
    for row, pivot in enumerate(pivots):
        pairs = zip(sums.row(row), states, strict=True)
        rates[states[pivot]] -= pace * sum(w * (x - model.initial[x]) for w, x in pairs)
    weights = np.array(sums, dtype=float).reshape(-1, len(states))
    return dataclasses.replace(model, rates=rates), weights
