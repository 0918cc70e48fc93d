"""W4: the Lyapunov spectrum of Hindmarsh–Rose at 256 currents, against pynamicalsys."""

import warnings

import numpy as np
from harness import ask, use_one_core
from workloads import best_time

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
    solver, seconds = min(times.items(), key=lambda item: item[1])
    answer = ask("pynamicalsys", currents=CURRENTS[SAMPLE].tolist(), settings=STEPS)
    if answer is None:
        return [("W4", "pynamicalsys", None, "missing")]
    row = next((row for row in answer["rows"] if accurate(row["result"])), answer["rows"][-1])
    theirs = row["seconds"] / len(CURRENTS[SAMPLE])
    detail = f"{1e3 * seconds:.2g} ms a current by {type(solver).__name__}; "
    detail += f"{1e3 * theirs:.0f} ms by RK4 at {row['setting']}"
    name, usual = (
        f"pynamicalsys {answer['version']}",
        answer["rows"][-1]["seconds"] / len(CURRENTS[SAMPLE]),
    )
    return [("W4", name, theirs / seconds, detail), ("W4", name, usual / seconds, "by RK4 at 0.02")]


if __name__ == "__main__":
    use_one_core()
    print(*compare())
