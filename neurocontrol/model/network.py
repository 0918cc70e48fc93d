"""Copies of one neuron, coupled along graphs."""

from collections.abc import Mapping
from typing import Any

from neurocontrol.model.couplings import Coupling
from neurocontrol.model.node_labels import RowNames
from neurocontrol.model.node_values import initial_states, node_parameters
from neurocontrol.model.plant import Plant
from neurocontrol.model.record import Record, walk
from neurocontrol.model.uncertainty import Noise, is_distribution
from neurocontrol.model.wiring import wire_network


class Network(Record):
    """Neurons of one model, coupled along one or more graphs.

    A run's signals are (node, time). The paths are ``neuron.*``, ``noise.process``, and
    ``coupling.*`` or, for named couplings, ``NAME.*``. Values for the nodes go by label in a dict,
    Series or DataFrame, and otherwise in the order of ``nodes``.

    Parameters
    ----------
    neuron : Plant
        The model of every node. The couplings' currents enter where its input u does.
    coupling : Coupling or dict
        One, or several by name. Their graphs must have the same nodes.
    initial : array, DataFrame or dict, optional
        A row of states for each node; or, by state name, a number, a value for each node or a
        distribution, with the neuron's own value for the rest. By default it is drawn from the
        seed: the output within a quarter of ``output_scale`` of the neuron's, the rest within 10 %.
    parameters : dict or DataFrame, optional
        By parameter name, a value for each node.
    noise : Noise, optional
        Process noise, independent in each neuron.

    Attributes
    ----------
    nodes : tuple
        The nodes' names, in the order of the rows.

    Examples
    --------
    >>> import networkx as nx
    >>> from neurocontrol.plants import HindmarshRose
    >>> network = nc.Network(HindmarshRose(), nc.GapJunction(nx.complete_graph(4), strength=0.5))
    >>> nc.simulate(network, 3000).metrics.converged
    True
    """

    _positional = 2

    neuron: Plant
    coupling: Any
    initial: Any = None
    parameters: Any = None
    noise: Noise | None = None

    @property
    def _couplings(self) -> dict[str, Coupling]:
        return self.coupling if isinstance(self.coupling, dict) else {"coupling": self.coupling}

    @property
    def nodes(self) -> tuple[Any, ...]:
        graphs = [each.graph for each in self._couplings.values()]
        from_rows = not all(graph.named for graph in graphs)
        return RowNames(graphs[0].nodes) if from_rows else tuple(graphs[0].nodes)

    @property
    def states(self) -> Mapping[str, float]:
        """The neuron's states."""
        return self.neuron.states

    @property
    def output_scale(self) -> float:
        """The neuron's output scale."""
        return self.neuron.output_scale

    def _settle(self, given: dict[str, Any]) -> None:
        if isinstance(given.get("coupling"), Mapping):  # paths set named couplings directly
            given = dict(given)
            named = given["coupling"].items()
            given["coupling"] = {k: v if k in self._fields else given.pop(k, v) for k, v in named}
        super()._settle(given)

    def _parts(self) -> dict[str, Any]:
        return {"neuron": self.neuron, **self._couplings, "noise": self.noise}

    def _accept(self, name: str, value: Any) -> Any:
        if name == "neuron" and not isinstance(value, Plant):
            raise TypeError(
                f"Network.neuron must be a plant, such as HindmarshRose(), not {value!r}."
            )
        if name == "coupling":
            return self._aligned(value)
        is_process_only = isinstance(value, Noise) and not (value.measurement or value.relative)
        if name == "noise" and value is not None and not is_process_only:
            raise ValueError(
                f"A network takes only nc.Noise(process=...), not {value!r}. Measurement noise "
                "belongs to a ClosedLoop."
            )
        if name == "initial" and value is not None:
            return initial_states(value, self.nodes, list(self.states))
        if name == "parameters" and value is not None:
            fields = {p: field for p, _, field in walk(self.neuron) if not p.startswith("initial.")}
            return node_parameters(value, self.nodes, fields)
        return value

    def _aligned(self, value: Any) -> Any:
        """Check the couplings, and give their graphs one order of nodes."""
        couplings = dict(value) if isinstance(value, Mapping) else {"coupling": value}
        if not couplings or not all(isinstance(each, Coupling) for each in couplings.values()):
            raise TypeError(
                f"coupling must be one such as nc.GapJunction(graph, 0.1), or a dict of them, not "
                f"{value!r}."
            )
        for name in couplings if isinstance(value, Mapping) else ():
            if not str(name).isidentifier() or name in self._fields or hasattr(type(self), name):
                raise ValueError(f"A coupling cannot be named {name!r}: use a word like 'gap'.")
        if sum(each.adaptation is not None for each in couplings.values()) > 1:
            raise ValueError("Only one coupling of a network may have an adaptation.")
        graphs = [each.graph for each in couplings.values()]
        leader = max(graphs, key=lambda graph: (graph.named, graph.labelled))
        nodes = leader.nodes
        for name, each in couplings.items():
            if len(each.graph.nodes) != len(nodes):
                raise ValueError(
                    f"The graph of {name!r} has {len(each.graph.nodes)} nodes, and another has "
                    f"{len(nodes)}: give both all nodes, with graph.add_nodes_from(other)."
                )
            couplings[name] = each.replace(
                graph=each.graph.beside(leader, f"The graph of {name!r}")
            )
        return couplings if isinstance(value, Mapping) else couplings["coupling"]

    def _validate(self) -> None:
        wire_network(self)

    def _shown(self) -> dict[str, Any]:
        shown = super()._shown()
        return shown | {
            name: _Names(shown[name]) for name in ("initial", "parameters") if name in shown
        }

    def _overridden(self) -> set[str]:
        """Return the paths whose values the nodes' own take the place of."""
        starts = {f"neuron.initial.{name}" for name in self.initial or ()}
        return starts | {f"neuron.{name}" for name in self.parameters or ()}

    def _imperfections(self) -> list[str]:
        return ["noise"] if self.noise and self.noise.process else []

    def _starts_at_random(self) -> bool:
        return self.initial is None or any(map(is_distribution, self.initial.values()))


class _Names(tuple[str, ...]):
    def __repr__(self) -> str:
        return f"<{', '.join(self)}>"


def network_of(system: Any) -> Network | None:
    """Return the network that a system is, or that it controls."""
    inner = system if isinstance(system, Plant) else getattr(system, "plant", system)
    return inner if isinstance(inner, Network) else None


def neuron_of(system: Any) -> Plant:
    """Return the model of a system's plant, or of its nodes."""
    inner = system if isinstance(system, Plant | Network) else system.plant
    return inner.neuron if isinstance(inner, Network) else inner
