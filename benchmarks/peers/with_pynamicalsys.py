"""W4 with pynamicalsys: compiled equations and Jacobian, and RK4."""

import numpy as np
from numba import njit
from protocol import REQUEST, stand_by
from pynamicalsys import ContinuousDynamicalSystem


@njit
def equations(t, state, parameters):
    x, y, z = state
    return np.array(
        [y - x**3 + 3 * x * x - z + parameters[0], 1 - 5 * x * x - y, 0.006 * (4 * (x + 1.6) - z)]
    )


@njit
def jacobian(t, state, parameters):
    x = state[0]
    return np.array([[6 * x - 3 * x * x, 1.0, -1.0], [-10 * x, -1.0, 0.0], [0.024, 0.0, -0.006]])


def prepare(setting):
    _, dt = setting
    system = ContinuousDynamicalSystem(
        equations_of_motion=equations, jacobian=jacobian, system_dimension=3, number_of_parameters=1
    )
    system.integrator("rk4", time_step=dt)

    def spectrum(current, duration=10_000.0):
        return system.lyapunov(
            [0.1] * 3, duration, parameters=[current], transient_time=duration / 10
        )

    spectrum(3.0, 10.0)
    return lambda: [spectrum(current) for current in REQUEST["parameters"]]


stand_by("pynamicalsys", prepare)
