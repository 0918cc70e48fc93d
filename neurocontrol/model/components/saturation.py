"""The limits of a loop's inputs."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from neurocontrol.errors import unknown
from neurocontrol.model.values.parameters import FINITE

# One pair is (low, high), or a dict of the two; None is no limit.
Pair = Sequence[float | None] | Mapping[str, float | None] | np.ndarray
Saturation = Pair | Mapping[str, Pair | None]


class Limits(NamedTuple):
    """The limits of an input; None is no limit."""

    low: float | None
    high: float | None

    def as_numbers(self) -> dict[str, float]:
        """Return them by name, with an infinity for None."""
        low, high = self
        return {
            "low": -math.inf if low is None else low,
            "high": math.inf if high is None else high,
        }


def limits_of(value: object, label: str = "saturation") -> Limits:
    """Return one pair of a user's, checked."""
    if value is None:
        return Limits(None, None)
    if isinstance(value, Mapping):
        if extra := value.keys() - set(Limits._fields):
            raise unknown(extra.pop(), Limits._fields, f"{label} has no limit")
        value = value.get("low"), value.get("high")
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise TypeError(
            f"{label} must be (low, high), with None for no limit, as in (-1, 1), not {value!r}."
        )
    low, high = (
        None if limit is None or limit == free else FINITE.number(limit, f"{label}.{name}")
        for limit, free, name in zip(value, (-math.inf, math.inf), Limits._fields, strict=True)
    )
    return Limits(low, high)


def saturation_of(value: object, inputs: Sequence[str]) -> Limits | dict[str, Limits]:
    """Return a user's ``saturation``: one pair for all inputs, or a pair for each by name."""
    pairs = tuple | list | np.ndarray | Mapping
    if not isinstance(value, Mapping) or not any(isinstance(v, pairs) for v in value.values()):
        return limits_of(value)
    if not inputs:  # the one input has no name of its own
        if set(value) != {"u"}:
            raise ValueError(
                f"saturation: the plant has one input, so give one pair, not {value!r}."
            )
        return limits_of(value["u"])
    if extra := value.keys() - set(inputs):
        raise unknown(extra.pop(), inputs, "saturation: the plant has no input")
    return {name: limits_of(value.get(name), f"saturation.{name}") for name in inputs}


def limit_paths(saturation: Limits | Mapping[str, Limits], count: int) -> list[tuple[str, str]]:
    """Return the paths of the low and the high limit of each of ``count`` inputs."""
    roots = ["saturation"] * count
    if isinstance(saturation, Mapping):
        roots = [f"saturation.{name}" for name in saturation]
    return [(f"{root}.low", f"{root}.high") for root in roots]
