"""A plain scalar numba loop: RK4, or stochastic Heun for W3."""

import math

import numpy as np
from models import PROBLEMS, make_rates, plain_clip
from numba import njit
from protocol import REQUEST, serve

PROBLEM = PROBLEMS[REQUEST["workload"].replace("W3", "W1")]
RATES = make_rates(REQUEST["workload"], math.exp, njit(plain_clip), njit(inline="always"))
START, SWITCH_ON, END = np.array(PROBLEM["start"]), PROBLEM["switch_on"], PROBLEM["end"]
SIZE, TABLE = len(START), np.array(REQUEST["parameters"])


@njit(inline="always")
def moved(x, slope, h, out):
    for i in range(SIZE):
        out[i] = x[i] + h * slope[i]
    return out


@njit
def rk4(p, dt, rng):
    x, y = START.copy(), START.copy()
    for step in range(round(END / dt)):
        on = 1.0 if step >= round(SWITCH_ON / dt) else 0.0
        k1 = RATES(x, p, on, 0.0)
        k2 = RATES(moved(x, k1, dt / 2, y), p, on, 0.0)
        k3 = RATES(moved(x, k2, dt / 2, y), p, on, 0.0)
        k4 = RATES(moved(x, k3, dt, y), p, on, 0.0)
        for i in range(SIZE):
            x[i] += dt / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i])
    return x[-1]


@njit
def heun(p, dt, rng):
    x, y = START.copy(), START.copy()
    for step in range(round(END / dt)):
        on = 1.0 if step >= round(SWITCH_ON / dt) else 0.0
        current = 0.05 / math.sqrt(dt) * rng.standard_normal()
        k1 = RATES(x, p, on, current)
        k2 = RATES(moved(x, k1, dt, y), p, on, current)
        for i in range(SIZE):
            x[i] += dt / 2 * (k1[i] + k2[i])
    return x[-1]


def prepare(dt):
    method, rng = heun if REQUEST["workload"] == "W3" else rk4, np.random.default_rng(0)
    method(TABLE[0], dt, rng)
    return lambda: [method(p, dt, rng) for p in TABLE]


serve("numba", prepare)
