"""Switching surfaces: crossing them, sliding along them, and where that cannot be resolved."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from systems import Leak, plant_of, same

import neurocontrol as nc
from neurocontrol.controllers import SlidingMode, SuperTwisting
from neurocontrol.plants import FitzHughNagumo, HindmarshRose

SOLVERS = [None, nc.Adaptive(), nc.Stiff()]
SAMPLED = r"could not be located.*step of"


def final(function, duration, solver=None, **states):
    run = nc.simulate(plant_of(function, **states), duration, times=[duration], solver=solver)
    return [run[name][0] for name in states]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_motion_slides_and_leaves(solver):
    plant = plant_of(lambda t, x, u: (2 * np.sin(t) - np.sign(x),), x=0)
    run = nc.simulate(plant, 2, solver=solver)
    left = np.sqrt(3) - 2 * np.cos(run.t) - (run.t - np.pi / 6)
    assert run["x"] == approx(np.where(run.t < np.pi / 6, 0, left), abs=1e-7)
    assert "slid along a switching surface for a time of 0.523599" in str(run)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_relay_synchronises_two_neurons(solver):
    plant, reference = HindmarshRose(initial=(1.1, 0, 3)), HindmarshRose(initial=(0.1, 0, 3))
    run = nc.simulate(nc.ClosedLoop(plant, reference, SlidingMode(10, 0)), 50, solver=solver)
    assert 50 - run.metrics.sliding_time == approx(0.10909852, abs=1e-7)
    assert np.abs(run["e"][run.t > 0.11]).max() < (1e-7 if solver == nc.Stiff() else 1e-11)
    assert run.metrics.peak_input == 10


@pytest.mark.parametrize("saturation", [None, (-1.5, 2.5)])
def test_while_sliding_u_and_the_metrics_hold_the_equivalent_control(saturation):
    # The state never moves, so only the equivalent control can keep the steps short.
    loop = nc.ClosedLoop(
        Leak(), 0, SlidingMode(3, 0), disturbance=nc.Sine(1, 2), saturation=saturation
    )
    run = nc.simulate(loop, 5000, times=np.linspace(0, 5000, 777))
    assert run["u"] == approx(-np.sin(np.pi * run.t), abs=1e-9)
    metrics = run.metrics
    assert (metrics.effort, metrics.peak_input, metrics.sliding_time) == approx(
        (2500, 1, 5000), rel=1e-5
    )
    assert metrics.saturated_fraction == 0


@given(st.floats(0.5, 3), st.floats(0.2, 3), st.floats(-1, 1), st.floats(0, 2))
def test_the_ideal_relay_is_the_limit_of_a_thin_layer(gain, amplitude, start, switch_on):
    ideal = nc.ClosedLoop(
        Leak(initial=[start]),
        nc.Sine(0.3, 5),
        SlidingMode(gain, 0),
        disturbance=nc.Sine(amplitude, 3),
        switch_on=switch_on,
    )
    thin = ideal.replace({"controller.width": 1e-6})
    a, b = (nc.simulate(loop, 10, times=np.linspace(0, 10, 50)) for loop in (ideal, thin))
    assert a["e"] == approx(b["e"], abs=1e-5)
    assert (a.metrics.ise, a.metrics.effort) == approx((b.metrics.ise, b.metrics.effort), abs=1e-3)


@given(st.floats(-9, 6), st.floats(-6, 6))
def test_units_change_no_slide(size, time):
    a, s = 10**size, 10**time
    plant = Leak(g=0, I=nc.Sine(2 * a / s, 2 * np.pi * s), initial=[0])
    run = nc.simulate(nc.ClosedLoop(plant, 0, SlidingMode(a / s, 0)), 2 * s, times=[2 * s], band=a)
    assert (run["e"][0] / a, run.metrics.sliding_time / s) == approx((1.08794326, np.pi / 6))


def test_two_surfaces_slide_at_once():
    def rates(t, x, y, z, u):
        a, b = np.sign(x), np.sign(y)
        return np.sin(t) - 2 * a + b / 2, np.cos(t) - 2 * b - a / 2, a

    # 2a − b/2 = sin t and a/2 + 2b = cos t.
    expected = (2 * (1 - np.cos(5)) + np.sin(5) / 2) / 4.25
    assert final(rates, 5, x=0, y=0, z=0) == approx([0, 0, expected], abs=1e-7)


def test_two_surfaces_that_multiply_are_sampled():
    def rates(t, x, y, z, u):
        return -np.sign(x), -np.sign(y), np.sign(x) * np.sign(y)

    with pytest.warns(UserWarning, match=SAMPLED):
        assert final(rates, 1, x=0.2, y=0.3, z=0)[:2] == approx([0, 0], abs=2e-5)


def test_sliding_on_a_circle():
    def rates(t, x, y, u):
        pull = np.sign(x * x + y * y - 1)
        return -y - pull * x, x - pull * y

    assert final(rates, 20, x=2, y=0) == approx([np.cos(20), np.sin(20)], abs=1e-6)


def test_one_surface_that_is_written_in_several_ways():
    def rates(t, x, u):
        return (
            0.5 - np.sign(3 * x - 3) / 3 - np.heaviside(x - 1, 0) / 3 + np.where(1 > x, 0, -0.3),
        )

    assert final(rates, 5, x=0) == approx([1])


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        (lambda x: np.sign(x), 0),
        (lambda x: np.where(x > 0, 1, 0), 0),
        (lambda x: np.where(x >= 0, 1, 0), 2),
        (lambda x: np.where(x > 0, 2, 1), 4),
        (lambda x: np.where(x > 0, 2, -1), -2),
    ],
)
def test_a_start_on_the_surface_goes_where_python_would(rate, expected):
    assert final(lambda t, x, u: (rate(x),), 2, x=0) == approx([expected])


@pytest.mark.parametrize("width", [1e-3, 1e-9])
@pytest.mark.parametrize(
    "inside",
    [
        lambda x, w: abs(x - 5) < w,
        lambda x, w: (x > 5 - w) & (x < 5 + w),
        lambda x, w: np.maximum(x - 5, 5 - x) / w - 1 < 0,
    ],
)
def test_a_thin_strip_is_not_stepped_over(inside, width):
    found = final(lambda t, x, q, u: (1, np.where(inside(x, width), 1 / width, 0)), 1e3, x=0, q=0)
    assert found[1] == approx(2, rel=1e-3)


def test_a_wave_of_a_state_is_resolved():
    found = final(lambda t, x, q, u: (1, np.sin(20 * x) > 0.999), 10 * np.pi, x=0, q=0)
    assert found[1] == approx(10 * np.arccos(0.999), rel=1e-5)


def test_a_branch_that_is_undefined_beyond_its_surface():
    found = final(lambda t, x, q, u: (-1, np.where(x > 0, np.sqrt(x), 1)), 2, x=1, q=0)
    assert found[1] == approx(5 / 3)


def test_a_quantiser_is_crossed_and_slid_along():
    run = nc.simulate(plant_of(lambda t, x, u: (0.5 - np.floor(x),), x=5.5), 10)
    arrival = 0.5 / 4.5 + sum(1 / (k - 0.5) for k in (4, 3, 2, 1))
    assert run["x"][-1] == approx(1)
    assert f"for a time of {10 - arrival:.6g}" in str(run)


def test_a_continuous_law_with_two_gains_is_not_taken_for_chatter():
    class Lopsided(nc.Controller):
        def output(self, t, z, measured):
            return -np.where(measured.e > 0, 5, 3) * measured.e

    loop = nc.ClosedLoop(HindmarshRose(initial=(1, 0, 3)), HindmarshRose(), Lopsided())
    assert nc.simulate(loop, 2e4, times=[]).metrics.steady_peak < 1e-7


def test_the_order_is_kept_across_a_jump():
    def error(step):
        solver, starts = nc.Adaptive(0.9, 1e6, max_step=step), np.linspace(0, 0.5, 17)
        plant = plant_of(lambda t, x, u: (np.where(x < 1, 2 - x, 3 * (4 - x)),), x=0)
        found = [
            nc.simulate(plant.replace(initial=[x]), 1, times=[1], solver=solver)["x"][0]
            for x in starts
        ]
        return np.abs(found - (4 - 3 * np.exp(-3 * (1 - np.log(2 - starts))))).mean()

    assert np.log2(error(0.04) / error(0.01)) / 2 == approx(5, abs=0.5)


def test_the_exponents_take_the_jump_at_a_surface():
    # Between switches volume shrinks at the rate 1/2, and the switch keeps the speed across it.
    def rates(t, x, v, u):
        return v, -x - v / 2 + np.sign(v)

    exponents = nc.analysis.lyapunov_spectrum(plant_of(rates, x=5, v=0), 5000).exponents
    rest = 1 / np.tanh(np.pi / 4 / np.sqrt(15 / 16) / 2)  # the turning point of the cycle
    half_period = np.pi / np.sqrt(15 / 16)
    expected = -0.5 + np.log((rest + 1) / (rest - 1)) / half_period
    assert exponents == approx([0, expected], abs=2e-3)


def test_trials_that_slide_cross_or_have_a_layer_do_not_affect_each_other():
    loop = nc.ClosedLoop(
        FitzHughNagumo(), nc.Sine(1, 10), SlidingMode(1, 0), mismatch=nc.Mismatch(0.1)
    )
    over = {"controller.width": [0, 0.1], "controller.gain": [0.2, 1, 3]}
    study = nc.sweep(loop, 30, over=over, trials=4)
    assert same(study, nc.sweep(loop, 30, over=over, trials=4, workers=1))
    assert study["sliding_time"][0, 2].min() > 25
    assert not study["sliding_time"][1].any()
    for index in (0, 0, 1), (0, 1, 3), (0, 2, 0), (1, 1, 2):
        metrics = study.replay(index, times=[]).metrics
        assert all(
            metrics[name] == study[name][index] for name in ("ise", "effort", "sliding_time")
        )


def test_super_twisting_goes_on_with_a_small_step_and_one_warning():
    loop = nc.ClosedLoop(Leak(g=0, initial=[1]), 0, SuperTwisting(3, 4), disturbance=nc.Sine(1, 6))
    with pytest.warns(UserWarning, match=SAMPLED + " 0.0001") as caught:
        run = nc.simulate(loop, 10, times=np.linspace(0, 10, 101))
    assert len(caught) == 1
    late = run.t > 3
    assert np.abs(run["e"][late]).max() < 1e-6
    assert run["controller.w"][late] == approx(-run["disturbance"][late], abs=2e-3)

    def rates(t, x):
        return x[1] - 3 * np.sqrt(x[0]) + np.sin(np.pi * t / 3), -4

    early = solve_ivp(rates, (0, 0.3), [1, 0], rtol=1e-11, atol=1e-12).y[0, -1]
    assert run["e"][3] == approx(early)


def test_in_a_network_a_crossing_is_exact_and_sliding_is_sampled():
    class Threshold(nc.Coupling):
        def current(self, t, post, pre):
            return np.heaviside(1e-3 - abs(pre[0] - 1), 0)

    chain = nx.path_graph(2, nx.DiGraph)
    pair = nc.Network(Leak(g=0), Threshold(chain, 1), parameters={"I": [1, 0]}, initial=[[0], [0]])
    assert nc.simulate(pair, 100)["x"][1, -1] == approx(2e-3)

    ring = nc.Network(FitzHughNagumo(), nc.GapJunction(nx.cycle_graph(20), 0.1))
    with pytest.warns(UserWarning, match=SAMPLED):
        run = nc.simulate(nc.ClosedLoop(ring, 0, SlidingMode(3, 0)), 10, times=[])
    assert run.metrics.steady_peak < 5 * 1e-4  # the greatest speed, times the step


def test_edges_that_chatter_are_sampled():
    class Relay(nc.Coupling):
        def current(self, t, post, pre):
            return np.sign(pre[0] - post[0])

    pair = nc.Network(Leak(g=0), Relay(nx.path_graph(2), 1), initial=[[0], [1]])
    with pytest.warns(UserWarning, match=SAMPLED):
        run = nc.simulate(pair, 2, times=[0.25, 2])
    assert run["x"] == approx(np.array([[0.25, 0.5], [0.75, 0.5]]), abs=5e-5)


@pytest.mark.slow
def test_a_stiff_plant_slides():
    def rates(t, x, y, u):
        return y - 2 * np.sign(x), 1e7 * (np.sin(t) + x - y)

    assert final(rates, 10, x=1, y=0) == approx([0, np.sin(10)], abs=1e-6)


def test_super_twisting_between_two_moving_states_is_not_taken_for_a_slide():
    plant = Leak(I=1.5 + nc.Sine(0.5, 6), initial=[1])
    loop = nc.ClosedLoop(plant, Leak(I=1.5), SuperTwisting(1.5, 1.1))
    with pytest.warns(UserWarning, match=SAMPLED):
        run = nc.simulate(loop, 10, times=[], solver=nc.Auto(max_steps=10**6))
    assert (run.metrics.steady_peak, run.metrics.sliding_time) == approx((0, 0), abs=1e-6)
    with pytest.raises(ValueError, match="no decay rate"):
        run.decay_rate()
