"""W1 and W2 against a plain scalar numba RK4 loop that computes only ``ise``, on one core."""

import math

import numba
import numpy as np
from workloads import TRIALS, W1, W2, best_time

import neurocontrol as nc


@numba.njit(inline="always")
def hindmarsh_rose(x, y, z, p, u):
    a, b, c, d, r, s, rest, current = p
    return y - a * x**3 + b * x * x - z + current + u, c - d * x * x - y, r * (s * (x - rest) - z)


@numba.njit
def w1_rates(s, p, on, out):
    e = s[0] - s[3]
    eta = (s[6] + e) / 0.5
    u = max(-e - eta, -2.8) if on else 0.0
    plant = p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7]
    out[0], out[1], out[2] = hindmarsh_rose(s[0], s[1], s[2], plant, u)
    reference = 1.0, 3.0, 1.0, 5.0, 0.006, 4.0, -1.6, 3.2
    out[3], out[4], out[5] = hindmarsh_rose(s[3], s[4], s[5], reference, 0.0)
    out[6], out[7] = -u - eta, e * e if on else 0.0


@numba.njit(inline="always")
def hodgkin_huxley(V, n, m, h, g_K, g_Na, g_L, E_K, current):
    alpha_n, beta_n = 0.01 * (10 - V) / (math.exp((10 - V) / 10) - 1), 0.125 * math.exp(-V / 80)
    alpha_m, beta_m = 0.1 * (25 - V) / (math.exp((25 - V) / 10) - 1), 4 * math.exp(-V / 18)
    alpha_h, beta_h = 0.07 * math.exp(-V / 20), 1 / (math.exp((30 - V) / 10) + 1)
    return (
        current - g_K * n**4 * (V - E_K) - g_Na * m**3 * h * (V - 115) - g_L * (V - 10.599),
        alpha_n * (1 - n) - beta_n * n,
        alpha_m * (1 - m) - beta_m * m,
        alpha_h * (1 - h) - beta_h * h,
    )


@numba.njit
def w2_rates(s, p, on, out):
    e = s[0] - s[4]
    eta = (s[8] + e) / 0.1
    u = min(max(-e / 0.2 - eta, 0.0), 500.0) if on else 0.0
    out[0], out[1], out[2], out[3] = hodgkin_huxley(
        s[0], s[1], s[2], s[3], p[0], p[1], p[2], -12.0, 80.0 + u
    )
    out[4], out[5], out[6], out[7] = hodgkin_huxley(
        s[4], s[5], s[6], s[7], 12.0, 120.0, 0.3, 7.2, 3.18
    )
    out[8], out[9] = -u - eta, e * e if on else 0.0


@numba.njit
def rk4(rates, initial, parameters, switch_on, duration, dt):
    size, ise = len(initial), np.empty(len(parameters))
    k1, k2, k3, k4, y = np.empty((5, size))
    for trial, p in enumerate(parameters):
        x = initial.copy()
        for step in range(round(duration / dt)):
            on = step >= round(switch_on / dt)
            rates(x, p, on, k1)
            for i in range(size):
                y[i] = x[i] + 0.5 * dt * k1[i]
            rates(y, p, on, k2)
            for i in range(size):
                y[i] = x[i] + 0.5 * dt * k2[i]
            rates(y, p, on, k3)
            for i in range(size):
                y[i] = x[i] + dt * k3[i]
            rates(y, p, on, k4)
            for i in range(size):
                x[i] += dt / 6 * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i])
        ise[trial] = x[-1]
    return ise


def compare(name, loop, duration, accuracy, rates, dt, parameters):
    sample = 256  # the scalar loop's time is the same for every trial
    exact = nc.monte_carlo(loop, duration, trials=sample, solver=nc.Adaptive(1e-12, 1e-14))

    def error(ise):
        return np.median(np.abs(ise[:sample] / exact["ise"] - 1))

    def study(tolerance, trials):
        solver = nc.Adaptive(tolerance, tolerance)
        return nc.monte_carlo(loop, duration, trials=trials, solver=solver, workers=1)["ise"]

    tolerance = next(
        t for t in 10 ** -np.arange(3, 10, 0.25) if error(study(t, sample)) <= accuracy
    )
    ours, our_ise = best_time(lambda: study(tolerance, TRIALS))
    table = np.column_stack([exact[f"plant.{p}"] for p in parameters.split()])
    x, reference = loop.plant.initial, loop.reference.initial
    initial = np.array([*x, *reference, reference[0] - x[0], 0.0])
    theirs, their_ise = best_time(lambda: rk4(rates, initial, table, loop.switch_on, duration, dt))
    ours, theirs = 1e6 * ours / TRIALS, 1e6 * theirs / sample
    print(
        f"{name}: {ours:.0f} µs a trial (tolerance {tolerance:.1e}, error {error(our_ise):.1e}); "
        f"scalar RK4 {theirs:.0f} µs (error {error(their_ise):.1e}); ratio {theirs / ours:.1f}"
    )


if __name__ == "__main__":
    compare("W1", W1, 1000.0, 1e-4, w1_rates, 0.02, "a b c d r s x_rest I")
    compare("W2", W2, 200.0, 1e-3, w2_rates, 0.01, "g_K g_Na g_L")
