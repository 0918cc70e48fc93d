"""What three built-in measures add to the time of W1."""

import time

import numpy as np
from ensembles import WORKLOADS
from harness import use_one_core
from workloads import TRIALS, W1

import neurocontrol as nc

ROUNDS = 7
THREE = {
    "mean error": nc.measures.Mean("e"),
    "ripple": nc.measures.Std("plant.x"),
    "most input": nc.measures.Max("u"),
}


def seconds(measure):
    start = time.perf_counter()
    end = WORKLOADS["W1"]["end"]
    nc.monte_carlo(W1, end, trials=TRIALS, measure=measure, workers=1, progress=False)
    return time.perf_counter() - start


def compare(rounds=ROUNDS):
    """Return rows (workload, tool, ratio, detail). The first round compiles, and is left out."""
    turns = [[seconds(None), seconds(THREE)] for _ in range(rounds + 1)]
    plain, measured = np.median(turns[1:], axis=0) / TRIALS
    detail = f"{1e6 * measured:,.0f} µs against {1e6 * plain:,.0f}: {measured / plain - 1:+.0%}"
    return [("W1", "neurocontrol with three measures", float(measured / plain), detail)]


if __name__ == "__main__":
    use_one_core()
    print(*compare(), sep="\n")
