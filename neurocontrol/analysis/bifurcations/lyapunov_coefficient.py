"""The first Lyapunov coefficient: whether the cycles that are born at a Hopf point attract.

The formula is from Kuznetsov, "Elements of Applied Bifurcation Theory". Its second and third
derivatives are differences of the exact Jacobian.
"""

import itertools

import numpy as np

from neurocontrol.numerics.vector_field import VectorField

_STEPS = 1e-2, 1e-3, 1e-4, 1e-5  # of the states' sizes; two in a row must agree
_AGREEMENT, _ROUND_OFF = 0.1, 1e-14
_ON_AXIS = 1e-6  # of the frequency: an eigenvalue with a smaller real part is critical


def hopf_pair(jacobian: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the frequency and the eigenvector of the pair that is nearest the imaginary axis."""
    values, vectors = np.linalg.eig(jacobian)
    nearest = np.abs(np.angle(values) - np.pi / 2).argmin()
    return float(values[nearest].imag), vectors[:, nearest]


def hopf_kind(field: VectorField, x: np.ndarray, value: float) -> str:
    """Return "supercritical", "subcritical", or "degenerate" where no one sign decides."""
    sizes, unit = field.sizes(x, value)[0], np.eye(field.size)

    def slopes(shift: np.ndarray) -> np.ndarray:
        return np.asarray(field.jacobian(x + shift * sizes, value)[:, :-1] * sizes / sizes[:, None])

    own = slopes(0 * x)
    frequency, q = hopf_pair(own)
    spectrum = np.linalg.eigvals(own)
    if np.count_nonzero(np.abs(spectrum.real) < _ON_AXIS * frequency) > 2:
        return "degenerate"
    p = np.linalg.svd(own - 1j * frequency * unit)[0][:, -1].conj()
    p = p / (p @ q)

    def coefficient(step: float) -> float:
        """Return it, or 0 if round-off may decide its sign."""
        pairs = [(slopes(step * part), slopes(-step * part)) for part in (q.real, q.imag)]
        first, second = ((ahead - behind) / (2 * step) for ahead, behind in pairs)
        along = first + 1j * second  # the Jacobian's derivative along q
        bend = sum(ahead + behind - 2 * own for ahead, behind in pairs) / step**2
        mean = np.linalg.solve(own, along @ q.conj())
        double = np.linalg.solve(2j * frequency * unit - own, along @ q)
        terms = np.array([p @ bend @ q, -2 * p @ along @ mean, p @ along.conj() @ double])
        noise = _ROUND_OFF * np.abs(p) @ np.abs(own) @ np.abs(q) / step**2
        total = terms.sum().real
        return float(total) if abs(total) > noise + 1e-7 * np.abs(terms).sum() else 0.0

    for coarse, fine in itertools.pairwise(map(coefficient, _STEPS)):
        if abs(coarse - fine) < _AGREEMENT * abs(fine):
            return "subcritical" if fine > 0 else "supercritical"
    return "degenerate"
