"""The workloads that every benchmark shares; README.md describes them."""

import time
import warnings

import numpy as np
from peers.loops import W1, W2, W3, W7

import neurocontrol as nc
from neurocontrol.controllers import Diffusive
from neurocontrol.plants import Izhikevich

__all__ = ["W1", "W2", "W3", "W7", "W8", "W9"]

TRIALS = 4096


class Robertson(nc.Plant):
    """Three reactions whose rates lie nine orders of magnitude apart."""

    states = {"y1": 1.0, "y2": 0.0, "y3": 0.0}
    k1: float = 0.04
    k2: float = 1e4
    k3: float = 3e7

    def dynamics(self, t, state, u):
        y1, y2, y3 = state
        first, second, third = self.k1 * y1, self.k2 * y2 * y3, self.k3 * y2**2
        return second - first + u, first - second - third, third


# These plants run free. The output never meets the reference, so no metric has a crossing to find.
W8 = nc.ClosedLoop(Robertson(), 0.0, Diffusive(0), mismatch=nc.Mismatch(0.05))
W9 = nc.ClosedLoop(Izhikevich(), -200.0, Diffusive(0), mismatch=nc.Mismatch(0.05))


def best_time(work, repeats=3):
    """Return the shortest time of some calls, after one that compiles, and the result."""
    result, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times), result


def drawn(study):
    """Return the parameters of a study's plants, for a peer."""
    return np.column_stack([study[name] for name in study if name.startswith("plant.")]).tolist()


def timed(work):
    """Return run(setting) → (seconds, result), as a peer has."""

    def run(setting):
        with warnings.catch_warnings(action="ignore"):  # loose settings are meant to fail
            start = time.perf_counter()
            result = work(setting)
            return time.perf_counter() - start, result

    return run


def studies_of(loop, end, trials=TRIALS, metric="ise"):
    """Return the run of a study, whose setting is the solver."""
    options = {"trials": trials, "workers": 1, "progress": False}
    return timed(lambda solver: nc.monte_carlo(loop, end, solver=solver, **options)[metric])
