"""What a user writes is what the kernel computes, or else an error says what to write."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.special import expit, exprel
from systems import Leak, plant_of

import neurocontrol as nc
from neurocontrol.execution.experiment import Experiment
from neurocontrol.plants import HindmarshRose, HodgkinHuxley

MATRIX = np.array([[1.0, 2.0], [-3.0, 0.5]])


def formulas(x, k):
    vector = np.array([x, k])
    return [
        -(x**3) / (1 + k * x**2) ** 2 + abs(x) ** 1.5 - abs(x) ** k + 2**x,
        np.exp(-x / 80) + np.exp((3 - x) / 10) + np.exp(x / 20) + 1 / nc.exprel((1 - x) / 10),
        np.sin(x) * np.cos(k * x) - np.tan(x / 9) + np.arctan(x) + np.tanh(x) * np.cosh(x),
        np.sqrt(x**2) + np.log(1 + x * x) + np.log10(k) + np.expm1(x) + np.log1p(abs(x)),
        np.where((x > -1) & ~(x >= k), x, -2) + 3 * (x < 0) + np.sign(x) + np.heaviside(x, 0.5),
        np.clip(x, -1, k) + np.maximum(x, 0) - np.minimum(k, x) + np.clip(x, None, 0.2),
        (MATRIX @ np.exp(vector)).sum() + np.sum(np.float64(2) * vector * x) + expit(x),
        np.where((x < -2) | (x == 0), 1, 0) - (-x) + nc.exprel(x) + np.cbrt(x) + np.sinh(x),
    ]


def recorded(function, k=1.7):
    """Evaluate expressions of x and k in the kernel, for x from −3 to 3."""

    class Recording(nc.Controller):
        k: float

        def output(self, t, z, measured):
            return 0

        def signals(self, t, z, measured):
            return {str(i): value for i, value in enumerate(function(measured.e, self.k))}

    loop = nc.ClosedLoop(Leak(g=0, I=1, initial=[-3]), 0, Recording(k))
    run = nc.simulate(loop, 6, times=np.linspace(0, 6, 97), solver=nc.RK4(0.0625))
    return run["e"], np.array([run[name] for name in run if name.startswith("controller.")])


def test_numpy_functions_on_traced_values():
    xs, values = recorded(formulas)
    assert values.T == approx(np.array([formulas(x, 1.7) for x in xs]), rel=1e-13, abs=1e-13)


OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - 0.3 * b,
    lambda a, b: -a * b,
    lambda a, b: a / (1.5 + b**2),
    lambda a, b: 2.5 * (a - b),
    lambda a, b: np.exp(-np.tanh(a) / 2) - np.exp(1 - np.tanh(a)) * b,
    lambda a, b: np.maximum(a, -b),
]
STEPS = st.tuples(st.sampled_from(OPERATIONS), st.integers(0, 99), st.integers(0, 99))


@settings(max_examples=8)
@given(st.lists(STEPS, min_size=8, max_size=12))
def test_random_expressions(steps):
    def function(x, k):
        values = [x, k, -0.7]
        for operation, i, j in steps:
            values.append(operation(values[i % len(values)], values[j % len(values)]))
        return values

    xs, values = recorded(function)
    assert values.T == approx(np.array([function(x, 1.7) for x in xs]), rel=1e-11, abs=1e-11)


FUNCTIONS = [
    lambda x, m: x**4 - 2 * x,
    lambda x, m: 1 / (1 + m.exp(-3 * x)),
    lambda x, m: m.tanh(x) * m.sin(2 * x) + m.cosh(x),
    lambda x, m: m.log(4 + x) + m.sqrt(4 + x) + (4 + x) ** 0.3,
    lambda x, m: 1 / (nc.exprel(x) if m is np else mpmath.hyp1f1(1, 2, x)),
]


@given(
    st.sampled_from(FUNCTIONS),
    st.floats(-2, 2).map(lambda a: round(a, 6)),
    st.sampled_from([0, 1e-15, 1e-9, 1e-4, 0.015, 0.017, -1]),
)
def test_divided_difference_against_high_precision(function, a, gap):
    b = a + gap
    with mpmath.workdps(60):
        left, right = mpmath.mpf(a), mpmath.mpf(b) + mpmath.mpf("1e-30")
        expected = float((function(left, mpmath) - function(right, mpmath)) / (left - right))
    result = nc.divided_difference(lambda x: function(x, np), a, b)
    assert result == approx(expected, rel=1e-13, abs=1e-13)


def test_divided_difference_across_a_corner():
    result = nc.divided_difference(lambda x: np.maximum(x, 0) + abs(x), [2, -1, 3], [2, -1, -1])
    assert result == approx([2, -1, 1.25])


def test_identical_neurons_stay_identical():
    from neurocontrol.controllers import Diffusive

    for neuron in (HindmarshRose(), HodgkinHuxley(I=10)):
        loop = nc.ClosedLoop(neuron, neuron, Diffusive(0.2), switch_on=100)
        assert nc.simulate(loop, 3000, times=[]).metrics.peak_error == 0


@pytest.mark.parametrize(
    ("dynamics", "message"),
    [
        (lambda t, x, u: (math.exp(x),), "Write np.exp"),
        (lambda t, x, u: (1 if x > 0 else 0,), "np.where"),
        (lambda t, x, u: (max(x, 0),), "np.maximum"),
        (lambda t, x, u: (np.round(t),), "nc.Pulse"),
        (lambda t, x, u: (np.rint(x),), "np.rint cannot"),
        (lambda t, x, u: (np.interp(t, [0, 1], [0, 1], period=2),), "x % period"),
        (lambda t, x, u: (x, x), "returns 2 values, but there are 1 states"),
        (lambda t, x, u: -x, "needs a comma"),
        (lambda t, x, u: None, "must return a tuple"),
        (lambda t, x, u: (x / 0,), "divides by 0"),
        (lambda t, x, u: (x * np.nan,), "NaN"),
        (lambda t, x, u: ("x",), "Expected one number"),
    ],
)
def test_untraceable_code_is_explained(dynamics, message):
    with pytest.raises(TypeError, match=f"(?s)In Custom.dynamics.*{message}"):
        nc.simulate(plant_of(dynamics, x=1), 1)


def test_the_error_shows_the_users_line():
    def dynamics(t, x, u):
        rates = np.zeros(1)
        rates[0] = -x
        return rates

    with pytest.raises(TypeError, match=r"(?s)float array.*test_tracing.py.*rates\[0\] = -x"):
        nc.simulate(plant_of(dynamics, x=1), 1)


def test_a_changed_global_is_noticed():
    settings = {"rate": 1.0}
    plant = plant_of(lambda t, x, u: (settings["rate"],), x=0)
    assert nc.simulate(plant, 1)["x"][-1] == approx(1)
    settings["rate"] = 2.0
    assert nc.simulate(plant, 1)["x"][-1] == approx(2)


def test_users_names_stay_out_of_the_generated_source():
    name = "import os; lambda $\n"
    plant = plant_of(lambda t, x, u: (-x,), **{name: 1})
    program = Experiment(plant, 1).program
    assert "lambda" not in program.source + program.observer
    run = nc.simulate(plant, 1)
    assert run[name][-1] == approx(math.exp(-1))
    run.plot().canvas.draw()


def test_textbook_gating_rates_are_right_where_they_are_zero_over_zero():
    def rates(x, k):
        return [
            0.01 * (1 - x) / (np.exp((1 - x) / 10) - 1),
            k * (x + 2) / (1 - np.exp(-(x + 2) / k)),
            x / (2 * np.exp(x) - 2),
            (x + 5) / (np.exp(x + 4) - 1),
        ]

    x, values = recorded(rates)
    expected = [0.1, 1.7**2, 0.5] / exprel(np.transpose([(1 - x) / 10, -(x + 2) / 1.7, x]))
    assert values[:3].T == approx(expected, rel=1e-13)
    assert values[3] == approx((x + 5) / np.expm1(x + 4))
