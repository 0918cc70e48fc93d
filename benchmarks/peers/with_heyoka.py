"""heyoka: Taylor's method in batches, with run-time parameters and ``relu`` for saturation."""

import heyoka as hy
import numpy as np
from models import PROBLEMS, make_rates
from protocol import REQUEST, stand_by

PROBLEM, TABLE = PROBLEMS[REQUEST["workload"]], np.array(REQUEST["parameters"])
START, COUNT = np.array(PROBLEM["start"]), TABLE.shape[1]


def clip(x, low, high):
    return low + hy.relu(x - low) - (0.0 if high is None else hy.relu(x - high))


def prepare(setting):
    batch, tolerance = setting
    state = hy.make_vars(*(f"s{i}" for i in range(len(START))))
    rates = make_rates(REQUEST["workload"], hy.exp, clip)(state, hy.par, hy.par[COUNT], 0.0)
    start = np.tile(START[:, None], batch)
    system = list(zip(state, rates, strict=True))
    solver = hy.taylor_adaptive_batch(system, start, tol=tolerance, fast_math=True)

    def work():
        ise = []
        for rows in TABLE.reshape(-1, batch, COUNT):
            solver.set_time(0.0)
            solver.state[:], solver.pars[:COUNT] = start, rows.T
            for on, end in enumerate((PROBLEM["switch_on"], PROBLEM["end"])):
                solver.pars[COUNT] = on
                solver.propagate_until(end)
            ise.append(solver.state[-1].copy())
        return np.ravel(ise)

    return work


stand_by("heyoka", prepare)
