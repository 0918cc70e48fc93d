"""The data of one trial, for the layers below `Run`."""

import functools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, cast

import numpy as np

from neurocontrol.errors import unknown
from neurocontrol.ir.model import Model
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.model.components.plant import neuron_of, neurons_of
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.networks.network import network_of
from neurocontrol.model.system import System, outline_of
from neurocontrol.model.units import units_of
from neurocontrol.trials.logged_spikes import resolved
from neurocontrol.trials.metrics import Scores
from neurocontrol.trials.weight_history import WeightHistory, weight_history

SystemT = TypeVar("SystemT", bound=System, covariant=True)
MetricsT = TypeVar("MetricsT", covariant=True)
SpikesT = TypeVar("SpikesT", covariant=True)  # an array, or for a network a list of them


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Generic[SystemT, MetricsT, SpikesT]):
    """A `Run` without the methods that analyse, draw or write it."""

    system: SystemT
    duration: float
    solver: Solver
    seed: int
    trial: int
    t: np.ndarray
    _signals: Mapping[str, np.ndarray]
    _metrics: Scores | None = None
    drawn: Mapping[str, Any] = field(default_factory=dict)
    diverged: bool = False
    _extras: Mapping[str, Any] = field(default_factory=dict)  # spikes, and a network's own results
    _origin: Mapping[str, str] = field(default_factory=dict)  # what a file says it came from
    _equations: Model | None = None  # as they were traced when it ran; a file has only text

    def __getitem__(self, name: str) -> np.ndarray:
        if name == "t":
            return self.t
        if name not in self._signals:
            raise unknown(name, self._signals, "The run has no signal")
        return self._signals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    @property
    def metrics(self) -> MetricsT:
        """A loop's `Metrics`, or a network's synchrony, whatever was recorded."""
        if self._metrics is None:
            raise AttributeError(
                "A plant alone has no metrics: they need a ClosedLoop or a Network."
            )
        return cast(MetricsT, self._metrics)

    @functools.cached_property
    def spikes(self) -> SpikesT:
        """The times of the plant's spikes, found by the solver whatever was recorded.

        They are those of the plant's event "spike", if it has one. Otherwise a spike is an
        excursion of the output above the plant's ``spike_threshold``, timed at its peak. With no
        threshold, shape and level decide, and warn if they disagree; the manual's page on spikes
        has the rule. A network has a list, with the times of every node.
        """
        return cast(SpikesT, resolved(self._extras["spikes"], neuron_of(self.system)))

    @functools.cached_property
    def reference_spikes(self) -> np.ndarray:
        """The same for a reference that is a neuron."""
        if "reference_spikes" not in self._extras:
            raise AttributeError("Only a loop whose reference is a neuron has reference_spikes.")
        reference = neurons_of(self.system)[str(outline_of(self.system).target)]
        return cast(np.ndarray, resolved(self._extras["reference_spikes"], reference))

    @property
    def events(self) -> dict[str, SpikesT]:
        """The times at which each event fired, by name: "spike", or in a loop "plant.spike".

        A network has a list for each, with the times of every node.
        """
        return {
            name.removeprefix("events."): cast(SpikesT, resolved(times, neuron_of(self.system)))
            for name, times in self._extras.items()
            if name.startswith("events.")
        }

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The names of a network's recorded nodes: the rows of its signals."""
        network = network_of(self.system)
        if network is None:
            raise AttributeError("Only a network has nodes.")
        everyone = network.nodes
        return tuple(everyone[i] for i in self._extras["recorded"])

    @property
    def node_metrics(self) -> dict[str, np.ndarray]:
        """A controlled network's metrics by name, with a value for every node."""
        if "node.ise" not in self._extras:
            raise AttributeError(
                "Only a ClosedLoop with a controller in each node of a network has node_metrics."
            )
        return {
            k.removeprefix("node."): v for k, v in self._extras.items() if k.startswith("node.")
        }

    @functools.cached_property
    def weights(self) -> WeightHistory:
        """The history of the weights that an adaptation changed."""
        return weight_history(self.system, self._extras, self.drawn, self.duration)

    @property
    def units(self) -> dict[str, str]:
        """The declared units of the time, the signals and the parameters."""
        return units_of(self.system)

    @property
    def _switch_on(self) -> float:
        return float(self.drawn.get("switch_on", outline_of(self.system).switch_on))


@dataclass(frozen=True)
class RunDetails:
    """What the library's own layers need of a run, beyond what users see."""

    metrics: Scores | None
    extras: Mapping[str, Any]
    origin: Mapping[str, str]
    equations: Model | None
    switch_on: float  # in this trial


def run_details(run: Trajectory) -> RunDetails:
    """Return the inside of a run."""
    return RunDetails(run._metrics, run._extras, run._origin, run._equations, run._switch_on)


def gain_of(loop_or_run: ClosedLoop | Trajectory) -> float:
    """Return the ``reference_gain`` of a loop or of one trial, where a mismatch may have set it."""
    if isinstance(loop_or_run, Trajectory):
        return float(loop_or_run.drawn.get("reference_gain", gain_of(loop_or_run.system)))
    fixed = outline_of(loop_or_run).fixed_mismatch()
    return fixed.get("reference_gain", loop_or_run.reference_gain)
