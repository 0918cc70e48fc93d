"""One recorded run of W1 by SciPy's ``odeint``."""

import numpy as np
from models import PROBLEMS, make_rates, plain_clip
from protocol import REQUEST, stand_by
from scipy.integrate import odeint

PROBLEM, (PARAMETERS, TIMES, _) = PROBLEMS["W1"], REQUEST["parameters"]
ON, TIMES, RATES = PROBLEM["switch_on"], np.array(TIMES), make_rates("W1", None, plain_clip)
GRIDS = np.r_[TIMES[TIMES < ON], ON], np.r_[ON, TIMES[TIMES > ON]]


def rates(x, t, on):
    return RATES(x.tolist(), PARAMETERS, on, 0.0)


def prepare(setting):
    def run():
        state = PROBLEM["start"]
        for on, grid in enumerate(GRIDS):
            state = odeint(rates, state, grid, (on,), rtol=setting[1], atol=setting[1])[-1]
        return [state[-1]]

    return run


stand_by("scipy", prepare)
