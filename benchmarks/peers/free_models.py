"""W8 and W9 in plain arithmetic, and the answer to one trial by SciPy's ``solve_ivp``."""

from scipy.integrate import solve_ivp

W8_START, W8_END = (1.0, 0.0, 0.0), 1e5
W9_START, W9_END, W9_PEAK = (-65.0, -13.0), 1000.0, 30.0


def robertson(y, k):
    first, second, third = k[0] * y[0], k[1] * y[1] * y[2], k[2] * y[1] * y[1]
    return second - first, first - second - third, third


def robertson_jacobian(y, k):
    by_y2, by_y3, third = k[1] * y[2], k[1] * y[1], 2 * k[2] * y[1]
    return (-k[0], by_y2, by_y3), (k[0], -by_y2 - third, -by_y3), (0.0, third, 0.0)


def izhikevich(v, w, a, b, current):
    return (0.04 * v + 5) * v + 140 - w + current, a * (b * v - w)


def final_y1(k, method, rtol, atol):
    options = {"rtol": rtol, "atol": atol, "jac": lambda t, y: robertson_jacobian(y, k)}
    return solve_ivp(lambda t, y: robertson(y, k), (0, W8_END), W8_START, method, **options).y[
        0, -1
    ]


def last_spike(parameters, method, rtol, atol):
    a, b, c, d, current = parameters

    def rates(t, state):
        return izhikevich(*state.tolist(), a, b, current)

    def spike(t, state):
        return state[0] - W9_PEAK

    spike.terminal = True
    last, state = 0.0, W9_START
    while True:
        solution = solve_ivp(
            rates, (last, W9_END), state, method, events=spike, rtol=rtol, atol=atol
        )
        if not len(solution.t_events[0]):
            return last
        last, state = solution.t[-1], (c, solution.y[1, -1] + d)
