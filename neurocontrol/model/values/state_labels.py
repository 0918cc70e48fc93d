"""Match values in pandas objects to states by their labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from neurocontrol.errors import is_number
from neurocontrol.model.values.quantities import without_unit

Labels = tuple[str, ...] | None  # None for an axis that is only numbered


def axis_labels(value: Any, dimensions: int) -> tuple[Labels, ...]:
    """Return the labels of each axis of a Series or DataFrame; of anything else, nothing.

    With one dimension, a table of one row or one column counts as that row or column.
    """
    if hasattr(value, "to_pandas"):  # from xarray
        value = value.to_pandas()
    if not hasattr(value, "iloc"):
        return ()
    labels = [
        tuple(map(_state_name, axis)) if any(isinstance(label, str) for label in axis) else None
        for axis in value.axes
    ]
    if dimensions < len(labels):
        rows, columns = value.shape
        labels = [labels[0] if rows > 1 else labels[1] if columns > 1 else labels[1] or labels[0]]
    return tuple(labels) if any(labels) else ()


def is_table(value: Any) -> bool:
    """Tell whether a value is a Series, a DataFrame or a DataArray of numbers."""
    labelled = hasattr(type(value), "iloc") or hasattr(type(value), "to_pandas")
    if not (labelled and hasattr(value, "to_numpy")):
        return False
    items = np.asarray(value)
    return all(map(is_number, items.flat)) if items.dtype == object else items.dtype.kind in "fiu"


def refilled(table: Any, items: np.ndarray) -> Any:
    """Return a table with the same labels, and other values."""
    if not hasattr(table, "iloc"):
        return table.copy(data=items)
    return type(table)(items, *table.axes, copy=False).__finalize__(table)


def refuse_partial(name: str, labels: Labels, states: Sequence[str], *, by_position: bool) -> None:
    """Refuse labels that seem meant for the states, and that cannot be matched to them."""
    if not labels or not {s.lower() for s in states} & {s.strip().lower() for s in labels}:
        return
    is_in_order = list(labels) == [state for state in states if state in labels]
    if not is_in_order and (by_position or len(labels) == len(states)):
        raise ValueError(
            f"{name} is labelled {', '.join(labels)}, which only partly matches the states "
            f"{', '.join(states)}: use those, in that order, or pass .to_numpy() to go by position."
        )


def _state_name(label: object) -> str:
    """Return a label without the prefix that it has in a run of a loop."""
    return str(label).removeprefix("plant.").removeprefix("reference.")


def by_label(value: Any, name: str) -> Any:
    """Return a labelled row or column as a dict, and anything else as it is, without a unit."""
    if not (hasattr(value, "iloc") or hasattr(value, "to_pandas")):
        return without_unit(value, name)
    if value.ndim > 1 and min(value.shape) > 1:
        raise ValueError(f"{name} has the shape {value.shape}: give one row or one column.")
    items = np.ravel(np.array(value, dtype=object))
    for labels in filter(None, axis_labels(value, 1)):
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise ValueError(f"{name} has the label {twice[0]!r} twice: give each state once.")
        return dict(zip(labels, items, strict=True))
    return items


def in_order(
    value: Any, labels: tuple[Labels, ...], states: Sequence[str]
) -> tuple[Any, tuple[Labels, ...]]:
    """Put each axis that is labelled with the states into their order; return the new labels."""
    result = list(labels)
    for axis, given in enumerate(labels):
        if given and sorted(given) == sorted(states):
            order = [given.index(name) for name in states]
            is_xarray = hasattr(value, "isel")
            value = value.isel({value.dims[axis]: order}) if is_xarray else value.take(order, axis)
            result[axis] = tuple(states)
    return value, tuple(result)
