"""Semidefinite programs on sampled matrices. They use floats, and no proof rests on them."""

import functools
import importlib.util
from collections.abc import Callable

import numpy as np

from neurocontrol.proofs.deadline import Deadline
from neurocontrol.proofs.intervals.arithmetic import quietly
from neurocontrol.proofs.intervals.definite import whitening

NEEDS_CLARABEL = 'needs Clarabel: pip install ".[prove]" in a clone, or pip install clarabel.'
MOST_STATES = 30  # a step of the solver cannot be stopped, and takes the sixth power of this
_ENTRIES, _KEPT = 2**20, 32  # numbers in one batch of terms, and the batches that stay in memory
_ROUNDS, _ADDED = 25, 6
_TOLERANCE = 1e-7

# Given sampled matrices as (sample, row, column): the terms, as (sample, term, row, column), of
# matrices that must be positive semidefinite. The first is constant, and the others have unknowns.
Terms = Callable[[np.ndarray], np.ndarray]


def can_search() -> bool:
    """Tell whether the solver is installed."""
    return importlib.util.find_spec("clarabel") is not None


def symmetric_basis(n: int) -> np.ndarray:
    """Return (unknown, row, column): the matrices of which a symmetric one is a weighted sum."""
    rows, columns = np.tril_indices(n)
    basis = np.zeros((len(rows), n, n))
    basis[np.arange(len(rows)), rows, columns] = basis[np.arange(len(rows)), columns, rows] = 1
    return basis


def _solved(cost: np.ndarray, constraints: list[np.ndarray], seconds: float) -> np.ndarray | None:
    import clarabel
    from scipy import sparse

    packed = []
    for terms in constraints:
        rows, columns = np.tril_indices(terms.shape[-1])
        packed.append((terms[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))).T)
    table, settings = np.vstack(packed), clarabel.DefaultSettings()
    if not np.isfinite(table).all():
        return None
    settings.verbose, settings.max_iter, settings.time_limit = False, 80, seconds
    cones = [clarabel.PSDTriangleConeT(terms.shape[-1]) for terms in constraints]
    quadratic, linear = sparse.csc_matrix((len(cost),) * 2), sparse.csc_matrix(-table[:, 1:])
    found = clarabel.DefaultSolver(quadratic, cost, linear, table[:, 0], cones, settings).solve()
    failed = any(word in str(found.status) for word in ("Infeasible", "MaxTime"))
    return None if failed or not np.isfinite(found.x).all() else np.array(found.x)


@quietly
def least(
    cost: np.ndarray,
    fixed: list[np.ndarray],
    terms: Terms,
    samples: np.ndarray,
    active: set[int],
    deadline: Deadline,
) -> np.ndarray | None:
    """Return the unknowns of least cost. Only the ``active`` samples are posed; that set grows."""
    size, found = max(1, _ENTRIES // terms(samples[:1]).size), None
    batch = functools.lru_cache(_KEPT)(lambda first: terms(samples[first : first + size]))
    for _ in range(_ROUNDS):
        posed = [*fixed, *terms(samples[sorted(active)])]
        if (seconds := deadline.left) < 0 or (found := _solved(cost, posed, seconds)) is None:
            return None
        lowest = np.empty(len(samples))
        for first in range(0, len(samples), size):
            if deadline.left < 0:
                return None
            matrices = np.einsum("stij,t->sij", batch(first), np.r_[1, found])
            lowest[first : first + size] = np.linalg.eigvalsh(matrices)[:, 0]
        broken = [
            i for i in lowest.argsort().tolist() if lowest[i] < -_TOLERANCE and i not in active
        ]
        if not broken:
            break
        active.update(broken[:: -(-len(broken) // _ADDED)])
    return found


@quietly
def margins(P: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Return for each sample a number that is positive if PJ + JᵀP is negative definite."""
    half = P @ samples[:, :, : len(P)]
    return -whitening(half + half.swapaxes(1, 2))[1]


@quietly
def decaying(samples: np.ndarray, deadline: Deadline) -> np.ndarray | None:
    """Return a P with PJ + JᵀP negative definite for each sample, as clearly as can be."""
    from scipy.linalg import matrix_balance

    n = samples.shape[1]
    samples, basis = samples[:, :, :n], symmetric_basis(n)
    if not len(samples) or np.linalg.eigvals(samples).real.max() >= 0:
        return None
    units = matrix_balance(np.abs(samples).mean(axis=0), permute=False, separate=True)[1][0]
    none, one, best, active = np.zeros((1, n, n)), np.eye(n)[None], None, {0}

    def terms(matrices: np.ndarray) -> np.ndarray:
        """Each state is measured by its own rate, so the margin counts alike for fast and slow."""
        loops = np.sqrt(np.abs(matrices * matrices.swapaxes(1, 2))).max(axis=2)
        own = np.abs(np.diagonal(matrices, axis1=1, axis2=2))
        slowest = np.abs(np.linalg.eigvals(matrices).real).min(axis=1, keepdims=True)
        pace = np.sqrt(np.maximum(np.maximum(own, np.minimum(loops, 10 * slowest)), slowest))
        half = basis @ matrices[:, None]
        rate = -(half + half.swapaxes(2, 3)) / (pace[:, None, :, None] * pace[:, None, None, :])
        ends = np.broadcast_to(np.array([none, -one])[:, None], (2, len(matrices), 1, n, n))
        return np.concatenate([ends[0], rate, ends[1]], axis=1)

    fixed = [np.vstack([one, -basis, none]), np.vstack([none, basis, -one / 10])]
    for _ in range(5):  # each round takes its units from the last
        scaled = samples * units / units[:, None]
        found = least(np.r_[np.zeros(len(basis)), -1], fixed, terms, scaled, active, deadline)
        if found is None:
            break
        P = np.tensordot(found[:-1], basis, 1)
        whole, sizes = P / units / units[:, None], np.sqrt(np.maximum(np.diag(P), 1e-6))
        if found[-1] > 0 and margins(whole, samples).min() > 0:
            best = whole
            if sizes.min() > 0.3:
                break
        units = units / sizes
    return None if best is None else best / best[0, 0]
