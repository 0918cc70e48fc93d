"""Linear feedback of the whole state."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

import neurocontrol as nc


class StateFeedback(nc.Controller):
    """u = bias − K(x − at): holds the plant at an operating point.

    It ignores the reference, which serves only the metrics: set that to ``at[0]``.
    A pandas Series or DataFrame is matched to the plant's states by its labels.

    Parameters
    ----------
    K : array
        The gain, as ``control.lqr`` and ``control.place`` return it.
    at : array
        The operating point, such as ``nc.linearize(plant).at``.
    bias : float, optional
        The input that makes that point an equilibrium.

    Examples
    --------
    >>> law = StateFeedback([[2.0, 0.5]], at=(-1.2, -0.6))
    """

    K: np.ndarray
    at: np.ndarray
    bias: float = 0.0

    _by_state = ("K", "at")

    def __init__(self, K: ArrayLike, at: ArrayLike, bias: float = 0.0) -> None:
        try:
            np.asarray(K, dtype=float), np.asarray(at, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(
                "StateFeedback needs arrays of numbers for K and at. control.lqr returns three "
                "results: pass the first."
            ) from None
        super().__init__(K, at, bias)

    def check(self, plant: nc.Plant, reference: object) -> None:
        for name, value in (("K", self.K), ("at", self.at)):
            if np.shape(value) != (len(plant.states),):
                raise ValueError(
                    f"StateFeedback.{name} has the shape {np.shape(value)}: give one number for "
                    f"each of the plant's states ({', '.join(plant.states)})."
                )

    def output(self, t: float, z: Sequence[float], measured: nc.Measured) -> float:
        terms = zip(self.K, measured.plant, self.at, strict=True)
        return self.bias - sum(gain * (x - point) for gain, x, point in terms)
