"""Copies of one neuron, coupled along graphs."""

import dataclasses
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, cast

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr, S
from typing_extensions import TypeVar

from neurocontrol.errors import warn
from neurocontrol.ir.model import Model
from neurocontrol.ir.populations import Population, Projection
from neurocontrol.ir.symbols import TIME, WHITE, Inflow, Pooled, sender
from neurocontrol.model.components.block import checked, read, state_symbols, traced
from neurocontrol.model.components.plant import Plant, has_own_noise, wire_plant
from neurocontrol.model.components.ports import output_name
from neurocontrol.model.lint.misspelt_members import COUPLING, warn_of_ignored
from neurocontrol.model.networks.all_to_all import AllToAll
from neurocontrol.model.networks.couplings import Coupling, delay_along
from neurocontrol.model.networks.node_labels import Names, RowNames
from neurocontrol.model.networks.node_values import (
    check_signals,
    following,
    initial_states,
    node_parameters,
)
from neurocontrol.model.stimuli.ornstein_uhlenbeck import with_coloured_noise
from neurocontrol.model.stimuli.pulse_train import check_trains
from neurocontrol.model.stimuli.signals import symbolic
from neurocontrol.model.system import Outline, System, outline_of
from neurocontrol.model.uncertainty import Distribution, Noise, is_distribution
from neurocontrol.model.values.immutable import Record, join, walk
from neurocontrol.symbolic.delays import Delayed
from neurocontrol.symbolic.tracing import Traced, symbol

if TYPE_CHECKING:
    import pandas as pd


NeuronT = TypeVar("NeuronT", bound=Plant, default=Plant, covariant=True)


class Network(System, Generic[NeuronT]):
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
        By any path of the neuron, such as ``"I"`` or ``"I.start"``, a value for each node.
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

    neuron: NeuronT
    coupling: Coupling | dict[str, Coupling]
    initial: Mapping[str, float | np.ndarray | Distribution] | None = None
    parameters: Mapping[str, np.ndarray] | None = None
    noise: Noise | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            neuron: NeuronT,
            coupling: Coupling | Mapping[str, Coupling],
            *,
            initial: ArrayLike | Mapping[str, object] | Mapping[int, object] | None = None,
            parameters: "Mapping[str, object] | pd.DataFrame | None" = None,
            noise: Noise | None = None,
        ) -> None: ...

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        graphs = [each.graph for each in couplings_of(self).values()]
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
        return {"neuron": self.neuron, **couplings_of(self), "noise": self.noise}

    def _accept(self, name: str, value: Any) -> Any:
        if name == "neuron" and not isinstance(value, Plant):
            raise TypeError(
                f"Network.neuron must be a plant, such as HindmarshRose(), not {value!r}."
            )
        if name == "coupling":
            return self._aligned(value)
        is_process_only = isinstance(value, Noise) and not (
            value.measurement or value.relative or value.states
        )
        if name == "noise" and value is not None and not is_process_only:
            raise ValueError(
                f"A network takes only nc.Noise(process=...), not {value!r}. Measurement noise "
                "belongs to a ClosedLoop."
            )
        if name == "noise" and value is not None and value.period:
            warn(
                "Noise.period has no effect in a network, whose process noise is white. For a "
                "slower one, give a parameter of the neuron a nc.OrnsteinUhlenbeck."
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
        leader = max(graphs, key=lambda g: (not isinstance(g, AllToAll), g.named, g.labelled))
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
        output = output_name(self.neuron)
        if output not in self.states and any(c.adaptation for c in couplings_of(self).values()):
            raise ValueError(
                f"EvolvingWeights compare outputs that are states, and {output!r} is a signal. "
                "Make a state the neuron's output, or leave the adaptation out."
            )
        check_signals(self.neuron, self.parameters or {}, self.nodes)
        self._outline().wired(S.Zero)

    def _shown(self) -> dict[str, Any]:
        shown = super()._shown()
        return shown | {
            name: _Names(shown[name]) for name in ("initial", "parameters") if name in shown
        }

    def _outline(self) -> Outline:
        return _NetworkOutline(self)


class _Names(tuple[str, ...]):
    def __repr__(self) -> str:
        return f"<{', '.join(self)}>"


class _NetworkOutline(Outline):
    system: Network
    neuron_path, network_path = "neuron", ""

    def __init__(self, network: Network) -> None:
        self.system, self.nodes = network, network.nodes

    def wired(self, extra_input: Expr) -> Model:
        noise = symbol("noise.process") * WHITE if self.system.noise else S.Zero
        equations = with_coloured_noise(wire_network(self.system, u=noise + extra_input))
        if self.output in self.system.states:
            return equations
        # As a probe, the output gets the gain of white noise that its bridge needs.
        return dataclasses.replace(equations, probes=(equations.signals[self.output], S.Zero))

    @property
    def output(self) -> str:
        return output_name(self.system.neuron)

    def populations(self) -> tuple[Population, ...]:
        nodes = cast(Names, self.nodes)
        return (Population(self.neuron_path, nodes, values_by_node(self.system, nodes, "")),)

    def projections(self) -> tuple[Projection, ...]:
        return projections_of(self.system, "")

    def imperfections(self) -> list[str]:
        return ["noise"] if self.has_white_noise() else []

    def is_random(self) -> bool:
        initial = self.system.initial
        starts_vary = initial is None or any(map(is_distribution, initial.values()))
        return starts_vary or self.has_white_noise()

    def has_white_noise(self) -> bool:
        return bool(
            self.system.noise and self.constants().get("noise.process") != 0
        ) or has_own_noise(self)

    def optional_delays(self) -> list[str]:
        named = couplings_of(self.system).items()
        return [f"{name}.delay" for name, each in named if delay_along(each) is not None]

    def check(self, values: Mapping[str, float | np.ndarray]) -> None:
        check_trains(self.system, values)

    def without_noise(self) -> Network:
        return self.system.replace(noise=None)

    def overridden(self) -> set[str]:
        starts = {f"neuron.initial.{name}" for name in self.system.initial or ()}
        return starts | {f"neuron.{name}" for name in self.system.parameters or ()}


def couplings_of(network: Network) -> dict[str, Coupling]:
    """Return a network's couplings by the names that begin their paths."""
    coupling = network.coupling
    return coupling if isinstance(coupling, dict) else {"coupling": coupling}


def values_by_node(network: Network, nodes: Names, path: str) -> dict[str, np.ndarray]:
    """Return the parameters that differ between a network's nodes, in the order of ``nodes``."""
    given = following(network.parameters or {}, nodes, join(path, "parameters"))
    return {join(path, f"neuron.{name}"): values for name, values in given.items()}


def projections_of(network: Network, path: str) -> tuple[Projection, ...]:
    """Return the graphs of a network that lies at ``path``."""
    return tuple(
        Projection(join(path, name), type(each).__name__, each.graph, bool(each.adaptation))
        for name, each in couplings_of(network).items()
    )


def network_of(system: object) -> Network | None:
    """Return the network that a system is, or that it controls."""
    outline = outline_of(system) if isinstance(system, System) else None
    if outline is None or outline.network_path is None:
        return None
    return cast(Network, outline.part(outline.network_path))


def edge_currents(
    network: Network, path: str = "", varied: Collection[str] = ()
) -> dict[str, Expr]:
    """Return, for each coupling, the current along an edge of weight 1.

    A delay of 0 is left out, unless its path is ``varied``.
    """
    x, currents = state_symbols(network.neuron, path), {}
    for name, coupling in couplings_of(network).items():
        warn_of_ignored(coupling, COUPLING)
        by, delay = symbol(join(path, f"{name}.delay")), delay_along(coupling)
        by = by if delay or (delay is not None and by.name in varied) else S.Zero
        arguments = Traced(TIME), traced(x), traced([Delayed(sender(each), by) for each in x])
        currents[name] = read(symbolic(coupling, join(path, name)), "current", arguments, checked)
    return currents


def wire_network(
    network: Network,
    path: str = "",
    u: Expr | Sequence[Expr] = S.Zero,
    readers: Sequence[Record] = (),
    varied: Collection[str] = (),
) -> Model:
    """Return the equations of any one node. ``u`` holds the network's noise too."""
    first, *others = u if isinstance(u, Sequence) else [u]
    for i, (name, current) in enumerate(edge_currents(network, path, varied).items()):
        coupling = couplings_of(network)[name]
        if coupling.adaptation:  # weights that evolve hold the strength already
            first += Inflow(i, current)
        else:
            kind = Pooled if isinstance(coupling.graph, AllToAll) else Inflow
            first += symbol(join(path, f"{name}.strength")) * kind(i, current)
    return dataclasses.replace(
        wire_plant(network.neuron, path, [first, *others], "neuron", readers, noisy=True),
        networked=True,
    )
