"""Run a job for many trials at many points, in chunks."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.pilot import default_times
from neurocontrol.execution.points import Points
from neurocontrol.execution.pool import Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.execution.run_checks import RunChecks
from neurocontrol.ir.symbols import internal
from neurocontrol.kernel.batch import Callback, Inputs, Job, Results
from neurocontrol.kernel.observers.escape import Cause
from neurocontrol.kernel.observers.recorder import Recorder

TIMES = internal("times").name  # among the inputs of a trial that is recorded: its instants


class _Recording(Job):
    """Runs one trial at a time, since each is recorded at instants of its own."""

    @property
    def group(self) -> int:
        return 1

    def run(
        self, inputs: Inputs, trials: int, report: Callable[[float], None] = lambda done: None
    ) -> Results:
        callbacks = Recorder(np.asarray(inputs[TIMES])), *self.callbacks
        job = dataclasses.replace(Job(**vars(self)), callbacks=callbacks, total=0)
        return job.run(inputs, trials, report)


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
    recorded: bool = False,
) -> Iterator[tuple[np.ndarray, Inputs, Results]]:
    """Run a job where the mask ``done``, (point, trial), is not set; see `Pool.run`.

    Trial i has the same random numbers at every point. ``as_drawn`` makes the points stand in for
    the mismatch, and ``extra`` is how many numbers the job keeps for each trial. Trials that are
    ``recorded`` come one at a time, with every signal at the instants that `simulate` would choose.
    """

    def inputs(indices: np.ndarray) -> Inputs:
        point, trial = np.divmod(indices, done.shape[-1])
        changes = {path: values[point] for path, values in points.items()}
        values = experiment.inputs(trial, changes, as_drawn=as_drawn)[0]
        if recorded:
            rows = len(job.program.signals) * (job.nodes or 1)
            values[TIMES] = default_times(experiment, values, rows, Progress("", 1, False))
        return values

    largest = experiment.chunk_size(points, extra)
    if recorded:
        job, largest = _Recording(**vars(job)), 1
    return pool.run(job, done.ravel(), inputs, largest, bar)


def at_points(
    experiment: Experiment, callbacks: Sequence[Callback], points: Points, pool: Pool, bar: Progress
) -> Results:
    """Run one trial at each point, and return all that the job gives."""
    count = len(next(iter(points.values()), [0]))
    job, done = experiment.job(*callbacks, Cause()), np.zeros((count, 1), bool)
    chunks = sorted(run_points(experiment, job, pool, points, done, bar), key=lambda c: c[0][0])
    totals = {name: np.concatenate([chunk[2][name] for chunk in chunks]) for name in chunks[0][2]}
    checks = RunChecks(experiment)
    checks.add(totals)
    checks.warn()
    return totals
