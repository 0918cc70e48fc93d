"""Several loops compared under common random numbers."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from neurocontrol.errors import unknown
from neurocontrol.execution.pilot import default_solver
from neurocontrol.execution.pool import AnyExecutor, Pool
from neurocontrol.failures import warn_of_giving_up
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.studies.evaluator import require_loop
from neurocontrol.studies.measure_checks import Measures, checked_measures
from neurocontrol.studies.monte_carlo import run_study
from neurocontrol.studies.study import Study, study_details, study_units
from neurocontrol.summaries import Printed, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels


class Comparison(Printed, Mapping[str, Study]):
    """A `Study` for each name. Trial i has the same draws in all, so they can be subtracted."""

    def __init__(self, studies: Mapping[str, Study]) -> None:
        self._studies = dict(studies)

    def __getitem__(self, name: str) -> Study:
        if name not in self._studies:
            raise unknown(name, map(str, self._studies), "The comparison has no loop")
        return self._studies[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._studies)

    def __len__(self) -> int:
        return len(self._studies)

    def plot(self, metric: str = "ise", *, ax: "Panels | None" = None) -> "Figure":
        """Plot the spread of a ``metric`` or measure and the success rates, into ``ax``."""
        from neurocontrol.plotting.robustness_figures import plot_comparison

        failed = {name: study_details(study).causes for name, study in self.items()}
        return plot_comparison(self, metric, study_units([*self.values()][-1]), failed, ax)

    def to_pandas(self) -> "pd.DataFrame":
        """Return a row for each loop and trial."""
        import pandas as pd

        return pd.concat({name: study.to_pandas() for name, study in self.items()}, names=["loop"])

    def __str__(self) -> str:
        shown = ("ise", "effort", "steady_peak", *study_details(next(iter(self.values()))).measures)
        failed = {name: study_details(study).causes for name, study in self.items()}
        causes = list(dict.fromkeys(cause for counts in failed.values() for cause in counts))
        rows = [
            (
                str(name),
                f"{study.success_rate:.1%}",
                "{:.1%} to {:.1%}".format(*study.success_interval()),
                study.band,
                *(failed[name].get(cause, 0) for cause in causes),
                *(study.quantile(metric, 0.5) for metric in shown),
            )
            for name, study in self.items()
        ]
        header = ("loop", "success", "95 % interval", "band", *causes)
        trials = next(iter(self.values())).trials
        medians = [f"median {metric}" for metric in shown]
        return (
            f"{trials:,} trials of each loop, on the same draws\n{table([*header, *medians], rows)}"
        )


def compare(
    loops: Mapping[str, ClosedLoop],
    duration: float,
    *,
    trials: int,
    measure: Measures | None = None,
    seed: int = 0,
    solver: Solver | None = None,
    band: float | None = None,
    workers: int | None = None,
    executor: AnyExecutor | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Run a Monte Carlo study of each loop, on the same random numbers and with one solver.

    Parameters
    ----------
    loops : dict
        The loops, by name.
    duration, trials, measure, seed, solver, band, workers, executor, progress : optional
        As for `monte_carlo`.

    Returns
    -------
    Comparison
        It prints as a table, has ``plot``, and gives each `Study` by name.
    """
    if not isinstance(loops, Mapping) or not loops:
        raise TypeError(f'loops must be a dict such as {{"MEC": loop}}, not {loops!r}.')
    for loop in loops.values():
        require_loop(loop)
        checked_measures(measure, loop, duration)
    solver = default_solver(list(loops.values()), duration) if solver is None else solver
    pool, studies, gave_up = Pool(workers, executor), {}, 0
    for name, loop in loops.items():
        studies[name], count = run_study(
            loop, duration, {}, trials, seed, solver, band, pool, None, progress, measure
        )
        gave_up += count
    warn_of_giving_up(gave_up, sum(study.trials for study in studies.values()))
    return Comparison(studies)
