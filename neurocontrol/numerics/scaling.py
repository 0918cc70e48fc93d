"""Scaling and Osborne's balancing, so that norms and tolerances do not depend on units."""

import numpy as np

_SWEEPS = 12  # balancing needs only the order of magnitude


def completed(sizes: np.ndarray, slopes: np.ndarray, rate: float) -> np.ndarray:
    """Give each state of size 0 one from the states that drive it, or that it drives.

    ``slopes`` is the absolute Jacobian, and ``rate`` is added to each state's own rate of decay.
    """
    sizes, rates = sizes.copy(), np.diag(slopes) + rate
    while not sizes.all():
        with np.errstate(all="ignore"):
            driven = (slopes * sizes).max(axis=1) / rates
            needed = np.where((slopes > 0).T & (sizes > 0), rates * sizes / slopes.T, np.inf)
        guesses = np.where(driven > 0, driven, needed.min(axis=1))
        known = (sizes == 0) & (guesses > 0) & np.isfinite(guesses)
        sizes[known] = guesses[known]
        if not known.any():  # nothing links the rest to a size, so any will do
            sizes[sizes.argmin()] = 1.0
    return sizes


def balanced(sizes: np.ndarray, slopes: np.ndarray, rate: float) -> np.ndarray:
    """Adjust sizes, (point, state), until each state drives about as strongly as it is driven.

    This is Osborne's balancing of ``slopes``, (point, state, state). Couplings that are weaker
    than a state's own decay, plus ``rate``, do no harm and are left alone.
    """
    sizes = np.array([completed(*each, rate) for each in zip(sizes, slopes, strict=True)])
    with np.errstate(all="ignore"):
        for i in list(range(sizes.shape[1])) * _SWEEPS:
            driven = (slopes[:, i, :] * sizes).max(axis=1) / sizes[:, i]
            driving = (slopes[:, :, i] / sizes).max(axis=1) * sizes[:, i]
            size = sizes[:, i] * np.sqrt((driven + rate) / (driving + rate))
            sizes[:, i] = np.where(np.isfinite(size) & (size > 0), size, sizes[:, i])
    return sizes


def largest(matrices: np.ndarray, axis: int) -> np.ndarray:
    """Return what to divide each row (axis −1) or column (axis −2) by, so that it reaches 1."""
    sizes = np.abs(matrices).max(axis=axis, keepdims=True, initial=0.0)
    return np.where(sizes > 0, sizes, 1.0)
