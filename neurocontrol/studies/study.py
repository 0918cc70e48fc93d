"""The result of many trials."""

import math
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.errors import UnknownNameError, unknown, whole_number
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.points import grid
from neurocontrol.execution.pool import AnyExecutor, Pool
from neurocontrol.execution.store.measure_definitions import (
    Definitions,
    is_function,
    meaning_of,
    measure_from,
    units_with,
)
from neurocontrol.execution.store.netcdf import write
from neurocontrol.execution.store.variables import TrialTable, with_done
from neurocontrol.failures import causes_in, worded
from neurocontrol.ir.model import Model
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.model.system import System
from neurocontrol.studies.envelope import Envelope, envelope
from neurocontrol.studies.measuring import Measurer
from neurocontrol.studies.run import Run
from neurocontrol.studies.statistics import binomial_interval, quantile
from neurocontrol.summaries import Printed, grid_table, table
from neurocontrol.trials.dataset import setting_of
from neurocontrol.trials.metrics import Metrics, badness, meanings_of
from neurocontrol.trials.network_metrics import Synchrony
from neurocontrol.trials.trial import run_trial

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels


_METRICS = meanings_of(Metrics) | meanings_of(Synchrony)
SystemT = TypeVar("SystemT", bound=System, covariant=True)
MetricsT = TypeVar("MetricsT", covariant=True)
ValueT = TypeVar("ValueT", covariant=True)  # of a statistic: a float, or for a sweep an array
IndexT = TypeVar("IndexT", covariant=True)  # of a trial: an int, or for a sweep a tuple


@dataclass(frozen=True, eq=False, repr=False)
class Study(Printed, Generic[SystemT, MetricsT, ValueT, IndexT]):
    """Each trial's metrics, measures and drawn values: ``study["ise"]``, ``study["plant.b"]``.

    In a sweep these have an axis for each path before the trials, and every statistic is an array
    over the grid. ``study["diverged"]`` marks every trial that did not finish. These have infinite
    costs, have measures that are NaN, and count as failures. Among them, ``study["gave_up"]`` marks
    those where the solver met its step limit or could not go on although nothing blew up. Iterating
    gives the names. In a controlled network, ``study["node.ise"]`` and the neurons' drawn values
    have a last axis for the nodes. A study of a plant alone has only its measures, and a band of 0.

    A study from an unfinished checkpoint holds the finished trials; a sweep masks the others.

    Attributes
    ----------
    system, duration, solver, seed, band
        What was simulated; the solver is the one that was used, also when it was chosen for you.
    over : dict
        A sweep's values, by path; empty otherwise.
    """

    system: SystemT
    duration: float
    solver: Solver
    seed: int
    band: float
    _columns: Mapping[str, np.ndarray]
    over: dict[str, np.ndarray] = field(default_factory=dict)
    _origin: Mapping[str, str] = field(default_factory=dict)  # what a file says it came from
    # The equations as they were traced when it ran; a file has only their text.
    _equations: Model | None = field(default=None, kw_only=True)
    # From an unfinished checkpoint: the numbers of a study's trials, or a sweep's finished ones.
    _numbers: np.ndarray | None = field(default=None, kw_only=True)
    _done: np.ndarray | None = field(default=None, kw_only=True)
    _measures: Definitions | None = field(default=None, kw_only=True)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self._columns:
            values = self._columns[name]
            if self._done is None:
                return values
            missing = np.broadcast_to(~self._done.T, values.T.shape).T  # nodes come last
            return np.ma.masked_array(values, missing)
        if name == "gave_up":
            raise UnknownNameError(
                "This study has trials from a release that did not record why a trial failed, so "
                'it has no "gave_up". Replaying a failed trial gives the cause.'
            )
        if name not in self.over:
            raise unknown(name, [*self._columns, *self.over], "The study has no result")
        shape = self["diverged"].shape
        return np.broadcast_to(grid(self.over)[name].reshape(*shape[:-1], 1), shape)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    @property
    def trials(self) -> int:
        """The number of trials, at each point of a sweep."""
        return int(self["diverged"].shape[-1])

    @property
    def trial_numbers(self) -> np.ndarray:
        """Each trial's number, as `simulate` takes it; only an unfinished study has gaps."""
        return np.arange(self.trials) if self._numbers is None else self._numbers

    @property
    def _finished(self) -> int | np.ndarray:
        """How many trials there are at each point."""
        return self.trials if self._done is None else self._done.sum(axis=-1)

    @property
    def _causes(self) -> dict[str, np.ndarray | int]:
        return causes_in(self._columns)

    @property
    def _metrics(self) -> list[str]:
        """The names of the metrics, and then of the measures."""
        return [*(name for name in self if name in _METRICS), *(self._measures or ())]

    @property
    def _drawn(self) -> list[str]:
        return [
            name
            for name in self
            if name not in {*self._metrics, "diverged", "gave_up"} and not name.startswith("node.")
        ]

    def _is_per_node(self, name: str) -> bool:
        return self[name].ndim > self["diverged"].ndim

    def _require_metrics(self) -> None:
        if "converged" not in self._columns:
            raise AttributeError(
                "A plant alone has nothing to converge to, and so no success rate. Test one of its "
                f"measures instead, as in (study[{self._metrics[0]!r}] > 0).mean()."
            )

    @property
    def success_rate(self) -> ValueT:
        """The share of all trials that converged."""
        self._require_metrics()
        rate = np.ma.filled(self["converged"].mean(axis=-1), np.nan)
        return cast(ValueT, rate if self.over else float(rate))

    def success_interval(self, confidence: float = 0.95) -> tuple[ValueT, ValueT]:
        """Return the success rate's exact binomial interval (low, high), at a ``confidence``."""
        self._require_metrics()
        return binomial_interval(
            self._columns["converged"].sum(axis=-1), self._finished, confidence
        )

    @overload
    def quantile(self, metric: str, q: float) -> ValueT: ...
    @overload
    def quantile(self, metric: str, q: ArrayLike) -> np.ndarray: ...
    def quantile(self, metric: str, q: ArrayLike) -> object:
        """Return quantiles of a metric over the trials, the diverged ones included.

        Parameters
        ----------
        metric : str
            Or a measure, whose NaNs rank above all else; or the path of a drawn value.
        q : float or array
            Levels from 0 to 1. Each result is the value of some trial.
        """
        return quantile(np.moveaxis(self[metric], len(self.over), -1), q)

    def envelope(
        self,
        times: ArrayLike | None = None,
        quantiles: ArrayLike = (0.05, 0.5, 0.95),
        *,
        workers: int | None = None,
        executor: AnyExecutor | None = None,
        progress: bool | None = None,
    ) -> Envelope:
        """Run the trials again, and return quantiles of |e| over time.

        Parameters
        ----------
        times : array, optional
            The instants; by default 1,001.
        quantiles : array, optional
            The levels.
        workers, executor, progress : optional
            As for `monte_carlo`.
        """
        return envelope(
            self, self._equations, self._origin, times, quantiles, Pool(workers, executor), progress
        )

    def worst(self, metric: str | None = None) -> IndexT:
        """Return the index of the trial with the largest value of a metric; in a sweep, a tuple.

        Parameters
        ----------
        metric : str, optional
            Or a measure; the default is the first. Diverged trials rank worst in all, and the
            largest ``steady_peak`` breaks a tie.
        """
        metric = metric or self._metrics[0]
        if metric not in self._metrics:
            raise unknown(metric, self._metrics, "The study has no metric")
        values = badness(self._columns, metric)
        if self._done is not None:
            values = np.where(self._done, values, -np.inf)
        ties = self._columns.get("steady_peak", self._columns["diverged"])
        is_worst = (values == values.max()) & (True if self._done is None else self._done)
        place = np.where(is_worst, ties, -1).argmax()
        index = tuple(map(int, np.unravel_index(place, values.shape)))
        return cast(IndexT, index if self.over else index[0])

    def replay(
        self, trial: int | tuple[int, ...], *, times: ArrayLike | None = None
    ) -> Run[SystemT, MetricsT, Any]:
        """Simulate one trial again, bit for bit and with the equations it had, and record it.

        Parameters
        ----------
        trial : int or tuple
            Its index, such as ``study.worst("ise")``. In a sweep: each path's, then the trial's.
        times : array, optional
            As for `simulate`.
        """
        index, shape = trial if isinstance(trial, tuple) else (trial,), self["diverged"].shape
        if len(index) != len(shape):
            raise IndexError(f"Give an index for each of {', '.join([*self.over, 'trial'])}.")
        for place, size, name in zip(index, shape, [*self.over, "trial"], strict=True):
            if whole_number(place, name) >= size:
                raise IndexError(f"There is no {name} {place}: they run from 0 to {size - 1}.")
        index = tuple(map(int, index))
        if self._done is not None and not self._done[index]:
            raise IndexError(f"The trial {index} had not been run when the checkpoint was written.")
        changes = {path: v[i] for (path, v), i in zip(self.over.items(), index, strict=False)}
        system = self.system.replace(changes) if changes else self.system
        experiment = Experiment(system, self.duration, self.solver, self.seed, self._equations)
        number = int(self.trial_numbers[index[-1]])
        run = run_trial(Run, experiment, number, times, self.band or None)
        for name, now in self._evidence(experiment, run).items():
            then = self[name][index]
            if not np.isclose(now, then, rtol=1e-6, atol=1e-6 * self.band, equal_nan=True):
                warnings.warn(
                    f"The replay has {name} = {now:.6g}, but the study has {then:.6g}: the "
                    "equations or the library have changed since.",
                    stacklevel=2,
                )
                break
        return run

    def _evidence(self, experiment: Experiment, run: Run) -> dict[str, float]:
        """Return results of a replay that must be the study's, if its equations may be others."""
        if "steady_peak" in self._columns:
            return {"steady_peak": run.metrics["steady_peak"]}
        if self._equations is not None:
            return {}
        known = {
            k: measure_from(v) for k, v in (self._measures or {}).items() if not is_function(v)
        }
        measurer = Measurer(experiment, known)
        job = experiment.job(*measurer.callbacks, measured=measurer.signals)
        totals = job.run(experiment.inputs(np.array([run.trial]))[0], 1)
        return {k: float(v[0]) for k, v in measurer.columns(totals, np.zeros(1, bool)).items()}

    def plot(self, metric: str | None = None, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the spread of the results, and return the figure.

        Parameters
        ----------
        metric : str, optional
            Show this metric's histogram alone. The default shows the success rate for any band,
            the histogram of ``ise``, and ``ise`` against the drawn value that matters most. A
            sweep shows the metric and the success rate: curves for one path, heat maps for two. A
            measure is shown like a metric, and for a plant alone the default is the first.
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each panel, or a single one for the first panel alone.
        """
        from neurocontrol.plotting.study_figures import plot_histogram, plot_overview
        from neurocontrol.plotting.sweep_figures import plot_sweep

        name, units = metric or self._metrics[0], study_units(self)
        if self.over:
            return plot_sweep(self, name, units, self._causes, ax)
        if metric is not None or "converged" not in self:
            return plot_histogram(self[name], name, units, ax)
        drawn = [n for n in self._drawn if np.ptp(self[n]) > 0 and not self._is_per_node(n)]
        return plot_overview(self, name, drawn, units, self._causes, ax)

    def to_xarray(self) -> "xr.Dataset":
        """Return the results along the swept paths and ``trial``, with their units."""
        setting, measures = setting_of(self, self._origin, self._equations), self._measures or {}
        trials = TrialTable(setting, self.band, self._columns, self._drawn, self.over, measures)
        dataset = trials.dataset(self.trial_numbers)
        return dataset if self._done is None else with_done(dataset, self._done)

    def to_pandas(self) -> "pd.DataFrame":
        """Return the results as columns, with a row for each trial."""
        import pandas as pd

        levels = {**self.over, "trial": self.trial_numbers}
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        columns = {n: v.ravel() for n, v in self._columns.items() if not self._is_per_node(n)}
        frame = pd.DataFrame(columns, index=index if self.over else index.get_level_values(0))
        return frame if self._done is None else frame[self._done.ravel()]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the study to a NetCDF file at ``path``, which `load` and plain xarray open."""
        write(self.to_xarray(), path)

    def __str__(self) -> str:
        points = math.prod(map(len, self.over.values()))
        where = f" at each of {points:,} points" if self.over else ""
        head = (
            f"{self.trials:,} trials{where} to t = {self.duration:g}, seed {self.seed}, "
            f"{self.solver!r}"
        )
        if self._done is not None:
            head += f"\nunfinished: {self._done.sum():,} of {self._done.size:,} trials are done"
        if self._numbers is not None:
            head += "\nunfinished: indices count the finished trials, and trial_numbers names them"
        if earlier := self._origin.get("earlier_versions"):
            versions = " and ".join([*earlier.split(), self._origin["library_version"]])
            head += f"\nthe trials are from neurocontrol {versions}"
        head += "".join(f"\n{name} is {meaning}" for name, meaning in self._meanings().items())
        if "converged" not in self._columns:
            body = grid_table(self._grid_columns()) if self.over else table(*self._spread_table())
            return f"{head}\n{worded(self._causes)}\n{body}"
        verdict = f"within a band of {self.band:g}; {worded(self._causes)}"
        if self.over:
            return f"{head}\nsuccess is {verdict}\n{grid_table(self._grid_columns())}"
        low, high = self.success_interval()
        rate = f"success rate {self.success_rate:.2%} (95 % interval {low:.2%} to {high:.2%})"
        return f"{head}\n{rate} {verdict}\n{table(*self._spread_table())}"

    def _meanings(self) -> dict[str, str]:
        """Word each measure, and count the trials in which it has no value although they ended."""
        meanings = {}
        for name, definition in (self._measures or {}).items():
            count = np.ma.filled(np.isnan(self[name]) & ~self["diverged"], False).sum()
            note = f", and is NaN in {count:,} of the trials that finished" if count else ""
            meanings[name] = meaning_of(definition) + note
        return meanings

    def _spread_table(self) -> tuple[tuple[str, ...], list[tuple[object, ...]]]:
        levels = (0.0, 0.05, 0.5, 0.95, 1.0)
        rows = [(n, *self.quantile(n, levels)) for n in self._metrics if n != "converged"]
        return ("metric", "least", "5 %", "median", "95 %", "most"), rows

    def _grid_columns(self) -> dict[str, np.ndarray]:
        shown: list[str] = [
            name for name in ("ise", "effort", "steady_peak", "clusters") if name in self._metrics
        ]
        columns: dict[str, Any] = grid(self.over)
        columns |= {} if self._done is None else {"trials": self._finished}
        columns |= {"success": self.success_rate} if "converged" in self._columns else {}
        columns |= self._causes
        shown += self._measures or ()
        columns |= {f"median {name}": self.quantile(name, 0.5) for name in shown}
        return columns


@dataclass(frozen=True)
class StudyDetails:
    """What the library's own layers need of a study, beyond what users see."""

    columns: Mapping[str, np.ndarray]  # without a mask
    origin: Mapping[str, str]
    equations: Model | None
    metrics: list[str]  # these three list names of columns; the measures end the first
    drawn: list[str]
    per_node: list[str]
    causes: dict[str, np.ndarray | int]  # how many trials failed for each, at each point
    measures: Definitions


def study_details(study: Study) -> StudyDetails:
    """Return the inside of a study."""
    per_node = list(filter(study._is_per_node, study))
    stored = study._columns, study._origin, study._equations
    names = study._metrics, study._drawn, per_node
    return StudyDetails(*stored, *names, study._causes, study._measures or {})


def study_units(study: Study) -> dict[str, str]:
    """Return the known units of a study's system and results."""
    return units_with(study.system, study._measures or {})


def measure_meanings(study: Study) -> dict[str, str]:
    """Return the words for each of a study's measures."""
    return study._meanings()


Passes = Callable[[Study], ArrayLike]


def passed(study: Study, passes: Passes) -> np.ndarray:
    """Return which trials pass a user's test. One that did not finish never does."""
    verdicts = np.atleast_1d(passes(study))
    if verdicts.dtype != bool or verdicts.shape != (study.trials,):
        raise TypeError(
            f"passes must return True or False for each of the {study.trials:,} trials, as "
            f'lambda study: study["peak_error"] < 1 does, not {repr(verdicts)[:80]}.'
        )
    return np.asarray(verdicts & ~study["diverged"])


def check_test(passes: object) -> None:
    """Refuse a ``passes`` that is no function."""
    if passes is not None and not callable(passes):
        raise TypeError(
            'passes must be a function such as lambda study: study["peak_error"] < 1, '
            f"not {passes!r}."
        )


def spread_table(study: Study) -> tuple[tuple[str, ...], list[tuple[object, ...]]]:
    """Return the header and the rows of the quantiles of each metric."""
    return study._spread_table()


def grid_columns(study: Study) -> dict[str, np.ndarray]:
    """Return the columns of a sweep's summary, with a value for each point."""
    return study._grid_columns()
