"""Interspike intervals across a parameter, and the firing regimes that they show."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.analysis.plan import Plan
from neurocontrol.errors import warn
from neurocontrol.execution.dispatch import at_points
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.pool import Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.kernel.frame import FINISHED
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.keywords import renamed
from neurocontrol.model.components.plant import Plant, neuron_of
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.system import System, outline_of
from neurocontrol.summaries import Printed, table
from neurocontrol.trials.logged_spikes import resolved, spike_keys, spike_logs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

_REPEATS = 0.005  # two intervals within this share of each other are the same
_LONGEST_PERIOD, _FEWEST_FOR_CHAOS = 64, 24


@dataclass(frozen=True, eq=False, repr=False)
class IntervalDiagram(Printed):
    """Interspike intervals for each value of a path.

    Attributes
    ----------
    values : array
        The path's values.
    intervals : list of array
        The intervals at each.
    regimes : list of str
        "rest", "period n", "chaos", "diverged", or "undecided" if there are too few spikes. Chaos
        means that no pattern of up to 64 intervals repeats three times, to 0.5 %; a quasi-periodic
        train is among that, and `lyapunov_spectrum` tells it apart.
    """

    path: str
    values: np.ndarray
    intervals: list[np.ndarray]
    regimes: list[str]
    _plant: System

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the intervals against the path, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.dynamics_figures import plot_intervals

        return plot_intervals(self.path, self.values, self.intervals, self.regimes, self._plant, ax)

    def __str__(self) -> str:
        pairs = zip(self.values, self.regimes, strict=True)
        runs = [list(group) for _, group in itertools.groupby(pairs, key=lambda pair: pair[1])]
        return table((f"{self.path} from", "to", "regime"), [(r[0][0], *r[-1]) for r in runs])


@renamed(plant="system")
def isi_diagram(
    system: Plant | ClosedLoop,
    over: Mapping[str, ArrayLike],
    duration: float,
    *,
    transient: float | None = None,
    solver: Solver | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> IntervalDiagram:
    """Collect the interspike intervals for each value of one path, and name each regime.

    Parameters
    ----------
    system : Plant or ClosedLoop
        Every run starts from its initial state. A loop must be deterministic, and its transient
        counts from switch-on.
    over : dict
        One path and its values, such as ``{"I": np.linspace(1, 4, 300)}``.
    duration : float
        The time to collect over, after the transient.
    transient : float, optional
        The time to discard first. The default is the duration again.
    solver, workers, progress : optional
        As for `monte_carlo`.

    Returns
    -------
    IntervalDiagram

    Examples
    --------
    >>> from neurocontrol.plants import HindmarshRose
    >>> nc.analysis.isi_diagram(HindmarshRose(), over={"I": [1, 2.2, 3.2]}, duration=3000).regimes
    ['rest', 'period 3', 'chaos']
    """
    outline, neuron = outline_of(system), neuron_of(system)
    if outline.nodes is not None:
        raise TypeError("isi_diagram needs a plant, or a loop around one, and not a network.")
    plan = Plan("isi_diagram", system, duration, duration if transient is None else transient, over)
    if len(plan.axes) != 1:
        raise ValueError('over must hold exactly one path, as in {"I": [1, 2, 3]}.')
    experiment = Experiment(plan.system, plan.end, solver)
    logs, spikes = spike_logs(experiment), spike_keys(experiment)
    with Progress("Intervals", plan.count, progress) as bar:
        result = at_points(experiment, logs, plan.points, Pool(workers), bar)
    trains = resolved(result[spikes[0]], neuron)
    diverged = result["status"] != FINISHED
    trains = [
        train[(train >= plan.start) & ~bad] for train, bad in zip(trains, diverged, strict=True)
    ]
    regimes = np.where(
        diverged, "diverged", [_regime(train, plan.end) for train in trains]
    ).tolist()
    for name in {"diverged", "undecided"} & set(regimes):
        cure = "" if name == "diverged" else " Raise the duration or the transient."
        warn(f"{regimes.count(name)} of {plan.count} runs are {name}.{cure}")
    ((path, values),) = plan.axes.items()
    return IntervalDiagram(path, values, list(map(np.diff, trains)), regimes, system)


def _regime(train: np.ndarray, end: float) -> str:
    intervals = np.diff(train)
    if not len(train):
        return "rest"
    if not len(intervals) or end - train[-1] > 3 * intervals.max():  # it may be falling silent
        return "undecided"
    for n in range(1, min(len(intervals) // 3, _LONGEST_PERIOD) + 1):
        if np.all(np.abs(intervals[n:] - intervals[:-n]) <= _REPEATS * intervals[n:]):
            return f"period {n}"
    return "chaos" if len(intervals) >= _FEWEST_FOR_CHAOS else "undecided"
