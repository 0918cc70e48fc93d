"""Match values in pandas objects to states by their labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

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


def _state_name(label: object) -> str:
    """Return a label without the prefix that it has in a run of a loop."""
    return str(label).removeprefix("plant.").removeprefix("reference.")


def by_label(value: Any, name: str) -> Any:
    """Return a labelled row or column as a dict, and anything else as it is."""
    if not (hasattr(value, "iloc") or hasattr(value, "to_pandas")):
        return value
    if value.ndim > 1 and min(value.shape) > 1:
        raise ValueError(f"{name} has the shape {value.shape}: give one row or one column.")
    items = np.ravel(np.array(value, dtype=object))
    for labels in filter(None, axis_labels(value, 1)):
        for label in {label for label in labels if labels.count(label) > 1}:
            raise ValueError(f"{name} has the label {label!r} twice: give each state once.")
        return dict(zip(labels, items, strict=True))
    return items


def in_order(
    value: Any, labels: tuple[Labels, ...], states: Sequence[str]
) -> tuple[Any, tuple[Labels, ...]]:
    """Put each axis that is labelled with the states into their order; return the new labels."""
    result = list(labels)
    for axis, given in enumerate(labels):
        if given and sorted(given) == sorted(states):
            value = value.take([given.index(name) for name in states], axis=axis)
            result[axis] = tuple(states)
    return value, tuple(result)
