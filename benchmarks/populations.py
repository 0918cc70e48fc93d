"""How the cost of one cell in a common loop grows from 1,000 cells to 100,000."""

import time

import numpy as np
from harness import use_one_core
from scipy.special import ndtri

import neurocontrol as nc
from neurocontrol.controllers import DelayedFeedback
from neurocontrol.plants import FitzHughNagumo

STEP, ROUNDS = 0.05, 3
WORK = 100_000_000  # cells × steps in the longer of two runs


class MeanField(nc.Coupling):
    def current(self, t, post, pre):
        return pre[0]


def population(size):
    cells = nc.Network(
        FitzHughNagumo(epsilon=0.1),
        MeanField(nc.graphs.all_to_all(size), 0.03),
        initial={"v": 1, "w": 0},
        parameters={"I": 0.6 + 0.1 * ndtri((np.arange(size) + 0.5) / size)},
    )
    return nc.ClosedLoop(cells, 0, DelayedFeedback(0.03, 16), common=True)


def seconds(loop, steps):
    start = time.perf_counter()
    nc.monte_carlo(loop, STEP * steps, trials=1, solver=nc.RK4(STEP), workers=1, progress=False)
    return time.perf_counter() - start


def cost(size, rounds):
    """Return the seconds for a cell and step. The difference of two runs leaves out the set-up."""
    loop, steps = population(size), WORK // size
    seconds(loop, 1)
    short, long = np.min(
        [[seconds(loop, steps // 2), seconds(loop, steps)] for _ in range(rounds)], axis=0
    )
    return (long - short) / (size * (steps - steps // 2))


def compare(rounds=ROUNDS):
    """Return rows (workload, tool, ratio, detail)."""
    few, many = cost(1000, rounds), cost(100_000, rounds)
    detail = f"{1e9 * many:.1f} ns a cell and RK4 step, against {1e9 * few:.1f} ns with 1,000 cells"
    return [("Common loop", "neurocontrol with 100,000 cells", float(many / few), detail)]


if __name__ == "__main__":
    use_one_core()
    print(*compare(), sep="\n")
