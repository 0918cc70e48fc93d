"""Clopper–Pearson intervals, and quantiles that stand the infinities and NaNs of failed trials."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.model.values.parameters import PROBABILITY


def binomial_interval(
    successes: int | np.ndarray, trials: int | np.ndarray, confidence: float
) -> tuple[Any, Any]:
    """Return the two-sided exact (Clopper–Pearson) interval of a probability."""
    from scipy.special import betaincinv

    tail, failures = (1 - PROBABILITY.number(confidence, "confidence")) / 2, trials - successes
    low = np.where(successes > 0, betaincinv(np.maximum(successes, 1), failures + 1, tail), 0.0)
    high = np.where(failures > 0, betaincinv(successes + 1, np.maximum(failures, 1), 1 - tail), 1.0)
    return (low, high) if low.ndim else (float(low), float(high))


def lower_bound(successes: int, trials: int, confidence: float) -> float:
    """Return the one-sided exact lower bound on a probability."""
    from scipy.special import betaincinv

    return (
        float(betaincinv(successes, trials - successes + 1, 1 - confidence)) if successes else 0.0
    )


def quantile(values: np.ndarray, q: ArrayLike) -> Any:
    """Return quantiles along the last axis. Each is one of the values, so infinities do no harm.

    NaN ranks above all else. Masked values are left out, and where all are masked the result is
    NaN.
    """
    levels = np.asarray(q, dtype=float)
    if not np.all((levels >= 0) & (levels <= 1)):
        raise ValueError(f"Quantiles lie between 0 and 1, as 0.95 does, not {q!r}.")
    if np.ma.is_masked(values) or np.isnan(values).any():
        ordered = np.sort(np.ma.filled(values.astype(float), np.nan), axis=-1)  # NaN sorts last
        ranks = np.ceil(np.multiply.outer(levels, np.ma.count(values, axis=-1))).astype(int)
        places = np.indices(values.shape[:-1], sparse=True)
        return ordered[(*places, np.maximum(ranks - 1, 0))]
    return np.quantile(values.astype(float), levels, axis=-1, method="inverted_cdf")
