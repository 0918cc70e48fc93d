"""Simulate one trial."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Never, TypedDict, TypeVar, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.pilot import default_solver
from neurocontrol.execution.pool import checked_workers
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.networks.network import Network
from neurocontrol.model.system import System
from neurocontrol.studies.run import Run
from neurocontrol.trials.metrics import Metrics
from neurocontrol.trials.network_metrics import Synchrony
from neurocontrol.trials.trial import run_trial

PlantT = TypeVar("PlantT", bound=Plant)
NetworkT = TypeVar("NetworkT", bound=Network)
PinnedT = TypeVar("PinnedT", bound=ClosedLoop[Network])
LoopT = TypeVar("LoopT", bound=ClosedLoop)


class _Options(TypedDict, total=False):
    times: ArrayLike | None
    solver: Solver | None
    seed: int
    trial: int
    band: float | None
    record: Sequence[str] | None
    nodes: Iterable[Hashable] | None
    workers: int | None


@overload
def simulate(
    system: PlantT, duration: float, **options: Unpack[_Options]
) -> Run[PlantT, Never, np.ndarray]: ...
@overload
def simulate(
    system: NetworkT, duration: float, **options: Unpack[_Options]
) -> Run[NetworkT, Synchrony, list[np.ndarray]]: ...
@overload
def simulate(  # type: ignore[overload-overlap]
    system: PinnedT, duration: float, **options: Unpack[_Options]
) -> Run[PinnedT, Metrics, list[np.ndarray]]: ...
@overload
def simulate(
    system: LoopT, duration: float, **options: Unpack[_Options]
) -> Run[LoopT, Metrics, np.ndarray]: ...
@overload
def simulate(system: System, duration: float, **options: Unpack[_Options]) -> Run: ...
def simulate(
    system: System,
    duration: float,
    *,
    times: ArrayLike | None = None,
    solver: Solver | None = None,
    seed: int = 0,
    trial: int = 0,
    band: float | None = None,
    record: Sequence[str] | None = None,
    nodes: Iterable[Hashable] | None = None,
    workers: int | None = None,
) -> Run:
    """Simulate a plant, a closed loop or a network from t = 0.

    Parameters
    ----------
    system : Plant, ClosedLoop or Network
        What to simulate.
    duration : float
        The end of the run, in the plant's unit of time.
    times : array, optional
        The instants to record, in order. The default is an even grid that resolves spikes.
        Recording never changes the result.
    solver : Auto, Adaptive, Stiff, RK4 or Heun, optional
        The default is ``Auto()``. Under white process noise it is `RK4`, or `Heun` if the noise is
        not additive, with a step that a pilot run shows to be accurate.
    seed, trial : int, optional
        They select the mismatch and noise: the run is that trial of `monte_carlo` with that seed.
    band : float, optional
        The error that counts as converged. The default is 1 % of the plant's ``output_scale``.
    record, nodes : list, optional
        The signals to record and, in a network, the nodes. The default is all. Spikes and metrics
        always cover everything.
    workers : int, optional
        The most cores for a network of some thousands of nodes. The default is all, and the result
        is the same to the last bit with any number.

    Returns
    -------
    Run

    Raises
    ------
    DivergenceError
        If the run blows up or cannot go on. Its ``run`` holds what was recorded until then.

    Examples
    --------
    >>> from neurocontrol.plants import HodgkinHuxley
    >>> run = nc.simulate(HodgkinHuxley(I=nc.Pulse(20, start=5, width=1)), 30)
    >>> print(run["V"].max().round())
    105.0
    """
    workers = checked_workers(workers)
    solver = default_solver([system], duration) if solver is None else solver
    experiment = Experiment(system, duration, solver, seed)
    experiment.workers = workers
    return run_trial(Run, experiment, trial, times, band, record, nodes)
