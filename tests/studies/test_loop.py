"""The meaning of each option of a loop, and of each metric, on systems with closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from systems import Leak, plant_of, proportional

import neurocontrol as nc

INTEGRATOR = Leak(g=0, initial=[1])


@given(st.floats(1, 5), st.floats(0, 3), st.floats(0.002, 0.5))
def test_metrics_of_an_exponential(k, on, band):
    metrics = nc.simulate(proportional(k, INTEGRATOR, switch_on=on), on + 10, band=band).metrics
    ise = -np.expm1(-20 * k) / (2 * k)
    assert (metrics.ise, metrics.effort) == approx((ise, k * k * ise), rel=1e-7)
    assert metrics.iae == approx(-np.expm1(-10 * k) / k, rel=1e-7)
    assert (metrics.peak_error, metrics.peak_input) == approx((1, k))
    assert metrics.steady_peak == approx(np.exp(-8 * k), abs=1e-9)
    rms = np.sqrt((np.exp(-16 * k) - np.exp(-20 * k)) / (4 * k))
    assert metrics.steady_rms == approx(rms, abs=1e-9)
    assert metrics.settling_time == approx(-np.log(band) / k, rel=1e-6)


@pytest.mark.parametrize("solver", [None, nc.RK4(0.037)])
def test_metrics_of_a_sine_that_no_state_follows(solver):
    metrics = nc.simulate(proportional(0, Leak(), nc.Sine(2, 1)), 500, solver=solver).metrics
    assert (metrics.ise, metrics.iae) == approx((1000, 2000 / np.pi), rel=1e-4)
    assert (metrics.peak_error, metrics.steady_rms) == approx((2, np.sqrt(2)), rel=1e-4)
    assert metrics.settling_time == np.inf


def test_a_peak_between_steps_sets_the_settling_time():
    # e = t·exp(−t) peaks at 1/e; the band is passed only between t = 0.9986 and 1.0014.
    plant = plant_of(lambda t, x, y, u: (y - x, -y), x=0, y=1)
    metrics = nc.simulate(proportional(0, plant), 20, band=(1 - 1e-6) / np.e).metrics
    assert metrics.peak_error == approx(1 / np.e, rel=1e-7)
    assert metrics.settling_time == approx(1 + np.sqrt(2e-6), abs=1e-4)


def test_an_error_that_never_leaves_the_band():
    loop = proportional(1, Leak(initial=[0.005]), switch_on=1)
    assert nc.simulate(loop, 5, band=0.01).metrics.settling_time == 0


def test_saturation():
    run = nc.simulate(proportional(1, INTEGRATOR, saturation=(-0.25, None), switch_on=1), 11)
    assert run.metrics.saturated_fraction == approx(0.3, abs=1e-4)
    assert run.metrics.peak_input == 0.25
    assert run.metrics.effort == approx(3 / 16 + 1 / 32, rel=1e-5)
    assert np.all(run["u"][run.t < 1] == 0)
    assert np.all(run["u"][(run.t >= 1) & (run.t < 3.9)] == -0.25)


def test_the_input_is_zero_until_it_acts_even_outside_the_limits():
    loop = proportional(0, saturation=(1, 2), switch_on=1, sample_period=0.5, delay=1)
    run = nc.simulate(loop, 5, times=[0.5, 1.5, 2, 4])
    assert list(run["u"]) == [0, 0, 1, 1]
    assert (run.metrics.effort, run.metrics.saturated_fraction) == approx((3, 0.75))


@pytest.mark.parametrize("k", [5, 19, 21])
def test_sampled_control(k):
    run = nc.simulate(proportional(k, INTEGRATOR, sample_period=0.1), 5, times=np.arange(50) / 10)
    assert run["e"] == approx((1 - 0.1 * k) ** np.arange(50), abs=1e-12, rel=1e-10)
    assert run["u"] == approx(-k * run["e"], abs=1e-12)


@given(st.integers(0, 12), st.integers(0, 5))
def test_delay(lag, on):
    loop = proportional(1, INTEGRATOR, sample_period=0.1, delay=0.1 * lag, switch_on=0.1 * on)
    x = [1.0]
    for n in range(40):
        x.append(x[n] - 0.1 * (x[n - lag] if n - lag >= on else 0))
    assert nc.simulate(loop, 4, times=np.arange(41) / 10)["e"] == approx(x, abs=1e-12)


class Integral(nc.Controller):
    states = {"z": 0.5}

    def output(self, t, z, measured):
        return 0

    def dynamics(self, t, z, measured, u):
        return (measured.e,)


def test_states_are_held_until_switch_on_unless_the_law_is_an_observer():
    class Observer(Integral):
        observer = True

    for law, expected in ((Integral(), [0.5, 1.5]), (Observer(), [2.5, 3.5])):
        run = nc.simulate(nc.ClosedLoop(INTEGRATOR, 0, law, switch_on=2), 3, times=[2, 3])
        assert run["controller.z"] == approx(expected)


def test_states_integrate_the_held_measurement():
    loop = nc.ClosedLoop(Leak(g=0, I=1), 0, Integral(), sample_period=1)
    assert nc.simulate(loop, 3.5, times=[3.5])["controller.z"][0] == approx(0.5 + 0 + 1 + 2 + 1.5)


def test_a_discrete_controller():
    class Accumulator(nc.Controller):
        states = {"total": 0.0, "last": 0.0}

        def output(self, t, z, measured):
            return -z[0] - 2 * measured.e

        def update(self, t, z, measured, u):
            return z[0] + 0.3 * measured.e, u

    x, total, last, rows = 1.0, 0.0, 0.0, []
    for n in range(30):
        u = max(-total - 2 * x, -1.5) if n >= 3 else 0
        rows.append((x, total, last, u))
        x, total, last = x + 0.1 * u, total + 0.3 * x * (n >= 3), u
    options = {"switch_on": 0.3, "saturation": (-1.5, None)}
    loop = nc.ClosedLoop(INTEGRATOR, 0, Accumulator(), sample_period=0.1, **options)
    run = nc.simulate(loop, 3, times=np.arange(30) / 10)
    names = "e", "controller.total", "controller.last", "u"
    assert np.column_stack([run[name] for name in names]) == approx(np.array(rows), abs=1e-12)
    with pytest.raises(ValueError, match="discrete.*sample_period"):
        loop.replace(sample_period=None)


def test_a_disturbance_is_not_part_of_u():
    run = nc.simulate(proportional(3, disturbance=2), 20)
    assert (run["e"][-1], run["u"][-1]) == approx((0.5, -1.5))


def test_a_reference_that_is_a_sum_of_signals():
    signal = 1 - nc.Step(2, 1) + 3 * nc.Pulse(1, 2, 0.5) + nc.Sine(1, 4) + nc.Trace([0, 4], [0, 2])
    t = np.linspace(0, 5, 41)
    expected = 1 - 2 * (t >= 1) + 3 * ((t >= 2) & (t < 2.5)) + np.sin(np.pi * t / 2)
    expected += np.minimum(t / 2, 2)
    assert nc.simulate(proportional(reference=signal), 5, times=t)["reference"] == approx(expected)
    assert signal(t) == approx(expected)


@pytest.mark.parametrize("k", [0.05, 2, -0.1])
def test_decay_rate(k):
    assert nc.simulate(proportional(k, INTEGRATOR), 100).decay_rate() == approx(k, rel=1e-3)


def test_decay_rate_of_an_oscillation():
    plant = plant_of(lambda t, x, y, u: (y - 0.1 * x, -x - 0.1 * y), x=0, y=1)
    assert nc.simulate(proportional(0, plant), 1000).decay_rate() == approx(0.1, rel=0.01)
    with pytest.raises(ValueError, match="solver's noise"):
        nc.simulate(proportional(), 10).decay_rate()
