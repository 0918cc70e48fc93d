"""heyoka: a terminal event whose callback makes the reset, one trial at a time or in batches."""

import heyoka as hy
import numpy as np
from free_models import W9_END, W9_PEAK, W9_START, izhikevich
from protocol import REQUEST, stand_by

TABLE = np.array(REQUEST["parameters"])
V, W = hy.make_vars("v", "w")
SYSTEM = list(zip((V, W), izhikevich(V, W, hy.par[0], hy.par[1], hy.par[2]), strict=True))
IN_RATES, IN_RESET = [0, 1, 4], [2, 3]  # the columns are a, b, c, d and I
UPWARD = hy.event_direction.positive


def singly(tolerance):
    last = c = d = 0.0

    def reset(solver, direction):
        nonlocal last
        last, state[0] = solver.time, c
        state[1] += d
        return True

    event = hy.t_event(V - W9_PEAK, callback=reset, direction=UPWARD)
    solver = hy.taylor_adaptive(SYSTEM, W9_START, tol=tolerance, fast_math=True, t_events=[event])
    state = solver.state

    def trial(row):
        nonlocal last, c, d
        solver.time, state[:], solver.pars[:] = 0.0, W9_START, row[IN_RATES]
        last, (c, d) = 0.0, row[IN_RESET].tolist()
        solver.reset_cooldowns()
        solver.propagate_until(W9_END)
        return last

    return lambda: [trial(row) for row in TABLE]


def in_batches(size, tolerance):
    last, c, d = [], [], []

    def reset(solver, direction, lane):
        last[lane], v[lane] = times[lane], c[lane]
        w[lane] += d[lane]
        return True

    start = np.tile(np.array(W9_START)[:, None], size)
    event = hy.t_event_batch(V - W9_PEAK, callback=reset, direction=UPWARD)
    solver = hy.taylor_adaptive_batch(
        SYSTEM, start, tol=tolerance, fast_math=True, t_events=[event]
    )
    (v, w), times = solver.state, solver.time  # views, which are slow to ask for at each spike

    def batch(rows):
        solver.set_time(0.0)
        solver.state[:], solver.pars[:] = start, rows.T[IN_RATES]
        last[:], (c[:], d[:]) = [0.0] * size, rows.T[IN_RESET].tolist()
        solver.reset_cooldowns()
        solver.propagate_until(W9_END)
        return last.copy()

    return lambda: np.ravel([batch(rows) for rows in TABLE.reshape(-1, size, TABLE.shape[1])])


def prepare(setting):
    method, tolerance, _ = setting
    if method == "scalar":
        return singly(tolerance)
    return in_batches(int(method.removeprefix("batch of ")), tolerance)


stand_by("heyoka", prepare)
