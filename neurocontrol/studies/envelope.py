"""Quantiles of the error over time, from streaming histograms with logarithmic bins."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.errors import refuse_if_too_large
from neurocontrol.execution.dispatch import run_points
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.pool import Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.failures import causes
from neurocontrol.ir.model import Model
from neurocontrol.kernel.observers.escape import Cause
from neurocontrol.kernel.observers.recorder import Recorder
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.model.system import System
from neurocontrol.studies.statistics import quantile
from neurocontrol.summaries import Printed, table
from neurocontrol.trials.trial import checked_times

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

# A histogram for each instant, with bins 1 % wide from 1e-16 to 1e8 times the band.
_WIDTH = 0.01
_FLOOR, _BINS = np.log(1e-16), int(np.log(1e24) / _WIDTH)


class Trials(Protocol):
    """What an envelope needs of a study."""

    @property
    def system(self) -> System: ...
    @property
    def duration(self) -> float: ...
    @property
    def solver(self) -> Solver: ...
    @property
    def seed(self) -> int: ...
    @property
    def band(self) -> float: ...
    @property
    def over(self) -> Mapping[str, np.ndarray]: ...
    @property
    def trials(self) -> int: ...
    @property
    def trial_numbers(self) -> np.ndarray: ...
    def __getitem__(self, name: str) -> np.ndarray: ...
    def __iter__(self) -> Iterator[str]: ...
    def replay(self, trial: int, /, *, times: ArrayLike) -> object: ...


@dataclass(frozen=True, eq=False, repr=False)
class Envelope(Printed):
    """Quantiles of |e| over all trials of a study, at each instant.

    Attributes
    ----------
    t, quantiles : array
        The instants, and the levels.
    values : array
        (quantile, time), within 0.5 %. A trial counts as infinite once it has stopped.
    worst : array
        The largest |e| at each instant, exactly.
    diverged, gave_up : array
        How many trials have stopped by then, and on how many of those the solver gave up.
    """

    t: np.ndarray
    quantiles: np.ndarray
    values: np.ndarray
    worst: np.ndarray
    diverged: np.ndarray
    _study: Trials
    gave_up: np.ndarray | None = field(default=None, kw_only=True)

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the envelope, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.robustness_figures import plot_envelope

        study, failed = self._study, causes(self.diverged, self.gave_up)
        curves = self.t, self.quantiles, self.values, self.worst
        return plot_envelope(*curves, failed, study.system, study.band, ax)

    def __str__(self) -> str:
        shown = np.unique(np.linspace(0, len(self.t) - 1, 11).astype(int))
        failed = causes(self.diverged, self.gave_up)
        header = ["t", *(f"{100 * q:g} %" for q in self.quantiles), "worst", *failed]
        columns = [self.t, *self.values, self.worst, *map(np.asarray, failed.values())]
        rows = [[column[i] for column in columns] for i in shown]
        return f"|e| over {self._study.trials:,} trials\n{table(header, rows)}"


def envelope(
    study: Trials,
    equations: Model | None,
    origin: Mapping[str, str],
    times: ArrayLike | None,
    levels: ArrayLike,
    pool: Pool,
    progress: bool | None,
) -> Envelope:
    """Replay every trial, a chunk at a time."""
    if "ise" not in study:
        raise ValueError(
            "An envelope is of a loop's error, and a plant or a network alone has none."
        )
    if study.over:
        raise ValueError(
            "An envelope belongs to one loop: use monte_carlo at a point of the sweep."
        )
    times = np.linspace(0, study.duration, 1001) if times is None else times
    times = checked_times(times, study.duration, 1)
    if not len(times):
        raise ValueError("An envelope needs at least one instant in times.")
    refuse_if_too_large(len(times) * _BINS, f"An envelope at {len(times):,} instants", "Use fewer.")
    levels = np.atleast_1d(np.asarray(levels, dtype=float))
    ranks = quantile(np.arange(1, study.trials + 1), levels)
    experiment = Experiment(study.system, study.duration, study.solver, study.seed, equations)
    finished = np.flatnonzero(~study["diverged"])
    is_loaded = equations is None and len(finished) > 0
    if is_loaded and experiment.equations.text() != origin.get("equations"):
        study.replay(finished[0], times=[])  # warns unless only the wording has changed
    job, gave_up = experiment.job(Recorder(times, ("e",)), Cause()), np.zeros(len(times), int)
    counts, diverged = np.zeros((len(times), _BINS), np.int32), np.zeros(len(times), int)
    least, worst = np.full(len(times), np.inf), np.zeros(len(times))
    skipped = np.ones(study.trial_numbers[-1] + 1, bool)
    skipped[study.trial_numbers] = False
    with Progress("Envelope", len(skipped), progress) as bar:
        for _, _, result in run_points(experiment, job, pool, {}, skipped, bar, extra=len(times)):
            errors = np.abs(result["recording"]).reshape(len(result["status"]), -1, len(times))
            size = np.nan_to_num(errors.max(axis=1), nan=np.inf, posinf=np.inf)  # the worst node
            diverged += np.isinf(size).sum(axis=0)
            gave_up += np.isinf(size[result["gave_up"]]).sum(axis=0)
            least, worst = np.minimum(least, size.min(axis=0)), np.maximum(worst, size.max(axis=0))
            place = (np.log(np.maximum(size / study.band, 1e-300)) - _FLOOR) / _WIDTH
            np.add.at(counts, (np.arange(len(times)), np.clip(place, 0, _BINS - 1).astype(int)), 1)
    np.cumsum(counts, axis=1, out=counts)
    bins = np.array([(counts < rank).sum(axis=1) for rank in ranks])
    values = np.clip(study.band * np.exp(_FLOOR + (bins + 0.5) * _WIDTH), least, worst)
    values = np.where(bins == _BINS - 1, worst, np.where(bins == 0, least, values))
    return Envelope(times, levels, values, worst, diverged, study, gave_up=gave_up)
