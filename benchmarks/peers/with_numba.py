"""A plain scalar numba loop: RK4 or Heun, with the noise held over a step."""

import math

import numpy as np
from models import PROBLEMS, TAIL, make_rates, plain_clip
from numba import njit
from protocol import REQUEST, stand_by

PROBLEM = PROBLEMS[REQUEST["workload"]]
RATES = make_rates(REQUEST["workload"], math.exp, njit(plain_clip), njit(inline="always"))
START, SWITCH_ON, END = np.array(PROBLEM["start"]), PROBLEM["switch_on"], PROBLEM["end"]
SIZE, TABLE = len(START), np.array(REQUEST["parameters"])


@njit(inline="always")
def moved(x, slope, h, out):
    for i in range(SIZE):
        out[i] = x[i] + h * slope[i]
    return out


@njit(inline="always")
def rk4(x, y, p, on, noise, dt):
    k1 = RATES(x, p, on, noise)
    k2 = RATES(moved(x, k1, dt / 2, y), p, on, noise)
    k3 = RATES(moved(x, k2, dt / 2, y), p, on, noise)
    k4 = RATES(moved(x, k3, dt, y), p, on, noise)
    for i in range(SIZE):
        x[i] += dt / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i])


@njit(inline="always")
def heun(x, y, p, on, noise, dt):
    k1 = RATES(x, p, on, noise)
    k2 = RATES(moved(x, k1, dt, y), p, on, noise)
    for i in range(SIZE):
        x[i] += dt / 2 * (k1[i] + k2[i])


def prepare(setting):
    step, dt = {"RK4": rk4, "Heun": heun}[setting[0]], setting[1]
    is_white, is_held = REQUEST["workload"] == "W3", REQUEST["workload"] == "W7"
    steps, first, tail, hold = (max(1, round(t / dt)) for t in (END, SWITCH_ON, TAIL, 0.1))

    @njit
    def trial(p, rng):
        x, y, noise, squares = START.copy(), START.copy(), 0.0, 0.0
        for k in range(steps):
            if is_white:
                noise = 0.05 / math.sqrt(dt) * rng.standard_normal()
            elif is_held and k >= first and k % hold == 0:
                noise = 0.01 * rng.standard_normal()
            step(x, y, p, 1.0 if k >= first else 0.0, noise, dt)
            if is_white and k >= tail:
                squares += (x[0] - x[3]) ** 2
        return math.sqrt(squares / (steps - tail)) if is_white else x[-1]

    def work(table=TABLE):
        rng = np.random.default_rng(0)
        return [trial(p, rng) for p in table]

    work(TABLE[:1])
    return work


stand_by("numba", prepare)
