"""No answer depends on the units that a model is written in."""

import functools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import gammainc
from systems import Leak, plant_of, proportional

import neurocontrol as nc
from neurocontrol.controllers import MEC, PID, Diffusive
from neurocontrol.plants import HindmarshRose, HodgkinHuxley


class Rescaled(nc.Plant):
    """FitzHugh–Nagumo, with v, w, the input and the time each in a unit of its own."""

    states = {"v": 0.0, "w": 0.0}
    volt: float = 1.0
    other: float = 1.0
    ampere: float = 1.0
    second: float = 1.0
    I: float = 0.5

    def dynamics(self, t, x, u):
        v, w = x[0] / self.volt, x[1] / self.other
        dv, dw = v - v**3 / 3 - w + self.I + u / self.ampere, 0.08 * (v + 0.7 - 0.8 * w)
        return dv * self.volt / self.second, dw * self.other / self.second


@functools.cache
def scores(volt, other, ampere, second):
    plant = Rescaled(volt, other, ampere, second, initial=(volt, 0))
    loop = nc.ClosedLoop(
        plant,
        plant.replace(I=0.7, initial=(0, 0)),
        PID(3 * ampere / volt, 0.2 * ampere / volt / second, 0),
        saturation=(-ampere, None),
        switch_on=20 * second,
    )
    run = nc.simulate(loop, 100 * second, band=0.02 * volt)
    units = {"ise": volt**2 * second, "iae": volt * second, "effort": ampere**2 * second}
    units |= {"peak_error": volt, "steady_rms": volt, "peak_input": ampere, "settling_time": second}
    return [run.metrics[name] / unit for name, unit in units.items()] + [run["plant.w"][-1] / other]


@given(st.tuples(*[st.floats(-15, 9).map(lambda power: 10.0**power)] * 4))
def test_rescaling_states_input_and_time_changes_no_answer(units):
    assert scores(*units) == approx(scores(1, 1, 1, 1), rel=1e-5)


@pytest.mark.parametrize("size", [1e-30, 1e-12, 1, 1e12])
def test_a_state_that_starts_at_zero_is_as_accurate_at_any_size(size):
    run = nc.simulate(Leak(I=nc.Step(size, 3)), 10)
    assert run["x"] / size == approx(-np.expm1(np.minimum(3 - run.t, 0)), abs=1e-7)


def test_a_long_chain_that_starts_at_zero():
    states = {f"x{i}": 0 for i in range(12)}
    chain = plant_of(lambda t, *x: (1e-12, *x[:11]), **states)
    assert nc.simulate(chain, 2, times=[2])["x11"][0] / 1e-12 == approx(2**12 / math.factorial(12))


@pytest.mark.parametrize("start", [0, 1e-40])
def test_a_resting_state_that_a_switch_sets_going(start):
    plant = plant_of(lambda t, x, y, u: (1, np.where(x > 700, 1e-9, 0)), x=0, y=start)
    assert nc.simulate(plant, 1000, times=[1000])["y"][0] == approx(3e-7, rel=1e-8, abs=0)


def test_a_singularity_is_not_stepped_through():
    with pytest.raises(nc.DivergenceError):
        nc.simulate(plant_of(lambda t, x, y, u: (1, 1 / (1 - x)), x=0, y=0), 2)


@pytest.mark.parametrize("neuron", [HindmarshRose(), HodgkinHuxley(I=10)])
@pytest.mark.parametrize("law", [MEC(1, 0.5), PID(5, 1, 0)])
@pytest.mark.parametrize("apart", [0, 1e-15, 1e-10])
def test_a_state_that_holds_only_round_off_does_not_stall_the_run(neuron, law, apart):
    plant = neuron.replace(initial=np.add(neuron.initial, apart))
    run = nc.simulate(nc.ClosedLoop(plant, neuron, law), 100, solver=nc.Auto(max_steps=30_000))
    assert run.metrics.peak_error < 1e-5


def test_a_stated_scale_tightens_the_tolerance_after_a_far_start():
    class Stated(Leak):
        output_scale = 1.0

    run = nc.simulate(Stated(initial=[1e9]), 100, times=np.linspace(60, 100, 50))
    assert np.abs(run["x"]).max() < 1e-9


def test_a_network_of_small_neurons():
    coupling = nc.GapJunction(nx.DiGraph(nx.path_graph(40).edges), 1)
    network = nc.Network(Leak(g=0), coupling, initial={"x": 1e-12 * np.eye(40)[0]})
    run = nc.simulate(network, 20, times=[20], band=1e-14)
    assert run["x"][1:, 0] / 1e-12 == approx(gammainc(np.arange(1, 40), 20), abs=1e-7)


def test_the_decay_rate_of_a_small_error():
    run = nc.simulate(proportional(2, Leak(initial=[1e-12])), 20, band=1e-14)
    assert run.decay_rate() == approx(3, rel=1e-3)


def test_an_absolute_tolerance_that_swamps_a_state():
    with pytest.warns(UserWarning, match="atol = 1e-10 is large beside x.*nc.Auto") as caught:
        nc.simulate(Leak(initial=[1e-9]), 1, solver=nc.Adaptive())
    assert caught[0].filename == __file__
    nc.simulate(Leak(initial=[1e-9]), 1, solver=nc.Adaptive(atol=1e-19))
    nc.simulate(Leak(), 1, solver=nc.Adaptive())


@pytest.mark.parametrize("size", [1e-10, 0.07, 1e5])
def test_a_default_band_that_makes_no_sense(size):
    loop = nc.ClosedLoop(Leak(initial=[size]), 0, Diffusive(1))
    with pytest.warns(UserWarning, match="Leak states no output_scale.*band="):
        nc.simulate(loop, 10)
    with pytest.warns(UserWarning, match="states no output_scale") as caught:
        nc.monte_carlo(loop.replace(mismatch=nc.Mismatch(0.01)), 10, trials=200)
    assert len(caught) == 1
    assert nc.simulate(loop, 10, band=size / 100).metrics.settling_time == approx(np.log(100) / 2)


def test_an_unstable_loop_is_not_blamed_on_the_band():
    assert not nc.simulate(proportional(0, Leak(g=-1, initial=[1])), 20).metrics.converged
