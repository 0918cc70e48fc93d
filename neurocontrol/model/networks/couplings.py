"""How the neurons of a network drive each other."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from neurocontrol.errors import ModelError
from neurocontrol.model.networks.adjacency import Graph, as_graph, warn_of_edge_attributes
from neurocontrol.model.networks.all_to_all import AllToAll
from neurocontrol.model.values.field_table import is_taken
from neurocontrol.model.values.parameters import parameter
from neurocontrol.model.values.static_types import Converted, TypedRecord


class EvolvingWeights(TypedRecord):
    """Weakens an edge whose two neurons stay synchronised, and strengthens all the others.

    Each edge has a timer. Once its outputs have been within ``threshold`` for the time ``hold``,
    it loses ``step`` (or all that it has, if that is less), the other edges share that equally, and
    its timer restarts. The rule acts on strength × weight. In a symmetric graph the two directions
    are one edge. From Kanazawa, Uwate and Nishio, "Synchronization of Hindmarsh Rose neurons by
    temporal evolution of coupling strengths".

    Parameters
    ----------
    threshold, hold, step : float, optional
        As above. They are checked after each step of the solver.

    Examples
    --------
    >>> coupling = nc.GapJunction(1 - np.eye(5), 0.2, adaptation=nc.EvolvingWeights())
    """

    threshold: float = parameter(0.01, above=0)
    hold: float = parameter(6500.0, above=0)
    step: float = parameter(0.001, at_least=0)


class Coupling(TypedRecord):
    """Neuron i receives the input strength · Σ_j A[j, i] · current(t, state of i, state of j).

    Subclass it, annotate any parameters, and write `current` like a plant's equations.

    Parameters
    ----------
    graph : networkx graph, DataFrame, dense or sparse matrix A, or graphs.all_to_all(n)
        An edge j → i, or an entry A[j, i], means that j drives i. An undirected edge works both
        ways. The edges' ``weight`` and the nodes' names are kept. A DataFrame goes by its labels.
        An edge's own ``delay`` is not used, and gets a warning.
    strength : float
        A factor on all weights.
    adaptation : EvolvingWeights, optional
        A rule that changes the weights during the run.
    delay : float, optional
        The time that a signal takes along an edge: ``pre`` is the sender's state this long ago.

    Examples
    --------
    >>> class Rectifier(nc.Coupling):
    ...     def current(self, t, post, pre):
    ...         return np.maximum(pre[0] - post[0], 0)
    """

    graph: Converted[object, Graph | AllToAll]
    strength: float
    _: KW_ONLY
    adaptation: EvolvingWeights | None = None
    delay: float = parameter(0.0, at_least=0)

    _added = _by_keyword_alone = ("delay",)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._fields["adaptation"] = cls._fields.pop("adaptation")  # after a subclass's own
        cls._sign()

    def current(self, t: float, post: Sequence[float], pre: Sequence[float]) -> float:
        """Return the input to the neuron in the state ``post``, along an edge of weight 1."""
        raise ModelError("The method is missing: define `def current(self, t, post, pre)`.")

    def _accept(self, name: str, value: Any) -> Any:
        if name == "adaptation" and not isinstance(value, EvolvingWeights | None):
            raise TypeError(f"adaptation must be nc.EvolvingWeights(), not {value!r}.")
        return as_graph(value) if name == "graph" else super()._accept(name, value)

    def _settle(self, given: dict[str, Any]) -> None:
        super()._settle(given)
        warn_of_edge_attributes(given.get("graph"), vars(self).get("delay"))

    def _validate(self) -> None:
        if self.adaptation and (self.strength < 0 or np.any(self.graph.weights < 0)):
            raise ValueError("Weights that evolve must not be negative, and nor must the strength.")


def delay_along(coupling: Coupling) -> float | None:
    """Return a coupling's delay, or None if its class has a ``delay`` for a purpose of its own."""
    return None if is_taken(type(coupling), "delay") else coupling.delay


class GapJunction(Coupling):
    """An electrical synapse: the current is the difference of the two potentials.

    Parameters
    ----------
    graph, strength, adaptation, delay
        As for `Coupling`.

    Examples
    --------
    >>> pair = nc.GapJunction([[0, 1], [1, 0]], strength=0.5)
    """

    def current(self, t: float, post: Sequence[float], pre: Sequence[float]) -> float:
        return pre[0] - post[0]


class ChemicalSynapse(Coupling):
    """A fast chemical synapse: (reversal − x_post)/(1 + exp(−slope·(x_pre − threshold))).

    The defaults are excitatory, in the units of Hindmarsh–Rose.

    Parameters
    ----------
    graph, strength, adaptation, delay
        As for `Coupling`.
    reversal : float, optional
        The potential towards which the synapse pulls.
    slope, threshold : float, optional
        How sharply it opens, and at which presynaptic potential.

    Examples
    --------
    >>> one_way = nc.ChemicalSynapse([[0, 1], [0, 0]], strength=2)
    """

    reversal: float = 2.0
    slope: float = parameter(10.0, above=0)
    threshold: float = -0.25

    def current(self, t: float, post: Sequence[float], pre: Sequence[float]) -> float:
        closed: float = np.exp(-self.slope * (pre[0] - self.threshold))
        return (self.reversal - post[0]) / (1 + closed)
