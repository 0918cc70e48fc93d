"""The units of time, potential and current that recordings declare."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.io.tables.choices import PathLike
from neurocontrol.io.tables.text_table import FileError

_PREFIXES = {0: [""], -3: ["m", "milli"], -6: ["u", "μ", "micro"], -9: ["n", "nano"]}
_PREFIXES[-12] = ["p", "pico"]
_NAMES = {
    "time": "s sec secs second seconds",
    "potential": "v volt volts",
    "current": "a amp amps ampere amperes",
}
# By name in lower case: what it measures, and its size as a factor and a power of ten.
_UNITS = {
    prefix + name: (quantity, 1, power)
    for quantity, names in _NAMES.items()
    for name in names.split()
    for power, prefixes in _PREFIXES.items()
    for prefix in prefixes
} | dict.fromkeys(("min", "minutes"), ("time", 60, 0))
_USUAL = {"time": "ms", "potential": "mV", "current": "pA"}
# No recording from a cell goes beyond these, in volts and amperes.
_LARGEST = {"potential": 1.0, "current": 0.01}


class Samples(NamedTuple):
    """Samples as a file holds them. A unit is empty if undeclared, and None for a given dt."""

    t: np.ndarray
    values: np.ndarray
    time_unit: str | None
    unit: str


def quantity_of(unit: str | None) -> str | None:
    """Return "time", "potential" or "current", if the unit is one of theirs."""
    return _UNITS.get((unit or "").strip().casefold(), (None,))[0]


def is_same_unit(one: str, other: str) -> bool:
    """Tell whether two names, such as "V" and "volts", mean one unit."""
    one, other = one.strip().casefold(), other.strip().casefold()
    return _UNITS.get(one, one) == _UNITS.get(other, other)


def is_unusual(unit: str | None) -> bool:
    """Tell whether a unit is one of time or potential, and is neither ms nor mV."""
    quantity = quantity_of(unit)
    return quantity in ("time", "potential") and not is_same_unit(unit or "", _USUAL[quantity])


def check_units(units: object) -> None:
    """Refuse anything but a unit of time and one of potential or current."""
    is_pair = isinstance(units, list | tuple) and all(isinstance(unit, str) for unit in units)
    found = list(map(quantity_of, units)) if is_pair else []  # type: ignore[call-overload]
    if units is not None and found not in (["time", "potential"], ["time", "current"]):
        raise ValueError(
            'units must name a unit of time and one of potential or current, as in ("ms", "mV"), '
            f"not {units!r}."
        )


def _converted(path: PathLike, values: np.ndarray, unit: str, wanted: str) -> np.ndarray:
    if quantity_of(unit) != quantity_of(wanted):
        cause = f"declares {unit!r}" if unit else "declares no unit"
        raise FileError(
            f"{path} {cause} where {wanted} is wanted, so it cannot be converted. Leave units out, "
            'or name the unit in a header such as "Time (s),Vm (V)".'
        )
    quantity, factor, power = _UNITS[unit.strip().casefold()]
    _, divisor, less = _UNITS[wanted.strip().casefold()]
    peak = values[np.abs(values).argmax()]
    if power > less and abs(peak) * 10.0**power > _LARGEST.get(quantity, np.inf):
        warn(
            f"{path} declares {unit!r} and holds {peak:g}, which is too large for a cell: its unit "
            f'is probably wrong. To keep its numbers as they are, give units=("ms", "{unit}").'
        )
    # Dividing by a whole number gives 0.3 where multiplying gives 0.30000000000000004.
    factor, divisor = factor * 10 ** max(power - less, 0), divisor * 10 ** max(less - power, 0)
    return values if factor == divisor else values * factor / divisor


def in_units(path: PathLike, found: Samples, units: Sequence[str]) -> tuple[np.ndarray, ...]:
    """Return the times and the values in the units that the user wants."""
    t = found.t if found.time_unit is None else _converted(path, found.t, found.time_unit, units[0])
    return t, _converted(path, found.values, found.unit, units[1])


def in_usual_units(path: PathLike, found: Samples, *, is_chosen: bool) -> tuple[np.ndarray, ...]:
    """Return the times in ms, and the values in mV or pA, as far as units are declared."""
    t, values, quantity = found.t, found.values, quantity_of(found.unit)
    if found.time_unit and quantity_of(found.time_unit) == "time":
        t = _converted(path, t, found.time_unit, "ms")
    elif found.time_unit:
        warn(f"{path} gives its times in {found.time_unit!r}, which is not converted to ms.")
    if quantity in ("potential", "current"):
        values = _converted(path, values, found.unit, _USUAL[quantity])
    elif found.unit:
        warn(f"{path} gives its values in {found.unit!r}, which is not converted to mV.")
    if quantity == "current" and not is_chosen:
        warn(
            f"{path} holds a current and not a potential; it is read in pA. If that is meant, "
            'give units=("ms", "pA").'
        )
    return t, values
