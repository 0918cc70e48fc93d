"""Monte Carlo studies and parameter sweeps: many trials, of which only the metrics are kept."""

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Mapping
from typing import Never, TypeVar, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.errors import whole_number
from neurocontrol.execution.points import Points, checked_axes, grid, variants
from neurocontrol.execution.pool import AnyExecutor, Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.execution.store.checkpoint import Checkpoint
from neurocontrol.execution.store.variables import Setting, TrialTable, origin_of
from neurocontrol.failures import warn_of_giving_up
from neurocontrol.kernel.batch import Results
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.networks.network import Network
from neurocontrol.studies.evaluator import Evaluator
from neurocontrol.studies.measure_checks import Measures
from neurocontrol.studies.options import StudyOptions
from neurocontrol.studies.study import Study
from neurocontrol.trials.metrics import Metrics
from neurocontrol.trials.network_metrics import Synchrony

LoopT = TypeVar("LoopT", bound=ClosedLoop)
PlantT = TypeVar("PlantT", bound=Plant)
NetworkT = TypeVar("NetworkT", bound=Network)


@overload
def monte_carlo(
    system: LoopT,
    duration: float,
    *,
    trials: int,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Unpack[StudyOptions],
) -> Study[LoopT, Metrics, float, int]: ...
@overload
def monte_carlo(
    system: NetworkT,
    duration: float,
    *,
    trials: int,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Unpack[StudyOptions],
) -> Study[NetworkT, Synchrony, float, int]: ...
@overload
def monte_carlo(
    system: PlantT,
    duration: float,
    *,
    trials: int,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Unpack[StudyOptions],
) -> Study[PlantT, Never, float, int]: ...
def monte_carlo(
    system: ClosedLoop | Network | Plant,
    duration: float,
    *,
    trials: int,
    measure: Measures | None = None,
    seed: int = 0,
    solver: Solver | None = None,
    band: float | None = None,
    workers: int | None = None,
    executor: AnyExecutor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate a loop many times, each with its own mismatch and noise.

    Trial i depends only on the system, the solver, the seed and i. The study keeps metrics and
    drawn values; `Study.replay` gives any trial's signals.

    Parameters
    ----------
    system : ClosedLoop, Network or Plant
        A loop, with its ``mismatch`` and ``noise``; or a network, whose starts and noise vary and
        whose metrics are of synchrony. A plant alone has no metrics, so it needs ``measure``.
    duration : float
        The end of each run.
    trials : int
        How many.
    measure : dict, optional
        Further results by name: each is from `neurocontrol.measures`, or is a function that turns a
        `Run` into a number. A diverged trial's measures are NaN.
    seed : int, optional
        Selects the random numbers.
    solver, band : optional
        As for `simulate`.
    workers : int, optional
        The number of threads. The default is one for each core.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the trials instead. The results are the same to the last bit.
    checkpoint : path, optional
        A file that keeps the finished trials. The same call resumes from it, and one with more
        trials extends it. A file from any other study is refused. One from another release
        is resumed with a warning, and with its solver if you name none.
    progress : bool, optional
        Whether to show a bar. By default long work has one in terminals and notebooks.

    Returns
    -------
    Study

    Warns
    -----
    UserWarning
        If the solver gave up on some trials, which ``study["gave_up"]`` marks.

    Examples
    --------
    >>> from neurocontrol.controllers import MEC
    >>> from neurocontrol.plants import FitzHughNagumo
    >>> loop = nc.ClosedLoop(FitzHughNagumo(), 0.5, MEC(1, 0.5), mismatch=nc.Mismatch(0.05))
    >>> nc.monte_carlo(loop, 200, trials=100).success_rate
    1.0
    """
    pool = Pool(workers, executor)
    study, gave_up = run_study(
        system, duration, {}, trials, seed, solver, band, pool, checkpoint, progress, measure
    )
    warn_of_giving_up(gave_up, study.trials)
    return study


@overload
def sweep(
    system: LoopT,
    duration: float,
    over: Mapping[str, ArrayLike],
    *,
    trials: int = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Unpack[StudyOptions],
) -> Study[LoopT, Metrics, np.ndarray, tuple[int, ...]]: ...
@overload
def sweep(
    system: NetworkT,
    duration: float,
    over: Mapping[str, ArrayLike],
    *,
    trials: int = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Unpack[StudyOptions],
) -> Study[NetworkT, Synchrony, np.ndarray, tuple[int, ...]]: ...
@overload
def sweep(
    system: PlantT,
    duration: float,
    over: Mapping[str, ArrayLike],
    *,
    trials: int = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Unpack[StudyOptions],
) -> Study[PlantT, Never, np.ndarray, tuple[int, ...]]: ...
def sweep(
    system: ClosedLoop | Network | Plant,
    duration: float,
    over: Mapping[str, ArrayLike],
    *,
    trials: int = 1,
    measure: Measures | None = None,
    seed: int = 0,
    solver: Solver | None = None,
    band: float | None = None,
    workers: int | None = None,
    executor: AnyExecutor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate a loop on a grid of values, with the same random draws at every point.

    Parameters
    ----------
    system, duration : ClosedLoop, Network or Plant; float
        As for `monte_carlo`.
    over : dict
        The values of each path. A ``plant.*`` path changes the true plant and not the
        controller's model; a numeric mismatch then scatters the plant around that value.
    trials : int, optional
        How many at each point.
    measure, seed, solver, band, workers, executor, checkpoint, progress : optional
        As for `monte_carlo`.

    Returns
    -------
    Study
        ``study[name]`` has an axis for each path, and then one for the trials.

    Examples
    --------
    >>> from neurocontrol.controllers import Diffusive
    >>> from neurocontrol.plants import FitzHughNagumo
    >>> loop = nc.ClosedLoop(FitzHughNagumo(), 0.5, Diffusive(1))
    >>> nc.sweep(loop, 100, over={"controller.strength": [1, 10, 100]}).success_rate
    array([0., 0., 1.])
    """
    axes, pool = checked_axes(over), Pool(workers, executor)
    study, gave_up = run_study(
        system, duration, axes, trials, seed, solver, band, pool, checkpoint, progress, measure
    )
    warn_of_giving_up(gave_up, study["diverged"].size)
    return study


def run_study(
    system: ClosedLoop | Network | Plant,
    duration: float,
    axes: Points,
    trials: int,
    seed: int,
    solver: Solver | None,
    band: float | None,
    pool: Pool,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
    measure: Measures | None,
) -> tuple[Study, int]:
    """Return a study, and how many of its trials the solver is known to have given up on."""
    if isinstance(system, Plant) and not measure:
        raise TypeError(
            f"A study needs a ClosedLoop, a Network or a measure: {system!r} alone has no metrics. "
            'Pass one, as in measure={"spikes": nc.measures.SpikeCount()}.'
        )
    shape = (*map(len, axes.values()), whole_number(trials, "trials", at_least=1))
    points = grid(axes)
    systems, keeper = variants(system, points), None
    if checkpoint is not None:
        keeper = Checkpoint(checkpoint)
        solver = keeper.solver() if solver is None else solver
    evaluator = Evaluator(systems, duration, seed, solver, band, pool, measure)
    columns, fixed, done = evaluator.allocate(shape), evaluator.experiment, np.zeros(shape, bool)
    settings = fixed.duration, fixed.solver, fixed.seed, evaluator.scorer.band
    measures = evaluator.measurer.definitions
    study: Study = Study(
        system, *settings, columns, axes, _equations=fixed.equations, _measures=measures
    )
    bar = Progress(f"{math.prod(shape):,} trials", done.size, progress)
    if keeper:
        setting = Setting(system, *settings[:3], origin_of(fixed.equations))
        table = TrialTable(setting, study.band, columns, evaluator.drawn, axes, measures)
        origin = keeper.resume(table, columns, done, functools.partial(evaluator.changed, points))
        study = dataclasses.replace(study, _origin=origin)
    with bar, keeper or contextlib.nullcontext():
        for _ in evaluator.fill(columns, points, done, bar):
            if keeper:
                keeper.save_if_due()
    return study, int(columns["gave_up"].sum()) if "gave_up" in columns else evaluator.gave_up


def study_at(evaluator: Evaluator, system: ClosedLoop, columns: Results, point: int) -> Study:
    """Return the trials at one point of a search, where the loop is ``system``."""
    fixed, own = evaluator.experiment, {name: values[point] for name, values in columns.items()}
    settings = fixed.duration, fixed.solver, fixed.seed, evaluator.scorer.band
    measures = evaluator.measurer.definitions
    return Study(system, *settings, own, _equations=fixed.equations, _measures=measures)
