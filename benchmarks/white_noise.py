"""W3: a study under white noise, at equal accuracy and at the default settings."""

import contextlib

import numpy as np
from contest import Contender, cheapest, enter_peer, rows_of, take_turns
from harness import use_one_core
from workloads import W3, drawn, studies_of

import neurocontrol as nc

TRIALS, STEADY_RMS, ACCURACY = 1024, 0.0237, 0.02
STEPS = [0.125, 0.1, 0.08, 0.05, 0.04, 0.025, 0.02]
METHODS = {"numba": ["RK4", "Heun"], "diffrax": ["ShARK", "Heun"]}


def error_of(steady_rms):
    return abs(np.mean(steady_rms) / STEADY_RMS - 1)


def judged(steady_rms):
    return f"{error_of(steady_rms):.1%} off"


def sound_steps(run, settings):
    """Return the longest step that is accurate, as the next one is: errors can cancel.

    If no two in a row are, a lone accurate step counts.
    """
    accurate = []
    for before, setting in zip([None, *settings], settings, strict=False):
        if error_of(run(setting)[1]) <= ACCURACY:
            if before in accurate:
                return [before]
            accurate.append(setting)
    return accurate[:1]


def compare(peers=METHODS):
    """Return rows (workload, tool, ratio, detail)."""
    ours = studies_of(W3, 1000.0, TRIALS, "steady_rms")
    table = drawn(nc.monte_carlo(W3, 1000.0, trials=TRIALS, progress=False))
    ladders = [sound_steps(ours, list(map(method, STEPS))) for method in (nc.RK4, nc.Heun)]
    best = [Contender("neurocontrol", ours, cheapest(ours, ladders, error_of, ACCURACY)[0], TRIALS)]
    usual = [Contender("neurocontrol", ours, None, TRIALS)]
    with contextlib.ExitStack() as stack:
        for peer in peers:
            tool, run = enter_peer(stack, peer, "W3", table)
            ladders = [run and sound_steps(run, [(m, dt) for dt in STEPS]) for m in METHODS[peer]]
            setting = run and cheapest(run, ladders, error_of, ACCURACY)[0]
            best.append(Contender(tool, run, setting, TRIALS))
        rows = rows_of("W3", take_turns(best), judged)
        if peers is METHODS:
            usual.append(Contender(*enter_peer(stack, "neurocontrol", "W3", TRIALS), None, TRIALS))
            rows += rows_of("W3, default", take_turns(usual), judged)
        return rows


if __name__ == "__main__":
    use_one_core()
    print(*compare(), sep="\n")
