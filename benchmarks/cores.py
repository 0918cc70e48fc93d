"""How much faster one large network runs on two cores than on one."""

import os
import statistics
import time

from networks import ring

import neurocontrol as nc


def compare(rounds=5):
    """Return rows (workload, tool, ratio, detail). The process must not be pinned to one core."""
    if (os.cpu_count() or 1) < 2:
        return [("Two cores", "neurocontrol", None, "missing")]
    rows = []
    for size, end in ((10_000, 200), (100_000, 15)):
        network, times = ring(size)[0], {1: [], 2: []}
        for _ in range(1 + rounds):  # the first one compiles
            for workers, each in times.items():
                start = time.perf_counter()
                nc.simulate(network, end, times=[end], record=["x"], workers=workers)
                each.append(time.perf_counter() - start)
        one, two = (statistics.median(each[1:]) for each in times.values())
        detail = f"{one:.2f} s against {two:.2f} s on two, for {size:,} neurons"
        rows.append(("W5's ring", "neurocontrol on one core", one / two, detail))
    return rows


if __name__ == "__main__":
    print(*compare(), sep="\n")
