"""A weighted directed graph as an immutable value."""

from typing import Any

import numpy as np

from neurocontrol.errors import unknown
from neurocontrol.model.record import Record


class Graph(Record):
    """Node names, and edges by index, sorted by target: each source drives its target."""

    nodes: tuple[Any, ...]
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    named: bool = True  # the nodes of a matrix have only positions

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
        for i in np.flatnonzero(~np.isfinite(self.weights))[:1]:
            edge = self.nodes[self.sources[i]], self.nodes[self.targets[i]]
            raise ValueError(f"The edge {edge} has the weight {self.weights[i]}: make it finite.")

    def _parts(self) -> dict[str, Any]:
        return {}

    def __repr__(self) -> str:
        return f"<graph of {len(self.nodes):,} nodes and {len(self.weights):,} directed edges>"

    def matrix(self) -> Any:
        """Return the sparse matrix A, where A[j, i] is the weight with which j drives i."""
        from scipy import sparse

        return sparse.csr_array(
            (self.weights, (self.sources, self.targets)), (len(self.nodes),) * 2
        )

    def in_order(self, nodes: tuple[Any, ...]) -> "Graph":
        """Return the graph with its nodes in another order; a matrix just takes their names."""
        if nodes == self.nodes:
            return self
        place = np.array(positions(self.nodes, nodes)) if self.named else np.arange(len(nodes))
        return _graph(nodes, place[self.sources], place[self.targets], self.weights, True)


def node_name(name: Any) -> Any:
    """Return a name in a form that a file can hold."""
    if isinstance(name, list | tuple):
        return tuple(map(node_name, name))
    name = name.item() if isinstance(name, np.generic) else name
    return name if isinstance(name, str | int | float) else str(name)


def positions(names: Any, nodes: tuple[Any, ...]) -> list[int]:
    """Return the index of each name among the nodes."""
    index = {node: i for i, node in enumerate(nodes)}
    for name in map(node_name, names):
        if name not in index:
            raise unknown(name, map(str, nodes), "The network has no node")
    return [index[node_name(name)] for name in names]


def as_graph(graph: Any) -> Graph:
    """Convert a networkx graph, or a dense or sparse matrix."""
    from scipy import sparse

    if isinstance(graph, Graph):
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
    try:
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
    return _graph(tuple(range(matrix.shape[0])), entries.row, entries.col, entries.data, False)


def _graph(nodes: tuple[Any, ...], sources: Any, targets: Any, weights: Any, named: bool) -> Graph:
    """Sort the edges, add up parallel ones, and drop those of weight 0."""
    size = max(len(nodes), 1)
    keys, group = np.unique(targets.astype(np.int64) * size + sources, return_inverse=True)
    summed = np.bincount(group, weights.astype(float), len(keys))
    kept = summed != 0
    return Graph(nodes, keys[kept] % size, keys[kept] // size, summed[kept], named)
