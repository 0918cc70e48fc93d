"""Orders, edges in time, noise and failure."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from systems import PUEBLA, ROUGH, Leak, Quadratic, plant_of, proportional

import neurocontrol as nc
from neurocontrol.controllers import MEC
from neurocontrol.plants import HindmarshRose, HodgkinHuxley

# x = 1/(1 + t²): nonlinear, and dependent on time.
BELL = plant_of(lambda t, x, u: (u - 2 * t * x**2,), x=1)


def forced_step(dt):
    return nc.Adaptive(rtol=0.9, atol=1e6, max_step=dt)


ORDERS = [(nc.Heun, 2, 0.01), (nc.RK4, 4, 0.005), (forced_step, 5, 0.04)]


@pytest.mark.parametrize(("solver", "order", "dt"), ORDERS)
def test_order_of_the_dense_output(solver, order, dt):
    times = np.linspace(0, 2, 1777)
    errors = [
        np.abs(nc.simulate(BELL, 2, times=times, solver=solver(h))["x"] - 1 / (1 + times**2)).max()
        for h in (dt, dt / 2)
    ]
    assert np.log2(errors[0] / errors[1]) == approx(order, abs=0.2)


@pytest.mark.parametrize(("solver", "order", "dt"), ORDERS)
def test_order_of_the_integrals(solver, order, dt):
    exact = 1 / 5 + np.arctan(2) / 2
    errors = [
        abs(nc.simulate(proportional(0, BELL), 2, solver=solver(h)).metrics.ise - exact)
        for h in (dt, dt / 2)
    ]
    assert np.log2(errors[0] / errors[1]) == approx(order, abs=0.3)


@pytest.mark.parametrize(("solver", "order"), [(nc.Heun, 2), (nc.RK4, 4), (forced_step, 5)])
def test_exact_on_polynomials_up_to_the_order_and_no_further(solver, order):
    plant = plant_of(lambda t, x, y, u: (t ** (order - 1), t**order), x=0, y=0)
    run = nc.simulate(plant, 1, times=[1], solver=solver(0.5))
    assert run["x"][0] == approx(1 / order, abs=1e-14)
    assert abs(run["y"][0] - 1 / (order + 1)) > 1e-7


@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-11])
def test_the_error_follows_the_tolerance(rtol):
    circle = plant_of(lambda t, x, y, u: (y, -x), x=0, y=1)
    run = nc.simulate(circle, 10, solver=nc.Adaptive(rtol, rtol))
    assert rtol / 100 < np.abs(run["x"] - np.sin(run.t)).max() < 10 * rtol


def test_a_whole_loop_agrees_with_scipy():
    plant, reference = HindmarshRose(b=2.9, I=2.0, r=0.01), HindmarshRose(I=3.5, initial=(1, 0, 3))
    loop = nc.ClosedLoop(
        plant,
        reference,
        MEC(0.7, 0.3),
        saturation=(-0.5, 0.6),
        switch_on=13.7,
        disturbance=nc.Sine(0.4, 9),
    )

    def rates(t, s, on):
        e = s[0] - s[3]
        eta = (s[6] + e) / 0.3
        u = on * np.clip(-e / 0.7 - eta, -0.5, 0.6)
        driven = plant.dynamics(t, s[:3], u + 0.4 * np.sin(2 * np.pi * t / 9))
        return [
            *driven,
            *reference.dynamics(t, s[3:6], 0),
            -u - eta,
            on * e * e,
            on * abs(e),
            u * u,
        ]

    state = [*plant.initial, *reference.initial, 0.9, 0, 0, 0]
    for span, on in (((0, 13.7), 0), ((13.7, 80), 1)):
        state = solve_ivp(rates, span, state, "DOP853", args=(on,), rtol=1e-12, atol=1e-12).y[:, -1]
    run = nc.simulate(loop, 80)
    assert [run[f"plant.{name}"][-1] for name in "xyz"] == approx(state[:3], rel=1e-5)
    assert (run.metrics.ise, run.metrics.iae, run.metrics.effort) == approx(state[7:], rel=1e-5)
    assert 0 < run.metrics.saturated_fraction < 1


@pytest.mark.parametrize("solver", [None, nc.RK4(0.03)])
@pytest.mark.parametrize(
    "system",
    [
        Leak(I=nc.Pulse(100, 500, 0.01)),
        Leak(I=nc.Step(100, 500) - nc.Step(100, 500.01)),
        Leak(I=nc.Trace([500, 500, 500.01, 500.01], [0, 100, 100, 0])),
        proportional(disturbance=nc.Pulse(100, 500, 0.01)),
        plant_of(lambda t, x, u: (np.where((t > 500) & (t < 500.01), 100, 0) - x,), x=0),
        plant_of(lambda t, x, u: (100 * (abs(t - 500.005) < 0.005) - x,), x=0),
    ],
    ids=range(6),
)
def test_a_late_short_pulse_is_never_stepped_over(system, solver):
    run = nc.simulate(system, 1000, times=[500.01], solver=solver)
    assert run["x" if "x" in run else "e"][0] == approx(0.995017, abs=1e-6)


def test_an_edge_off_the_grid_keeps_the_order():
    def error(dt):
        run = nc.simulate(Leak(I=nc.Step(1, 1.005)), 3, times=[3], solver=nc.RK4(dt))
        return abs(run["x"][0] - (1 - np.exp(1.005 - 3)))

    assert error(0.01) < 1e-10
    assert np.log2(error(0.02) / error(0.01)) == approx(4, abs=0.1)


@pytest.mark.parametrize("solver", [nc.Adaptive(), nc.RK4(0.01), nc.Heun(0.01)])
@pytest.mark.parametrize("on", [0, 1e-15, 0.3, 0.1 * 3, 0.3 - 1e-15, 0.3 + 1e-15])
def test_coinciding_edges(solver, on):
    loop = proportional(2, Leak(g=0, initial=[1]), sample_period=0.1, switch_on=on)
    run = nc.simulate(loop, 1, solver=solver)
    assert run["e"][-1] == approx(0.8 ** (10 - round(10 * on)), rel=1e-12)


@given(st.lists(st.tuples(st.floats(-1, 6), st.floats(-5, 5)), min_size=1, max_size=8))
def test_a_trace_is_integrated_exactly(samples):
    t, values = np.array(sorted((round(t, 3), v) for t, v in samples)).T
    edges = np.unique(np.clip([0, *t, 5], 0, 5))
    expected = np.diff(edges) @ np.interp((edges[1:] + edges[:-1]) / 2, t, values)
    run = nc.simulate(Leak(g=0, I=nc.Trace(t, values)), 5, times=[5])
    assert run["x"][0] == approx(expected, abs=1e-10)


def test_recording_never_changes_the_result():
    runs = [nc.simulate(ROUGH, 50, times=times) for times in (None, [50], np.linspace(0, 50, 777))]
    assert runs[0].metrics == runs[1].metrics == runs[2].metrics
    assert runs[0]["e"][-1] == runs[1]["e"][-1] == runs[2]["e"][-1]


def test_measurement_noise_does_not_depend_on_the_step():
    times = np.linspace(0, 30, 61)
    solvers = nc.RK4(0.004), nc.RK4(0.002), nc.RK4(0.0031), nc.Adaptive()
    first, *others = (nc.simulate(ROUGH, 30, times=times, solver=s)["u"] for s in solvers)
    for other in others:
        assert other == approx(first, abs=1e-5)
    assert np.abs(nc.simulate(ROUGH.replace(noise=None), 30, times=times)["u"] - first).max() > 0.01


def test_measurement_noise_has_the_stated_size_and_is_held():
    noise = nc.Noise(measurement=0.3, relative=0.2, period=0.5)
    loop = proportional(0, Leak(g=0, initial=[2]), noise=noise)
    run = nc.simulate(loop, 5000, times=np.arange(0, 5000, 0.25))
    early, late = run["measured"].reshape(-1, 2).T
    assert np.array_equal(early, late)
    assert (early.mean(), early.std()) == approx((2, 0.5), abs=0.015)
    assert np.all(run["e"] == 2)


@pytest.mark.parametrize("solver", [nc.Heun(0.01), nc.Heun(0.001), nc.RK4(0.01), None])
def test_white_noise_is_not_scaled_by_the_step(solver):
    study = nc.monte_carlo(
        proportional(noise=nc.Noise(process=0.5)), 100, trials=512, solver=solver
    )
    assert np.mean(study["steady_rms"] ** 2) == approx(0.125, rel=0.04)
    assert solver or isinstance(study.solver, nc.RK4)


def test_white_noise_is_stratonovich():
    # dx = x∘dW gives x = exp(W), whose logarithm has mean 0; Itô's reading would give −t/2.
    plant = plant_of(lambda t, x, u: (x * u,), x=1)
    loop = proportional(0, plant, plant.replace(initial=[0]), noise=nc.Noise(process=1))
    final = np.log(nc.monte_carlo(loop, 1, trials=4000, solver=nc.Heun(0.002))["state_error"])
    assert (final.mean(), final.var()) == approx((0, 1), abs=0.06)


def test_the_chosen_step_suits_a_neuron_that_noise_makes_spike():
    loop = proportional(0, HodgkinHuxley(), noise=nc.Noise(process=4))
    study = nc.monte_carlo(loop, 500, trials=32)
    assert not study["diverged"].any()
    assert np.median(study["peak_error"]) > 90


def test_white_noise_refuses_other_solvers():
    multiplicative = plant_of(lambda t, x, u: (x * u,), x=1)
    with pytest.raises(ValueError, match="only additive.*nc.Heun"):
        nc.simulate(
            proportional(0, multiplicative, noise=nc.Noise(process=1)), 1, solver=nc.RK4(0.1)
        )
    with pytest.raises(ValueError, match="too rough.*nc.Heun"):
        nc.simulate(proportional(noise=nc.Noise(process=0.5)), 1, solver=nc.Adaptive())


def test_white_noise_needs_a_linear_input():
    loop = proportional(0, plant_of(lambda t, x, u: (np.tanh(u),), x=0), noise=nc.Noise(process=1))
    with pytest.raises(ValueError, match="not linear in the input"):
        nc.simulate(loop, 1, solver=nc.Heun(0.01))


def test_a_step_that_is_too_large():
    with pytest.raises(nc.DivergenceError, match="dt = 0.5 may be too large"):
        nc.simulate(HodgkinHuxley(I=10), 100, solver=nc.RK4(0.5))


def test_a_blow_up_keeps_the_partial_run():
    with pytest.raises(nc.DivergenceError, match="unstable") as caught:
        nc.simulate(Quadratic(), 2)
    error = caught.value
    assert error.time == approx(1, abs=1e-6)
    assert error.state["x"] > 1e6
    early = error.run.t < 0.9
    assert error.run["x"][early] == approx(1 / (1 - error.run.t[early]), rel=1e-6)


@pytest.mark.parametrize("start", [1, -1])
def test_nan_is_never_silent(start):
    with pytest.raises(nc.DivergenceError, match="root or logarithm"):
        nc.simulate(plant_of(lambda t, x, u: (-1 - np.sqrt(x),), x=start), 5)


def test_saturation_does_not_hide_a_nan():
    class Root(nc.Controller):
        def output(self, t, z, measured):
            return np.sqrt(measured.e)

    with pytest.raises(nc.DivergenceError):
        nc.simulate(nc.ClosedLoop(Leak(), 1, Root(), saturation=(-1, 1)), 1)


def test_a_run_that_crawls_stops_at_the_step_limit():
    with pytest.raises(nc.DivergenceError, match="limit of 20,000,000 steps"):
        nc.simulate(Leak(g=1e9, I=1), 10, solver=nc.Adaptive())
    with pytest.raises(nc.DivergenceError, match="limit of 100 steps"):
        nc.simulate(PUEBLA, 1000, solver=nc.Adaptive(max_steps=100))


def test_a_jump_in_the_rates_is_crossed_late_in_a_run():
    plant = plant_of(lambda t, x, u: (np.where(x > 0, 100, 1),), x=-1e5)
    assert nc.simulate(plant, 1e5 + 1, times=[1e5 + 1])["x"][0] == approx(100, rel=1e-5)


def test_the_chosen_step_resolves_a_fast_reference():
    loop = proportional(0, Leak(), nc.Sine(1, 0.05) + nc.Step(1, 1), noise=nc.Noise(process=1e-6))
    run = nc.simulate(loop, 10)
    assert run.solver.dt <= 0.002
    assert run.metrics.ise == approx(5 + 9, rel=1e-3)
