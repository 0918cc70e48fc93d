"""Pinning control: which nodes of a network get a loop's input, and with what weights."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from neurocontrol.errors import is_number, warn
from neurocontrol.model.networks.node_labels import (
    Names,
    chosen_nodes,
    counts_rows,
    from_xarray,
    in_node_order,
    is_mask,
    is_series,
    positions,
    spelled_as,
)
from neurocontrol.model.values.parameters import FINITE

Pinned = Names | dict[Hashable, float]


def pinned_of(value: object, nodes: Names) -> Pinned:
    """Return a user's ``pinned`` as the names of nodes, or as weights by node."""
    if not nodes:
        raise ValueError("pinned names nodes of a Network, and the plant is one neuron.")
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise TypeError(f"pinned must be a list of nodes, such as [{value!r}], or weights by node.")
    given: Any = from_xarray(value)
    if _holds_weights(given, nodes):
        if is_series(given) and len(given) == len(nodes) and counts_rows(list(given.index)):
            given = dict(zip(nodes, np.array(in_node_order(given, nodes, "pinned")), strict=True))
        pairs = list(given.items())
        places = positions(spelled_as((label for label, _ in pairs), nodes), nodes)
        if len(set(places)) < len(places):
            raise ValueError("pinned has several weights for one node: keep one.")
        return {
            nodes[place]: FINITE.number(weight, f"pinned[{label!r}]")
            for place, (label, weight) in zip(places, pairs, strict=True)
        }
    names = chosen_nodes(value, nodes, "pinned")
    has_repeats = len(set(positions(names, nodes))) < len(names)
    has_floats = any(isinstance(name, float) for name in names)
    if has_repeats or (has_floats and not any(isinstance(node, float) for node in nodes)):
        warn(
            "pinned is taken as the names of nodes, each once, but it looks like their weights. "
            "Give those as a dict, as in dict(zip(network.nodes, weights))."
        )
    return names


def _holds_weights(given: Any, nodes: Names) -> bool:
    if isinstance(given, Mapping):
        # A mark for every node is a mask. Floats never are, since a sweep may pass through 0 and 1.
        is_whole = not any(isinstance(v, float | np.floating) for v in given.values())
        marks_all = is_whole and len(given) == len(nodes) and is_mask(given, nodes)
        return any(map(is_number, given.values())) and not marks_all
    if not is_series(given) or not all(map(is_number, given)):
        return False
    if len(given) == len(nodes) and is_mask(given, nodes):
        return False
    if not _are_nodes(given, nodes):
        return True
    if any(isinstance(v, float) for v in given) and not any(isinstance(n, float) for n in nodes):
        return _are_nodes(given.index, nodes)
    if any(isinstance(label, str) and label in nodes for label in given.index):
        return True
    if is_indexed := len(given) > 0 and _are_nodes(given.index, nodes):
        warn(
            "pinned is a Series, so it is taken as weights by node, but its values could also be "
            "nodes. To leave no doubt, give .to_dict() for weights, or .tolist() for nodes."
        )
    return is_indexed


def _are_nodes(labels: Iterable[object], nodes: Names) -> bool:
    try:
        positions(spelled_as(labels, nodes), nodes)
    except (TypeError, ValueError):
        return False
    return True


def weights_of(pinned: Pinned | None, nodes: Names, values: Mapping[str, Any]) -> np.ndarray:
    """Return each node's share of the input as (trial, node), from the values of the paths."""
    places = slice(None) if pinned is None else positions(tuple(pinned), nodes)
    shares = [values[f"pinned.{node}"] for node in pinned] if isinstance(pinned, dict) else [1.0]
    trials = max(map(np.size, shares))
    weights = np.zeros((trials, len(nodes)))
    weights[:, places] = np.column_stack([np.broadcast_to(share, trials) for share in shares])
    return weights
