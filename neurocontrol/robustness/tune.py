"""Tuning by sample average approximation: the gains of least mean cost over fixed draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.errors import whole_number
from neurocontrol.execution.points import Points
from neurocontrol.execution.pool import AnyExecutor, Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.failures import causes, warn_of_giving_up, worded
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.keywords import renamed
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.system import outline_of
from neurocontrol.model.units import units_of
from neurocontrol.robustness.box import GENERATIONS, Box
from neurocontrol.studies.evaluator import Evaluator, require_loop
from neurocontrol.studies.measure_checks import Measures
from neurocontrol.studies.monte_carlo import run_study, study_at
from neurocontrol.studies.study import Study, study_details
from neurocontrol.summaries import Printed, table
from neurocontrol.trials.metrics import badness

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

Cost = str | Callable[[Study], float]


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Printed):
    """The best values that the search found.

    Attributes
    ----------
    values, loop : dict, ClosedLoop
        The values by path, and the loop that has them.
    cost, initial_cost : float
        The cost of that loop and of the one given, on fresh draws: these are the ones to report.
    search_cost : float
        Its cost on the draws that it was tuned on, which flatters it.
    study : Study
        The tuned loop on the fresh draws.
    """

    values: dict[str, float]
    loop: ClosedLoop
    cost: float
    initial_cost: float
    search_cost: float
    study: Study
    _box: Box
    _tried: Points
    _costs: np.ndarray
    _failures: str = field(default="", kw_only=True)  # of the search's trials, if there were any

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the cost against each path, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.robustness_figures import plot_search

        return plot_search(self.values, self._tried, self._costs, units_of(self.loop), "cost", ax)

    def __str__(self) -> str:
        study = self.study
        return (
            f"{table(('path', 'value', ''), self._box.notes(self.values))}\n"
            f"On {study.trials:,} fresh trials the cost is {self.cost:.6g}, against "
            f"{self.initial_cost:.6g} before; the success rate is {study.success_rate:.1%}, and "
            f"{worded(study_details(study).causes)}.\n"
            f"In the search, over {len(self._costs):,} points, it was {self.search_cost:.6g}."
            + (f" Of the search's trials, {self._failures}." if self._failures else "")
        )


@renamed(loop="system", cost="metric")
def tune(
    system: ClosedLoop,
    duration: float,
    bounds: Mapping[str, tuple[float, float]],
    metric: Cost = "ise",
    *,
    trials: int = 32,
    measure: Measures | None = None,
    seed: int = 0,
    solver: Solver | None = None,
    band: float | None = None,
    workers: int | None = None,
    executor: AnyExecutor | None = None,
    progress: bool | None = None,
) -> Tuning:
    """Search a box, by differential evolution, for the values that make a cost least.

    Every candidate meets the same draws, and one with an unfinished trial has an infinite cost.
    The winner is then scored on eight times as many trials, with the next seed.

    Parameters
    ----------
    system, duration : ClosedLoop, float
        As for `monte_carlo`.
    bounds : dict
        (low, high) by path, such as ``{"controller.tau_e": (0.01, 1)}``.
    metric : str or callable, optional
        A metric or measure, whose mean is taken; or a function of a candidate's `Study`, such as
        ``lambda s: s["ise"] + 0.01 * s["effort"]`` or ``lambda s: s.quantile("ise", 0.9)``. If it
        returns an array, the mean is taken.
    trials : int, optional
        How many for each candidate. A loop without randomness runs one.
    measure, seed, solver, band, workers, executor, progress : optional
        As for `monte_carlo`.

    Returns
    -------
    Tuning
        With ``loop``, ``values``, ``cost`` and ``plot``.
    """
    require_loop(system)
    box, trials = Box(system, bounds), whole_number(trials, "trials", at_least=1)
    evaluate = Evaluator(
        box.systems, duration, seed, solver, band, Pool(workers, executor), measure
    )
    if not callable(metric):
        evaluate.checked(metric)
    is_random = any(outline_of(each).is_random() for each in box.systems)
    solver, band = evaluate.experiment.solver, evaluate.scorer.band

    def costs(points: Points) -> np.ndarray:
        columns, scores = evaluate(points, trials if is_random else 1), []
        for i in range(len(columns["diverged"])):
            values = {path: column[i] for path, column in points.items()}
            loop = system.replace(values) if callable(metric) else system
            scores.append(_score(study_at(evaluate, loop, columns, i), metric))
        return np.array(scores)

    with Progress("Tuning", GENERATIONS + 2, progress) as bar:
        tried, scores = box.minimise(costs, seed, max(16, 8 * len(box.bounds)), bar)
    failures = worded(causes(evaluate.failed, evaluate.gave_up))
    if scores.min() == np.inf:
        raise ValueError(
            f"The cost is infinite at all {len(scores):,} points that were tried: some trial "
            "does not finish, has no finite measure or, for settling_time, does not converge. "
            f"Of {evaluate.runs:,} trials, {failures}. "
            "Change the bounds, the band or the solver."
        )
    values = {path: float(column[scores.argmin()]) for path, column in tried.items()}
    tuned, count = system.replace(values), 8 * trials if is_random else 1
    fresh = count, seed + 1, solver, band
    (after, gave_up_after), (before, gave_up_before) = (
        run_study(each, duration, {}, *fresh, evaluate.pool, None, progress, measure)
        for each in (tuned, system)
    )
    warn_of_giving_up(evaluate.gave_up + gave_up_after + gave_up_before, evaluate.runs + 2 * count)
    found = _score(after, metric), _score(before, metric), float(scores.min()), after
    failures = failures if evaluate.failed else ""
    return Tuning(values, tuned, *found, box, tried, scores, _failures=failures)


def _score(study: Study, cost: Cost) -> float:
    if study["diverged"].any():
        return np.inf
    value = cost(study) if callable(cost) else badness(study_details(study).columns, cost)
    if value is None or np.isnan(np.mean(value)):
        raise ValueError(f"The cost must be a number, but it is {value!r} for {study.system!r}.")
    return float(np.mean(value))
