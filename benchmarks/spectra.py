"""W4: the Lyapunov spectrum of Hindmarsh–Rose at 256 currents, against pynamicalsys."""

import contextlib
import warnings

import numpy as np
from contest import Contender, enter_peer, rows_of, take_turns
from harness import use_one_core
from workloads import best_time, timed

import neurocontrol as nc
from neurocontrol.plants import HindmarshRose

CURRENTS = np.linspace(1, 4, 256)
STEPS = [0.1, 0.05, 0.02]
SAMPLE = slice(16, None, 32)  # a fixed-step peer takes as long at every current


def ours(solver, currents=CURRENTS):
    options = {"transient": 1000, "over": {"I": currents}, "workers": 1, "progress": False}
    with warnings.catch_warnings(action="ignore"):  # this is too short for some currents
        return nc.analysis.lyapunov_spectrum(HindmarshRose(), 9000, solver=solver, **options)


def compare():
    """Return rows (workload, peer, ratio, detail)."""
    tight = ours(nc.Adaptive(1e-9, 1e-9), CURRENTS[SAMPLE])

    def accurate(exponents):
        """The largest within its error at most currents, and the others within 1 % as well."""
        gap = np.abs(np.asarray(exponents) - tight.exponents)
        smallest = gap[:, -1] / -tight.exponents[:, -1]
        return np.median(gap[:, 0] / tight.stderr[:, 0]) <= 1 and np.median(smallest) <= 0.01

    ladders = [nc.Adaptive(t, t) for t in 10.0 ** -np.arange(3, 8, 0.5)], map(nc.RK4, STEPS)
    solvers = [
        next(s for s in each if accurate(ours(s, CURRENTS[SAMPLE]).exponents)) for each in ladders
    ]
    times = {
        solver: best_time(lambda s=solver: ours(s), 2)[0] / len(CURRENTS) for solver in solvers
    }
    solver = min(times, key=times.get)
    contenders = [Contender("neurocontrol", timed(ours), solver, len(CURRENTS))]
    with contextlib.ExitStack() as stack:
        tool, run = enter_peer(stack, "pynamicalsys", "W4", CURRENTS[SAMPLE].tolist())
        steps = (("RK4", dt) for dt in STEPS)
        setting = run and next(each for each in steps if accurate(run(each)[1]))
        contenders.append(Contender(tool, run, setting, len(CURRENTS[SAMPLE])))
        return rows_of("W4", take_turns(contenders), lambda result: "for one current")


if __name__ == "__main__":
    use_one_core()
    print(*compare(), sep="\n")
