"""W1, W2 and W3: Monte Carlo studies of a closed loop, against every peer at equal accuracy."""

import sys

import numpy as np
from harness import ask, use_one_core
from workloads import TRIALS, W1, W2, best_time

import neurocontrol as nc
from neurocontrol.plants import HodgkinHuxley

SAMPLE = 128  # accuracy is judged on this many trials
WORKLOADS = {
    "W1": {"loop": W1, "end": 1000.0, "accuracy": 1e-4, "exact_step": 0.002, "step": 0.02},
    "W2": {"loop": W2, "end": 200.0, "accuracy": 1e-3, "exact_step": 0.002, "step": 0.01},
}


def ladder(first, last, step=0.25):
    return (10.0 ** -np.arange(first, last, step)).tolist()


def variants(name):
    """Return each peer's number of trials, and its lists of settings from the cheapest up."""
    loose = 4 if name == "W1" else 2
    return {
        "heyoka": (TRIALS, [[(batch, t) for t in ladder(loose, 12, 1)] for batch in (8, 16)]),
        "diffrax": (256, [ladder(6 if name == "W1" else 3, 9, 0.5)]),
        "scipy": (9, [ladder(loose + 1, 11, 0.5)]),
        "control": (5, [[("LSODA", t) for t in ladder(loose + 1, 11, 0.5)]]),
        "numba": (SAMPLE, [[WORKLOADS[name]["step"]]]),
    }


def drawn(study):
    return np.column_stack([study[name] for name in study if name.startswith("plant.")]).tolist()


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


def deterministic(name, peers=None):
    """Return rows (workload, peer, ratio, detail), and work–precision curves by tool."""
    work = WORKLOADS[name]

    def ours(tolerance, trials, loop=work["loop"]):
        solver = nc.Adaptive(tolerance, tolerance)
        return nc.monte_carlo(
            loop, work["end"], trials=trials, solver=solver, workers=1, progress=False
        )

    table = drawn(ours(1e-7, TRIALS))  # long enough to compile the fused step
    tight = ask("numba", workload=name, parameters=table[:SAMPLE], settings=[work["exact_step"]])
    first = 2 if name == "W2" else 5.5
    exact, curve, chosen = tight["rows"][0]["result"], [], None
    for tolerance in [*ladder(first, first + 1.5, 0.125), *ladder(first + 1.5, 8.1, 0.5)]:
        seconds, study = best_time(lambda t=tolerance: ours(t, 512), 1)
        curve.append((np.median(np.abs(study["ise"][:SAMPLE] / exact - 1)), seconds / 512))
        if chosen is None and curve[-1][0] <= work["accuracy"]:
            chosen, error = tolerance, curve[-1][0]

    def timed(loop=work["loop"]):
        return best_time(lambda: ours(chosen, TRIALS, loop), 4)[0] / TRIALS

    seconds, curves = timed(), {"neurocontrol": curve}
    rows = [(name, "neurocontrol", 1, f"{1e6 * seconds:.0f} µs at {chosen:.0e}, error {error:.0e}")]
    if name == "W2":
        parts = {part: NaiveNeuron(**vars(getattr(W2, part))) for part in ("plant", "reference")}
        rows.append((name, "a user's naive copy", timed(W2.replace(parts)) / seconds, ""))
    for peer, (trials, ladders) in variants(name).items():
        if peers and peer not in peers:
            continue
        request = {"workload": name, "parameters": table[:trials], "repeats": 4}
        request |= {"exact": exact, "accuracy": work["accuracy"]}
        answers = [ask(peer, settings=settings, **request) for settings in ladders]
        if answers[0] is None:
            rows.append((name, peer, None, "missing"))
            continue
        answer = min(answers, key=lambda each: each["rows"][-1]["seconds"])
        last = answer["rows"][-1]
        curves[peer] = [(row["error"], row["seconds"] / trials) for row in answer["rows"]]
        detail = f"{1e3 * last['seconds'] / trials:.3g} ms, error {last['error']:.0e}"
        rows.append(
            (name, f"{peer} {answer['version']}", last["seconds"] / trials / seconds, detail)
        )
    return rows, curves


def stochastic():
    """Return the rows of W3."""
    loop, solver = W1.replace(noise=nc.Noise(process=0.05)), nc.Heun(0.01)
    seconds, study = best_time(
        lambda: nc.monte_carlo(loop, 1000, trials=1024, solver=solver, workers=1, progress=False)
    )
    seconds /= study.trials
    median = np.median(study["ise"][:256])
    rows = [("W3", "neurocontrol", 1, f"{1e6 * seconds:.0f} µs, median ise {median:.2f}")]
    for peer in ("numba", "diffrax"):
        answer = ask(peer, workload="W3", parameters=drawn(study)[:256], settings=[0.01], repeats=3)
        if answer is None:
            rows.append(("W3", peer, None, "missing"))
            continue
        (row,) = answer["rows"]
        detail = f"{1e3 * row['seconds'] / 256:.3g} ms, median ise {np.median(row['result']):.2f}"
        rows.append(("W3", f"{peer} {answer['version']}", row["seconds"] / 256 / seconds, detail))
    return rows


if __name__ == "__main__":
    use_one_core()
    for workload in WORKLOADS:
        print(*deterministic(workload, sys.argv[1:])[0], sep="\n")
