"""One recorded run of W1 by heyoka's scalar mode."""

import heyoka as hy
import numpy as np
from models import PROBLEMS, make_rates
from protocol import REQUEST, stand_by

PROBLEM, (PARAMETERS, TIMES, CALLS) = PROBLEMS["W1"], REQUEST["parameters"]
ON, TIMES = PROBLEM["switch_on"], np.array(TIMES)
GRIDS = np.r_[TIMES[TIMES < ON], ON], np.r_[ON, TIMES[TIMES > ON]]


def prepare(setting):
    state = hy.make_vars(*(f"s{i}" for i in range(len(PROBLEM["start"]))))
    rates = make_rates("W1", hy.exp, lambda x, low, high: low + hy.relu(x - low))
    system = list(zip(state, rates(state, hy.par, hy.par[len(PARAMETERS)], 0.0), strict=True))
    solver = hy.taylor_adaptive(system, PROBLEM["start"], tol=setting[1], fast_math=True)

    def run():
        solver.time, solver.state[:] = 0.0, PROBLEM["start"]
        for on, grid in enumerate(GRIDS):
            solver.pars[:] = [*PARAMETERS, on]
            solver.propagate_grid(grid)
        return solver.state[-1]

    return lambda: [run() for _ in range(CALLS)]


stand_by("heyoka", prepare)
