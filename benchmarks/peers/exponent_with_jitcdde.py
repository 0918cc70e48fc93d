"""jitcdde: the largest Lyapunov exponent of Mackey–Glass at a delay of 17, which a test holds.

It needs only ``pip install jitcdde sympy setuptools`` and a C compiler.
"""

from importlib.metadata import version

import numpy as np
from jitcdde import jitcdde_lyap, t, y

DELAY, TRANSIENT, DURATION, BLOCKS, INTERVAL = 17.0, 10_000, 1_000_000, 20, 50

past = y(0, t - DELAY)
solver = jitcdde_lyap([0.2 * past / (1 + past**10) - 0.1 * y(0)], n_lyap=1, verbose=False)
solver.constant_past([1.2])
solver.set_integration_parameters(rtol=1e-7, atol=1e-9)
solver.step_on_discontinuities()
start = solver.t
ends = start + np.arange(INTERVAL, TRANSIENT + DURATION + 1, INTERVAL)
rates, weights = np.array([(r[0], w) for _, r, w in map(solver.integrate, ends)]).T
rates, weights = (each[TRANSIENT // INTERVAL :].reshape(BLOCKS, -1) for each in (rates, weights))
blocks = np.average(rates, weights=weights, axis=1)
stderr = blocks.std(ddof=1) / np.sqrt(BLOCKS)
print(f"jitcdde {version('jitcdde')}: {blocks.mean():.6f} +/- {stderr:.6f}")
