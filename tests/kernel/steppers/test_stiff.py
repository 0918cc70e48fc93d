"""The implicit stepper, and the default solver's change-over to it."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from systems import PUEBLA_HH, Leak, plant_of, proportional

import neurocontrol as nc
from neurocontrol.controllers import SlidingMode
from neurocontrol.kernel import batch
from neurocontrol.plants import HodgkinHuxley

BELL = plant_of(lambda t, x, u: (u - 2 * t * x**2,), x=1)  # x = 1/(1 + t²)
INHIBITED = HodgkinHuxley(I=nc.Pulse(-100, 10, 30))


class Robertson(nc.Plant):
    states = {"a": 1.0, "b": 0.0, "c": 0.0}

    def dynamics(self, t, x, u):
        a, b, c = x
        return u - 0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2


class Linear(nc.Plant):
    states = {"x": 1.0, "y": 1.0, "z": 1.0}
    A: np.ndarray = np.zeros((3, 3))

    def dynamics(self, t, x, u):
        return self.A @ np.array(x)


def forced_step(dt):
    return nc.Stiff(rtol=0.9, atol=1e6, max_step=dt)


def test_order_of_the_dense_output_and_the_integrals():
    times, exact = np.linspace(0, 2, 1777), 1 / 5 + np.arctan(2) / 2
    runs = [
        nc.simulate(proportional(0, BELL), 2, times=times, solver=forced_step(h))
        for h in (0.04, 0.02)
    ]
    paths = [np.abs(run["e"] - 1 / (1 + times**2)).max() for run in runs]
    integrals = [abs(run.metrics.ise - exact) for run in runs]
    assert np.log2([paths[0] / paths[1], integrals[0] / integrals[1]]) == approx([5, 5], abs=0.3)


def test_an_infinitely_fast_decay_is_damped_in_one_step():
    run = nc.simulate(Leak(g=1e15, initial=[1]), 1e6, times=[1, 1e6], solver=forced_step(1e6))
    assert np.abs(run["x"]).max() < 1e-12


@pytest.mark.parametrize("solver", [nc.Stiff(), None])
def test_robertson(solver):
    run = nc.simulate(Robertson(), 1e11, times=[40, 1e11], solver=solver)
    assert [run[name][0] for name in "abc"] == approx(
        [0.71582707, 9.1855348e-6, 0.28416375], rel=1e-6
    )
    assert run["a"][1] == approx(2.0833401e-8, rel=1e-2)  # Hairer and Wanner's reference value


@pytest.mark.parametrize("solver", [nc.Stiff(), None])
@pytest.mark.parametrize("rate", [1e5, 1e12])
def test_the_path_between_long_steps_stays_on_the_slow_manifold(solver, rate):
    def rates(t, x, clock, u):
        return np.cos(clock) - rate * (x - np.sin(clock)), 1

    run = nc.simulate(plant_of(rates, x=0, clock=0), 30, solver=solver)
    assert run["x"] == approx(np.sin(run.t), abs=1e-6)


@given(st.integers(0, 1000), st.floats(3, 8))
def test_linear_systems_in_any_units(seed, stiffness):
    random = np.random.default_rng(seed)
    basis = np.linalg.qr(random.normal(size=(3, 3)))[0]
    rates, units = np.array([-0.3, -2, -(10**stiffness)]), 10 ** random.uniform(-9, 6, 3)
    plant = Linear(units[:, None] * (basis * rates) @ basis.T / units, initial=units)
    run = nc.simulate(plant, 3, times=[3])
    expected = basis @ expm(np.diag(3 * rates)) @ basis.T @ np.ones(3)
    assert [run[name][0] for name in "xyz"] / units == approx(expected, abs=1e-6)


def test_van_der_pol_against_scipy():
    def rates(t, x, y, u=0):
        return y, 1000 * (1 - x * x) * y - x

    expected = solve_ivp(
        lambda t, x: rates(t, *x), (0, 2000), [2, 0], "LSODA", rtol=1e-11, atol=1e-12
    )
    run = nc.simulate(plant_of(rates, x=2, y=0), 2000, times=[2000])
    assert run["x"][0] == approx(expected.y[0, -1], abs=1e-6)


@pytest.mark.parametrize("solver", [nc.Stiff(), None])
def test_the_rebound_of_hodgkin_huxley_alone_and_in_a_network(solver):
    alone = nc.simulate(INHIBITED, 100, solver=solver).spikes
    assert alone == approx([53.55], abs=0.05)
    start = [INHIBITED.initial] * 20
    chain = nc.Network(INHIBITED, nc.GapJunction(nx.path_graph(20), 0.3), initial=start)
    assert nc.simulate(chain, 100, solver=solver, times=[]).spikes[19] == approx(alone, abs=1e-3)


def test_a_stiff_network_against_its_matrix_exponential():
    leaks, graph = np.array([1e8, 1, 0.1, 1e5, 0.5]), nx.cycle_graph(5)
    network = nc.Network(
        Leak(), nc.GapJunction(graph, 0.7), parameters={"g": leaks}, initial=np.ones((5, 1))
    )
    values, basis = np.linalg.eigh(-np.diag(leaks) - 0.7 * nx.laplacian_matrix(graph).toarray())
    expected = basis @ (np.exp(2 * values) * basis.sum(axis=0))
    assert nc.simulate(network, 2, times=[2], solver=nc.Stiff())["x"][:, 0] == approx(
        expected, abs=1e-7
    )


def test_a_stiff_trial_and_its_neighbours_do_not_affect_each_other():
    loop, over = proportional(0, INHIBITED), {"plant.I.amplitude": [-100, 10, -5, -150, 0] * 4}
    study = nc.sweep(loop, 80, over=over)
    assert not study["diverged"].any()
    for point in range(5):
        assert study["ise"][point, 0] == study["ise"][point + 15, 0]
        assert study.replay((point, 0), times=[]).metrics.ise == study["ise"][point, 0]


def test_a_run_that_is_not_stiff_never_builds_a_jacobian(monkeypatch):
    built, original = [], batch.make_implicit
    monkeypatch.setattr(batch, "make_implicit", lambda *a: built.append(1) or original(*a))
    nc.simulate(PUEBLA_HH, 2000, times=[])
    assert not built
    nc.simulate(INHIBITED, 100, times=[])
    assert built


def test_growth_is_not_damped():
    with pytest.raises(nc.DivergenceError, match="diverged"):
        nc.simulate(Leak(g=-1e6, initial=[1]), 1e3, solver=nc.Stiff())


@pytest.mark.parametrize(
    ("rtol", "width"), [(1e-8, 1e-7), (1e-8, 1e-9), (1e-6, 1e-5), (1e-4, 1e-3)]
)
def test_a_layer_that_is_thinner_than_the_tolerance(rtol, width):
    loop = nc.ClosedLoop(Leak(0.1, -6.5, initial=[-65]), -55, SlidingMode(3, width))
    arrival = 10 * np.log(1.5)
    effort = nc.simulate(loop, 100, times=[], solver=nc.Auto(rtol)).metrics.effort
    assert effort == approx(9 * arrival + (100 - arrival), rel=max(1e-3, 1000 * rtol))


@pytest.mark.parametrize(("target", "gain"), [(-100, 100), (20, 1000)])
def test_a_layer_far_thinner_than_the_tolerance_acts_like_the_relay(target, gain):
    relay = nc.ClosedLoop(HodgkinHuxley(), target, SlidingMode(gain, 0))
    layer = relay.replace({"controller.width": 1e-7})
    efforts = [nc.simulate(loop, 100, times=[]).metrics.effort for loop in (relay, layer)]
    assert efforts[1] == approx(efforts[0], rel=1e-5)
