"""Let tools take turns, each at its cheapest accurate setting, and compare their median times."""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from harness import interpreter, standing_by

ROUNDS = 7


class Contender(NamedTuple):
    """A tool, whose run(setting) returns (seconds, result). One that is missing has no run."""

    name: str
    run: Callable | None = None
    setting: object = None
    trials: int = 1


def ladder(first, last, step=0.25):
    return (10.0 ** -np.arange(first, last, step)).tolist()


def enter_peer(stack, peer, workload, parameters):
    """Return a peer's name with its version, and its run; None if it cannot be installed."""
    if interpreter(peer) is None:
        return peer, None
    version, run = stack.enter_context(standing_by(peer, workload, parameters))
    return f"{peer} {version}", run


def cheapest(run, ladders, error_of, accuracy):
    """Climb each ladder to its first accurate setting; return the fastest of those.

    With it comes its ladder's curve of (error, seconds).
    """
    found = []
    for settings in ladders:
        curve = []
        for setting in settings:
            seconds, result = run(setting)
            curve.append((error_of(result), seconds))
            if curve[-1][0] <= accuracy:
                if len(ladders) > 1:
                    seconds = np.median([run(setting)[0] for _ in range(3)])
                print(f"  {described(setting)}: {seconds:.3g} s", file=sys.stderr)
                found.append((seconds, setting, curve))
                break
    if not found:
        raise RuntimeError(f"No setting up to {setting} meets the accuracy of {accuracy:g}.")
    return min(found, key=lambda each: each[0])[1:]


def take_turns(contenders, rounds=ROUNDS):
    """Return (contender, median seconds a trial, result) for each, after a round that compiles."""
    turns = [
        [each.run(each.setting) if each.run else (np.nan, None) for each in contenders]
        for _ in range(rounds + 1)
    ]
    medians = np.median([[seconds for seconds, _ in turn] for turn in turns[1:]], axis=0)
    return [
        (each, float(seconds / each.trials), result)
        for each, seconds, (_, result) in zip(contenders, medians, turns[-1], strict=True)
    ]


def described(setting):
    if setting is None:
        return "its defaults"
    if isinstance(setting, tuple):
        method, size = setting
        return f"{'batches of ' * isinstance(method, int)}{method} at {size:.2g}"
    if hasattr(setting, "dt"):
        return f"{type(setting).__name__} at {setting.dt:g}"
    method = f"order {setting.order}" if setting.order else type(setting).__name__
    return f"{method} at {setting.rtol:.1e}"


def _duration(seconds):
    if seconds < 0.005:
        return f"{1e6 * seconds:,.0f} µs"
    return f"{1e3 * seconds:,.0f} ms"


def rows_of(workload, turns, judged):
    """Return rows (workload, tool, its time over the first one's, detail)."""
    return [
        (
            workload,
            each.name,
            seconds / turns[0][1],
            f"{_duration(seconds)} by {described(each.setting)}, {judged(result)}",
        )
        if each.run
        else (workload, each.name, None, "missing")
        for each, seconds, result in turns
    ]
