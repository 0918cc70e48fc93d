"""W7, and W1 and W2 with no solver named, against the first release; and what a tolerance buys."""

import contextlib

import numpy as np
from contest import Contender, cheapest, enter_peer, rows_of, take_turns
from ensembles import SAMPLE, error_against, truth
from harness import use_one_core
from workloads import TRIALS, W1, W2, W7, drawn, studies_of

import neurocontrol as nc

WORKLOADS = {"W1": (W1, 1000.0, TRIALS), "W2": (W2, 200.0, TRIALS), "W7": (W7, 1000.0, 2000)}
W7_ACCURACY = 1e-5


def compare(name):
    """Return rows (workload, tool, ratio, detail)."""
    loop, end, trials = WORKLOADS[name]
    ours, looser = studies_of(loop, end, trials), {"W1": 1e-6, "W2": 1e-4, "W7": 1e-6}[name]
    if name == "W7":  # the noise is ours, so the truth must be
        tight = nc.monte_carlo(W7, end, trials=SAMPLE, solver=nc.RK4(0.001), progress=False)
        table, exact = drawn(tight), tight["ise"]
    else:
        table, exact = truth(name)
    error_of = error_against(exact)
    contenders = [
        Contender("neurocontrol", ours, None, trials),
        Contender("a looser tolerance", ours, nc.Auto(looser), trials),
    ]
    with contextlib.ExitStack() as stack:
        tool, run = enter_peer(stack, "neurocontrol", name, trials)
        contenders.append(Contender(tool, run, None, trials))
        if name == "W7":
            contenders.append(_scalar_loop(stack, table, exact))
        turns = take_turns(contenders)
    label = name if name == "W7" else f"{name}, default"
    return rows_of(label, turns, lambda result: f"error {error_of(result):.0e}")


def _scalar_loop(stack, table, exact):
    """It draws noise of its own, so its results are scaled by its own truth to ours."""
    tool, own = enter_peer(stack, "numba", "W7", table)
    scale = exact / np.array(own(("RK4", 0.001))[1])

    def run(setting):
        seconds, result = own(setting)
        return seconds, scale * result

    steps = [("RK4", 0.1 / count) for count in (2, 3, 4, 5, 6, 8, 10, 15, 20)]
    setting, _ = cheapest(run, [steps], error_against(exact), W7_ACCURACY)
    return Contender(tool, run, setting, len(table))


if __name__ == "__main__":
    use_one_core()
    for workload in WORKLOADS:
        print(*compare(workload), sep="\n", flush=True)
