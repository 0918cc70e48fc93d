"""SciPy's ``odeint``, its quickest solver for a small system."""

import math

from models import PROBLEMS, make_rates, plain_clip
from protocol import REQUEST, stand_by
from scipy.integrate import odeint

PROBLEM, RATES = (
    PROBLEMS[REQUEST["workload"]],
    make_rates(REQUEST["workload"], math.exp, plain_clip),
)


def rates(x, t, p, on):
    return RATES(x.tolist(), p, on, 0.0)


def prepare(setting):
    _, tolerance = setting

    def trial(p):
        state, times = PROBLEM["start"], (0, PROBLEM["switch_on"], PROBLEM["end"])
        for on in (0, 1):
            options = {"rtol": tolerance, "atol": tolerance, "mxstep": 10**7}
            state = odeint(rates, state, times[on : on + 2], (p, on), **options)[-1]
        return state[-1]

    return lambda: [trial(p) for p in REQUEST["parameters"]]


stand_by("scipy", prepare)
