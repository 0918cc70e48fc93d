"""The rates of a run's states under the sides that its solver chose, and while it slides."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from sympy import Expr, Symbol, oo

from neurocontrol.ir.passes.lowering import Switching
from neurocontrol.symbolic import functions as fn

Function = Callable[[np.ndarray], np.ndarray]  # of points, whose variables lie along the first axis


def marks_of(switching: Switching) -> dict[str, Expr]:
    """Return the signals that tell on which surfaces a run slides: each mode, then each square.

    While it slides, a signal is a blend of the two sides. So the square is 1, and the mode is not.
    """
    modes = switching.modes[: switching.surfaces]
    return {m.name: m for m in modes} | {f"{m.name}.squared": m**2 for m in modes}


def is_past(switching: Switching) -> Expr:
    """Return whether a step has carried the state past a surface, as it may by round-off."""
    pairs = zip(switching.modes[: switching.surfaces], switching.guards, strict=False)
    passed = (
        fn.Both(fn.Equal(fn.Absolute(mode), 1), fn.Both(fn.Less(mode * gap, 0), fn.Less(gap, oo)))
        for mode, gap in pairs
    )
    return functools.reduce(fn.Either, passed)


def blended(
    rates: Sequence[Expr],
    switching: Switching,
    variables: Sequence[Symbol],
    function: Callable[[Sequence[Expr]], Function],
) -> Function:
    """Return the rates as a function of points, with the blend that keeps to the surfaces.

    The shares are solved for at each point, since recorded ones are exact only where recorded.
    """
    count, names = switching.surfaces, [variable.name for variable in variables]
    modes, squares = np.split(np.array([names.index(name) for name in marks_of(switching)]), 2)
    plain, with_speeds = function(rates), function([*switching.speeds, *rates])

    def evaluate(point: np.ndarray) -> np.ndarray:
        result = plain(point)
        slides = (point[squares] == 1) & (np.abs(point[modes]) != 1)
        if not (where := slides.any(axis=0)).any():
            return result
        lower, slides = point[:, where], slides[:, where]
        lower[modes] = np.where(slides, -1, lower[modes])
        base = with_speeds(lower)
        changes = np.zeros((count, *base.shape))  # (surface, speed or rate, point)
        for k in np.flatnonzero(slides.any(axis=1)):
            upper = lower.copy()
            upper[modes[k]] = 1
            changes[k] = np.where(slides[k], with_speeds(upper) - base, 0)
        matrix = np.where(slides.T[:, :, None], changes[:, :count].T, np.eye(count))
        shares = np.linalg.solve(matrix, np.where(slides, -base[:count], 0).T[..., None])
        result[:, where] = (base + np.einsum("pk,kip->ip", shares[..., 0], changes))[count:]
        return result

    return evaluate
