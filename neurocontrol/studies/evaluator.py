"""The metrics and measures of many trials at many points: what every kind of study is built on."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from neurocontrol.errors import refuse_if_too_large, unknown
from neurocontrol.execution.dispatch import TIMES, run_points
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.pilot import default_solver
from neurocontrol.execution.points import Points, with_delays_of
from neurocontrol.execution.pool import Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.kernel.batch import Inputs, Results
from neurocontrol.kernel.observers.escape import Cause
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.model.system import System, equations_of, is_controlled
from neurocontrol.studies.measure_checks import Measures, checked_measures
from neurocontrol.studies.measuring import Measurer
from neurocontrol.studies.run import Run
from neurocontrol.trials.logged_spikes import spike_logs
from neurocontrol.trials.network_metrics import scorer_for
from neurocontrol.trials.trial import Selection, run_of

_SAMPLE = 16  # how many stored trials are run again to check them: one group of lanes


def require_loop(system: object) -> None:
    """Refuse what has no error to measure."""
    if not is_controlled(system):
        raise TypeError(
            f"This tool needs a ClosedLoop, not {system!r}. nc.sweep and nc.monte_carlo take a "
            "plant or a network alone, and nc.analysis.sync_threshold finds where a network "
            "synchronises. ClosedLoop(plant, 0, Diffusive(0), ...) leaves it uncontrolled, but its "
            "metrics then measure the distance from 0, so pass a measure of your own."
        )


class Evaluator:
    """Scores the first of ``systems``; the others are its extremes, for choosing a solver.

    ``runs`` counts the trials that it has run, ``failed`` those that did not finish, and
    ``gave_up`` those of them on which the solver gave up.
    """

    def __init__(
        self,
        systems: Sequence[System],
        duration: float,
        seed: int,
        solver: Solver | None,
        band: float | None,
        pool: Pool,
        measure: Measures | None = None,
    ) -> None:
        whole = with_delays_of(systems)
        measure = checked_measures(measure, whole, duration)
        solver = default_solver(systems, duration) if solver is None else solver
        for system in reversed(systems):  # so that a bad extreme is refused before any work
            own = equations_of(whole) if system is systems[0] is not whole else None
            self.experiment = Experiment(system, duration, solver, seed, own)
            self.drawn = self.experiment.inputs(np.arange(1))[1]
        self.scorer, self.pool = scorer_for(self.experiment, band), pool
        self.measurer = Measurer(self.experiment, measure)
        self.runs = self.failed = self.gave_up = 0

    def checked(self, metric: str) -> str:
        """Return the name of a metric that this system has, or of a measure."""
        names = [*self.scorer.metrics, *self.measurer.names]
        if not isinstance(metric, str):
            raise TypeError(
                f"A metric is given by its name, not as {metric!r}. For a measure, pass "
                'measure={"name": ...} as well, and give that name.'
            )
        if metric not in names:
            raise unknown(metric, names, "The loop has no metric")
        return metric

    def allocate(self, shape: tuple[int, ...]) -> Results:
        """Return an empty table of results, if it fits in memory."""
        kinds = self.scorer.kinds | dict.fromkeys([*self.measurer.names, *self.drawn], float)
        kinds |= {"gave_up": bool}
        nodes = (self.experiment.nodes.count,) if self.experiment.nodes else ()
        extra = {name: nodes if name.startswith("node.") else () for name in kinds}
        extra |= {path: values.shape[1:] for path, values in self.drawn.items()}
        count = int(np.prod(shape, dtype=float))
        refuse_if_too_large(
            count * sum(map(math.prod, extra.values())),
            f"The results of {count:,} trials",
            "Run several smaller studies, with different seeds.",
        )
        return {name: np.zeros(shape + extra[name], kind) for name, kind in kinds.items()}

    def fill(
        self,
        columns: Results,
        points: Points,
        done: np.ndarray,
        bar: Progress,
        as_drawn: bool = False,
    ) -> Iterator[None]:
        """Run the trials that are not ``done``, marking them; pause after each chunk."""
        experiment, measurer = self.experiment, self.measurer
        recorded = bool(measurer.functions)
        logs = spike_logs(experiment) if recorded else []
        callbacks = *logs, *self.scorer.callbacks, *measurer.callbacks, Cause()
        job = experiment.job(*callbacks, measured=measurer.signals)
        for indices, inputs, totals in run_points(
            experiment, job, self.pool, points, done, bar, as_drawn=as_drawn, recorded=recorded
        ):
            scores = self.scorer(totals, inputs)
            results = scores | {path: inputs[path] for path in self.drawn}
            results |= measurer.columns(totals, scores["diverged"])
            if recorded:
                point, trial = divmod(int(indices[0]), done.shape[-1])
                changes = {} if as_drawn else {p: float(v[point]) for p, v in points.items()}
                results |= self._functions(changes, trial, inputs, totals, scores)
            results["gave_up"] = totals["gave_up"]
            self.runs += len(indices)
            self.failed += int(np.sum(results["diverged"]))
            self.gave_up += int(totals["gave_up"].sum())
            for name, column in columns.items():
                column.reshape(done.size, *column.shape[done.ndim :])[indices] = results[name]
            done.reshape(-1)[indices] = True
            self.scorer.checks.add(totals)
            yield
        self.scorer.checks.warn()
        measurer.warn()

    def _functions(
        self,
        changes: dict[str, float],
        trial: int,
        inputs: Inputs,
        totals: Results,
        scores: Results,
    ) -> Results:
        """Return the measures that are functions, for one recorded trial."""
        if scores["diverged"][0]:
            return {name: np.full(1, np.nan) for name in self.measurer.functions}
        experiment = self.experiment
        system = experiment.system.replace(changes) if changes else experiment.system
        places = tuple(range(experiment.nodes.count)) if experiment.nodes else None
        selection = Selection(np.asarray(inputs[TIMES]), experiment.program.signals, places)
        drawn = {path: np.asarray(inputs[path]) for path in self.drawn}
        run = run_of(Run, experiment, system, trial, selection, totals, self.scorer, scores, drawn)
        where = "".join(f", {path} = {value:g}" for path, value in changes.items())
        return self.measurer.of_run(run, f"trial {trial}{where}")

    def changed(self, points: Points, stored: Results, done: np.ndarray) -> list[str]:
        """Run some of the ``done`` trials again, and name the errors and measures that differ."""
        finished, skipped = np.flatnonzero(done), np.ones(done.shape, bool)
        sample = finished[np.linspace(0, len(finished) - 1, _SAMPLE).astype(int)]
        skipped.reshape(-1)[sample] = False
        # Integrals are compared, since releases differ in how they find a peak between steps.
        sizes = {"steady_rms": self.scorer.band, "iae": self.scorer.band * self.experiment.duration}
        for name in self.measurer.names:
            values = np.abs(stored[name].flat[sample])
            sizes[name] = values.max(initial=0.0, where=np.isfinite(values))
        fresh = {name: np.zeros(done.shape) for name in sizes if name in stored}
        for _ in self.fill(fresh, points, skipped, Progress("", 1, False)):
            pass
        return [
            name
            for name, now in fresh.items()
            if not np.allclose(
                now.flat[sample], stored[name].flat[sample], 1e-6, 1e-6 * sizes[name], True
            )
        ]

    def __call__(
        self, points: Points, trials: int, bar: Progress | None = None, as_drawn: bool = False
    ) -> Results:
        """Return the results as (point, trial)."""
        shape = len(next(iter(points.values()))), trials
        columns = self.allocate(shape)
        quiet = Progress("", 1, False)
        for _ in self.fill(columns, points, np.zeros(shape, bool), bar or quiet, as_drawn):
            pass
        return columns
