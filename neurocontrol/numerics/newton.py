"""Newton's method for f(x) = 0, with least-squares steps, so that the Jacobian may be singular."""

from collections.abc import Callable

import numpy as np

from neurocontrol.numerics.scaling import largest

# f, its Jacobian, and the size that each entry of f would have if none of its terms cancelled.
Linearisation = tuple[np.ndarray, np.ndarray, np.ndarray | float]

_ROUND_OFF = 1e-15  # of a residual's terms
_SETTLED = 1e-12  # a step that is this share of x is the last
_REMNANT = 1e-14  # of its first value: what is left of an unknown that tends to 0


def equilibrated_step(jacobian: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Solve one system or a stack, with every equation and unknown given equal weight."""
    jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
    rows = largest(jacobian, axis=-1)
    columns = largest(jacobian / rows, axis=-2)
    step = np.linalg.pinv(jacobian / rows / columns) @ (residual[..., None] / rows)
    return np.asarray(step[..., 0] / columns[..., 0, :])


def newton(
    linearised: Callable[[np.ndarray], Linearisation],
    x: np.ndarray,
    steps: int,
    solve: Callable[[np.ndarray, np.ndarray], np.ndarray] = equilibrated_step,
) -> np.ndarray:
    """Return where at most so many steps lead, or NaN if f or its Jacobian is not finite."""
    first = np.abs(x)
    for _ in range(steps):
        residual, jacobian, terms = parts = linearised(x)
        if not all(np.isfinite(each).all() for each in parts):
            return np.full(len(x), np.nan)
        if np.all(np.abs(residual) <= _ROUND_OFF * terms):
            break
        step = solve(jacobian, residual)
        x = x - step
        x = np.where(np.abs(x) < _REMNANT * first, 0.0, x)
        if np.all(np.abs(step) <= _SETTLED * np.abs(x)):
            break
    return x
