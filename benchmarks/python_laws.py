"""What a law in Python costs for each sample of each trial."""

import statistics
import time

from harness import use_one_core
from workloads import W1

import neurocontrol as nc
from neurocontrol.controllers import External

TRIALS, END, PERIOD = 1024, 50.0, 0.1


def compare(rounds=7):
    """Return rows (workload, tool, ratio, detail)."""
    law = External(lambda t, measured: -measured.e)
    loop = W1.replace(controller=law, switch_on=0, sample_period=PERIOD)
    times = []
    for _ in range(1 + rounds):  # the first one compiles
        start = time.perf_counter()
        nc.monte_carlo(loop, END, trials=TRIALS, workers=1, progress=False)
        times.append(time.perf_counter() - start)
    each = statistics.median(times[1:]) / (TRIALS * END / PERIOD)
    return [("External", "neurocontrol", None, f"{1e6 * each:.1f} µs a sample and trial")]


if __name__ == "__main__":
    use_one_core()
    print(*compare(), sep="\n")
