"""Edges in time: trains, remainders, tables and long sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import uniform
from systems import Leak, plant_of, proportional

import neurocontrol as nc
from neurocontrol.execution.experiment import Experiment
from neurocontrol.plants import HodgkinHuxley

SOLVERS = [None, nc.RK4(0.37), nc.Heun(0.37), nc.Stiff()]


def integral(function, duration, solver=None):
    plant = plant_of(lambda t, q, u: (function(t),), q=0)
    return nc.simulate(plant, duration, times=[duration], solver=solver)["q"][0]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_train_at_130_hertz(solver):
    train = nc.PulseTrain(100, 1000 / 130, 0.06)
    charge, leaky = (nc.simulate(Leak(g, train), 999, solver=solver)["x"][-1] for g in (0, 0.1))
    assert charge == approx(780)
    assert leaky == approx(5.74296404, rel=1e-3 if isinstance(solver, nc.Heun) else 1e-6)


def test_hodgkin_huxley_under_a_train():
    run = nc.simulate(HodgkinHuxley(I=nc.PulseTrain(200, 1000 / 130, 0.06)), 200)
    assert (len(run.spikes), run["V"][-1]) == approx((13, -1.7396868), abs=1e-4)


@given(
    st.floats(0.1, 3),
    st.floats(1e-7, 0.3),
    st.floats(-5, 5),
    st.none() | st.integers(0, 6),
    st.none() | st.floats(0, 0.4),
)
@pytest.mark.slow
def test_any_train_is_its_pulses(period, width, start, count, gap):
    width, gap = width * period, gap and gap * period
    train = nc.PulseTrain(2, period, width, start=start, count=count, gap=gap)
    starts = start + period * np.arange(200 if count is None else count)
    phases = [(starts, 2)] + ([] if gap is None else [(starts + width + gap, -2)])
    times = np.linspace(0.01, 9.99, 41) + 1e-5 * np.pi
    since = [(times[:, None] - at, at, height) for at, height in phases]
    charge = sum(
        h * (np.clip(s, 0, width) - np.clip(-at, 0, width)).sum(axis=1) for s, at, h in since
    )
    level = sum(h * ((s >= 0) & (s < width)).sum(axis=1) for s, _, h in since)
    run = nc.simulate(proportional(0, Leak(g=0), disturbance=train), 10, times=times, band=1)
    assert run["e"] == approx(charge, abs=1e-11)
    assert run["disturbance"].tolist() == train(times).tolist() == level.tolist()


def test_every_number_of_a_train_is_a_path():
    loop = proportional(0, Leak(0, nc.PulseTrain(1, 1, 0.1, count=3)))
    over = {"plant.I.count": [0, 2, 5], "plant.I.width": [0.1, 1]}
    peaks = nc.sweep(loop, 10, over=over, band=1)["peak_error"][..., 0]
    assert peaks == approx(np.outer(*over.values()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 11}, "longer than its period"),
        ({"width": 4, "gap": 3}, "do not fit"),
        ({"width": 1, "count": 2.5}, "whole number"),
        ({"width": 1e-12}, "round-off"),
        ({"width": 1, "gap": -1}, "at least 0"),
    ],
)
def test_bad_trains(options, message):
    with pytest.raises(ValueError, match=message):
        nc.PulseTrain(1, 10, **options)


@pytest.mark.parametrize("solver", SOLVERS[:2])
@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda t: t % 100 < 1e-6, 50e-6),
        (lambda t: np.mod(30 - t, 100) < 2, 100),
        (lambda t: (t + 7) % 100 % 10 > 9.5, 250),
        (lambda t: t % 100, 250_000),
        (lambda t: np.floor(t / 1000) + np.ceil(t / 2500), 17_500),
        (lambda t: t // 1000 % 2 == 1, 2000),
        (lambda t: np.sin(np.pi * t / 50) > np.cos(1e-4), 50 * 1e-2 / np.pi),
        (lambda t: (np.sin(np.pi * t / 50) > 0) & (np.sin(np.pi * (t + 0.01) / 50) < 0), 0.5),
        (lambda t: np.interp(t % 100, [1, 1.001, 1.002], [0, 1, 0]), 0.05),
        (lambda t: np.interp(-t, [-20, -10], [1, 3], left=0, right=5), 70),
    ],
)
def test_no_pulse_is_lost(function, expected, solver):
    assert integral(function, 5000, solver) == approx(expected, rel=2e-5)


def test_a_table_of_a_state():
    grid = np.linspace(0, 3, 1000)
    plant = plant_of(lambda t, x, u: (np.interp(x, grid, 1 + np.minimum(grid, 1)),), x=0)
    assert nc.simulate(plant, 2)["x"][-1] == approx(1 + 2 * (2 - np.log(2)))


def test_a_table_of_parameters():
    class Ramp(Leak):
        heights: tuple = (0.0, 2.0, 1.0)

        def dynamics(self, t, x, u):
            return (np.interp(t, [1, 2, 4], self.heights),)

    assert nc.simulate(Ramp().replace({"heights.1": 4}), 5)["x"][-1] == approx(2 + 5 + 1)


@pytest.mark.parametrize(
    ("table", "message"), [([1, 0], "increasing"), ([0, np.nan], "NaN"), ([0], "one length")]
)
def test_bad_tables(table, message):
    with pytest.raises(ValueError, match=message):
        integral(lambda t: np.interp(t, table, [0, 1]), 1)


@pytest.mark.slow
def test_a_long_sum_is_right_and_its_code_is_no_longer():
    def signal(count):
        pulses = sum(nc.Pulse(i, i, 0.5) for i in range(count))
        return pulses + sum(nc.Sine(1, i + 1) for i in range(count)) + nc.Step(1, 7) + 2

    sources = [Experiment(Leak(0, signal(n)), 1).program.source for n in (5, 500)]
    assert sources[0].count("\n") == sources[1].count("\n")
    periods = np.arange(1, 61)
    waves = np.sum(periods / 2 / np.pi * (1 - np.cos(2 * np.pi * 70 / periods)))
    expected = 59 * 60 / 4 + waves + 63 + 140
    plant = Leak(0, signal(60))
    assert nc.simulate(plant, 70, times=[70])["x"][0] == approx(expected)
    changed = plant.replace({"I.terms.3.amplitude": 5})
    assert nc.simulate(changed, 70, times=[70], solver=nc.Stiff())["x"][0] == approx(expected + 1)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (
            lambda t: np.maximum(np.sin(2 * np.pi * t) - 0.99, 0),
            (0.141067360 - 0.99 * 0.141539473) / np.pi,
        ),
        (lambda t: np.maximum(0, 1 - abs(t % 1 - 0.5) / 0.01), 0.01),
        (
            lambda t: np.clip(100 * np.cos(2 * np.pi * t) - 99, 0, 5),
            100 * (0.141067360 - 0.99 * 0.141539473) / np.pi,
        ),
    ],
)
def test_no_pulse_between_two_corners_is_lost(function, expected):
    assert integral(function, 2000) == approx(2000 * expected, rel=1e-5)


@pytest.mark.slow
def test_a_wave_is_compared_exactly_at_any_step_and_of_any_sign():
    share = np.arccos(0.99) / np.pi
    assert integral(lambda t: np.sin(2 * np.pi * t) > 0.99, 300, nc.RK4(2)) == approx(300 * share)
    assert integral(lambda t: -2 * np.cos(1 - np.pi * t) <= 1.98, 300) == approx(300 * (1 - share))
    assert integral(lambda t: (np.sin(t) > -1.5) + 2.0 * (np.sin(t) >= 3), 10) == approx(10)
    waves = integral(lambda t: np.sin(t) * np.cos(t) + np.sin(2 * t) > 1.485, 100 * np.pi)
    assert waves == approx(100 * np.pi * share, rel=1e-5)


def test_drawn_pulses_must_fit_in_their_period():
    mismatch = nc.Mismatch({"plant.I.width": uniform(0.5, 1)})
    loop = proportional(0, Leak(I=nc.PulseTrain(1, 1, 0.5)), mismatch=mismatch)
    with pytest.raises(ValueError, match="pulses of plant.I do not fit"):
        nc.monte_carlo(loop, 1, trials=20)
