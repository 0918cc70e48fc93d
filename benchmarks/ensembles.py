"""W1, W1t and W2: Monte Carlo studies of a closed loop, against every peer at equal accuracy."""

import contextlib
import sys

import numpy as np
from contest import Contender, cheapest, enter_peer, ladder, rows_of, take_turns
from harness import standing_by, use_one_core
from workloads import TRIALS, W1, W2, drawn, studies_of

import neurocontrol as nc
from neurocontrol.kernel.simd.width import HAS_AVX512
from neurocontrol.plants import HodgkinHuxley

BATCHES = (8, 16) if HAS_AVX512 else (4,)  # heyoka compiles for the machine that it runs on
SAMPLE = 128  # accuracy is judged on this many trials
EXACT = "RK4", 0.002
WORKLOADS = {
    "W1": {"loop": W1, "end": 1000.0, "accuracy": 1e-4, "loosest": 5},
    "W1t": {"loop": W1, "end": 1000.0, "accuracy": 1e-6, "loosest": 6},
    "W2": {"loop": W2, "end": 200.0, "accuracy": 1e-3, "loosest": 2},
}


def peers_of(name):
    """Return each peer's number of trials, and its lists of settings from the cheapest up."""
    first = WORKLOADS[name]["loosest"]
    heyoka = TRIALS, [[(batch, t) for t in ladder(first - 1, 12, 1)] for batch in BATCHES]
    if name == "W1t":
        return {"heyoka": heyoka}
    return {
        "heyoka": heyoka,
        "diffrax": (256, [[("Tsit5", t) for t in ladder(first + 1, 9, 0.5)]]),
        "scipy": (9, [[("odeint", t) for t in ladder(first, 11, 0.5)]]),
        "control": (5, [[("LSODA", t) for t in ladder(first, 11, 0.5)]]),
        "numba": (SAMPLE, [[("RK4", dt) for dt in (0.05, 0.04, 0.025, 0.02, 0.0125, 0.01, 0.005)]]),
    }


class NaiveNeuron(HodgkinHuxley):
    """Hodgkin–Huxley as a textbook prints it."""

    def dynamics(self, t, state, u):
        V, n, m, h = state
        current = self.I + u - self.g_K * n**4 * (V - self.E_K) - self.g_L * (V - self.E_L)
        return (
            (current - self.g_Na * m**3 * h * (V - self.E_Na)) / self.C,
            0.01 * (10 - V) / (np.exp((10 - V) / 10) - 1) * (1 - n) - 0.125 * np.exp(-V / 80) * n,
            0.1 * (25 - V) / (np.exp((25 - V) / 10) - 1) * (1 - m) - 4 * np.exp(-V / 18) * m,
            0.07 * np.exp(-V / 20) * (1 - h) - h / (np.exp((30 - V) / 10) + 1),
        )


def error_against(exact):
    """Return the function that gives a result's median relative error."""
    return lambda ise: np.median(np.abs(np.array(ise[: len(exact)]) / exact[: len(ise)] - 1))


def truth(name):
    """Return a workload's drawn parameters, and the `ise` of its first trials."""
    work = WORKLOADS[name]
    table = drawn(nc.monte_carlo(work["loop"], work["end"], trials=TRIALS, progress=False))
    with standing_by("numba", name[:2], table[:SAMPLE]) as (_, run):
        return table, np.array(run(EXACT)[1])


def compare(name, only=None, orders=(5, 8)):
    """Return rows (workload, tool, ratio, detail), and work–precision curves by tool."""
    work, (table, exact) = WORKLOADS[name], truth(name)
    error_of, curves = error_against(exact), {}

    def enter(tool, run, trials, ladders):
        setting, curve = cheapest(run, ladders, error_of, work["accuracy"])
        curves[tool.split()[0]] = [(error, seconds / trials) for error, seconds in curve]
        return Contender(tool, run, setting, trials)

    tolerances = ladder(work["loosest"], 10, 0.125)
    ladders = [[nc.Adaptive(t, t, order=order) for t in tolerances] for order in orders]
    ours = enter("neurocontrol", studies_of(work["loop"], work["end"]), TRIALS, ladders)
    contenders = [ours]
    if name == "W2" and not only:
        parts = {part: NaiveNeuron(**vars(getattr(W2, part))) for part in ("plant", "reference")}
        naive = studies_of(W2.replace(parts), work["end"])
        contenders.append(Contender("a user's naive copy", naive, ours.setting, TRIALS))
    with contextlib.ExitStack() as stack:
        for peer, (trials, ladders) in peers_of(name).items():
            if not only or peer in only:
                tool, run = enter_peer(stack, peer, name[:2], table[:trials])
                contenders.append(enter(tool, run, trials, ladders) if run else Contender(tool))
        turns = take_turns(contenders)
    return rows_of(name, turns, lambda result: f"error {error_of(result):.0e}"), curves


if __name__ == "__main__":
    use_one_core()
    for workload in [name for name in sys.argv if name in WORKLOADS] or WORKLOADS:
        peers = [name for name in sys.argv[1:] if name not in WORKLOADS]
        print(*compare(workload, peers)[0], sep="\n", flush=True)
