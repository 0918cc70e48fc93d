"""Linear feedback of the whole state."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

import neurocontrol as nc


class StateFeedback(nc.Controller):
    """u = bias − K(x − at): holds the plant at an operating point.

    It ignores the reference, which serves only the metrics: set that to the output there.
    A pandas Series or DataFrame is matched to the plant's states by its labels.

    Parameters
    ----------
    K : array
        The gain, as ``control.lqr`` and ``control.place`` return it: a row for each input.
    at : array
        The operating point, such as ``nc.linearize(plant).at``.
    bias : float or sequence, optional
        The input, or the inputs, that make that point an equilibrium.

    Examples
    --------
    >>> law = StateFeedback([[2.0, 0.5]], at=(-1.2, -0.6))
    """

    K: np.ndarray
    at: np.ndarray
    bias: float | tuple[float, ...] = 0.0

    _by_state = ("K", "at")

    def __init__(self, K: ArrayLike, at: ArrayLike, bias: ArrayLike = 0.0) -> None:
        try:
            np.asarray(K, dtype=float), np.asarray(at, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(
                "StateFeedback needs arrays of numbers for K and at. control.lqr returns three "
                "results: pass the first."
            ) from None
        super().__init__(K, at, bias if np.ndim(bias) == 0 else tuple(np.ravel(bias)))

    def check(self, plant: nc.Plant, reference: object) -> None:
        states, inputs = len(plant.states), len(getattr(plant, "input_names", ()))
        for name, shapes in (("K", [(states,), (inputs, states)]), ("at", [(states,)])):
            shape = np.shape(getattr(self, name))
            if shape not in shapes and (name, shape, states) != ("K", (inputs,), 1):
                has_rows = name == "K" and inputs > 1
                rows = f", in a row for each of its {inputs} inputs" if has_rows else ""
                raise ValueError(
                    f"StateFeedback.{name} has the shape {shape}: give one number for "
                    f"each of the plant's states ({', '.join(plant.states)}){rows}."
                )
        if np.size(self.bias) not in (1, np.size(self.K) // states):
            raise ValueError("StateFeedback.bias must be one number, or one for each row of K.")

    def output(
        self, t: float, z: Sequence[float], measured: nc.Measured
    ) -> float | Sequence[float]:
        rows = self.K.reshape(-1, len(self.at))
        biases = self.bias if isinstance(self.bias, tuple) else (self.bias,)
        deviations = [x - point for x, point in zip(measured.plant, self.at, strict=True)]
        inputs = [
            biases[i % len(biases)] - sum(k * d for k, d in zip(row, deviations, strict=True))
            for i, row in enumerate(rows)
        ]
        return inputs if len(inputs) > 1 else inputs[0]
