"""Find isolated points in the solutions of polynomial inequalities, for many trials at once."""

from collections.abc import Sequence

import numpy as np

Inequality = tuple[np.ndarray, bool]  # coefficients as (trial, falling power), and whether it is >


def has_isolated_point(tests: Sequence[Inequality], resolution: float, *, first: bool) -> bool:
    """Tell whether in any trial all polynomials are at least 0 at a point, and not beside it.

    Signs are constant between roots, so they are read at the roots and between them. A value within
    ``resolution`` of its terms counts as 0. With ``first``, only the least solution counts.
    """
    # Round-off moves a double root far, but not the extremum that lies there.
    slopes = [c[:, :-1] * np.arange(c.shape[1] - 1, 0, -1) for c, _ in tests]
    roots = np.hstack([_roots(c) for c in [*(c for c, _ in tests), *slopes]])
    far = 1 + 2 * np.abs(roots).max(axis=1, keepdims=True, initial=0)
    marks = np.sort(np.hstack([-far, roots, far]))
    points = np.sort(np.hstack([marks, (marks[:, 1:] + marks[:, :-1]) / 2]))
    inside, outside = np.ones(points.shape, bool), np.zeros(points.shape, bool)
    for coefficients, is_strict in tests:
        value = _at(coefficients, points)
        slack = resolution * _at(np.abs(coefficients), np.abs(points))
        inside &= (value > slack) | ~coefficients.any(axis=1, keepdims=True)
        outside |= value <= slack if is_strict else value < -slack
    # The points from one that is outside to the next are one piece of the solutions.
    piece = np.cumsum(outside, axis=1)
    names = piece + (points.shape[1] + 1) * np.arange(len(points))[:, None]
    is_bounded = ~outside & (piece > 0) & (piece < piece[:, -1:])
    if first:
        is_bounded &= np.cumsum(~outside, axis=1) == 1
    return not np.isin(names[is_bounded], names[inside & ~outside]).all()


def _at(coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
    value = np.zeros(points.shape)
    for column in coefficients.T:
        value = value * points + column[:, None]
    return value


def _roots(coefficients: np.ndarray) -> np.ndarray:
    """Return the real parts of the roots, filled up with 0 where the degree is lower."""
    trials, degree = len(coefficients), coefficients.shape[1] - 1
    if degree < 1:
        return np.empty((trials, 0))
    for _ in range(degree):
        coefficients = np.where(coefficients[:, :1], coefficients, np.roll(coefficients, -1, 1))
    companion = np.tile(np.eye(degree, k=-1), (trials, 1, 1))
    companion[:, 0] = np.nan_to_num(-coefficients[:, 1:] / coefficients[:, :1], posinf=0, neginf=0)
    return np.linalg.eigvals(companion).real
