"""W5: a ring of 10,000 Hindmarsh–Rose neurons against Brian2; and the cost against the size."""

import contextlib
import tracemalloc

import numpy as np
from contest import Contender, enter_peer, rows_of, take_turns
from harness import use_one_core
from scipy import sparse
from scipy.integrate import solve_ivp
from workloads import best_time, timed

import neurocontrol as nc
from neurocontrol.plants import HindmarshRose

ACCURACY = 1e-4


def ring(size, shuffled=False):
    rng = np.random.default_rng(0)
    targets = np.repeat(np.arange(size), 10)
    sources = (targets + np.tile([*range(-5, 0), *range(1, 6)], size)) % size
    sources = rng.permutation(sources) if shuffled else sources
    matrix, start = sparse.csr_array((np.ones(10 * size), (sources, targets))), rng.random(size)
    coupling = nc.GapJunction(matrix, 0.05)
    return (
        nc.Network(HindmarshRose(), coupling, initial={"x": start, "y": 0, "z": 3}),
        matrix,
        start,
    )


def ours(network, solver):
    return nc.simulate(network, 20, times=[20], record=["x"], solver=solver)["x"][:, 0]


def compare():
    """Return rows (workload, peer, ratio, detail)."""
    network, matrix, start = ring(10_000)

    def rates(t, state):
        x, y, z = state.reshape(3, -1)
        return np.ravel(HindmarshRose().dynamics(t, (x, y, z), 0.05 * (matrix.T @ x - 10 * x)))

    initial = np.r_[start, 0 * start, 3 + 0 * start]
    exact = solve_ivp(rates, (0, 20), initial, "DOP853", [20], rtol=1e-11, atol=1e-11).y[:10_000, 0]
    solvers = (nc.Adaptive(t, t) for t in 10 ** -np.arange(3, 9, 0.25))
    solver = next(s for s in solvers if np.abs(ours(network, s) - exact).max() <= ACCURACY)
    run = timed(lambda solver: ours(network, solver))
    contenders = [Contender("neurocontrol", run, each) for each in (solver, nc.RK4(0.002))]
    with contextlib.ExitStack() as stack:
        # The step that would meet the accuracy takes too long to run: Brian2's time is a floor.
        contenders.append(
            Contender(*enter_peer(stack, "brian2", "W5", start.tolist()), ("rk4", 0.002))
        )
        turns = take_turns(contenders)
    return rows_of("W5", turns, lambda x: f"error {np.abs(x - exact).max():.0e}")


def scaling():
    for shuffled in (False, True):
        for size in (1000, 10_000, 100_000):
            tracemalloc.start()
            network = ring(size, shuffled)[0]
            nc.simulate(network, 0.1, record=[], solver=nc.RK4(0.05))
            memory = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            seconds = best_time(lambda n=network: ours(n, nc.RK4(0.05)), 1)[0]
            kind, edges = "random" if shuffled else "ring", 10 * size
            print(
                f"{kind} of {size:,}: {1e9 * seconds / 400 / edges:.1f} ns an edge and step, "
                f"{memory / edges:.0f} B an edge"
            )


if __name__ == "__main__":
    use_one_core()
    print(*compare(), sep="\n")
    scaling()
