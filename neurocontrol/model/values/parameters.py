"""Declared numbers: their defaults, units and valid ranges."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from neurocontrol.errors import is_number
from neurocontrol.model.values.quantities import without_unit

REQUIRED: Any = ...
_FOR_SAMPLES = (
    " To vary a plant's parameter in time, give nc.Trace(times, values); to try each value, use "
    "nc.sweep."
)


@dataclass(frozen=True)
class Parameter:
    """The declaration of one field of a block."""

    default: object = REQUIRED
    unit: str = ""
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    kind: type | None = None  # float: a run-time number; int, bool, str: a setting; None: anything
    sequence: bool = False  # declared as a tuple, a list or an array, and so read by position

    def admits(self, values: float | np.ndarray) -> np.ndarray:
        """Tell, value by value, whether it is finite and in range."""
        valid: np.ndarray = np.isfinite(values)
        for bound, holds in (
            (self.above, np.greater),
            (self.at_least, np.greater_equal),
            (self.below, np.less),
            (self.at_most, np.less_equal),
        ):
            if bound is not None:
                valid = valid & holds(values, bound)
        return valid

    def describe(self) -> str:
        """Word the valid range, as in "above 0 and at most 1"."""
        bounds = {name: getattr(self, name) for name in ("above", "at_least", "below", "at_most")}
        words = [f"{k.replace('_', ' ')} {v:g}" for k, v in bounds.items() if v is not None]
        return " and ".join(words) or "finite"

    def number(self, value: Any, name: str) -> float:
        """Return the value as a float, or raise an error that names it."""
        if not is_number(value):
            is_samples = isinstance(value, list) or getattr(value, "ndim", 0) > 0
            hint = _FOR_SAMPLES if is_samples and "." in name else ""  # a field of a block
            raise TypeError(f"{name} must be a number, not {value!r}.{hint}")
        value = float(without_unit(value, name, self.unit))
        if not math.isfinite(value):
            raise ValueError(f"{name} must be a finite number, not {value}.")
        if not self.admits(value):
            raise ValueError(f"{name} must be {self.describe()}, not {value:g}.")
        return float(value)


FINITE = Parameter(kind=float)
POSITIVE = Parameter(above=0, kind=float)
PROBABILITY = Parameter(above=0, below=1, kind=float)
NON_NEGATIVE = Parameter(at_least=0, kind=float)


def parameter(
    default: object = REQUIRED,
    *,
    unit: str = "",
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> Any:
    """Declare a parameter of a plant or controller, with its unit and valid range.

    A value outside the range is refused when the block is built, and a random draw outside it
    is drawn again.

    Parameters
    ----------
    default : float, optional
        Leave it out to make the parameter required.
    unit : str, optional
        Shown in plots and stored with results. Nothing is converted.
    above, at_least, below, at_most : float, optional
        Bounds of the valid range.

    Examples
    --------
    >>> class Leak(nc.Plant):
    ...     states = {"V": 0.0}
    ...     g: float = nc.parameter(0.3, unit="mS/cm²", at_least=0)
    ...
    ...     def dynamics(self, t, x, u):
    ...         return (u - self.g * x[0],)
    >>> Leak(g=-1)
    Traceback (most recent call last):
    ValueError: Leak.g must be at least 0, not -1.
    """
    return Parameter(default, unit, above, at_least, below, at_most)
