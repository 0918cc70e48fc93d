"""W10: a sweep of the delay of the Mackey–Glass equation, against jitcdde at equal accuracy."""

import time

import numpy as np
from contest import ladder
from harness import interpreter, standing_by, use_one_core
from scipy.integrate import solve_ivp

import neurocontrol as nc

START, END, ACCURACY, ROUNDS = 1.2, 500.0, 1e-5, 7
DELAYS = np.linspace(10, 17, 1024)
SAMPLE = slice(15, None, 16)  # each of these must meet the accuracy


class MackeyGlass(nc.Plant):
    states = {"x": START}
    tau: float = 17.0

    def dynamics(self, t, x, u):
        past = nc.delayed(x[0], self.tau)
        return (0.2 * past / (1 + past**10) - 0.1 * x[0] + u,)


def by_the_method_of_steps(delay):
    history, state = lambda t: START, [START]
    for start in np.arange(0, END, delay):

        def rates(t, x, history=history):
            past = history(t - delay)
            return 0.2 * past / (1 + past**10) - 0.1 * x

        span = start, min(start + delay, END)
        piece = solve_ivp(rates, span, state, "DOP853", dense_output=True, rtol=1e-12, atol=1e-12)
        history, state = piece.sol, piece.y[:, -1]
    return state[0]


def ours(tolerance):
    options = {"solver": nc.Adaptive(tolerance, tolerance), "workers": 1, "progress": False}
    start = time.perf_counter()
    study = nc.sweep(
        MackeyGlass(), END, {"tau": DELAYS}, measure={"x": nc.measures.Final("x")}, **options
    )
    return time.perf_counter() - start, study["x"][SAMPLE, 0]


def compare(rounds=ROUNDS):
    """Return rows (workload, tool, ratio, detail)."""
    if interpreter("jitcdde") is None:
        return [("W10", "jitcdde", None, "missing")]
    exact = np.array([by_the_method_of_steps(delay) for delay in DELAYS[SAMPLE]])

    def error_of(run, tolerance):
        return np.abs(run(tolerance)[1] - exact).max()

    with standing_by("jitcdde", "W10", DELAYS[SAMPLE].tolist()) as (version, theirs):
        tools = {"neurocontrol": (ours, len(DELAYS)), f"jitcdde {version}": (theirs, len(exact))}
        chosen = {
            run: next(each for each in ladder(4, 13, 0.25) if error_of(run, each) <= ACCURACY)
            for run, _ in tools.values()
        }
        turns = [
            [run(chosen[run])[0] / count for run, count in tools.values()] for _ in range(rounds)
        ]
        medians, rows = np.median(turns, axis=0), []
        for (tool, (run, _)), seconds in zip(tools.items(), medians, strict=True):
            error = error_of(run, chosen[run])
            detail = f"{1e6 * seconds:,.0f} µs at {chosen[run]:.0e}, error {error:.0e}"
            rows.append(("W10", tool, float(seconds / medians[0]), detail))
    return rows


if __name__ == "__main__":
    use_one_core()
    print(*compare(), sep="\n")
