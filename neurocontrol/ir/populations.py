"""A network's populations and projections, as in PyNN: run-time data, which no code depends on."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


class Connectivity(Protocol):
    """A weighted graph, whose edges are in the order of their targets and then their sources."""

    @property
    def nodes(self) -> tuple[Hashable, ...]: ...
    @property
    def sources(self) -> np.ndarray: ...
    @property
    def targets(self) -> np.ndarray: ...
    @property
    def weights(self) -> np.ndarray: ...
    def matrix(self) -> Any: ...


@dataclass(frozen=True, eq=False)
class Population:
    """Nodes that share one set of equations."""

    path: str  # of their neuron
    nodes: tuple[Hashable, ...]
    values: Mapping[str, np.ndarray]  # the parameters that are given node by node, by path


@dataclass(frozen=True, eq=False)
class Projection:
    """The edges that an `Inflow` sums over; its number is the projection's place in the model."""

    path: str
    synapse: str  # the name of the coupling's class
    graph: Connectivity
    is_plastic: bool
