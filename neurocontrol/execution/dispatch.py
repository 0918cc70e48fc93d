"""Run a job for many trials at many points, in chunks."""

from collections.abc import Iterator, Sequence

import numpy as np

from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.points import Points
from neurocontrol.execution.pool import Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.execution.run_checks import RunChecks
from neurocontrol.hooks.escape import Cause
from neurocontrol.solvers.batch import Inputs, Job, Results, Watcher


def run_points(
    experiment: Experiment,
    job: Job,
    pool: Pool,
    points: Points,
    done: np.ndarray,
    bar: Progress,
    *,
    as_drawn: bool = False,
    extra: int = 0,
) -> Iterator[tuple[np.ndarray, Inputs, Results]]:
    """Run a job where the mask ``done``, (point, trial), is not set; see `Pool.run`.

    Trial i has the same random numbers at every point. ``as_drawn`` makes the points stand in for
    the mismatch, and ``extra`` is how many numbers the job keeps for each trial.
    """

    def inputs(indices: np.ndarray) -> Inputs:
        point, trial = np.divmod(indices, done.shape[-1])
        changes = {path: values[point] for path, values in points.items()}
        return experiment.inputs(trial, changes, as_drawn=as_drawn)[0]

    return pool.run(job, done.ravel(), inputs, experiment.chunk_size(points, extra), bar)


def at_points(
    experiment: Experiment, watchers: Sequence[Watcher], points: Points, pool: Pool, bar: Progress
) -> Results:
    """Run one trial at each point, and return all that the job gives."""
    count = len(next(iter(points.values()), [0]))
    job, done = experiment.job(*watchers, Cause()), np.zeros((count, 1), bool)
    chunks = sorted(run_points(experiment, job, pool, points, done, bar), key=lambda c: c[0][0])
    totals = {name: np.concatenate([chunk[2][name] for chunk in chunks]) for name in chunks[0][2]}
    checks = RunChecks(experiment)
    checks.add(totals)
    checks.warn()
    return totals
