"""A weighted directed graph as an immutable value."""

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from neurocontrol.errors import is_number, warn
from neurocontrol.model.networks.all_to_all import AllToAll
from neurocontrol.model.networks.node_labels import (
    Names,
    are_numbers_out_of_order,
    counts_rows,
    from_xarray,
    is_frame,
    is_series,
    node_name,
    places_of,
    spelled_as,
)
from neurocontrol.model.values.immutable import Record

if TYPE_CHECKING:
    from scipy import sparse

if TYPE_CHECKING:
    import pandas as pd


_IDENTIFIER = re.compile(r"(.*[\W_])?(id|idx|index|key|label|name)", re.I)


class Graph(Record):
    """Node names, and edges by index, sorted by target: each source drives its target."""

    nodes: tuple[Hashable, ...]
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    named: bool = True  # the nodes of a matrix are rows, which a DataFrame may label

    def _accept(self, name: str, value: Any) -> Any:
        if name == "nodes":
            return tuple(map(node_name, value))
        if name == "named":
            return bool(value)
        array = np.array(value, dtype=float if name == "weights" else np.int64)
        array.flags.writeable = False
        return array

    def _validate(self) -> None:
        size = len(self.nodes)
        if not size:
            raise ValueError("The graph has no nodes. For uncoupled ones, use nx.empty_graph(n).")
        ends = np.r_[self.sources, self.targets]
        if len(ends) != 2 * len(self.weights) or np.any((ends < 0) | (ends >= size)):
            raise ValueError("Each edge of a graph needs a weight, and two ends among its nodes.")
        if not np.isfinite(self.weights).all():
            i = np.isfinite(self.weights).argmin()
            edge = self.nodes[self.sources[i]], self.nodes[self.targets[i]]
            raise ValueError(f"The edge {edge} has the weight {self.weights[i]}: make it finite.")

    def _parts(self) -> dict[str, Any]:
        return {}

    def __repr__(self) -> str:
        return f"<graph of {len(self.nodes):,} nodes and {len(self.weights):,} directed edges>"

    def matrix(self) -> "sparse.csr_array":
        """Return the sparse matrix A, where A[j, i] is the weight with which j drives i."""
        from scipy import sparse

        return sparse.csr_array(
            (self.weights, (self.sources, self.targets)), (len(self.nodes),) * 2
        )

    @property
    def labelled(self) -> bool:
        """Whether the nodes have names of their own, and not just the numbers of their rows."""
        return self.named or not counts_rows(self.nodes)

    def beside(self, other: "Graph | AllToAll", what: str) -> "Graph":
        """Return the graph with the nodes of another of its size, in their order."""
        nodes = other.nodes
        if nodes == self.nodes:
            return self
        if self.labelled:
            cure = "Give all graphs the same nodes, with graph.add_nodes_from(other)."
            return self._moved(nodes, np.argsort(places_of(nodes, self.nodes, what, cure)))
        in_order = self._moved(nodes, np.arange(len(nodes)))
        if not are_numbers_out_of_order(nodes):
            return in_order
        by_number = self._moved(nodes, np.argsort(np.array(nodes, dtype=object)))
        # nx.to_numpy_array(graph) has the graph's order, and betrays that by having its edges.
        made_from_other = in_order._has_edges_of(other) and not by_number._has_edges_of(other)
        rows_are_nodes = set(nodes) == set(self.nodes)
        if by_number != in_order and made_from_other == rows_are_nodes:
            doubt = (
                "Row i is taken for the node i, but the matrix looks as if it had the graph's order"
                if rows_are_nodes
                else "The rows are taken in the graph's order"
            )
            warn(
                f"{what} is a matrix, beside a graph whose nodes are not in the order of their "
                f"numbers. {doubt}. Label it, as in pd.DataFrame(matrix, nodes, nodes)."
            )
        return by_number if rows_are_nodes else in_order

    def _moved(self, nodes: Names, place: np.ndarray) -> "Graph":
        return _graph(nodes, place[self.sources], place[self.targets], self.weights, True)

    def _has_edges_of(self, other: "Graph | AllToAll") -> bool:
        return np.array_equal([self.sources, self.targets], [other.sources, other.targets])


def as_graph(graph: Any) -> Graph | AllToAll:
    """Convert a networkx graph, a DataFrame, or a dense or sparse matrix."""
    if isinstance(graph, Graph | AllToAll):
        return graph
    if hasattr(graph, "is_directed"):
        index = {node: i for i, node in enumerate(graph)}
        edges = [(index[a], index[b], w) for a, b, w in graph.edges(data="weight", default=1.0)]
        edges += [] if graph.is_directed() else [(b, a, w) for a, b, w in edges if a != b]
        try:
            sources, targets, weights = np.array(edges, dtype=float).reshape(-1, 3).T
        except (TypeError, ValueError) as error:
            raise ValueError(f"The graph's weights must be numbers: {error}.") from None
        return _graph(tuple(graph), sources.astype(int), targets.astype(int), weights, True)
    graph = from_xarray(graph)
    if isinstance(graph, list | tuple) and graph and all(map(is_series, graph)):
        import pandas as pd

        graph = pd.DataFrame(graph)
    return _of_frame(graph) if is_frame(graph) else _of_matrix(graph)


def is_edge_data(name: object, value: object) -> bool:
    """Tell whether an attribute is a number or a sign, which does more than identify its edge."""
    if isinstance(value, str):
        is_numeric = bool(re.fullmatch(r"[-+−]|[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", value))
    else:
        is_numeric = is_number(value)
    return is_numeric and not _IDENTIFIER.fullmatch(re.sub("(?<=[a-z])I", "_I", str(name)))


def warn_of_edge_attributes(graph: Any, delay: object) -> None:
    """Warn of the numbers on the edges of a networkx graph that are neither weight nor delay."""
    edges = graph.edges(data=True) if hasattr(graph, "is_directed") else ()
    unused = {}
    for _, _, attributes in edges:
        for name, value in attributes.items():
            if name == "weight" or name in unused:
                continue
            is_delay = bool(re.search("delay|latency", str(name), re.I))
            used = delay if is_delay else attributes.get("weight", 1)
            is_met = is_number(value) and is_number(used) and value == used
            if not is_met and (is_delay or is_edge_data(name, value)):
                unused[name] = (
                    "A coupling has one delay for all its edges: pass it as delay=..., and for "
                    "several, give the Network a dict with one coupling for each."
                    if is_delay
                    else "An edge's only number is its attribute 'weight', which is otherwise 1. "
                    "Put it into the weight, or delete it."
                )
    for name, cure in unused.items():
        warn(f"The edges' attribute {name!r} has no effect. {cure}")


def _of_frame(frame: "pd.DataFrame") -> Graph:
    """Match the columns to the rows by label; a side without labels takes those of the other."""
    rows = tuple(map(node_name, frame.index))
    columns = spelled_as(frame.columns, rows)
    words = {str(column).casefold().split("_")[0] for column in columns}
    lists_edges = counts_rows(rows) and (words >= {"source", "target"} or words >= {"pre", "post"})
    if lists_edges or len(rows) != len(columns):
        raise ValueError(
            f"A DataFrame must be square, with a row and a column for each node, and this has "
            f"{len(rows)} rows and the columns {list(columns[:4])}. Fill it out with reindex, or "
            "for a list of edges use nx.from_pandas_edgelist."
        )
    # read_csv numbers the columns from 1 if it takes the first for the index.
    from_one = columns == tuple(range(1, len(rows) + 1)) and not set(rows) & set(columns)
    if set(rows) != set(columns) and counts_rows(rows):
        rows = columns
    elif set(rows) != set(columns) and (counts_rows(columns) or from_one):
        columns = rows
    cure = "Give the rows and the columns the same labels, each once."
    places = places_of(rows, columns, "The DataFrame's list of columns", cure)
    return _of_matrix(frame.iloc[:, places], rows)


def _of_matrix(graph: Any, labels: Names = ()) -> Graph:
    from scipy import sparse

    try:
        graph = graph.filled(0) if np.ma.isMaskedArray(graph) else graph  # masked: no edge
        matrix = graph if sparse.issparse(graph) else np.asarray(graph, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            f"A graph must be from networkx, or a square matrix, not {graph!r}."
        ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"An adjacency matrix must be square, not of shape {matrix.shape}. For a list of "
            "edges, use nx.Graph(edges) or nx.DiGraph(edges)."
        )
    entries = sparse.coo_array(matrix)
    nodes = labels or tuple(range(matrix.shape[0]))
    return _graph(nodes, entries.row, entries.col, entries.data, False)


def _graph(
    nodes: Names, sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, named: bool
) -> Graph:
    """Sort the edges, add up parallel ones, and drop those of weight 0."""
    size = max(len(nodes), 1)
    keys, group = np.unique(targets.astype(np.int64) * size + sources, return_inverse=True)
    summed = np.bincount(group, weights.astype(float), len(keys))
    kept = summed != 0
    return Graph(nodes, keys[kept] % size, keys[kept] // size, summed[kept], named)
