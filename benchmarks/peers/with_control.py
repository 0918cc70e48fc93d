"""python-control: the loop as one ``nlsys``, which is faster than an interconnection."""

import math

import control
from models import PROBLEMS, make_rates, plain_clip
from protocol import REQUEST, stand_by

PROBLEM, RATES = (
    PROBLEMS[REQUEST["workload"]],
    make_rates(REQUEST["workload"], math.exp, plain_clip),
)
SYSTEM = control.nlsys(
    lambda t, x, u, params: RATES(x.tolist(), params["p"], params["on"], 0.0),
    inputs=0,
    states=len(PROBLEM["start"]),
)


def prepare(setting):
    method, tolerance = setting
    options = {
        "solve_ivp_method": method,
        "solve_ivp_kwargs": {"rtol": tolerance, "atol": tolerance},
    }

    def trial(p):
        state, times = PROBLEM["start"], (0, PROBLEM["switch_on"], PROBLEM["end"])
        for on in (0, 1):
            params = {"p": p, "on": on}
            response = control.input_output_response(
                SYSTEM, times[on : on + 2], 0, state, params, **options
            )
            state = response.states[:, -1]
        return state[-1]

    return lambda: [trial(p) for p in REQUEST["parameters"]]


stand_by("control", prepare)
