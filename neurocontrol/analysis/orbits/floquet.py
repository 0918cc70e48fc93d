"""Floquet multipliers by periodic QR iteration, without forming the monodromy matrix."""

import itertools

import numpy as np

_SWEEPS = 4
_APART = 1e-10  # what is left of a coupling between two groups of multipliers of unlike size
_LARGEST_LOGARITHM = 300.0


def multipliers(slopes: np.ndarray, rates: np.ndarray, conserved: np.ndarray) -> np.ndarray:
    """Return them, largest first, without the 1 along the flow and those of conservation laws."""
    count, n = rates.shape
    fixed = np.concatenate(
        [rates[:, None], np.broadcast_to(conserved, (count, *conserved.shape))], 1
    )
    across = np.linalg.qr(fixed.swapaxes(1, 2), mode="complete")[0][:, :, fixed.shape[1] :]
    if n == fixed.shape[1]:
        return np.zeros(0, complex)
    found = _of_product(np.roll(across, -1, axis=0).swapaxes(1, 2) @ slopes @ across)
    return found[np.argsort(-np.abs(found), kind="stable")]


def _of_product(factors: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of a product, which may span more decades than a float has digits.

    Orthogonal iteration round the orbit makes each factor triangular. Eigenvalues of unlike size
    then lie in separate blocks, and each block's product is formed alone.
    """
    from scipy.linalg.lapack import dgeqrf, dorgqr

    n = factors.shape[1]
    basis, triangles = np.linalg.qr(np.cos(np.arange(n * n) ** 2).reshape(n, n))[0], factors.copy()
    for _ in range(_SWEEPS):
        first = basis
        for k, factor in enumerate(factors):
            triangles[k], reflections = dgeqrf(factor @ basis)[:2]
            basis = dorgqr(triangles[k], reflections)[0]
    turn, triangles = first.T @ basis, np.triu(triangles)
    cuts = [i for i in range(1, n) if np.abs(turn[i:, :i]).max() < _APART]
    found = []
    for block in itertools.starmap(slice, itertools.pairwise([0, *cuts, n])):
        product, logarithm = np.eye(block.stop - block.start), 0.0
        for triangle in triangles:
            product = triangle[block, block] @ product
            size = np.abs(product).max() or 1.0
            product, logarithm = product / size, logarithm + np.log(size)
        scale = np.exp(min(logarithm, _LARGEST_LOGARITHM))
        found.append(np.linalg.eigvals(turn[block, block] @ product) * scale)
    return np.concatenate(found).astype(complex)
