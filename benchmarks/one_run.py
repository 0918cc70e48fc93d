"""One run: a repeated call of `simulate` on the README's loop, recorded at 10,000 times."""

import contextlib

import numpy as np
from contest import Contender, enter_peer, rows_of, take_turns
from harness import use_one_core
from workloads import W1, timed

import neurocontrol as nc

LOOP, TIMES, CALLS = W1.replace(mismatch=None), np.linspace(0, 1000, 10_000), 10
PARAMETERS = [1, 3, 1, 5, 0.006, 4, -1.6, 2.8]


def compare():
    """Return rows (workload, tool, ratio, detail)."""
    ours = timed(lambda _: [nc.simulate(LOOP, 1000, times=TIMES).metrics.ise for _ in range(CALLS)])
    contenders = [Contender("neurocontrol", ours, None, CALLS)]
    with contextlib.ExitStack() as stack:
        for peer, method, calls in (("heyoka", "scalar", CALLS), ("scipy", "odeint", 1)):
            tool, run = enter_peer(stack, peer, "one", [PARAMETERS, TIMES.tolist(), calls])
            contenders.append(Contender(tool, run, (method, 1e-8), calls))
        return rows_of("One run", take_turns(contenders), lambda ise: f"ise {ise[0]:.6f}")


if __name__ == "__main__":
    use_one_core()
    print(*compare(), sep="\n")
