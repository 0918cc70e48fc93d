"""The time for Hodgkin–Huxley's whole bifurcation diagram, with a warm cache."""

import time

from harness import use_one_core

import neurocontrol as nc
from neurocontrol.plants import HodgkinHuxley


def compare():
    """Return rows (workload, tool, ratio, detail)."""
    for _ in range(2):
        start = time.perf_counter()
        diagram = nc.analysis.cycles(HodgkinHuxley(), "I", (0, 200))
        seconds = time.perf_counter() - start
    if abs(diagram.folds[0] - 6.264) > 0.002:
        raise RuntimeError(f"The lowest fold of cycles is at {diagram.folds[0]}, not 6.264.")
    return [("Diagram", "neurocontrol", None, f"{seconds:.1f} s for {len(diagram.values)} cycles")]


if __name__ == "__main__":
    use_one_core()
    print(*compare(), sep="\n")
