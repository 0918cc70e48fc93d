"""W8 and W9: studies of a stiff plant and of one with resets, against peers at equal accuracy."""

import argparse
import contextlib
import sys
import time
import warnings

import numpy as np
from contest import ROUNDS, ladder
from harness import interpreter, standing_by, use_one_core
from peers.free_models import W8_END, W9_END, final_y1, last_spike
from workloads import TRIALS, W8, W9, drawn

import neurocontrol as nc

SAMPLE = 64  # each of this many trials must meet the accuracy
BAND = 1000.0  # wider than any error, so that no settling time is sought
BATCHES = ["scalar", "batch of 4", "batch of 8", "batch of 16"]

# "peers" holds each one's number of trials and its methods. "shares" are the ratios of atol to rtol
# that each tool may choose from; None leaves atol to `nc.Auto`.
WORKLOADS = {
    "W8": {
        "loop": W8,
        "end": W8_END,
        "read": lambda run: run["plant.y1"][-1],
        "exact": lambda parameters: final_y1(parameters, "Radau", 1e-10, 1e-14),
        "error": lambda found, exact: np.abs(found / exact - 1),
        "accuracy": 1e-5,
        "shares": [1, 1e-2, 1e-4],
        "solvers": ["Stiff", "Auto"],
        "peers": {"scipy": (SAMPLE, ["LSODA"]), "diffrax": (256, ["Kvaerno5"])},
    },
    "W9": {
        "loop": W9,
        "end": W9_END,
        "read": lambda run: run.events["plant.spike"][-1],
        "exact": lambda parameters: last_spike(parameters, "DOP853", 1e-12, 1e-12),
        "error": lambda found, exact: np.abs(found - exact),
        "accuracy": 1e-4,
        "shares": [1],
        "solvers": ["Adaptive", "Auto"],
        "peers": {"heyoka": (TRIALS, BATCHES), "scipy": (8, ["DOP853", "LSODA"])},
    },
}


def study_of(work, solver, trials):
    options = {"solver": solver, "band": BAND, "workers": 1, "progress": False}
    return nc.monte_carlo(work["loop"], work["end"], trials=trials, **options)


def ours(work, trials):
    """Return run(setting) → (seconds, result), as a peer has. Untimed replays give the result."""

    def run(setting):
        method, rtol, atol = setting
        with warnings.catch_warnings(action="ignore"):  # loose settings are meant to fail
            start = time.perf_counter()
            study = study_of(work, getattr(nc, method)(rtol, atol, max_steps=100_000), trials)
            seconds = time.perf_counter() - start
            if study["diverged"].any():
                return seconds, [np.inf]
            replays = (study.replay(i, times=[0, work["end"]]) for i in range(SAMPLE))
            return seconds, [work["read"](replay) for replay in replays]

    return run


def compare(name, rounds=ROUNDS):
    """Return rows (workload, tool, ratio, detail)."""
    work = WORKLOADS[name]
    table = drawn(study_of(work, None, TRIALS))
    exact = np.array([work["exact"](parameters) for parameters in table[:SAMPLE]])

    def error_of(result):
        if not np.isfinite(result).all():
            return np.inf
        return work["error"](np.array(result[:SAMPLE]), exact[: len(result)]).max()

    def cheapest(tool, run, methods):
        """Find the loosest accurate setting of each method and share, and return the fastest."""
        times = {}
        for method in methods:
            for share in [None] if method == "Auto" else work["shares"]:
                # heyoka compiles at each tolerance, which only sets its order: half decades do.
                for rtol in ladder(3, 12, 0.5 if tool == "heyoka" else 0.25):
                    setting = method, rtol, share and share * rtol
                    if error_of(run(setting)[1]) <= work["accuracy"]:
                        times[setting] = np.median([run(setting)[0] for _ in range(3)])
                        print(f"{name}: {tool}, {setting}: {times[setting]:.3g} s", file=sys.stderr)
                        break
        if not times:
            raise RuntimeError(f"{tool} meets the accuracy of {name} at no tolerance.")
        return min(times, key=times.get)

    run, missing = ours(work, TRIALS), []
    contenders = [
        ("neurocontrol", run, cheapest("neurocontrol", run, [solver]), TRIALS)
        for solver in work["solvers"]
    ]
    with contextlib.ExitStack() as stack:
        for peer, (trials, methods) in work["peers"].items():
            if interpreter(peer) is None:
                missing.append((name, peer, None, "missing"))
                continue
            version, run = stack.enter_context(standing_by(peer, name, table[:trials]))
            contenders.append((f"{peer} {version}", run, cheapest(peer, run, methods), trials))
        turns = [[run(setting) for _, run, setting, _ in contenders] for _ in range(rounds)]

    medians = np.median([[seconds for seconds, _ in turn] for turn in turns], axis=0)
    medians /= [trials for *_, trials in contenders]
    best, rows = medians[: len(work["solvers"])].min(), []
    for (tool, _, setting, _), seconds, (_, result) in zip(
        contenders, medians, turns[-1], strict=True
    ):
        method, rtol, _ = setting
        detail = f"{1e6 * seconds:,.0f} µs by {method} at {rtol:.0e}, error {error_of(result):.0e}"
        rows.append((name, tool, float(seconds / best), detail))
    return rows + missing


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=WORKLOADS)
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    arguments = parser.parse_args()
    use_one_core()
    for workload in [arguments.only] if arguments.only else WORKLOADS:
        print(*compare(workload, arguments.rounds), sep="\n", flush=True)
