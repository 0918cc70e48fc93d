"""Simulate one trial."""

from collections.abc import Hashable, Iterable, Sequence, Sized
from typing import Any, NamedTuple, Never, TypedDict, TypeVar, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.errors import DivergenceError, listed, refuse_if_too_large, unknown, whole_number
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.pilot import default_solver, default_times
from neurocontrol.execution.pool import checked_workers
from neurocontrol.execution.progress import Progress
from neurocontrol.execution.run_checks import RunChecks
from neurocontrol.ir.symbols import INTERNAL
from neurocontrol.kernel.batch import Callback, Results
from neurocontrol.kernel.frame import ACCUMULATED, FINISHED, TOO_SLOW
from neurocontrol.kernel.observers.escape import Cause
from neurocontrol.kernel.observers.recorder import Recorder
from neurocontrol.kernel.steppers.solver import FixedStep, Solver, step_limit
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.networks.network import Network
from neurocontrol.model.networks.node_labels import positions
from neurocontrol.model.system import System
from neurocontrol.model.values.quantities import without_unit
from neurocontrol.studies.logged_spikes import spike_keys, spike_logs
from neurocontrol.studies.metrics import Metrics, Scorer
from neurocontrol.studies.network_metrics import Synchrony, scorer_for
from neurocontrol.studies.run import Run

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
    return run_trial(experiment, trial, times, band, record, nodes)


def run_trial(
    experiment: Experiment,
    trial: int,
    times: ArrayLike | None,
    band: float | None,
    record: Sequence[str] | None = None,
    nodes: Iterable[Hashable] | None = None,
) -> Run:
    """Simulate and record one trial of an experiment."""
    trial = whole_number(trial, "trial")
    names, places = _selection(experiment, record, nodes)
    inputs, drawn = experiment.inputs(np.array([trial]))
    experiment.chunk_size({})  # refuses a trial that is too large
    outline = experiment.outline
    has_metrics = outline.is_controlled or outline.nodes is not None
    scorer = scorer_for(experiment, band) if has_metrics or band is not None else None
    kept = places[:1] if places and all(map(outline.is_shared, names)) else places
    rows = len(names) * (1 if kept is None else len(kept))
    with Progress("Simulating", 1.0) as bar:
        start = 0.5 if times is None and not isinstance(experiment.solver, FixedStep) else 0.0
        if times is None:
            times = default_times(experiment, inputs, rows, bar) if rows else []
        times = checked_times(times, experiment.duration, rows)
        callbacks: tuple[Callback, ...] = (
            Recorder(times, names, kept),
            *spike_logs(experiment),
            *(scorer.callbacks if scorer else ()),
            Cause(),
        )
        result = experiment.job(*callbacks).run(
            inputs, 1, lambda x: bar.update(start + (1 - start) * x)
        )
    scores = scorer(result, inputs) if scorer else {}
    recording = Recording(times, names, places)
    run = run_of(experiment, experiment.system, trial, recording, result, scorer, scores, drawn)
    if run.diverged:
        raise divergence(experiment, result, run)
    checks = scorer.checks if scorer else RunChecks(experiment)
    checks.add(result)
    checks.warn()
    return run


class Recording(NamedTuple):
    """What was recorded; ``places`` are the indices of a network's nodes."""

    times: np.ndarray
    names: tuple[str, ...]
    places: tuple[int, ...] | None


def run_of(
    experiment: Experiment,
    system: System,
    trial: int,
    recording: Recording,
    result: Results,
    scorer: Scorer | None,
    scored: Results,
    drawn: Results,
) -> Run:
    """Return the run of one trial, from a `Recorder`, the `spike_logs` and what was ``scored``."""
    (times, names, places), outline = recording, experiment.outline
    spikes = spike_keys(experiment)
    metrics, diverged, count = None, result["status"][0] != FINISHED, result["recording.count"][0]
    logged = dict(zip(("spikes", "reference_spikes"), spikes, strict=False))
    logged |= {name: name for name in result if name.startswith("events.")}
    extras = {name: result[key][0] for name, key in logged.items()}
    extras |= {name: result[name] for name in ("slid", "sampled") if np.any(result.get(name, 0))}
    extras |= {"updates": result["updates"][0]} if "updates" in result else {}
    if scorer and scorer.result:
        scores = {name: _first(values) for name, values in scored.items()}
        diverged = scores.pop("diverged")
        extras |= {name: scores.pop(name) for name in list(scores) if name.startswith("node.")}
        metrics = scorer.result(**scores | {"band": scorer.band})
    signals = dict(zip(names, np.moveaxis(result["recording"][0, ..., :count], -2, 0), strict=True))
    if places is not None:  # every node holds the same reference and disturbance
        signals |= {n: v[0] for n, v in signals.items() if outline.is_shared(n)}
        extras["recorded"] = np.array(places)
        shared = [
            name
            for name in logged
            if name == "reference_spikes"
            or (name.startswith("events.") and outline.is_shared(name.removeprefix("events.")))
        ]
        extras |= {name: extras[name][0] for name in shared}
    common = system, experiment.duration, experiment.solver, experiment.seed, trial
    drawn = {path: _first(values) for path, values in drawn.items()}
    equations = experiment.equations
    return Run(
        *common, times[:count], signals, metrics, drawn, bool(diverged), extras, {}, equations
    )


def _first(values: np.ndarray) -> Any:
    return values[0] if values.ndim > 1 else values[0].item()


def _selection(
    experiment: Experiment, record: Sequence[str] | None, nodes: Iterable[Hashable] | None
) -> tuple[tuple[str, ...], tuple[int, ...] | None]:
    """Return the signals to record, and the indices of a network's nodes."""
    signals = experiment.program.signals
    names = signals if record is None else listed(record, "record")
    for name in set(names) - set(signals):
        raise unknown(name, signals, "record: the system has no signal")
    if experiment.nodes is None:
        if nodes is not None:
            raise ValueError("nodes applies only to a Network.")
        return tuple(dict.fromkeys(names)), None
    everyone = experiment.nodes.population.nodes
    places = range(len(everyone)) if nodes is None else positions(nodes, everyone)
    if len(set(places)) != len(places) or not places:
        raise ValueError(
            "nodes must list each node once, and at least one; record=[] records nothing."
        )
    return tuple(dict.fromkeys(names)), tuple(places)


def checked_times(times: ArrayLike, duration: float, signals: int) -> np.ndarray:
    """Return the instants to record as a new array, if they are valid and fit in memory."""
    if (
        not isinstance(times, Sized)
        or np.ndim(times[:1] if isinstance(times, range) else times) != 1
    ):
        raise TypeError(
            f"times must list the instants to record, as np.linspace(0, {duration:g}, 1001) does."
        )
    refuse_if_too_large(
        len(times) * (signals + 1.0),
        f"Recording {signals:,} signals at {len(times):,} instants",
        "Record fewer instants, signals or nodes: the metrics do not depend on them.",
    )
    array = np.array(without_unit(times, "times"), dtype=float)
    outside = ~((array >= 0) & (array <= duration * (1 + 1e-9)))
    for index in np.flatnonzero(outside)[:1]:
        raise ValueError(
            f"times[{index}] = {array[index]:g} is outside the run, [0, {duration:g}]."
        )
    for index in np.flatnonzero(np.diff(array) < 0)[:1]:
        raise ValueError(f"times[{index + 1}] is earlier than the one before it: sort the times.")
    return array


def divergence(experiment: Experiment, result: Results, run: Run | None) -> DivergenceError:
    """Return the error for the first trial of a result, with its likely cause."""
    solver, status, time = experiment.solver, result["status"][0], float(result["reached"][0])
    final, where = result["state"][0], ""
    if experiment.nodes:  # show the node that is furthest out
        node = np.abs(final).max(axis=1).argmax()
        final, where = final[node], f" in the node {experiment.nodes.population.nodes[node]!r}"
    values = zip(experiment.program.states, final.tolist(), strict=True)
    state = {name: value for name, value in values if name not in INTERNAL}
    if status == TOO_SLOW:
        what = f"cannot finish within the limit of {step_limit(solver):,} steps; it stopped"
        cure = (
            "If the equations are stiff, use nc.Auto() or nc.Stiff(). If they chatter, smooth the "
            "switch or give the loop a sample_period. If the run is just long, raise the solver's "
            "max_steps."
        )
    elif status == ACCUMULATED:
        guards, culprit = experiment.program.guards, int(result["culprit"][0])
        events = "Events that set each other off"
        if guards and culprit >= 0:
            events = f"The firings of {guards.events[culprit]!r}"
        what = "stopped"
        cure = (
            f"{events} accumulate at that instant, so time cannot pass it. Give the event a "
            "refractory time, or let its changes move the state well clear of its condition."
        )
    elif isinstance(solver, FixedStep):
        what = "diverged"
        cure = (
            f"The step dt = {solver.dt:g} may be too large: try a smaller one. If that diverges "
            "too, the system itself is unstable."
        )
    elif not result["gave_up"][0]:
        what, cure = "diverged", "The system is unstable: check the signs and sizes of its gains."
    else:
        what = "could not go on"
        cure = (
            "The equations are singular or undefined there. Look for a division by zero, or a "
            "root or logarithm of a negative number; write a 0/0 rate with nc.exprel."
        )
    listing = ", ".join(f"{name} = {value:.4g}" for name, value in state.items())
    return DivergenceError(
        f"The run {what} at t = {time:.6g}, with {listing}{where}. {cure}", time, state, run
    )
