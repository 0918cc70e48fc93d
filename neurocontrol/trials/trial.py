"""Run and record one trial, and say why if it cannot finish."""

from collections.abc import Hashable, Iterable, Sequence, Sized
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.errors import DivergenceError, listed, refuse_if_too_large, unknown, whole_number
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.pilot import default_times
from neurocontrol.execution.progress import Progress
from neurocontrol.execution.run_checks import RunChecks
from neurocontrol.ir.symbols import INTERNAL
from neurocontrol.kernel.batch import Callback, Results
from neurocontrol.kernel.frame import FINISHED, TOO_SLOW, ZENO
from neurocontrol.kernel.observers.escape import Cause
from neurocontrol.kernel.observers.recorder import Recorder
from neurocontrol.kernel.steppers.solver import FixedStep, step_limit
from neurocontrol.model.networks.node_labels import positions
from neurocontrol.model.system import System
from neurocontrol.model.values.quantities import without_unit
from neurocontrol.trials.logged_spikes import spike_keys, spike_logs
from neurocontrol.trials.metrics import Scorer
from neurocontrol.trials.network_metrics import scorer_for
from neurocontrol.trials.trajectory import Trajectory

RunT = TypeVar("RunT", bound=Trajectory)


def run_trial(
    kind: type[RunT],
    experiment: Experiment,
    trial: int,
    times: ArrayLike | None,
    band: float | None,
    record: Sequence[str] | None = None,
    nodes: Iterable[Hashable] | None = None,
) -> RunT:
    """Simulate and record one trial of an experiment, as a `Run` or a plain `Trajectory`."""
    trial = whole_number(trial, "trial")
    names, places = _chosen(experiment, record, nodes)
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
    selection = Selection(times, names, places)
    run = run_of(
        kind, experiment, experiment.system, trial, selection, result, scorer, scores, drawn
    )
    if run.diverged:
        raise divergence(experiment, result, run)
    checks = scorer.checks if scorer else RunChecks(experiment)
    checks.add(result)
    checks.warn()
    return run


class Selection(NamedTuple):
    """What was recorded; ``places`` are the indices of a network's nodes."""

    times: np.ndarray
    names: tuple[str, ...]
    places: tuple[int, ...] | None


def run_of(
    kind: type[RunT],
    experiment: Experiment,
    system: System,
    trial: int,
    selection: Selection,
    result: Results,
    scorer: Scorer | None,
    scored: Results,
    drawn: Results,
) -> RunT:
    """Return the run of one trial, from a `Recorder`, the `spike_logs` and what was ``scored``."""
    (times, names, places), outline = selection, experiment.outline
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
    return kind(
        *common, times[:count], signals, metrics, drawn, bool(diverged), extras, {}, equations
    )


def _first(values: np.ndarray) -> Any:
    return values[0] if values.ndim > 1 else values[0].item()


def _chosen(
    experiment: Experiment, record: Sequence[str] | None, nodes: Iterable[Hashable] | None
) -> tuple[tuple[str, ...], tuple[int, ...] | None]:
    """Return the signals to record, and the indices of a network's nodes."""
    signals = experiment.program.signals
    names = signals if record is None else listed(record, "record")
    if absent := set(names) - set(signals):
        raise unknown(min(absent, key=str), signals, "record: the system has no signal")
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
    if outside.any():
        index = int(outside.argmax())
        raise ValueError(
            f"times[{index}] = {array[index]:g} is outside the run, [0, {duration:g}]."
        )
    if (wrong := np.diff(array) < 0).any():
        index = int(wrong.argmax())
        raise ValueError(f"times[{index + 1}] is earlier than the one before it: sort the times.")
    return array


def divergence(experiment: Experiment, result: Results, run: Trajectory | None) -> DivergenceError:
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
    elif status == ZENO:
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
