"""A delayed value is what the run recorded, also where delays meet switches, noise and networks."""

import math
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from systems import Leak, plant_of

import neurocontrol as nc
from neurocontrol.controllers import Diffusive, SlidingMode
from neurocontrol.measures import Final, Std


class Echo(nc.Plant):
    """Records some signals of a reset oscillator, and their delayed copies."""

    states = {"x": 1.0, "v": 0.0}
    output_scale, noise_sense = 1.0, "ito"
    tau: float = 1.0
    sigma: float = 0.0
    kick: float = 0.0

    def dynamics(self, t, x, u):
        return x[1], u - x[0] - 0.1 * np.sign(x[0] - 0.3)

    def diffusion(self, t, x):
        return {"v": self.sigma}

    def events(self, t, x):
        return {"kick": nc.when(x[0] < -0.5, {"v": x[1] + self.kick})}

    def signals(self, t, x):
        now = {"speed": x[1], "mixed": np.sin(3 * t) * x[0] ** 2, "gate": (x[0] > 0.1) * x[1]}
        return now | {f"late_{name}": nc.delayed(v, self.tau) for name, v in now.items()}


@given(
    st.sampled_from([1e-4, 0.013, 0.7, 3.1]),
    st.floats(0, 1),
    st.sampled_from([(0.0, None), (0.0, nc.Stiff()), (0.0, nc.RK4(0.01)), (0.3, nc.RK4(0.01))]),
)
def test_a_delayed_copy_is_the_signal_shifted(tau, kick, noise_and_solver):
    sigma, solver = noise_and_solver
    early = 0.0137 + 0.2113 * np.arange(50)
    plant = Echo(tau=tau, sigma=sigma, kick=kick)
    now, late = (nc.simulate(plant, 15, times=t, solver=solver) for t in (early, early + tau))
    for name in ("speed", "mixed", "gate"):
        assert late[f"late_{name}"] == approx(now[name], abs=1e-9)


def relayed(push, width=0.0):
    plant = plant_of(lambda t, x, y, u: (u + push, nc.delayed(u, 1.0, before=0)), x=1.0, y=0.0)
    return nc.ClosedLoop(plant, 0, SlidingMode(1, width=width))


def test_a_delayed_relay_is_refused_only_if_it_slides():
    with pytest.raises(ValueError, match="reads that same switch"):
        nc.simulate(relayed(0.3), 6, times=[6], band=0.01)
    # x falls at 3 until t = 1/3, and at 1 from then on.
    assert nc.simulate(relayed(-2), 6, times=[6], band=0.01)["plant.y"] == approx(5 - 2 / 3)
    # The cure: y(6) is the integral of u up to 5, which is x(5) − 1 − 1.5.
    smooth = nc.simulate(relayed(0.3, 1e-3), 6, times=[5, 6], band=0.01)
    assert smooth["plant.y"][1] == approx(smooth["plant.x"][0] - 2.5, abs=1e-6)


@pytest.mark.parametrize("relay", [np.sign, lambda x: -2 * x < 0])
def test_a_relay_on_a_delayed_state_that_slid_is_refused(relay):
    plant = plant_of(
        lambda t, x, y, u: (u + 0.3 - np.sign(x), relay(nc.delayed(x, 0.5))), x=1.0, y=0.0
    )
    assert nc.simulate(plant, 1, times=[1])["y"] == approx(1)
    with pytest.raises(ValueError, match="reads that same switch"):
        nc.simulate(plant, 5, times=[5])


def test_another_switch_may_be_delayed_while_one_slides():
    plant = plant_of(lambda t, x, y, u: (u, nc.delayed(x > 0.5, 1.0)), x=1.0, y=0.0)
    run = nc.simulate(nc.ClosedLoop(plant, 0, SlidingMode(1, width=0)), 6, times=[6], band=0.01)
    assert run["plant.y"] == approx(1.5)


@pytest.mark.parametrize("sense", ["ito", "stratonovich"])
def test_a_diffusion_of_the_past_is_a_martingale(sense):
    class Martingale(nc.Plant):
        states = {"x": 1.0}
        noise_sense = sense
        tau: float = 1.0

        def dynamics(self, t, x, u):
            return (u,)

        def diffusion(self, t, x):
            return {"x": 0.5 * nc.delayed(x[0], self.tau)}

    options = {"trials": 4000, "solver": nc.Heun(0.02), "measure": {"x": Final("x")}}
    means = nc.sweep(Martingale(), 2, {"tau": [0, 1e-6, 0.007, 0.03]}, **options)["x"].mean(axis=1)
    at_once = 1 if sense == "ito" else math.exp(1 / 4)
    assert means == approx([at_once, 1, 1, 1], abs=0.06)


@pytest.mark.parametrize("solver", [nc.RK4(0.05), nc.Heun(0.05)])
def test_a_noisy_past_keeps_its_variance_between_steps(solver):
    loop = nc.ClosedLoop(Leak(g=1), 0, Diffusive(1), delay=0.1, noise=nc.Noise(process=1))
    spreads = {name: Std(name) for name in ("e", "u")}
    delays = {"delay": [0.013, 0.075, 0.1]}
    study = nc.sweep(loop, 200, delays, trials=16, solver=solver, measure=spreads)
    assert study["effort"].mean(axis=1) == approx(study["ise"].mean(axis=1), rel=0.005)
    assert study["u"].mean(axis=1) == approx(study["e"].mean(axis=1), rel=0.005)


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_one_run_holds_one_history():
    plant = plant_of(lambda t, x, u: (u - 1e-3 * nc.delayed(x, 200.0),), x=1.0)

    def work(dt):
        return lambda: nc.simulate(plant, 250, solver=nc.RK4(dt), times=[250])["x"]

    work(1.0)()
    (last, fine), (_, coarse) = peak_bytes(work(1e-3)), peak_bytes(work(2e-3))
    assert last == approx(0.75 + 1e-6 * 50**2 / 2, abs=1e-10)
    assert fine - coarse == approx(100_000 * (40 + 40), rel=0.02)


class Lagging(nc.Plant):
    states = {"x": 1.0}
    output_scale = 1.0
    tau: float = 1.0

    def dynamics(self, t, x, u):
        return (u - nc.delayed(x[0], self.tau),)


def test_a_delay_for_each_node_costs_memory_in_proportion():
    def work(count):
        taus = np.random.default_rng(0).uniform(0.5, 1.5, count)
        apart = nc.GapJunction(nx.empty_graph(count), 0)
        cells = nc.Network(Lagging(), apart, parameters={"tau": taus}, initial={"x": 1.0})
        terms = (np.maximum(4 - (n - 1) * taus, 0) ** n / math.factorial(n) for n in range(12))
        exact = sum(term * (-1) ** n for n, term in enumerate(terms))
        assert nc.simulate(cells, 4, times=[4])["x"][:, 0] == approx(exact, abs=2e-7)

    work(300)
    few, many = (peak_bytes(lambda count=count: work(count))[1] for count in (400, 1600))
    assert many < 5 * few
