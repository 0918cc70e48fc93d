"""One-sided derivatives: the Jacobian at a point that may lie on a kink or a jump."""

import functools
import itertools
from collections.abc import Callable

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from neurocontrol.ir.derivatives import gradient, jacobian
from neurocontrol.ir.model import Model
from neurocontrol.ir.symbols import INPUT
from neurocontrol.ir.values import Numbers
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tables import Piece
from neurocontrol.symbolic.tracing import exact

ROUND_OFF = 1e-12  # what some arithmetic leaves of a number's size
_AGREEMENT = 1e-6  # slopes that differ by less than this share are one slope
_AS_BRANCHES = {kind: kind.branches for kind in fn.Branching.__subclasses__()} | {
    sympy.Abs: fn.Absolute.branches
}


def jacobian_from_all_sides(
    model: Model, inputs: list[Symbol], output: Expr, state: np.ndarray, doubt: np.ndarray
) -> np.ndarray:
    """Return [[A, B], [C, D]]: the slopes of the rates and the output, by the states and inputs.

    The state is known to within ``doubt``, and the inputs are 0.

    Raises
    ------
    ValueError
        If branches meet at the point, and differ in value or in slope.
    """
    formulas, names = [*model.rates.values(), output], [x.name for x in model.rates]
    rates = [fn.rewritten(fn.computed(formula), _AS_BRANCHES) for formula in formulas]
    variables, numbers = [*model.rates, *inputs], model.values
    point, doubt = (np.pad(each, (0, len(inputs))) for each in (state, doubt))
    steps: dict[type, Callable[..., Expr]] = {
        kind: functools.partial(_as_comparison, variables, numbers, point, doubt, kind)
        for kind in (fn.Floor, Piece)
    }
    rates = [fn.rewritten(rate, steps) for rate in rates]
    normals = _surfaces_through(rates, variables, numbers, point, doubt)
    if not normals:
        slopes = jacobian(formulas, variables)
        return numbers.function(variables, slopes)(*point).reshape(len(formulas), -1)

    tables, slack = [], 0.0
    for side in _sides(list(normals.values())):
        decided = dict(zip(normals, map(_truth, normals, side), strict=True))
        branch = [rate.xreplace(decided) for rate in rates]
        entries = [entry for rate in branch for entry in (rate, *gradient(rate, variables))]
        function = numbers.function(variables, entries)
        tables.append(function(*point))
        # Branches that join smoothly still differ by as much as each changes within the doubt.
        nearby = point[:, None] + 2 * np.hstack([np.diag(doubt), -np.diag(doubt)])
        slack += np.nansum(np.abs(function(*nearby) - tables[-1][:, None]), axis=1)
    differs = np.ptp(tables, axis=0) > slack + _AGREEMENT * np.abs(tables).max(axis=0)
    if differs.any():
        row, column = np.argwhere(differs.reshape(len(rates), -1))[0]
        where = ", ".join(f"{n} = {x:.6g}" for n, x in zip(names, state, strict=True))
        owner = [*(f"rate of {name}" for name in names), "output"][row]
        raise ValueError(
            f"The {owner} has a {'kink' if column else 'jump'} at "
            f"{where}, u = 0, so no one linear system holds there. Choose a side with at=..., or "
            "smooth the equation."
        )
    return np.mean(tables, axis=0).reshape(len(rates), -1)[:, 1:]


def _as_comparison(
    variables: list[Expr],
    numbers: Numbers,
    point: np.ndarray,
    doubt: np.ndarray,
    kind: type[fn.Real],
    *arguments: Expr,
) -> Expr:
    """Write a floor or the piece of a table as a comparison, if it steps at the point."""
    *table, x = arguments
    size = sum(fn.Absolute(term) for term in sympy.Add.make_args(x))
    values = numbers.function(variables, [x, size, *gradient(x, variables)])(*point)
    if not (np.isfinite(values).all() and values[2:].any()):
        return kind(*arguments)
    reach = ROUND_OFF * values[1] + np.abs(values[2:]) @ doubt
    ends = np.nextafter(values[0] + np.array([-reach, reach]), [-np.inf, np.inf])
    below, above = map(int, numbers.function([INPUT], [kind(*table, INPUT)])(ends)[0])
    return fn.Where(fn.Less(x, exact(float(values[0]))), below, above)


def _surfaces_through(
    rates: list[Expr], variables: list[Expr], numbers: Numbers, point: np.ndarray, doubt: np.ndarray
) -> dict[Expr, np.ndarray]:
    """Return each comparison whose two sides are equal at the point, with its gradient."""
    found = {}
    comparisons = set().union(*(rate.atoms(fn.Less, fn.LessEqual, fn.Equal) for rate in rates))
    for comparison in sorted(comparisons, key=sympy.default_sort_key):
        gap = comparison.args[1] - comparison.args[0]
        size = sum(fn.Absolute(term) for term in sympy.Add.make_args(gap))
        parts = [gap, size, *gradient(gap, variables)]
        values = numbers.function(variables, parts)(*point)
        distance, magnitude, normal = abs(values[0]), values[1], values[2:]
        is_valid = np.isfinite(values).all() and normal.any()
        if is_valid and distance <= ROUND_OFF * magnitude + np.abs(normal) @ doubt:
            found[comparison] = normal
    return found


def _sides(normals: list[np.ndarray]) -> list[tuple[float, ...]]:
    """Return the sides of the surfaces that lie along each axis, leaning off any that holds it."""
    axes = range(len(normals[0]))
    sides = {
        tuple(np.sign(way * normal[axis] or lean * normal[normal != 0][0]) for normal in normals)
        for axis, way, lean in itertools.product(axes, (1, -1), (1, -1))
    }
    return sorted(sides)


def _truth(comparison: Expr, side: float) -> Expr:
    return S.One if side > 0 and not isinstance(comparison, fn.Equal) else S.Zero
