"""W1 and W2 in plain arithmetic, for any library's numbers. The last state is ``ise``."""

PROBLEMS = {
    "W1": {"start": [0.2] * 3 + [0.1] * 3 + [-0.1, 0.0], "switch_on": 400.0, "end": 1000.0},
    "W2": {
        "start": [50, 0.5, 0.2, 0.5, 0.1, 0.1, 0.01, 0.1, -49.9, 0.0],
        "switch_on": 40.0,
        "end": 200.0,
    },
}
PROBLEMS["W3"] = PROBLEMS["W7"] = PROBLEMS["W1"]
TAIL = 880.0  # from which W3's steady error counts


def make_rates(workload, exp, clip, jit=lambda function: function):
    """Return rates(state, parameters, on, noise), from a library's ``exp`` and ``clip``."""
    is_measured = workload == "W7"  # otherwise the noise is a current

    @jit
    def hindmarsh_rose(x, y, z, a, b, c, d, r, s, rest, current):
        return y + x * x * (b - a * x) - z + current, c - d * x * x - y, r * (s * (x - rest) - z)

    @jit
    def w1(s, p, on, noise):
        e = s[0] - s[3]
        seen, extra = (e + noise, 0.0) if is_measured else (e, noise)
        eta = 2 * (s[6] + seen)
        u = on * clip(-seen - eta, -2.8, None)
        plant = hindmarsh_rose(
            s[0], s[1], s[2], p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7] + u + extra
        )
        reference = hindmarsh_rose(s[3], s[4], s[5], 1.0, 3.0, 1.0, 5.0, 0.006, 4.0, -1.6, 3.2)
        return (*plant, *reference, -u - eta, on * e * e)

    @jit
    def hodgkin_huxley(V, n, m, h, g_K, g_Na, g_L, E_K, current):
        alpha_n, beta_n = 0.01 * (10 - V) / (exp((10 - V) / 10) - 1), 0.125 * exp(-V / 80)
        alpha_m, beta_m = 0.1 * (25 - V) / (exp((25 - V) / 10) - 1), 4 * exp(-V / 18)
        alpha_h, beta_h = 0.07 * exp(-V / 20), 1 / (exp((30 - V) / 10) + 1)
        ionic = g_K * (n * n) * (n * n) * (V - E_K) + g_Na * m * m * m * h * (V - 115)
        return (
            current - ionic - g_L * (V - 10.599),
            alpha_n * (1 - n) - beta_n * n,
            alpha_m * (1 - m) - beta_m * m,
            alpha_h * (1 - h) - beta_h * h,
        )

    @jit
    def w2(s, p, on, extra):
        e = s[0] - s[4]
        eta = 10 * (s[8] + e)
        u = on * clip(-5 * e - eta, 0.0, 500.0)
        plant = hodgkin_huxley(s[0], s[1], s[2], s[3], p[0], p[1], p[2], -12.0, 80.0 + u + extra)
        reference = hodgkin_huxley(s[4], s[5], s[6], s[7], 12.0, 120.0, 0.3, 7.2, 3.18)
        return (*plant, *reference, -u - eta, on * e * e)

    return w2 if workload == "W2" else w1


def plain_clip(x, low, high):
    return max(x, low) if high is None else min(max(x, low), high)
