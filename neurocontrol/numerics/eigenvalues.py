"""Eigenvalues with their round-off, so that no verdict rests on digits that mean nothing."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.numerics.scaling import largest

_RANGE = 1e-5  # eigenvalues this far below the largest are computed again, on their own scale
_ENTRY_ERROR = 1e-12  # of a derivative, relative to its terms
_SOLVER_ERROR = 1e-14  # of an eigenvalue, relative to the largest that was computed with it


@dataclass(frozen=True)
class Eigenvalues:
    """A Jacobian's eigenvalues, and how far round-off may have moved each."""

    values: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray, terms: np.ndarray) -> "Eigenvalues":
        """Compute them; ``terms`` is the size of each entry before anything in it cancels."""
        values, scales = _by_scale(matrix)
        errors = _SOLVER_ERROR * scales
        # Two patterns, since one can happen to leave an eigenvalue where it is.
        for pattern in _patterns(len(matrix)):
            moved = _by_scale(matrix + _ENTRY_ERROR * terms * pattern)[0]
            errors = np.maximum(errors, np.abs(values[:, None] - moved).min(axis=1))
        return cls(values, errors)

    @property
    def growing(self) -> np.ndarray:
        return np.asarray(self.values.real > self.errors)

    @property
    def decaying(self) -> np.ndarray:
        return np.asarray(self.values.real < -self.errors)

    def growth(self) -> np.ndarray:
        """Return the real parts less their round-off, largest first."""
        return np.sort(self.values.real - self.errors)[::-1]

    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each pair's sum and its error, those within their error of 0 first."""
        first, second = np.triu_indices(len(self.values), 1)
        sums, errors = (each[first] + each[second] for each in (self.values, self.errors))
        order = np.lexsort([np.abs(sums), np.abs(sums) > errors])
        return sums[order], errors[order]

    def neutral_pairs(self) -> int:
        """Count the pairs whose sum is 0, for all that can be told."""
        sums, errors = self._sums()
        return int(np.count_nonzero(np.abs(sums) <= errors))

    def pairing(self, neutral: int) -> float:
        """Change sign where two eigenvalues sum to 0, apart from so many pairs that always do."""
        sums = self._sums()[0][neutral:]
        sizes = np.abs(sums)
        if not len(sums) or not sizes.all():
            return float(not len(sums))
        return float(np.prod(sums / sizes).real * sizes.min())

    def oscillations(self, slack: float = 0.0) -> int:
        """Count the pairs ±iω, allowing a real part of ``slack`` times ω beyond round-off."""
        real, imaginary = self.values.real, self.values.imag
        on_axis = np.abs(real) <= self.errors + slack * imaginary
        return int(np.count_nonzero(on_axis & (imaginary > self.errors)))


def _patterns(size: int) -> np.ndarray:
    return 1.5 * np.cos(np.arange(1, 2 * size**2 + 1) ** 2).reshape(2, size, size) + np.eye(size)


def _by_scale(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues, and the scale that each was computed on.

    A gate far from its working range can relax 1e20 times faster than the membrane, and the usual
    method then gives only round-off for the slow eigenvalues. Near a number s they are the large
    eigenvalues of the inverse of (matrix − s), so they are found from that, scale by scale.
    """
    values = np.linalg.eigvals(matrix).astype(complex)
    scale = np.abs(values).max()
    scales = np.full(len(values), scale)
    if (np.abs(values) >= _RANGE * scale).all():
        return values, scales

    from scipy.linalg.lapack import dgebal

    roots = np.sqrt(np.abs(matrix))
    loops = roots * roots.T  # rates that do not depend on the states' units
    slowest, matrix = loops[loops > 0].min(initial=scale), dgebal(matrix, scale=1)[0]
    while scale * _RANGE > slowest * _RANGE**0.5:
        scale *= _RANGE
        small = np.abs(values) < scale
        if not small.any():
            break
        # An odd multiple, beyond the small eigenvalues, is unlikely to be an eigenvalue itself.
        centre = np.pi / 2 * scale
        shifted = matrix - centre * np.eye(len(matrix))
        rows = largest(shifted, axis=-1)
        try:
            inverse = np.linalg.inv(shifted / rows) / rows.T
        except np.linalg.LinAlgError:
            break
        with np.errstate(all="ignore"):
            again = centre + 1 / np.linalg.eigvals(inverse)
        values[small], scales[small] = again[np.abs(again).argsort()[: small.sum()]], scale
    return values, scales
