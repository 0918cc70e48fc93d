"""Every metric against a plain SciPy evaluation of the same loop."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp, trapezoid
from systems import Leak, plant_of

import neurocontrol as nc
from neurocontrol.controllers import SlidingMode
from neurocontrol.plants import FitzHughNagumo, HindmarshRose

OSCILLATOR = plant_of(lambda t, x, v, u: (v, u - x), x=1, v=0)
SOLVERS = [None, nc.Adaptive(1e-4, 1e-4), nc.RK4(0.05), nc.Heun(0.05)]


class Bent(nc.Controller):
    states = {"integral": 0.0}
    kp: float = 1.0
    ki: float = 0.0
    bend: float = 0.0

    def output(self, t, z, measured):
        return -self.kp * measured.e - self.ki * z[0] - np.tanh(self.bend * measured.e)

    def dynamics(self, t, z, measured, u):
        return (measured.e,)


def by_scipy(loop, duration, band):
    law, on, low, high = loop.controller, loop.switch_on, *loop.saturation

    def command(s):
        e = s[0] - s[2]
        return -law.kp * e - law.ki * s[4] - np.tanh(law.bend * e)

    def rates(t, s, acting):
        u = acting * np.clip(command(s), low, high) + loop.disturbance
        neurons = *loop.plant.dynamics(t, s[:2], u), *loop.reference.dynamics(t, s[2:4], 0)
        return *neurons, acting * (s[0] - s[2])

    state = [*loop.plant.initial, *loop.reference.initial, 0]
    for span, acting in (((0, on), 0), ((on, duration), 1)):
        options = {"args": (acting,), "rtol": 1e-10, "atol": 1e-12, "dense_output": True}
        solution = solve_ivp(rates, span, state, "DOP853", **options)
        state = solution.y[:, -1]
    t = np.linspace(on, duration, 100_001)
    s = solution.sol(t)
    e, u, tail = np.abs(s[0] - s[2]), np.clip(command(s), low, high), np.s_[80_000:]
    converged = e[tail].max() <= band
    return {
        "ise": trapezoid(e**2, t),
        "iae": trapezoid(e, t),
        "effort": trapezoid(u**2, t),
        "peak_error": e.max(),
        "peak_input": np.abs(u).max(),
        "steady_rms": np.sqrt(trapezoid(e[tail] ** 2, t[tail]) / (duration - t[tail][0])),
        "steady_peak": e[tail].max(),
        "converged": converged,
        "state_error": np.linalg.norm(state[:2] - state[2:4]),
        "settling_time": t[e > band].max(initial=on) - on if converged else np.inf,
        "saturated_fraction": np.mean(u != command(s)),
    }


@given(
    law=st.builds(Bent, st.floats(0, 5), st.floats(0, 1), st.floats(0, 10)),
    start=st.tuples(st.floats(-2, 2), st.floats(-1, 1)),
    current=st.floats(0, 1),
    saturation=st.tuples(st.floats(-3, -0.1), st.floats(0.1, 3)),
    on=st.floats(0.1, 10),
    disturbance=st.floats(0.01, 0.3),
)
@pytest.mark.slow
def test_random_loops(law, start, current, saturation, on, disturbance):
    plant = FitzHughNagumo(I=current, initial=start)
    options = {"saturation": saturation, "switch_on": on, "disturbance": disturbance}
    loop = nc.ClosedLoop(plant, FitzHughNagumo(I=0.5), law, **options)
    metrics, expected = nc.simulate(loop, 30, band=0.1).metrics, by_scipy(loop, 30, 0.1)
    for name in ("settling_time", "saturated_fraction"):  # SciPy's grid limits these
        assert metrics[name] == approx(expected.pop(name), abs=5e-4)
    assert {name: metrics[name] for name in expected} == approx(expected, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("slope", [0, 0.1])
def test_the_peak_input_of_a_relay(solver, slope):
    class Relay(nc.Controller):
        def output(self, t, z, measured):
            return np.where(measured.e > 0, -1, 0.5) - slope * measured.e

    run = nc.simulate(nc.ClosedLoop(OSCILLATOR, 0, Relay()), 20, solver=solver)
    largest = 1 + slope * run.metrics.peak_error
    assert 1 + slope <= run.metrics.peak_input <= largest * (1 + 1e-6)


@pytest.mark.parametrize("solver", [None, nc.RK4(0.01)])
@pytest.mark.slow
def test_the_peak_input_of_a_thin_boundary_layer(solver):
    loop = nc.ClosedLoop(HindmarshRose(I=2.8), HindmarshRose(), SlidingMode(2, 0.005), switch_on=50)
    assert nc.simulate(loop, 200, solver=solver).metrics.peak_input == 2


@pytest.mark.parametrize("nodes", [1, 40])
@pytest.mark.slow
def test_a_smooth_peak_input_between_steps(nodes):
    class Wave(nc.Controller):
        def output(self, t, z, measured):
            return np.sin(t) + 0 * measured.e

    network = nc.Network(Leak(), nc.GapJunction(nx.path_graph(nodes), 1))
    run = nc.simulate(nc.ClosedLoop(network, 0, Wave()), 3, solver=nc.RK4(0.5))
    assert run.node_metrics["peak_input"] == approx(np.ones(nodes), abs=1e-6)


def test_a_network_settles_between_steps():
    network = nc.Network(Leak(g=0), nc.GapJunction(nx.path_graph(2), 1), initial={"x": [0, 1]})
    assert nc.simulate(network, 10).metrics.settling_time == approx(np.log(100) / 2)
