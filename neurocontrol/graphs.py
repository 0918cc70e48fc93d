"""A graph for whole populations, and those in Corson et al. that networkx lacks.

Their chain is ``nx.path_graph(n, nx.DiGraph)``, their ring ``nx.cycle_graph(n)``, their full graph
``nx.complete_graph(n)`` and their k-regular one ``nx.circulant_graph(n, range(1, k + 1))``.
"""

import itertools
from typing import TYPE_CHECKING

from neurocontrol.errors import whole_number
from neurocontrol.model.networks.all_to_all import AllToAll

if TYPE_CHECKING:
    import networkx as nx

__all__ = ["all_to_all", "complete_oriented_graph", "one_way_ring"]


def all_to_all(n: int) -> AllToAll:
    """Return the graph in which every node drives every node, itself included, with the weight 1/n.

    It stores no edges. A current that is a sum of products, each of a ``post`` part and a ``pre``
    part, costs a time in proportion to n. The built-in couplings are of that kind, and so is
    ``np.sin(pre[0] - post[0])``. Any other takes n² edges, and is refused above 1,000 nodes.

    Examples
    --------
    >>> nc.GapJunction(nc.graphs.all_to_all(100_000), strength=0.1)
    GapJunction(graph=all_to_all(100000), strength=0.1)
    """
    return AllToAll(n)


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
