"""The metrics of many trials at many points: what every kind of study is built on."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from neurocontrol.errors import refuse_if_too_large
from neurocontrol.execution.dispatch import run_points
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.pilot import default_solver
from neurocontrol.execution.points import Points
from neurocontrol.execution.pool import Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.hooks.escape import Cause
from neurocontrol.model.system import System, is_controlled
from neurocontrol.solvers.batch import Results
from neurocontrol.solvers.solver import Solver
from neurocontrol.studies.network_metrics import scorer_for

_SAMPLE = 16  # how many stored trials are run again to check them: one group of lanes


def require_loop(system: object) -> None:
    """Refuse what has no error to measure."""
    if not is_controlled(system):
        raise TypeError(
            f"A study needs a ClosedLoop, which holds the mismatch and noise, not {system!r}. "
            "To leave a plant uncontrolled, use ClosedLoop(plant, 0, Diffusive(0), ...)."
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
    ) -> None:
        solver = default_solver(systems, duration) if solver is None else solver
        for system in reversed(systems):  # so that a bad extreme is refused before any work
            self.experiment = Experiment(system, duration, solver, seed)
            self.drawn = self.experiment.inputs(np.arange(1))[1]
        self.scorer, self.pool = scorer_for(self.experiment, band), pool
        self.runs = self.failed = self.gave_up = 0

    def allocate(self, shape: tuple[int, ...]) -> Results:
        """Return an empty table of results, if it fits in memory."""
        kinds = self.scorer.kinds | dict.fromkeys(self.drawn, float) | {"gave_up": bool}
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
        job = self.experiment.job(*self.scorer.watchers, Cause())
        chunks = run_points(self.experiment, job, self.pool, points, done, bar, as_drawn=as_drawn)
        for indices, inputs, totals in chunks:
            results = self.scorer(totals, inputs) | {path: inputs[path] for path in self.drawn}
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

    def reproduces(self, points: Points, stored: Results, done: np.ndarray) -> bool:
        """Run some of the ``done`` trials again, and tell whether they have the stored errors."""
        finished, skipped = np.flatnonzero(done), np.ones(done.shape, bool)
        sample = finished[np.linspace(0, len(finished) - 1, _SAMPLE).astype(int)]
        skipped.reshape(-1)[sample] = False
        # Integrals are compared, since releases differ in how they find a peak between steps.
        sizes = {"steady_rms": self.scorer.band, "iae": self.scorer.band * self.experiment.duration}
        fresh = {name: np.zeros(done.shape) for name in sizes if name in stored}
        for _ in self.fill(fresh, points, skipped, Progress("", 1, False)):
            pass
        return all(
            np.allclose(values.flat[sample], stored[name].flat[sample], 1e-6, 1e-6 * sizes[name])
            for name, values in fresh.items()
        )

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
