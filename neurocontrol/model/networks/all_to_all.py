"""The graph that joins every node to every node, and stores no edges."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from neurocontrol.errors import whole_number
from neurocontrol.model.networks.node_labels import node_name
from neurocontrol.model.values.immutable import Record

if TYPE_CHECKING:
    from scipy import sparse

MOST_WIRED = 1000  # nodes, for what needs every edge
MOST_NODES = 2**24  # of any network: each has random streams of its own


class _HasNodes(Protocol):
    @property
    def nodes(self) -> tuple[Hashable, ...]: ...


class AllToAll(Record):
    """Each of ``n`` nodes drives each, itself included, with the weight 1/n.

    It reads like a `Graph`, and lists its edges only when they are asked for.
    """

    n: int
    labels: tuple[Hashable, ...] | None = None  # taken over from another graph of its network

    def _accept(self, name: str, value: Any) -> Any:
        if name == "labels":
            return None if value is None else tuple(map(node_name, value))
        return whole_number(value, "n", at_least=1)

    def _validate(self) -> None:
        if self.n > MOST_NODES:
            raise ValueError(f"A network may have up to {MOST_NODES:,} nodes, not {self.n:,}.")
        if self.labels is not None and len(self.labels) != self.n:
            raise ValueError(f"{self!r} needs {self.n:,} labels, not {len(self.labels):,}.")

    def _parts(self) -> dict[str, Any]:
        return {}

    def __repr__(self) -> str:
        return f"all_to_all({self.n})"

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        return self.labels or tuple(range(self.n))

    @property
    def named(self) -> bool:
        return True

    labelled = named

    @property
    def sources(self) -> np.ndarray:
        return np.tile(np.arange(self._wired()), self.n)

    @property
    def targets(self) -> np.ndarray:
        return np.repeat(np.arange(self._wired()), self.n)

    @property
    def weights(self) -> np.ndarray:
        return np.full(self._wired() ** 2, 1 / self.n)

    def _wired(self) -> int:
        if self.n > MOST_WIRED:
            raise ValueError(
                f"{self!r} stores no edges. Evolving weights and the analyses of a graph's modes "
                f"need each one, and get them for up to {MOST_WIRED:,} nodes: use fewer. The modes "
                "of all_to_all are the same for any number of nodes."
            )
        return self.n

    def matrix(self) -> "sparse.csr_array":
        """Return the matrix of the weights, as `Graph.matrix` does."""
        from scipy import sparse

        return sparse.csr_array(self.weights.reshape(self.n, self.n))

    def beside(self, other: _HasNodes, what: str) -> "AllToAll":
        """Return the graph with the nodes of another of its size."""
        return self if other.nodes == self.nodes else AllToAll(self.n, other.nodes)
