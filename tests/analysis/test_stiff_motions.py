"""Exponents and cycles of stiff motions, in far fewer steps than an explicit method would need."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import neurocontrol as nc

FEW_STEPS = nc.Auto(1e-6, max_steps=300_000)


class Cascade(nc.Plant):
    states = {"x": 1.0, "y": 1.0, "z": 1.0}
    k: float = 1000.0

    def dynamics(self, t, state, u):
        x, y, z = state
        return u - x, x - self.k * y, y - 0.001 * z


class VanDerPol(nc.Plant):
    states = {"x": 2.0, "y": 0.0}
    mu: float = 100.0

    def dynamics(self, t, state, u):
        x, y = state
        return y + u, self.mu * (1 - x * x) * y - x


@pytest.fixture(scope="module")
def relaxation():
    """The period of VanDerPol() and the mean trace of its Jacobian, by SciPy's LSODA."""

    def rates(t, s):
        return s[1], 100 * (1 - s[0] ** 2) * s[1] - s[0], 100 * (1 - s[0] ** 2)

    found = solve_ivp(
        rates, (0, 420), [2, 0, 0], "LSODA", events=lambda t, s: s[0], rtol=1e-11, atol=1e-11
    )
    period = found.t_events[0][4] - found.t_events[0][2]
    return period, (found.y_events[0][4, 2] - found.y_events[0][2, 2]) / period


def test_stiff_and_mild_points_of_one_grid():
    rates = np.array([2, 1e3, 3, 1e7])
    found = nc.analysis.lyapunov_spectrum(Cascade(), 5000, over={"k": rates}, solver=FEW_STEPS)
    exact = np.column_stack([np.full(4, -0.001), np.full(4, -1), -rates])
    assert found.exponents == approx(exact, rel=1e-5)
    assert found.converged.all()


def test_the_spectrum_of_a_relaxation_oscillation(relaxation):
    period, trace = relaxation
    found = nc.analysis.lyapunov_spectrum(VanDerPol(), 100 * period, solver=FEW_STEPS)
    assert found.exponents[0] == approx(0, abs=1e-5)
    assert found.exponents[1] == approx(trace, rel=1e-4)


def test_a_relaxation_cycle(relaxation):
    assert nc.analysis.limit_cycle(VanDerPol()).period == approx(relaxation[0], rel=1e-7)


def test_directions_that_part_by_more_than_floats_hold():
    class Seesaw(nc.Plant):
        states = {"x": 0.0, "y": 0.0}

        def dynamics(self, t, state, u):
            swing = 20 * np.sin(t / 10)
            return (swing - 1) * state[0] + u, (-swing - 1.5) * state[1]

    found = nc.analysis.lyapunov_spectrum(Seesaw(), 400 * np.pi, transient=20 * np.pi)
    assert found.exponents == approx([-1, -1.5], abs=1e-3)
