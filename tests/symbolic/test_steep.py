"""Steep sigmoids, in every spelling, and their slopes far from the midpoint."""

import mpmath
import numpy as np
import pytest
import sympy
from pytest import approx
from systems import plant_of

import neurocontrol as nc
from neurocontrol.execution.experiment import Experiment
from neurocontrol.plants import HodgkinHuxley, MorrisLecar
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.evaluation import numeric
from neurocontrol.symbolic.tracing import Traced, symbol

SPELLINGS = {
    "logistic": lambda z: 1 / (1 + np.exp(-z)),
    "ratio": lambda z: np.exp(z) / (2 + 3 * np.exp(z)),
    "two rates": lambda z: np.exp(z / 2) / (np.exp(z / 2) + 4 * np.exp(1 - z)),
    "gate cubed": lambda z: (1 + np.exp((3 - z) / 2)) ** -3,
    "odd power": lambda z: (1 + np.exp(z)) ** -0.3,
    "high power": lambda z: np.exp(z / 4) ** 20 / (1 + np.exp(z / 4)) ** 20,
    "base ten": lambda z: 1 / (1 + 10**z),
    "tanh": lambda z: np.tanh(z) + np.sinh(z) / np.cosh(z),
    "sech": lambda z: 1 / np.cosh(z),
    "softplus": lambda z: np.log(1 + np.exp(z)) + np.log1p(np.exp(-2 * z)),
    "gating rate": lambda z: 1 / nc.exprel(z) + z / np.expm1(-z),
    "hill": lambda z: np.exp(z / 500) ** 400.1 / (1 + np.exp(z / 500) ** 400.1),
    "hill of a state": lambda z: (z * z) ** 80.3 / (1 + (z * z) ** 80.3),
}
POINTS = np.array([-3000, -720, -355, -61, -59, -0.5, 2, 59, 61, 240, 354.5, 709.5, 3000])
Z = symbol("z")


def with_slope(name):
    value = SPELLINGS[name](Traced(Z)).expr
    return [value, value.diff(Z)]


def precise(name):
    exprel = {fn.Exprel: lambda x, n: (sympy.exp(x) - 1) / x}
    value = fn.readable(fn.rewritten(with_slope(name)[0], exprel))
    function = sympy.lambdify(Z, [value, value.diff(Z)], "mpmath")
    with mpmath.workdps(40):
        return np.array([function(mpmath.mpf(z)) for z in POINTS], dtype=float).T


@pytest.mark.parametrize("name", SPELLINGS)
def test_numpy_agrees_with_high_precision(name):
    values = numeric([Z], with_slope(name))(POINTS)
    assert values == approx(precise(name), rel=1e-11, abs=1e-11)


def test_the_kernel_agrees_with_high_precision():
    names = ["ratio", "sech", "softplus", "gating rate"]

    class Recording(nc.Controller):
        def output(self, t, z, measured):
            return 0

        def signals(self, t, z, measured):
            rows = [row for name in names for row in with_slope(name)]
            return {str(i): row.xreplace({Z: measured.e.expr}) for i, row in enumerate(rows)}

    ramp = plant_of(lambda t, x, u: (1,), x=POINTS[0])
    times = POINTS - POINTS[0]
    run = nc.simulate(nc.ClosedLoop(ramp, 0, Recording()), 6000, times=times, solver=nc.RK4(0.5))
    values = np.array([run[f"controller.{i}"] for i in range(2 * len(names))])
    assert values == approx(np.vstack(list(map(precise, names))), rel=1e-11, abs=1e-12)


def test_poles_and_exponents_far_from_a_switch():
    cell = plant_of(lambda t, V, u: (u - 2 * (V - 65) + 1 / (1 + np.exp(20 * V)),), V=60)
    assert nc.linearize(cell).A == approx(np.array([[-2]]))
    spectrum = nc.analysis.lyapunov_spectrum(cell, 50, workers=1)
    assert spectrum.exponents[0] == approx(-2, abs=1e-3)


class Warm(HodgkinHuxley):
    celsius: float = 18.5

    def dynamics(self, t, x, u):
        V, *gates = super().dynamics(t, x, u)
        return V, *(3 ** ((self.celsius - 6.3) / 10) * rate for rate in gates)


@pytest.mark.parametrize("plant", [HodgkinHuxley(), MorrisLecar(), Warm()], ids=repr)
def test_the_usual_neurons_pay_nothing(plant):
    rates = Experiment(plant, 1).program.source.partition("def probe")[0]
    assert "exp" in rates or "cosh" in rates
    assert "if " not in rates
