"""The initial states and parameters that differ from node to node."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from neurocontrol.errors import is_number, unknown
from neurocontrol.model.networks.node_labels import (
    Names,
    counts_rows,
    from_xarray,
    in_node_order,
    is_frame,
    is_series,
    node_name,
    places_of,
    spelled_as,
)
from neurocontrol.model.stimuli.pulse_train import doubtful_trains
from neurocontrol.model.stimuli.signals import signals_in
from neurocontrol.model.uncertainty import is_distribution, value_or_distribution
from neurocontrol.model.values.immutable import Record, numbers
from neurocontrol.model.values.parameters import FINITE, Parameter
from neurocontrol.model.values.quantities import without_unit


class NodeValues(dict[str, object]):
    """Arrays by name, which stay with their nodes when a graph lists those in another order."""

    nodes: Names = ()
    labelled = False  # values that were given by label fit no other nodes


def following(values: Mapping[str, object], nodes: Names, what: str) -> Mapping[str, Any]:
    """Return a network's values in the order that another network gives the same nodes."""
    if not isinstance(values, NodeValues) or values.nodes == nodes:
        return values
    if not values.labelled and set(values.nodes) != set(nodes):
        return values
    places = places_of(nodes, values.nodes, what, "Give it anew for these nodes.")
    return {k: v[places] if isinstance(v, np.ndarray) else v for k, v in values.items()}


def initial_states(given: object, nodes: Names, states: Sequence[str]) -> NodeValues:
    """Return a network's ``initial`` by state: a number, a distribution or an array of numbers."""
    given = from_xarray(given)
    columns = _by_name(given, nodes, states, "initial")
    if columns is None:
        columns = _columns_of_rows(given, nodes, states)
    if strays := columns.keys() - set(states):
        raise unknown(min(strays, key=str), states, "initial: the neuron has no state")
    checked = {
        name: value_or_distribution(column, f"initial[{name!r}]")
        if is_number(column) or is_distribution(column)
        else _for_each_node(column, nodes, f"initial[{name!r}]", FINITE)
        for name, column in columns.items()
    }
    return _remembered(checked, given, nodes)


def node_parameters(given: object, nodes: Names, fields: Mapping[str, Parameter]) -> NodeValues:
    """Return a network's ``parameters`` by name, each an array of valid numbers."""
    given = from_xarray(given)
    columns = _by_name(given, nodes, list(fields), "parameters")
    if columns is None:
        raise TypeError(f'parameters must be a dict such as {{"I": values}}, not {given!r}.')
    if strays := columns.keys() - fields.keys():
        raise unknown(min(strays, key=str), fields, "parameters: the neuron has no parameter")
    checked = {
        name: _for_each_node(column, nodes, f"parameters[{name!r}]", fields[name])
        for name, column in columns.items()
    }
    return _remembered(checked, given, nodes)


def check_signals(neuron: Record, parameters: Mapping[str, np.ndarray], nodes: Names) -> None:
    """Refuse the nodes' own values for a signal, where the neuron would refuse them together."""
    roots = tuple(f"{path}." for path in signals_in(neuron))
    own = {path: values for path, values in parameters.items() if path.startswith(roots)}
    if not own:
        return
    # A copy of the neuron for every node would take long, so only the likely culprits get one.
    suspects = {int(pick(values)) for values in own.values() for pick in (np.argmin, np.argmax)}
    suspects |= {*np.flatnonzero(doubtful_trains(neuron, numbers(neuron) | own))[:1]}
    for i in sorted(suspects):
        try:
            neuron.replace({path: float(values[i]) for path, values in own.items()})
        except ValueError as error:
            raise ValueError(f"parameters, at the node {nodes[i]!r}: {error}") from None


def _by_name(
    given: object, nodes: Names, names: Sequence[str], what: str
) -> Mapping[str, Any] | None:
    """Return the columns of what is keyed by state or parameter, or None if it is rows."""
    if is_frame(given):
        is_turned = set(given.index) <= set(names) and not set(given.columns) <= set(names)
        frame = given.T if is_turned else given
        if counts_rows(frame.columns) and len(frame.columns) == len(names) and what == "initial":
            frame = frame.set_axis(names, axis=1)
        if twice := list(frame.columns[frame.columns.duplicated()]):
            raise ValueError(f"{what} has several columns named {twice[0]!r}: keep one.")
        return dict(frame.items())
    if not (is_series(given) or isinstance(given, Mapping)):
        return None
    keys = list(given.keys())
    if not set(keys) & set(names) and set(spelled_as(keys, nodes)) & set(nodes):
        return None
    if repeated := [key for key, count in collections.Counter(keys).items() if count > 1]:
        raise ValueError(f"{what} has several entries named {repeated[0]!r}: keep one.")
    return dict(given.items()) if is_series(given) else following(given, nodes, what)


def _columns_of_rows(given: object, nodes: Names, states: Sequence[str]) -> dict[str, np.ndarray]:
    rows = in_node_order(without_unit(given, "initial"), nodes, "initial")
    if isinstance(rows, list | tuple):
        rows = [_in_state_order(row, states) for row in rows]
    table, shape = np.array(rows, dtype=object), (len(nodes), len(states))
    if table.shape != shape:
        raise ValueError(
            f"initial has the shape {table.shape}, not {shape}: give a row of "
            f"{', '.join(states)} for each node, or a dict by state name."
        )
    return dict(zip(states, table.T, strict=True))


def _in_state_order(row: object, states: Sequence[str]) -> object:
    row = from_xarray(row)
    if is_number(row) and len(states) == 1:
        return [row]
    if not (isinstance(row, Mapping) or (is_series(row) and not counts_rows(row.index))):
        return row
    if sorted(map(str, row.keys())) != sorted(states):
        raise ValueError(
            f"A row of initial is labelled {', '.join(map(str, row.keys()))}: label it with each "
            f"of the states {', '.join(states)} once."
        )
    return [row[name] for name in states]


def _for_each_node(values: object, nodes: Names, what: str, field: Parameter) -> np.ndarray:
    values = without_unit(values, what, field.unit)
    entries, size = np.array(in_node_order(values, nodes, what), dtype=object), len(nodes)
    if entries.shape != (size,) or not all(map(is_number, entries)):
        raise ValueError(
            f"{what} must hold {size} numbers, one for each node: it has shape {entries.shape}."
        )
    array = entries.astype(float)
    for i in np.flatnonzero(~field.admits(array))[:1]:
        field.number(array[i], f"{what}, at the node {nodes[i]!r},")
    array.flags.writeable = False
    return array


def _remembered(checked: Mapping[str, object], given: object, nodes: Names) -> NodeValues:
    def names_nodes(part: object) -> bool:
        part = from_xarray(part)
        if is_frame(part):
            return any(set(map(node_name, axis)) == set(nodes) for axis in part.axes)
        has_keys = is_series(part) or isinstance(part, Mapping)
        return has_keys and set(spelled_as(part.keys(), nodes)) == set(nodes)  # type: ignore[attr-defined]

    values = NodeValues(checked)
    parts = [given, *(given.values() if isinstance(given, Mapping) else ())]
    values.nodes = nodes
    values.labelled = (
        given.labelled if isinstance(given, NodeValues) else any(map(names_nodes, parts))
    )
    return values
