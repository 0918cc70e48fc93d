"""Take the numbers out of arrays of the package quantities, such as neo's, without importing it.

NumPy and ``float`` drop such a unit in silence.
"""

import unicodedata
from typing import Any

import numpy as np

from neurocontrol.errors import warn

_USUAL = ("ms", "mV")  # those of the built-in neurons


def without_unit(value: Any, name: str, declared: str = "", *, convert_to: str = "") -> Any:
    """Return plain numbers, with a warning unless their unit is the declared one, or ms or mV.

    Numbers are changed only if they can be put in the unit ``convert_to``.
    """
    if isinstance(value, list | tuple) and any(map(has_units, value)):
        return [without_unit(item, name, declared, convert_to=convert_to) for item in value]
    if not has_units(value):
        return value
    unit, numbers = value.dimensionality.string, np.asarray(value.magnitude, dtype=float)
    expected = declared or convert_to
    if unit == "dimensionless" or unit in ([_spelled(expected)] if expected else _USUAL):
        return numbers
    if convert_to and (factor := _factor(value, convert_to)):
        if factor != 1:
            warn(
                f"{name} is converted from {unit} to {convert_to}, as the built-in neurons use. "
                f'To leave no doubt, pass its .rescale("{convert_to}"), or its .magnitude.'
            )
        return numbers * factor
    warn(
        f"{name} is given in {unit}, and its numbers are taken as they are. Rescale it to "
        f"{declared or 'the unit of your model'}, and pass its .magnitude."
    )
    return numbers


def has_units(value: object) -> bool:
    """Tell whether the value is an array of the package quantities, as neo's objects are."""
    return isinstance(value, np.ndarray) and hasattr(value, "dimensionality")


def _factor(value: Any, unit: str) -> float | None:
    try:
        return float(value.units.rescale(unit))
    except ValueError:
        return None


def _spelled(unit: str) -> str:
    """Write a unit such as µA/cm² as quantities does."""
    return unicodedata.normalize("NFKC", unit.replace("²", "**2")).replace("μ", "u")
