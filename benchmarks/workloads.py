"""The workloads that every benchmark shares; docs/performance.md describes them."""

import time

import neurocontrol as nc
from neurocontrol.controllers import MEC, Diffusive
from neurocontrol.plants import HindmarshRose, HodgkinHuxley, Izhikevich

TRIALS = 4096

W1 = nc.ClosedLoop(
    plant=HindmarshRose(I=2.8, initial=(0.2, 0.2, 0.2)),
    reference=HindmarshRose(I=3.2, initial=(0.1, 0.1, 0.1)),
    controller=MEC(tau_c=1.0, tau_e=0.5),
    saturation=(-2.8, None),
    switch_on=400.0,
    mismatch=nc.Mismatch(0.05),
)
W2 = nc.ClosedLoop(
    plant=HodgkinHuxley(I=80, initial=(50, 0.5, 0.2, 0.5)),
    reference=HodgkinHuxley(g_K=12, E_K=7.2, I=3.18, initial=(0.1, 0.1, 0.01, 0.1)),
    controller=MEC(tau_c=0.2, tau_e=0.1),
    saturation=(0, 500),
    switch_on=40.0,
    mismatch=nc.Mismatch(0.05, only=["g_K", "g_Na", "g_L"]),
)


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
