"""What differs from node to node in a network's trials."""

from collections.abc import Collection
from typing import cast

import numpy as np

from neurocontrol.execution.default_starts import (
    OTHER_REACH,
    OUTPUT_REACH,
    warn_if_scattered_too_far,
)
from neurocontrol.ir.model import Model
from neurocontrol.ir.populations import Projection
from neurocontrol.kernel.batch import Inputs
from neurocontrol.kernel.coupling.plasticity import Pairs, WeightUpdater
from neurocontrol.kernel.edge_slots import NO_EDGES, Edges
from neurocontrol.kernel.simd.random import uniforms
from neurocontrol.model.components.ports import output_name
from neurocontrol.model.networks.all_to_all import MOST_NODES, MOST_WIRED, AllToAll
from neurocontrol.model.networks.network import Network, network_of
from neurocontrol.model.system import Outline
from neurocontrol.model.uncertainty import is_distribution, quantiles


def node_streams(trials: np.ndarray, nodes: int) -> np.ndarray:
    """Return, as (trial, node), the numbers that select each neuron's random streams."""
    return trials[:, None] * MOST_NODES + np.arange(nodes)


def _edges(projection: Projection) -> Edges:
    graph = projection.graph
    if isinstance(graph, AllToAll) and graph.n > MOST_WIRED:
        raise ValueError(
            f"The current of {projection.synapse} is not a sum of products of a post part and "
            f"a pre part, so {graph!r} would need every edge, and the limit for that is "
            f"{MOST_WIRED:,} nodes. Write it in that form, or use fewer nodes or a sparse graph."
        )
    return Edges.of(graph)


class Nodes:
    """A network made ready for the engine. Values with two axes are (trial, node).

    The ``pooled`` couplings need no edges.
    """

    def __init__(self, model: Model, outline: Outline, pooled: Collection[int] = ()) -> None:
        (self.population,) = model.populations
        self.count = len(self.population.nodes)
        if self.count > MOST_NODES:
            raise ValueError(f"A network may have up to {MOST_NODES:,} nodes, not {self.count:,}.")
        self.edges = tuple(
            NO_EDGES if i in pooled else _edges(each) for i, each in enumerate(model.projections)
        )
        self.adapters = tuple(
            WeightUpdater(outline.output, i, each.path, Pairs.of(each.graph))
            for i, each in enumerate(model.projections)
            if each.is_plastic
        )
        self.network = network = cast(Network, network_of(outline.system))  # for its starts
        if network.initial is None:
            warn_if_scattered_too_far(network)

    def values(self, values: Inputs, seed: int, trials: np.ndarray) -> dict[str, np.ndarray]:
        """Return the nodes' own parameters and initial states."""
        own = {path: by_node[None] for path, by_node in self.population.values.items()}
        initial = self.network.initial
        for name in self.network.states:
            path, given = f"{self.population.path}.initial.{name}", (initial or {}).get(name)
            if initial is None or is_distribution(given):
                uniform = uniforms(seed, node_streams(trials, self.count), f"initial/{name}")
                centre = np.reshape(values[path], (-1, 1))
                reach = OTHER_REACH * centre
                if name == output_name(self.network.neuron):
                    reach = np.full_like(reach, OUTPUT_REACH * self.network.output_scale)
                drawn = (
                    centre + reach * (2 * uniform - 1)
                    if not is_distribution(given)
                    else quantiles(given, uniform)
                )
                own[path] = drawn
            elif given is not None:
                own[path] = np.reshape(given, (1, -1))
        return own
