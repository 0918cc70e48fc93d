"""Checks for pytest. A NaN, an empty window, a diverged run or an unknown proof never passes."""

import math
from typing import NoReturn

import numpy as np

from neurocontrol.kernel.observers.metrics import MetricsMonitor
from neurocontrol.keywords import renamed
from neurocontrol.model.components.plant import Plant, neuron_of, open_loop
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.system import compared_signals, is_controlled, outline_of
from neurocontrol.model.values.parameters import FINITE, POSITIVE, PROBABILITY
from neurocontrol.proofs.bound import ultimate_bound
from neurocontrol.proofs.certify import Choice, certify
from neurocontrol.proofs.lyapunov.uncertain import Region, Uncertain
from neurocontrol.proofs.runs.along_run import Gauge
from neurocontrol.proofs.runs.excursions import excursions
from neurocontrol.proofs.runs.replay import Replay
from neurocontrol.proofs.runs.rises import Rises
from neurocontrol.studies.run import Run
from neurocontrol.studies.statistics import lower_bound
from neurocontrol.studies.study import Passes, Study, check_test, passed, study_details
from neurocontrol.trials.trajectory import gain_of, run_details

__all__ = [
    "assert_converges",
    "assert_error_bounded",
    "assert_lyapunov_decreasing",
    "assert_robust",
]

__tracebackhide__ = True  # pytest leaves this module's frames out of its tracebacks


@renamed(loop_or_run="system")
def assert_lyapunov_decreasing(
    system: ClosedLoop | Run,
    V: Choice = None,
    *,
    region: Region | None = None,
    uncertain: Uncertain | None = None,
    partial: bool = False,
    time_limit: float = 10.0,
) -> None:
    """Assert that V is positive and dV/dt ≤ 0, from switch-on.

    A loop must be proved by `certify`. A run is replayed, and checked within every step of its
    solver, whatever was recorded. V must not jump up, not even at an event, and dV/dt may exceed 0
    only by round-off: 64 ulp of the terms that it is summed from.

    Parameters
    ----------
    system : ClosedLoop or Run
        What to check.
    V, region, uncertain, partial, time_limit : optional
        As for `certify`. A run takes only a V that is a function.
    """
    if not isinstance(system, Run):
        certificate = certify(
            system, V, region, uncertain=uncertain, partial=partial, time_limit=time_limit
        )
        if not certificate:
            raise AssertionError(f"dV/dt <= 0 is not proved; {certificate}")
        return
    run = _usable(system)
    if region is not None:
        raise ValueError("A region applies to a proof: pass the loop, and not a run of it.")
    if isinstance(V, str) or uncertain or partial:
        raise ValueError('V="auto", uncertain and partial apply to a proof: pass run.system.')
    gauge = Gauge(run, V)
    if fault := Rises(gauge).fault():
        _fail(run, f"{fault.summary}.\n{fault.value} {_place(gauge.replay, fault.t)}")
    switch_on = run_details(run).switch_on
    if len(run.t) and run.t[-1] < switch_on:
        _fail(
            run,
            f"Fewer than two instants are recorded from switch-on, at {switch_on:g}: the "
            "recording ends before it.",
        )


@renamed(loop="system")
def assert_error_bounded(
    system: ClosedLoop,
    bound: float,
    V: Choice = "auto",
    region: Region | None = None,
    *,
    uncertain: Uncertain | None = None,
    time_limit: float = 30.0,
) -> None:
    """Assert that |e| is proved to end within a bound, on every run that stays in the region.

    Parameters
    ----------
    system : ClosedLoop
        What to check.
    bound : float
        The largest error that is allowed in the end.
    V, region, uncertain, time_limit : optional
        As for `ultimate_bound`.
    """
    if FINITE.number(bound, "bound") < 0:
        raise ValueError(f"bound must be at least 0, not {bound!r}.")
    found = ultimate_bound(system, V, region, uncertain=uncertain, time_limit=time_limit)
    if found.from_region or not found.bound <= bound:
        raise AssertionError(f"That |e| ends within {bound:g} is not proved; {found}")


def assert_converges(
    run: Run, band: float | None = None, by: float | None = None, states: bool = False
) -> None:
    """Assert that the error enters a band and stays there, however coarsely it was recorded.

    Parameters
    ----------
    run : Run
        Of a closed loop.
    band : float, optional
        The default is the run's own.
    by : float, optional
        The time, on the run's clock, from which |e| must be within the band. The default is the
        start of the last fifth of the controlled time.
    states : bool, optional
        Whether the error of every state must be within the band, and not only the output's. An
        error is the plant's state minus ``reference_gain`` times the reference's, as that was
        ``reference_lag`` earlier. In a network it is checked in every cell, also under one
        common controller, whose e is only the error of the mean.
    """
    loop, on = _usable(run).system, run_details(run).switch_on
    tail = run.duration - (run.duration - on) / 5
    start = tail if by is None else FINITE.number(by, "by")
    if not on <= start < run.duration:
        _fail(
            run,
            f"by = {start:g} leaves nothing to check: control runs from "
            f"t = {on:g} to {run.duration:g}.",
        )
    if states and not _same_states(neuron_of(loop), loop.reference):
        raise ValueError("states=True needs a reference of the same model as the plant.")
    own = run.metrics
    band = own.band if band is None else POSITIVE.number(band, "band")
    if own.converged and own.band <= band and on + own.settling_time <= start and not states:
        return
    replay, outline = Replay(run), outline_of(loop)
    errors = {"e": {"e": 1.0}}
    times = "" if (gain := gain_of(run)) == 1 else f"({gain:g})·"
    for name in loop.plant.states if states else ():
        state, aim = f"plant.{name}", outline.followed(f"reference.{name}")
        # In a common loop e is the error of the mean, which says nothing of any one cell.
        if outline.is_common or (state, aim) != compared_signals(loop):
            errors[f"{state} − {times}{aim}"] = {state: 1.0, aim: -gain}
    # The meter is the judge of e, since under white noise it alone sees the path within a step.
    last = replay.watched(MetricsMonitor(band))["outside_at"].max()
    if last <= start:
        del errors["e"]
    found = excursions(replay, errors, band, start) if errors else {}
    summary = f"The error is not within {band:g} from t = {start:g} on: it is outside as late as"
    if last > start:
        lines = [f"{summary} t = {last:g}."]
        if worst := found.get("e"):
            lines.append(f"|e| = {worst.size:.6g} {_place(replay, worst.t)}")
        if last <= tail:
            lines.append(f"It settles at t = {last:.9g}.")
        _fail(run, "\n".join(lines))
    for name, worst in found.items():
        node = f" in node {worst.node!r}" if outline.nodes else ""
        value = f"|{name}| = {worst.size:.6g}{node} {_place(replay, worst.t)}"
        _fail(run, f"{summary} t = {worst.last:g}.\n{value}")


def assert_robust(
    study: Study, at_least: float = 0.99, confidence: float = 0.95, *, passes: Passes | None = None
) -> None:
    """Assert that the probability of converging, or of passing a test, is at least a given one.

    The one-sided exact binomial (Clopper–Pearson) bound must reach it. With the defaults that
    takes 299 trials without a failure.

    Parameters
    ----------
    study : Study
        From `monte_carlo`.
    at_least : float, optional
        The probability that is required.
    confidence : float, optional
        The confidence with which it must be shown.
    passes : callable, optional
        The test of a trial, in place of converging, as for `margin`.
    """
    if not isinstance(study, Study):
        raise TypeError(f"assert_robust needs the result of monte_carlo, not {study!r}.")
    if study.over:
        raise ValueError("assert_robust checks one loop: pass a monte_carlo study, not a sweep.")
    PROBABILITY.number(at_least, "at_least")
    PROBABILITY.number(confidence, "confidence")
    check_test(passes)
    if passes is None and "converged" not in study:
        raise ValueError(
            "A plant alone has nothing to converge to: give a test of its measures, as in "
            f"passes=lambda study: study[{study_details(study).metrics[0]!r}] > 0."
        )
    verdicts = study["converged"] if passes is None else passed(study, passes)
    trials, successes = study.trials, int(verdicts.sum())
    bound = lower_bound(successes, trials, confidence)
    if bound >= at_least:
        return
    gave_up = study["gave_up"].sum() if "gave_up" in study else 0
    failures = f"{study['diverged'].sum() - gave_up:,} diverged"
    failures += f"; the solver gave up on {gave_up:,}" if gave_up else ""
    outcome = f"converged within {study.band:g}" if passes is None else "passed"
    lines = [
        f"{successes:,} of {trials:,} trials {outcome}, and "
        f"{failures}. With {confidence:.4g} confidence that shows a "
        f"success rate of {bound:.4f}, which is short of {at_least:g}."
    ]
    needed = math.ceil(math.log1p(-confidence) / math.log(at_least))
    if trials < needed:
        lines.append(f"There are too few trials: it takes {needed:,} without a failure.")
    if successes < trials:
        details = study_details(study)
        index = study.worst("steady_peak") if passes is None else int(verdicts.argmin())
        values = ", ".join(
            f"{name} = {study[name][index]:.6g}"
            for name in ("steady_peak", *details.measures, *details.drawn)
            if name in study and name not in details.per_node
        )
        which = "The worst" if passes is None else "The first to fail"
        lines.append(f"{which} is trial {index}: {values}. Replay it with study.replay({index}).")
    raise AssertionError("\n".join(lines))


def _same_states(plant: Plant, reference: object) -> bool:
    """Tell whether two neurons are one model, apart from their inputs and outputs."""
    return plant.same_model(reference) or (
        isinstance(reference, Plant) and open_loop(plant).rates == open_loop(reference).rates
    )


def _usable(run: Run) -> Run:
    if not isinstance(run, Run) or not is_controlled(run.system):
        raise TypeError("This check needs a run of a ClosedLoop: pass nc.simulate(loop, duration).")
    if run.diverged:
        _fail(run, f"The run diverged after t = {run.t.max(initial=0):g}.")
    for name in run:
        if (wrong := ~np.isfinite(np.atleast_2d(run[name])).all(axis=0)).any():
            i = int(wrong.argmax())
            _fail(run, f"{name} is {run[name][..., i]} at t = {run.t[i]:g}.")
    return run


def _place(replay: Replay, t: float) -> str:
    """Word an instant, with the signals there."""
    run = replay.recorded(np.array([min(t, replay.run.duration)]))
    state = ", ".join(f"{name} = {run[name][0]:.6g}" for name in run if run[name].ndim == 1)
    return f"at t = {t:g}" + (f", where {state}" if state else "")


def _fail(run: Run, message: str) -> NoReturn:
    raise AssertionError(
        f"{message}\nReplay: nc.simulate(run.system, {run.duration!r}, solver=nc.{run.solver!r}, "
        f"seed={run.seed}, trial={run.trial})"
    )
