"""The result of one simulation."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from neurocontrol.execution.store.netcdf import write
from neurocontrol.export.python_control import time_response
from neurocontrol.kernel.steppers.adaptive import Adaptive
from neurocontrol.model.components.plant import neuron_of
from neurocontrol.model.components.ports import input_signals
from neurocontrol.model.networks.network import network_of
from neurocontrol.model.system import compared_signals, is_controlled
from neurocontrol.proofs.lyapunov.candidate import LyapunovFunction
from neurocontrol.proofs.runs.along_run import LyapunovHistory, along_run
from neurocontrol.studies.decay import decay_rate, refuse_sudden_end
from neurocontrol.summaries import Printed
from neurocontrol.trials.dataset import run_dataset
from neurocontrol.trials.trajectory import MetricsT, SpikesT, SystemT, Trajectory, gain_of

if TYPE_CHECKING:
    import control
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels


@dataclass(frozen=True, eq=False, repr=False)
class Run(Printed, Trajectory[SystemT, MetricsT, SpikesT]):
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
        if name := next((name for name in fired if not name.startswith("controller.")), None):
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

    def lyapunov_function(self, V: LyapunovFunction | None = None) -> LyapunovHistory:
        """Return V and dV/dt at the recorded instants, from the vector field.

        Parameters
        ----------
        V : callable, optional
            As for `certify`; the default is half the state errors' sum of squares.
        """
        return along_run(self, V)

    def to_control(self) -> "control.TimeResponseData":
        """Return a ``control.TimeResponseData``: u is its input, and the other signals outputs."""
        if network_of(self.system):
            raise ValueError("A network's signals have a row for each node: use to_xarray().")
        outputs, inputs = {name: self[name] for name in self}, {}
        if is_controlled(self.system):
            driven = [name for name in input_signals(neuron_of(self.system)) if name in self]
            inputs = {name: self[name] for name in driven or ["u"]}
            outputs = {k: v for k, v in outputs.items() if k.partition(".")[0] != "u"}
        return time_response(type(self.system).__name__, self.t, outputs, inputs)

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

        gain = gain_of(self) if is_controlled(self.system) else 1.0
        return plot_run(self, signals, self._switch_on, gain, ax)

    def to_xarray(self) -> "xr.Dataset":
        """Return the signals along ``t``, with their units, and the metrics as scalars."""
        return run_dataset(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to a NetCDF file at ``path``, which `load` and plain xarray open."""
        write(self.to_xarray(), path)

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
