"""Match what a user gives for the nodes of a network to those nodes, by label where it has any."""

import collections
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from neurocontrol.errors import is_number, listed, unknown, warn

if TYPE_CHECKING:
    import pandas as pd

Names = tuple[Hashable, ...]


class RowNames(tuple[Hashable, ...]):
    """The nodes of a matrix or a DataFrame, which also answer to the numbers of their rows."""


def node_name(name: object) -> Hashable:
    """Return a name in a form that a file can hold."""
    if isinstance(name, list | tuple):
        return tuple(map(node_name, name))
    name = name.item() if isinstance(name, np.generic) else name
    return name if isinstance(name, str | int | float) else str(name)


def from_xarray(value: object) -> object:
    """Return an xarray object as the pandas one with the same labels, and others as they are."""
    return value.to_pandas() if hasattr(value, "coords") and hasattr(value, "to_pandas") else value


def is_series(value: object) -> "TypeGuard[pd.Series]":
    """Tell whether the value is a Series, without importing pandas."""
    return hasattr(value, "iloc") and np.ndim(value) == 1  # type: ignore[arg-type]


def is_frame(value: object) -> "TypeGuard[pd.DataFrame]":
    """Tell whether the value is a DataFrame, without importing pandas."""
    return hasattr(value, "iloc") and np.ndim(value) == 2  # type: ignore[arg-type]


def counts_rows(labels: Sequence[Hashable]) -> bool:
    """Tell whether the labels are 0, 1, 2, ..., which pandas gives to what has none."""
    return all(label == i for i, label in enumerate(labels))


def are_numbers_out_of_order(nodes: Names) -> bool:
    """Tell whether "in order" could mean either the order of the nodes or that of their numbers."""
    return all(map(is_number, nodes)) and bool(np.any(np.diff(np.array(nodes, object)) < 0))


def spelled_as(labels: Iterable[object], nodes: Names) -> Names:
    """Return the labels as the nodes spell them: a file turns the node 7 into "7", and back."""
    names, known = tuple(map(node_name, labels)), set(nodes)
    if known.issuperset(names):
        return names
    by_text = {str(node).strip(): node for node in nodes}
    return tuple(n if n in known else by_text.get(str(n).strip(), n) for n in names)


def places_of(nodes: Names, labels: Iterable[object], what: str, cure: str = "") -> list[int]:
    """Return where each node stands among the labels, which must name every node once."""
    counts = collections.Counter(spelled_as(labels, nodes))
    known = set(nodes)
    faults = {
        "repeats {}": [label for label, count in counts.items() if count > 1],
        "lacks {}": [node for node in nodes if node not in counts],
        "has {}, which is no node": [label for label in counts if label not in known],
    }
    if found := [text.format(_listed(names)) for text, names in faults.items() if names]:
        cure = cure or "Label it with each node once, or give a list in the order of network.nodes."
        raise ValueError(f"{what} is matched by label, and it {' and '.join(found)}. {cure}")
    place = {label: i for i, label in enumerate(counts)}
    return [place[node] for node in nodes]


def _listed(names: list[Hashable]) -> str:
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(map(ascii, names[:3])) + more


def in_node_order(values: object, nodes: Names, what: str) -> object:
    """Return the entries of a dict or Series as a list in the nodes' order, and others as given."""
    values = from_xarray(values)
    if isinstance(values, Mapping):
        labels, entries = tuple(values), list(values.values())
    elif is_series(values):
        labels, entries = tuple(map(node_name, values.index)), list(values)
        if _goes_by_position(labels, nodes, what):
            return entries
    else:
        return values
    return [entries[i] for i in places_of(nodes, labels, what)]


def _goes_by_position(labels: Names, nodes: Names, what: str) -> bool:
    """Tell whether the index of a Series or the nodes have no names, so that none can match."""
    shared = set(spelled_as(labels, nodes)) & set(nodes)
    if not len(set(labels)) == len(labels) == len(nodes) > len(shared):
        return False
    if counts_rows(labels):
        if are_numbers_out_of_order(nodes):
            warn(
                f"{what} has no labels, so it is taken in the order of network.nodes "
                f"({_listed(list(nodes))}), which is not that of their numbers. Index it by node."
            )
        return True
    if isinstance(nodes, RowNames) and counts_rows(nodes) and not shared:
        warn(
            f"{what} has labels, but the rows of the graph's matrix have none, so it is taken in "
            "the order given. Give the matrix as a DataFrame with these labels, or use a list."
        )
        return True
    return False


def is_mask(given: object, nodes: Names) -> bool:
    """Tell whether a Series or dict marks nodes with True and False, or with 1 and 0."""
    if not (is_series(given) or isinstance(given, Mapping)):
        return False
    marks = list(given.values() if isinstance(given, Mapping) else given)
    # The nodes 0 and 1 can be listed only once each, so more zeros and ones are marks.
    can_be_names = is_series(given) and len(set(marks)) == len(marks) and {0, 1} & set(nodes)
    is_binary = all(is_number(mark) and mark in (0, 1) for mark in marks) and not can_be_names
    return bool(marks) and (is_binary or all(isinstance(mark, bool | np.bool_) for mark in marks))


def chosen_nodes(chosen: Iterable[object], nodes: Names, what: str = "nodes") -> Names:
    """Return the nodes that a list names, or that a Series or dict marks with True."""
    given = from_xarray(chosen)
    if is_frame(given):
        raise TypeError("Nodes are chosen by a list of names, not a DataFrame: give its index.")
    if is_mask(given, nodes):
        mask = np.array(in_node_order(given, nodes, "The mask of nodes"), dtype=bool)
        return tuple(node for node, marked in zip(nodes, mask, strict=True) if marked)
    names = tuple(map(node_name, listed(chosen, what)))
    if any(isinstance(name, bool) for name in names):
        raise TypeError(
            "Nodes are chosen by name, not by a list of True and False: give the names, as in "
            "[node for node, chosen in zip(network.nodes, mask) if chosen]."
        )
    return names


def positions(names: Iterable[object], nodes: Names) -> list[int]:
    """Return the index of each chosen node among the nodes."""
    index = {node: i for i, node in enumerate(nodes)}
    if isinstance(nodes, RowNames) and not any(map(is_number, nodes)):
        index |= {i: i for i in range(len(nodes))}
    chosen = chosen_nodes(names, nodes)
    for name in chosen:
        if name not in index:
            raise unknown(name, map(str, nodes), "The network has no node")
    return [index[name] for name in chosen]
