"""Worst-case search over a box of parameters: its corners, then differential evolution."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.errors import DivergenceError
from neurocontrol.execution.points import Points
from neurocontrol.execution.pool import AnyExecutor, Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.execution.store.measure_definitions import Definitions, units_with
from neurocontrol.failures import causes, warn_of_giving_up, worded
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.keywords import renamed
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.system import outline_of
from neurocontrol.model.uncertainty import Mismatch
from neurocontrol.robustness.box import GENERATIONS, Box
from neurocontrol.studies.evaluator import Evaluator, require_loop
from neurocontrol.studies.measure_checks import Measures
from neurocontrol.studies.run import Run
from neurocontrol.studies.simulate import simulate
from neurocontrol.summaries import Printed, cell, table
from neurocontrol.trials.metrics import badness

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase(Printed):
    """The worst point that the search found; a worse one may exist.

    Attributes
    ----------
    values : dict
        The point, by path.
    cost : float
        The metric or measure there; infinite if the run does not finish, or the measure is NaN.
    run : Run
        The run there; a partial one if it did not finish.
    diverged, gave_up : int
        How many of the points that were tried did not finish, and on how many of those the solver
        gave up.
    """

    metric: str
    values: dict[str, float]
    cost: float
    run: Run
    diverged: int
    _box: Box
    _tried: Points
    _costs: np.ndarray
    gave_up: int | None = field(default=None, kw_only=True)
    _gave_up_there: bool = field(default=False, kw_only=True)
    _measures: Definitions | None = field(default=None, kw_only=True)
    _measured: float | None = field(default=None, kw_only=True)  # if the metric is a measure

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the metric against each path, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.robustness_figures import plot_search

        units = units_with(self.run.system, self._measures or {})
        return plot_search(self.values, self._tried, self._costs, units, self.metric, ax)

    def __str__(self) -> str:
        value = self.run.metrics[self.metric] if self._measured is None else self._measured
        outcome = (
            ("makes the solver give up" if self._gave_up_there else "diverges")
            if self.run.diverged
            else f"has {self.metric} = {cell(value)}"
        )
        failures = worded(causes(self.diverged, self.gave_up))
        return f"The worst of {len(self._costs):,} points {outcome}; {failures}.\n" + table(
            ("path", "value", ""), self._box.notes(self.values)
        )


@renamed(loop="system")
def worst_case(
    system: ClosedLoop,
    duration: float,
    bounds: Mapping[str, tuple[float, float]],
    metric: str = "ise",
    *,
    measure: Measures | None = None,
    seed: int = 0,
    solver: Solver | None = None,
    band: float | None = None,
    workers: int | None = None,
    executor: AnyExecutor | None = None,
    progress: bool | None = None,
) -> WorstCase:
    """Search a box for the values that make a metric largest.

    It tries every corner (of up to ten paths), then differential evolution. The box takes the place
    of the loop's random mismatch; noise is that of trial 0.

    Parameters
    ----------
    system, duration : ClosedLoop, float
        As for `monte_carlo`.
    bounds : dict
        (low, high) by path. A ``plant.*`` path changes the true plant only.
    metric : str, optional
        What to make largest: a metric or a measure.
    measure, seed, solver, band, workers, executor, progress : optional
        As for `monte_carlo`.

    Returns
    -------
    WorstCase
        With ``values``, ``cost``, ``run`` and ``plot``.
    """
    require_loop(system)
    fixed = outline_of(system).fixed_mismatch()
    loop = system.replace(mismatch=Mismatch(fixed) if fixed else None)
    box = Box(loop, bounds)
    evaluate = Evaluator(
        box.systems, duration, seed, solver, band, Pool(workers, executor), measure
    )
    evaluate.checked(metric)
    batches = []

    def cost(points: Points) -> np.ndarray:
        columns = evaluate(points, 1)
        batches.append([columns[name][:, 0] for name in ("gave_up", "diverged", metric)])
        return -badness(columns, metric)[:, 0]

    with Progress("Worst case", GENERATIONS + 2, progress) as bar:
        tried, costs = box.minimise(cost, seed, max(64, 15 * len(box.bounds)), bar)
    # A run that truly diverges is worse than one of which nothing is known.
    unknown, diverged, scores = map(np.concatenate, zip(*batches, strict=True))
    worst = np.lexsort((unknown, ~diverged, costs))[0]
    values = {path: float(column[worst]) for path, column in tried.items()}
    solver = evaluate.experiment.solver
    try:
        run = simulate(loop.replace(values), duration, solver=solver, seed=seed, band=band)
    except DivergenceError as error:
        run = error.run
    warn_of_giving_up(evaluate.gave_up, evaluate.runs)
    found = metric, values, float(-costs.min()), run, evaluate.failed, box, tried, -costs
    measures = evaluate.measurer.definitions
    return WorstCase(
        *found,
        gave_up=evaluate.gave_up,
        _gave_up_there=bool(unknown[worst]),
        _measures=measures,
        _measured=float(scores[worst]) if metric in measures else None,
    )
