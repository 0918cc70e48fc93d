"""The result of one simulation."""

import functools
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import numpy as np

from neurocontrol.errors import unknown
from neurocontrol.ir.model import Model
from neurocontrol.kernel.steppers.adaptive import Adaptive
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.model.components.plant import neuron_of, neurons_of
from neurocontrol.model.networks.network import network_of
from neurocontrol.model.system import System, compared_signals, is_controlled, outline_of
from neurocontrol.model.units import units_of
from neurocontrol.studies.decay import decay_rate, refuse_sudden_end
from neurocontrol.studies.logged_spikes import resolved
from neurocontrol.studies.metrics import Scores
from neurocontrol.studies.weight_history import WeightHistory, weight_history
from neurocontrol.summaries import Printed

if TYPE_CHECKING:
    import control
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from neurocontrol.proofs.lyapunov.candidate import LyapunovFunction
    from neurocontrol.proofs.runs.along_run import LyapunovHistory
    from neurocontrol.summaries import Panels


SystemT = TypeVar("SystemT", bound=System, covariant=True)
MetricsT = TypeVar("MetricsT", covariant=True)
SpikesT = TypeVar("SpikesT", covariant=True)  # an array, or for a network a list of them


@dataclass(frozen=True, eq=False, repr=False)
class Run(Printed, Generic[SystemT, MetricsT, SpikesT]):
    """Recorded signals, by name: ``run["e"]``, ``run["u"]``, ``run["plant.x"]``.

    Iterating gives the names.

    Attributes
    ----------
    t : array
        The recorded instants.
    system, duration, solver, seed, trial
        What was simulated; the solver is the one that was used, also when it was chosen for you.
    drawn : dict
        The values that the mismatch drew, by path.
    diverged : bool
        True only for the partial run of a `DivergenceError`.
    """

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

    def decay_rate(self) -> float:
        """Return λ of the tightest envelope |e| ≤ C exp(−λt); it is negative for growth.

        The fit runs from switch-on until |e| sinks to the solver's noise, and leaves out the
        first quarter of that time, so that it finds the slowest mode. A run in which a neuron has
        events is refused, and so is one in which a slide or an event ends the error at once.
        """
        if not is_controlled(self.system) or self.diverged:
            raise ValueError("A decay rate needs a run of a ClosedLoop that did not diverge.")
        if "sampled" in self._extras:
            raise ValueError(
                "The run's switching was sampled, so its error ends in chatter and has no decay "
                "rate. Use run.metrics.settling_time."
            )
        fired = [
            name
            for name, times in self.events.items()
            if np.any(np.hstack([[], *cast(Sequence[np.ndarray], times)]) > self._switch_on)
        ]
        for name in (name for name in fired if not name.startswith("controller.")):
            raise ValueError(
                f"decay_rate cannot take the event {name!r}: between one neuron's reset and the "
                "other's, |e| stays large however close they come. Compare the times in run.events."
            )
        after = self.t >= self._switch_on
        error, output = (
            np.abs(np.atleast_2d(self[n])).max(axis=0)
            for n in ("e", compared_signals(self.system)[0])
        )
        scale = output[after][-np.count_nonzero(after) // 5 :].max(initial=0.0)
        floor = 1e-12 * scale
        if isinstance(self.solver, Adaptive):
            floor = 30 * (self.solver.absolute_tolerance(output.max()) + self.solver.rtol * scale)
        if fired or "slid" in self._extras:
            refuse_sudden_end(self.t[after], error[after], floor)
        return decay_rate(self.t[after], error[after], floor)

    def lyapunov_function(self, V: "LyapunovFunction | None" = None) -> "LyapunovHistory":
        """Return V and dV/dt at the recorded instants, from the vector field.

        Parameters
        ----------
        V : callable, optional
            As for `certify`; the default is half the state errors' sum of squares.
        """
        from neurocontrol.proofs.runs.along_run import along_run

        return along_run(self, V)

    def to_control(self) -> "control.TimeResponseData":
        """Return a ``control.TimeResponseData``: u is its input, and the other signals outputs."""
        from neurocontrol.export.python_control import export_run

        return export_run(self)

    def plot(self, signals: Sequence[str] | None = None, *, ax: "Panels | None" = None) -> "Figure":
        """Plot signals against time, and return the figure.

        Parameters
        ----------
        signals : list of str, optional
            One panel for each. By default a loop shows its outputs, |e| and u, and a plant its
            states.
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each panel, or a single one for the first panel alone.
        """
        from neurocontrol.plotting.run_figures import plot_run

        return plot_run(
            self, signals, self._switch_on, gain_of(self) if is_controlled(self.system) else 1.0, ax
        )

    def to_xarray(self) -> "xr.Dataset":
        """Return the signals along ``t``, with their units, and the metrics as scalars."""
        from neurocontrol.io.results.datasets import run_dataset

        return run_dataset(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to a NetCDF file at ``path``, which `load` and plain xarray open."""
        from neurocontrol.io.results.result_files import save

        save(self, path)

    def to_pandas(self) -> "pd.DataFrame":
        """Return the signals as columns, indexed by ``t``, or in a network by node and ``t``."""
        import pandas as pd

        if network_of(self.system):
            nodes = pd.Index(self.nodes, tupleize_cols=False)
            times, places = np.unique(self.t, return_inverse=True)
            codes = np.repeat(np.arange(len(nodes)), len(places)), np.tile(places, len(nodes))
            index = pd.MultiIndex([nodes, times], codes, names=["node", "t"])
            return pd.DataFrame(
                {n: np.broadcast_to(self[n], (len(nodes), len(self.t))).ravel() for n in self},
                index,
            )
        return pd.DataFrame(dict(self._signals), index=pd.Index(self.t, name="t"))

    def __str__(self) -> str:
        kind = "Diverged run" if self.diverged else "Run"
        lines = [
            f"{kind} of {self.system!r}",
            f"{len(self.t):,} instants in [0, {self.duration:g}], by {self.solver!r}",
            f"signals: {', '.join(self)}",
        ]
        if events := self.events:
            counts = {
                k: len(np.hstack([[], *v]) if isinstance(v, list) else cast(np.ndarray, v))
                for k, v in events.items()
            }
            lines.append(f"events: {', '.join(f'{name} {n:,}' for name, n in counts.items())}")
        if "slid" in self._extras:
            lines.append(
                f"slid along a switching surface for a time of {self._extras['slid'][0]:.6g}"
            )
        return "\n".join(lines + ([str(self._metrics)] if self._metrics else []))


@dataclass(frozen=True)
class RunDetails:
    """What the library's own layers need of a run, beyond what users see."""

    metrics: Scores | None
    extras: Mapping[str, Any]
    origin: Mapping[str, str]
    equations: Model | None
    switch_on: float  # in this trial


def run_details(run: Run) -> RunDetails:
    """Return the inside of a run."""
    return RunDetails(run._metrics, run._extras, run._origin, run._equations, run._switch_on)
