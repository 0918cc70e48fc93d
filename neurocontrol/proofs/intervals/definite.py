"""Show that every matrix in an interval of symmetric matrices is negative definite."""

import numpy as np

from neurocontrol.proofs.intervals.arithmetic import Interval, quietly


@quietly
def whitening(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return T with TNTᵀ near −I for each N that is negative definite, and how far each is from it.

    The second result is the largest eigenvalue, once the diagonal is scaled to 1. The last row of T
    is the direction that has it. Neither needs to be accurate.
    """
    matrices = np.nan_to_num(matrices, posinf=1e100, neginf=-1e100)
    sizes = np.sqrt(np.abs(np.diagonal(matrices, axis1=-1, axis2=-2)))
    sizes = np.where(sizes > 1e-100, sizes, 1e-8 * sizes.max(axis=-1, keepdims=True) + 1e-100)
    scaled = np.clip(matrices / sizes[..., :, None] / sizes[..., None, :], -1e100, 1e100)
    values, vectors = np.linalg.eigh(scaled)
    lengths = np.sqrt(np.maximum(np.abs(values), 1e-30))
    return vectors.swapaxes(-1, -2) / lengths[..., :, None] / sizes[..., None, :], values[..., -1]


@quietly
def is_dominant(matrices: Interval) -> np.ndarray:
    """Tell where a negative diagonal outweighs the rest of each row, under some positive weights.

    By Gershgorin's theorem every eigenvalue is then negative.
    """
    diagonal = np.eye(matrices.low.shape[-1], dtype=bool)
    worst = np.where(diagonal, matrices.high, matrices.size)
    usable = np.isfinite(worst).all(axis=(-1, -2)) & (worst[..., diagonal] < 0).all(axis=-1)
    worst = np.where(np.asarray(usable)[..., None, None], worst, -1.0 * diagonal)
    sizes = np.sqrt(-worst[..., diagonal])[..., None]
    scaled = np.clip(-worst / sizes / sizes.swapaxes(-1, -2), -2, 2)
    weights = np.linalg.pinv(scaled).sum(axis=-1, keepdims=True) / sizes
    rows = Interval.of(worst) @ Interval.of(weights)
    return np.asarray(usable & ((weights > 0) & (rows.high < 0)).all(axis=(-1, -2)))


def is_negative(left: Interval, right: Interval, constant: Interval) -> np.ndarray:
    """Tell where LR + (LR)ᵀ + C is negative definite, for R as (box, row, column)."""
    middle = left.middle @ right.middle
    turn = Interval.of(whitening(middle + middle.swapaxes(-1, -2) + constant.middle)[0])
    half = (turn @ left) @ (right @ turn.T)
    shown = is_dominant(half + half.T + turn @ constant @ turn.T)
    if not shown.all():  # an entry may be unbounded on its harmless side, which turning would mix
        half = left @ right
        shown |= is_dominant(half + half.T + constant)
    return shown
