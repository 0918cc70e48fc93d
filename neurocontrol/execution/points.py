"""Sets of values for a system's paths: grids and boxes, checked."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.errors import refuse_if_too_large
from neurocontrol.model.system import System, outline_of
from neurocontrol.model.values.immutable import numbers, walk
from neurocontrol.model.values.parameters import FINITE
from neurocontrol.model.values.quantities import without_unit

SystemT = TypeVar("SystemT", bound=System)
Points = dict[str, np.ndarray]  # each path's value at each point


def checked_axes(over: object, name: str = "over") -> Points:
    """Return a user's ``{path: values}`` as arrays."""
    if not isinstance(over, Mapping) or not over:
        raise TypeError(f'{name} must be a dict such as {{"plant.b": [2.9, 3.1]}}, not {over!r}.')
    axes = {}
    for path, values in over.items():
        refuse_if_too_large(getattr(values, "__len__", int)(), f"{name}[{path!r}]", "Use fewer.")
        try:
            axes[path] = np.array(without_unit(values, f"{name}[{path!r}]"), dtype=float)
        except (TypeError, ValueError):
            raise TypeError(f"{name}[{path!r}] must hold numbers, not {values!r}.") from None
        if axes[path].ndim != 1 or not axes[path].size:
            raise ValueError(f"{name}[{path!r}] must be a list of numbers, not {values!r}.")
    return axes


def grid(axes: Points) -> Points:
    """Return every combination of the values, the last path changing fastest."""
    count = math.prod(map(len, axes.values()))
    refuse_if_too_large(count * len(axes), f"A grid of {count:,} points", "Use fewer values.")
    meshes = np.meshgrid(*axes.values(), indexing="ij")
    return {path: mesh.ravel() for path, mesh in zip(axes, meshes, strict=True)}


def interval(bounds: ArrayLike, name: str = "bounds") -> tuple[float, float]:
    """Return a user's (low, high)."""
    if np.array(bounds, dtype=object).shape != (2,):
        raise TypeError(f"{name} must be (low, high), not {bounds!r}.")
    low, high = (FINITE.number(bound, name) for bound in np.array(bounds, dtype=object))
    if low >= high:
        raise ValueError(f"{name} must be (low, high) with low < high, not {bounds!r}.")
    return low, high


def with_delays_of(systems: Sequence[SystemT]) -> SystemT:
    """Return the first system, with a place in its equations for every delay that any has."""
    first = systems[0]
    paths = outline_of(first).optional_delays()
    longest = {path: max(numbers(each)[path] for each in systems) for path in paths if systems[1:]}
    missing = {p: by for p, by in longest.items() if by and not outline_of(first).has_place_for(p)}
    return first.replace(missing) if missing else first


def variants(system: SystemT, points: Points) -> list[SystemT]:
    """Check the values; return the system at the first point, and where each path is extreme."""
    outline_of(system)  # refuses what is no system
    if not points:
        return [system]
    extremes = [int(i) for values in points.values() for i in (values.argmin(), values.argmax())]
    systems = [
        system.replace({path: float(values[i]) for path, values in points.items()})
        for i in dict.fromkeys([0, *extremes, len(next(iter(points.values()))) - 1])
    ]
    fields = {path: field for path, _, field in walk(systems[0])}
    for path, values in points.items():
        if path not in fields and not path.startswith("saturation."):
            raise ValueError(
                f"{path} is a setting that changes the equations: it cannot be varied."
            )
        for value in values[np.isnan(values)][:1]:
            FINITE.number(value, path)
    outline = outline_of(systems[0])
    outline.check(numbers(systems[0]) | points)
    if overridden := points.keys() & outline.overridden():
        path = min(overridden)
        raise ValueError(
            f"The mismatch, or each node's own value, sets {path}: varying it would have no effect."
        )
    return systems
