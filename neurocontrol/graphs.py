"""The graphs in Corson et al. that networkx does not make in one call.

Their chain is ``nx.path_graph(n, nx.DiGraph)``, their ring ``nx.cycle_graph(n)``, their full graph
``nx.complete_graph(n)`` and their k-regular one ``nx.circulant_graph(n, range(1, k + 1))``.
"""

import itertools
from typing import TYPE_CHECKING

from neurocontrol.errors import whole_number

if TYPE_CHECKING:
    import networkx as nx

__all__ = ["complete_oriented_graph", "one_way_ring"]


def complete_oriented_graph(n: int) -> "nx.DiGraph":
    """Return a directed graph of ``n`` nodes, in which each is driven by all before it."""
    import networkx as nx

    graph = nx.empty_graph(whole_number(n, "n", at_least=1), nx.DiGraph)
    graph.add_edges_from(itertools.combinations(range(n), 2))
    return graph


def one_way_ring(n: int, k: int = 1) -> "nx.DiGraph":
    """Return a directed ring of ``n`` nodes, in which each is driven by the ``k`` before it."""
    import networkx as nx

    graph = nx.empty_graph(whole_number(n, "n", whole_number(k, "k", 1) + 1), nx.DiGraph)
    graph.add_edges_from(((i - j) % n, i) for i in range(n) for j in range(1, k + 1))
    return graph
