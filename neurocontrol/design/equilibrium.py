"""A plant's vector field with its exact derivatives, and its equilibria."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from neurocontrol.model.field import Numbers
from neurocontrol.model.plant import Plant
from neurocontrol.model.signals import TIME
from neurocontrol.model.tracing import symbol
from neurocontrol.model.wiring import wire_plant

INPUT = symbol("@u")


class Field:
    """f(x, value) and its Jacobian [∂f/∂x, ∂f/∂value], for the input or one other number."""

    def __init__(self, plant: Plant, path: str = INPUT.name) -> None:
        if not isinstance(plant, Plant):
            raise TypeError(f"Expected a plant, such as HodgkinHuxley(I=12), not {plant!r}.")
        equations = wire_plant(plant, u=INPUT)
        rates, variables = list(equations.rates.values()), [*equations.rates, symbol(path)]
        if any(rate.has(TIME) for rate in rates):
            raise ValueError(
                f"{plant!r} varies in time, so it has no fixed operating point: give its "
                "parameters constant values."
            )
        numbers = Numbers(plant, drawn={INPUT.name: 0.0})
        self.plant, self.size = plant, len(rates)
        self._rates = numbers.function(variables, rates)
        self._slopes = numbers.function(variables, [r.diff(v) for r in rates for v in variables])

    def __call__(self, x: Any, value: Any = 0.0) -> np.ndarray:
        return self._rates(*x, value)

    def jacobian(self, x: Any, value: Any = 0.0) -> np.ndarray:
        """Return (rate, state or value, ...)."""
        slopes = self._slopes(*x, value)
        return slopes.reshape(self.size, self.size + 1, *slopes.shape[1:])

    def equilibria(self, value: float = 0.0) -> list[np.ndarray]:
        """Return those that Newton's method finds from many outputs, nearest the start first."""
        start = np.array(self.plant.initial)
        scale = np.maximum(np.abs(start), 1.0)
        scale[0] = max(scale[0], self.plant.output_scale)
        x = np.tile(start[:, None], 121)
        x[0] += scale[0] * np.sinh(np.linspace(-3, 3, 121)) / 2
        with np.errstate(all="ignore"):
            for iteration in range(80):
                # First settle the other states at each output, as a voltage clamp would.
                free = slice(1 if iteration < 5 else 0, self.size)
                matrices = np.moveaxis(self.jacobian(x, value)[free, free], -1, 0)
                rates = self(x, value)[free].T[:, :, None]
                step = np.linalg.pinv(np.nan_to_num(matrices, posinf=0, neginf=0)) @ rates
                x[free] -= np.clip(step[:, :, 0].T, -10 * scale[free, None], 10 * scale[free, None])
            reach = np.einsum("ijk,j->ik", np.abs(self.jacobian(x, value)[:, :-1]), scale)
            settled = np.all(np.abs(step[:, :, 0].T) <= 1e-7 * scale[:, None], axis=0)
            settled &= np.all(np.abs(self(x, value)) <= 1e-11 * reach, axis=0)
        found: list[np.ndarray] = []
        for point in sorted(x.T[settled], key=lambda p: float(np.linalg.norm((p - start) / scale))):
            if all(np.abs((point - other) / scale).max() > 1e-5 for other in found):
                found.append(point)
        return found


def state_of(plant: Plant, at: Sequence[float] | Mapping[str, float]) -> np.ndarray:
    """Return a state that a user gave in order or by name, checked."""
    try:
        return np.array(plant.replace(initial=at).initial)
    except (TypeError, ValueError) as error:
        raise ValueError(str(error).replace(f"{type(plant).__name__}.initial", "`at`")) from None
