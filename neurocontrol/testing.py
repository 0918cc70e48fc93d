"""Checks for pytest. A NaN, an empty window, a diverged run or an unknown proof never passes."""

import math
from typing import Any, NoReturn

import numpy as np

from neurocontrol.design.candidate import Candidate, LyapunovFunction
from neurocontrol.design.certify import Region, certify
from neurocontrol.model.loop import ClosedLoop
from neurocontrol.model.network import neuron_of
from neurocontrol.model.parameters import FINITE, PROBABILITY
from neurocontrol.studies.run import Run
from neurocontrol.studies.simulate import simulate
from neurocontrol.studies.statistics import lower_bound
from neurocontrol.studies.study import Study

__all__ = ["assert_converges", "assert_lyapunov_decreasing", "assert_robust"]

__tracebackhide__ = True  # pytest leaves this module's frames out of its tracebacks


def assert_lyapunov_decreasing(
    loop_or_run: ClosedLoop | Run,
    V: LyapunovFunction | None = None,
    *,
    region: Region | None = None,
) -> None:
    """Assert that V is positive and dV/dt ≤ 0, from switch-on.

    A loop must be proved by `certify`. A run is checked at its recorded instants, where dV/dt may
    exceed 0 only by round-off: 64 ulp of the terms that it is summed from.

    Parameters
    ----------
    loop_or_run : ClosedLoop or Run
        What to check.
    V, region : optional
        As for `certify`. A region applies only to a loop.
    """
    if not isinstance(loop_or_run, Run):
        certificate = certify(loop_or_run, V, region)
        if not certificate:
            raise AssertionError(f"dV/dt ≤ 0 is not proved; {certificate}")
        return
    run = _usable(loop_or_run)
    if region is not None:
        raise ValueError("A region applies to a proof: pass the loop, and not a run of it.")
    history, after = run.lyapunov_function(V), run.t >= run._switch_on
    if np.count_nonzero(after) < 2:
        _fail(run, f"Fewer than two instants are recorded from switch-on, at {run._switch_on:g}.")
    candidate = Candidate(run.system, V)
    pairs = zip(candidate.plant, candidate.reference, strict=True)
    apart = np.any([np.abs(run[p.name] - run[r.name]) > 1e-6 for p, r in pairs], axis=0)
    undefined = ~np.isfinite(history.V + history.dV + history.round_off)
    for i in np.flatnonzero(after & (undefined | (history.V < 0) | (apart & (history.V == 0))))[:1]:
        _fail(
            run, f"V = {history.V[i]:.6g} and dV/dt = {history.dV[i]:.6g}", i, "V is not positive"
        )
    rising = np.flatnonzero(after & (history.dV > history.round_off))
    if len(rising):
        i = rising[history.dV[rising].argmax()]
        summary = (
            f"V rises at {len(rising):,} of {np.count_nonzero(after):,} instants, first at "
            f"t = {run.t[rising[0]]:g}"
        )
        _fail(
            run, f"dV/dt = {history.dV[i]:+.6g} (round-off {history.round_off[i]:.1g})", i, summary
        )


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
        Whether the error of every state must be within the band, and not only the output's.
    """
    loop, on = _usable(run).system, run._switch_on
    start = run.duration - (run.duration - on) / 5 if by is None else FINITE.number(by, "by")
    if not on <= start < run.duration:
        _fail(
            run,
            f"by = {start:g} leaves nothing to check: control runs from "
            f"t = {on:g} to {run.duration:g}.",
        )
    if states and not neuron_of(loop).same_model(loop.reference):
        raise ValueError("states=True needs a reference of the same model as the plant.")
    band = run.metrics.band if band is None else band
    options: dict[str, Any] = {"solver": run.solver, "seed": run.seed, "trial": run.trial}
    fine = simulate(loop, run.duration, band=band, **options)
    errors = {"e": fine["e"]}
    if states:
        for name in list(loop.plant.states)[1:]:
            errors[f"plant.{name} − reference.{name}"] = (
                fine[f"plant.{name}"] - fine[f"reference.{name}"]
            )
    summary = f"The error is not within {band:g} from t = {start:g} on"
    for name, error in errors.items():
        size = np.where(fine.t >= start, np.abs(np.atleast_2d(error)).max(axis=0), 0)
        if size.max() > band:
            last = fine.t[np.flatnonzero(size > band)[-1]]
            value = f"|{name}| = {size.max():.6g}"
            _fail(fine, value, size.argmax(), f"{summary}: it is outside as late as t = {last:g}")
    # The metrics also see between the recorded instants.
    metrics, tail = fine.metrics, run.duration - (run.duration - on) / 5
    if metrics.converged and on + metrics.settling_time > start:
        _fail(run, f"{summary}: it settles at t = {on + metrics.settling_time:.9g}.")
    if not metrics.converged and start <= tail:
        _fail(run, f"{summary}: |e| reaches {metrics.steady_peak:.9g} in the last fifth.")


def assert_robust(study: Study, at_least: float = 0.99, confidence: float = 0.95) -> None:
    """Assert that the probability of converging is at least a given one.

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
    """
    if not isinstance(study, Study):
        raise TypeError(f"assert_robust needs the result of monte_carlo, not {study!r}.")
    if study.over:
        raise ValueError("assert_robust checks one loop: pass a monte_carlo study, not a sweep.")
    PROBABILITY.number(at_least, "at_least")
    PROBABILITY.number(confidence, "confidence")
    trials, successes = study.trials, int(study["converged"].sum())
    bound = lower_bound(successes, trials, confidence)
    if bound >= at_least:
        return
    lines = [
        f"{successes:,} of {trials:,} trials converged within {study.band:g}, and "
        f"{study['diverged'].sum():,} diverged. With {confidence:.4g} confidence that shows a "
        f"success rate of {bound:.4f}, which is short of {at_least:g}."
    ]
    needed = math.ceil(math.log1p(-confidence) / math.log(at_least))
    if trials < needed:
        lines.append(f"There are too few trials: it takes {needed:,} without a failure.")
    if successes < trials:
        worst = study.worst("steady_peak")
        drawn = [
            f", {name} = {study[name][worst]:.6g}"
            for name in study._drawn
            if not study._is_per_node(name)
        ]
        lines.append(
            f"The worst is trial {worst}: steady_peak = {study['steady_peak'][worst]:.6g}"
            f"{''.join(drawn)}. Replay it with study.replay({worst})."
        )
    raise AssertionError("\n".join(lines))


def _usable(run: Run) -> Run:
    if not isinstance(run, Run) or not isinstance(run.system, ClosedLoop):
        raise TypeError("This check needs a run of a ClosedLoop: pass nc.simulate(loop, duration).")
    if run.diverged:
        _fail(run, f"The run diverged after t = {run.t.max(initial=0):g}.")
    for name in run:
        for i in np.flatnonzero(~np.isfinite(np.atleast_2d(run[name])).all(axis=0))[:1]:
            _fail(run, f"{name} is {run[name][..., i]} at t = {run.t[i]:g}.")
    return run


def _fail(run: Run, message: str, index: Any = None, summary: str = "") -> NoReturn:
    if index is not None:
        state = ", ".join(f"{name} = {run[name][index]:.6g}" for name in run if run[name].ndim == 1)
        message = f"{summary}.\n{message} at t = {run.t[index]:g}" + f", where {state}" * bool(
            state
        )
    raise AssertionError(
        f"{message}\nReplay: nc.simulate(run.system, {run.duration!r}, solver=nc.{run.solver!r}, "
        f"seed={run.seed}, trial={run.trial})"
    )
