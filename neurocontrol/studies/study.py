"""The result of many trials."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from neurocontrol.errors import unknown, whole_number
from neurocontrol.solvers.solver import Solver
from neurocontrol.studies.experiment import Experiment
from neurocontrol.studies.metrics import MEANINGS
from neurocontrol.studies.run import Run, labelled
from neurocontrol.studies.simulate import run_trial
from neurocontrol.studies.tables import Printed, table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Study(Printed):
    """Metrics and drawn values, one for each trial: ``study["ise"]``, ``study["plant.b"]``.

    ``study["diverged"]`` marks the trials that blew up or could not go on. They have infinite
    costs and count as failures. Iterating gives the names.

    Attributes
    ----------
    system, duration, solver, seed, band
        What was simulated; the solver is the one that was used, also when it was chosen for you.
    """

    system: Any
    duration: float
    solver: Solver
    seed: int
    band: float
    _columns: Mapping[str, np.ndarray]

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._columns:
            raise unknown(name, self._columns, "The study has no result")
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    @property
    def trials(self) -> int:
        """The number of trials."""
        return int(self["diverged"].shape[-1])

    @property
    def _drawn(self) -> list[str]:
        return [name for name in self if name not in MEANINGS and name != "diverged"]

    @property
    def success_rate(self) -> float:
        """The share of all trials that converged."""
        return float(self["converged"].mean())

    def worst(self, metric: str = "ise") -> int:
        """Return the index of the trial with the largest value of a metric.

        Parameters
        ----------
        metric : str, optional
            Diverged trials rank worst in all of them. Among trials that did not converge, the
            largest ``steady_peak`` decides.
        """
        metrics = [name for name in self if name in MEANINGS]
        if metric not in metrics:
            raise unknown(metric, metrics, "The study has no metric")
        values = ~self[metric] if metric == "converged" else self[metric]
        tied = np.flatnonzero(values == values.max())
        return int(tied[self["steady_peak"][tied].argmax()])

    def replay(self, trial: int, *, times: Any = None) -> Run:
        """Simulate one trial again, bit for bit, and record it.

        Parameters
        ----------
        trial : int
            Its index, such as ``study.worst("ise")``.
        times : array, optional
            As for `simulate`.
        """
        if whole_number(trial, "trial") >= self.trials:
            raise IndexError(f"There is no trial {trial}: they run from 0 to {self.trials - 1}.")
        experiment = Experiment(self.system, self.duration, self.solver, self.seed)
        return run_trial(experiment, trial, times, self.band)

    def plot(self, metric: str | None = None, *, ax: Any = None) -> "Figure":
        """Plot the spread of the results, and return the figure.

        Parameters
        ----------
        metric : str, optional
            Show this metric's histogram alone. The default shows the success rate for any band,
            the histogram of ``ise``, and ``ise`` against the drawn value that matters most.
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each panel, or a single one for the first panel alone.
        """
        from neurocontrol.plotting.studies import plot_study

        return plot_study(self, metric, ax)

    def to_xarray(self) -> "xr.Dataset":
        """Return the results along ``trial``, with their units."""
        import xarray as xr

        variables = {name: ("trial", self[name]) for name in self}
        dataset = xr.Dataset(variables, coords={"trial": np.arange(self.trials)})
        return labelled(dataset, self, band=self.band)

    def to_pandas(self) -> "pd.DataFrame":
        """Return the results as columns, with a row for each trial."""
        import pandas as pd

        return pd.DataFrame(dict(self._columns)).rename_axis("trial")

    def __str__(self) -> str:
        levels = (0.0, 0.05, 0.5, 0.95, 1.0)
        rows = [
            (name, *np.quantile(self[name], levels, method="inverted_cdf"))
            for name in self
            if name in MEANINGS and name != "converged"
        ]
        return "\n".join(
            [
                f"{self.trials:,} trials to t = {self.duration:g}, seed {self.seed}, "
                f"{self.solver!r}",
                f"success rate {self.success_rate:.2%} within a band of {self.band:g}; "
                f"{self['diverged'].sum():,} diverged",
                table(("metric", "best", "5 %", "median", "95 %", "worst"), rows),
            ]
        )
