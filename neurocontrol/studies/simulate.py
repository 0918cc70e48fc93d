"""Simulate one trial."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from neurocontrol.compile.frame import BLEW_UP, FINISHED, TOO_SLOW
from neurocontrol.errors import DivergenceError, refuse_if_too_large, whole_number
from neurocontrol.model.loop import ClosedLoop
from neurocontrol.solvers.peaks import PeakLog
from neurocontrol.solvers.recorder import Recorder
from neurocontrol.solvers.solver import FixedStep, Solver
from neurocontrol.studies.experiment import Experiment, System
from neurocontrol.studies.metrics import Metrics, Scorer
from neurocontrol.studies.pilot import default_solver, default_times
from neurocontrol.studies.progress import Progress
from neurocontrol.studies.run import Run
from neurocontrol.studies.spikes import peak_log


def simulate(
    system: System,
    duration: float,
    *,
    times: Any = None,
    solver: Solver | None = None,
    seed: int = 0,
    trial: int = 0,
    band: float | None = None,
) -> Run:
    """Simulate a plant or a closed loop from t = 0.

    Parameters
    ----------
    system : Plant or ClosedLoop
        What to simulate.
    duration : float
        The end of the run, in the plant's unit of time.
    times : array, optional
        The instants to record, in order. The default is an even grid that resolves spikes.
        Recording never changes the result.
    solver : Adaptive, RK4 or Heun, optional
        The default is ``Adaptive()``; under white process noise it is `Heun`, with a step taken
        from a noise-free pilot run.
    seed, trial : int, optional
        They select the mismatch and noise: the run is that trial of `monte_carlo` with that seed.
    band : float, optional
        The error that counts as converged. The default is 1 % of the plant's ``output_scale``.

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
    solver = default_solver([system], duration) if solver is None else solver
    return run_trial(Experiment(system, duration, solver, seed), trial, times, band)


def run_trial(experiment: Experiment, trial: int, times: Any, band: float | None) -> Run:
    """Simulate and record one trial of an experiment."""
    system, names = experiment.system, experiment.program.signals
    trial = whole_number(trial, "trial")
    inputs, drawn = experiment.inputs(np.array([trial]))
    scorer = Scorer(experiment, system, band) if isinstance(system, ClosedLoop) else None
    if band is not None and scorer is None:
        raise ValueError("band applies to the error of a ClosedLoop, and a plant alone has none.")
    with Progress("Simulating", 1.0) as bar:
        start = 0.0
        if times is None:
            times = default_times(experiment, inputs, bar)
            start = 0.0 if isinstance(experiment.solver, FixedStep) else 0.5
        times = checked_times(times, experiment.duration, len(names))
        logs = _peak_logs(system)
        job = experiment.job(Recorder(times), *logs.values(), *([scorer.meter] if scorer else []))
        result = job.run(inputs, 1, lambda done: bar.update(start + (1 - start) * done))

    metrics, diverged = None, result["status"][0] != FINISHED
    if scorer:
        scores = {k: v.item() for k, v in scorer(result, inputs).items()}
        diverged = scores.pop("diverged")
        metrics = Metrics(**scores, band=scorer.band)
    count = result["recorded"][0]
    run = Run(
        system,
        experiment.duration,
        experiment.solver,
        experiment.seed,
        trial,
        times[:count],
        dict(zip(names, result["recording"][0, :, :count], strict=True)),
        metrics,
        {path: float(values[0]) for path, values in drawn.items()},
        bool(diverged),
        {name: result[f"peaks.{log.state}"].tolist()[0] for name, log in logs.items()},
    )
    if diverged:
        raise divergence(experiment, result, run)
    return run


def _peak_logs(system: System) -> dict[str, PeakLog]:
    if not isinstance(system, ClosedLoop):
        return {"spikes": peak_log(system, next(iter(system.states)))}
    plant, reference = system._outputs()
    logs = {"spikes": peak_log(system.plant, plant)}
    if reference != "reference":
        logs["reference_spikes"] = peak_log(system.reference, reference)
    return logs


def checked_times(times: Any, duration: float, signals: int) -> np.ndarray:
    """Return the instants to record as a new array, if they are valid and fit in memory."""
    if (
        not hasattr(times, "__len__")
        or np.ndim(times[:1] if isinstance(times, range) else times) != 1
    ):
        raise TypeError(
            f"times must list the instants to record, as np.linspace(0, {duration:g}, 1001) does."
        )
    refuse_if_too_large(
        len(times) * (signals + 1.0),
        f"Recording {signals} signals at {len(times):,} instants",
        "Record fewer instants: the metrics do not depend on them.",
    )
    array = np.array(times, dtype=float)
    outside = ~((array >= 0) & (array <= duration * (1 + 1e-9)))
    for index in np.flatnonzero(outside)[:1]:
        raise ValueError(
            f"times[{index}] = {array[index]:g} is outside the run, [0, {duration:g}]."
        )
    for index in np.flatnonzero(np.diff(array) < 0)[:1]:
        raise ValueError(f"times[{index + 1}] is earlier than the one before it: sort the times.")
    return array


def divergence(experiment: Experiment, result: Mapping[str, Any], run: Any) -> DivergenceError:
    """Return the error for the first trial of a result, with its likely cause."""
    solver, status, time = experiment.solver, result["status"][0], float(result["reached"][0])
    values = zip(experiment.program.states, result["state"][0].tolist(), strict=True)
    state = {name: value for name, value in values if not name.startswith("@")}
    if status == TOO_SLOW:
        what = f"cannot finish within the limit of {vars(solver)['max_steps']:,} steps; it stopped"
        cure = (
            "The equations may be stiff or chatter on a discontinuity: lower the gains, smooth "
            "the switch or give the loop a sample_period. If the run is just long, raise the "
            "solver's max_steps."
        )
    elif isinstance(solver, FixedStep):
        what = "diverged"
        cure = (
            f"The step dt = {solver.dt:g} may be too large: try a smaller one. If that diverges "
            "too, the system itself is unstable."
        )
    elif status == BLEW_UP or max(map(abs, state.values())) > 1e6:
        what, cure = "diverged", "The system is unstable: check the signs and sizes of its gains."
    else:
        what = "could not go on"
        cure = (
            "The equations are singular or undefined there. Look for a division by zero, or a "
            "root or logarithm of a negative number; write a 0/0 rate with nc.exprel."
        )
    listing = ", ".join(f"{name} = {value:.4g}" for name, value in state.items())
    return DivergenceError(
        f"The run {what} at t = {time:.6g}, with {listing}. {cure}", time, state, run
    )
