"""Simulate many trials, and keep their metrics."""

import numpy as np

from neurocontrol.errors import refuse_if_too_large, whole_number
from neurocontrol.model.loop import ClosedLoop
from neurocontrol.solvers.solver import Solver
from neurocontrol.studies.metrics import MEANINGS, Scorer
from neurocontrol.studies.parallel import chunks, run_chunks, worker_count
from neurocontrol.studies.pilot import prepare
from neurocontrol.studies.progress import Progress
from neurocontrol.studies.study import Study


def monte_carlo(
    system: ClosedLoop,
    duration: float,
    *,
    trials: int,
    seed: int = 0,
    solver: Solver | None = None,
    band: float | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate a loop many times, each with its own mismatch and noise.

    Trial i depends only on the system, the solver, the seed and i. The study keeps metrics and
    drawn values; `Study.replay` gives any trial's signals.

    Parameters
    ----------
    system : ClosedLoop
        The loop, with its ``mismatch`` and ``noise``.
    duration : float
        The end of each run.
    trials : int
        How many.
    seed : int, optional
        Selects the random numbers.
    solver, band : optional
        As for `simulate`.
    workers : int, optional
        The number of threads. The default is one for each core.
    progress : bool, optional
        Whether to show a bar. By default long work has one in terminals and notebooks.

    Returns
    -------
    Study

    Examples
    --------
    >>> from neurocontrol.controllers import MEC
    >>> from neurocontrol.plants import FitzHughNagumo
    >>> loop = nc.ClosedLoop(FitzHughNagumo(), 0.5, MEC(1, 0.5), mismatch=nc.Mismatch(0.05))
    >>> nc.monte_carlo(loop, 200, trials=100).success_rate
    1.0
    """
    trials, workers = whole_number(trials, "trials", at_least=1), worker_count(workers)
    if not isinstance(system, ClosedLoop):
        raise TypeError(
            f"monte_carlo needs a ClosedLoop, which holds the mismatch and noise, not {system!r}. "
            "To leave a plant uncontrolled, use ClosedLoop(plant, 0, Diffusive(0), ...)."
        )
    experiment = prepare(system, duration, solver, seed)
    scorer = Scorer(experiment, system, band)
    _, drawn = experiment.inputs(np.arange(1))
    refuse_if_too_large(
        trials * (len(MEANINGS) + len(drawn)),
        f"The results of {trials:,} trials",
        "Run several smaller studies, with different seeds.",
    )
    columns: dict[str, np.ndarray] = {}
    with Progress(f"{trials:,} trials", trials, progress) as bar:
        for part, inputs, totals in run_chunks(
            experiment.job(scorer.meter),
            chunks(0, trials, workers, experiment.chunk_size()),
            lambda part: experiment.inputs(np.arange(part.start, part.stop))[0],
            workers,
            bar,
        ):
            results = scorer(totals, inputs["switch_on"]) | {path: inputs[path] for path in drawn}
            for name, values in results.items():
                if name not in columns:
                    columns[name] = np.empty(trials, values.dtype)
                columns[name][part.start : part.stop] = values
    return Study(
        system, experiment.duration, experiment.solver, experiment.seed, scorer.band, columns
    )
