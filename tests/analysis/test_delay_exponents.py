"""Exponents of delay equations against Lambert's W, direct simulation and jitcdde."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import lambertw
from systems import Actuated, Leak, plant_of, proportional

import neurocontrol as nc
from neurocontrol.analysis import (
    lyapunov_spectrum,
    master_stability,
    sync_threshold,
    transverse_exponent,
)
from neurocontrol.controllers import (
    MEC,
    MPC,
    ActiveControl,
    DelayedFeedback,
    Diffusive,
    Kalman,
    LyapunovFeedback,
    SlidingMode,
)
from neurocontrol.plants import FitzHughNagumo, HindmarshRose, Izhikevich

PAIR = [[0, 1], [1, 0]]
# Printed by benchmarks/peers/exponent_with_jitcdde.py, with jitcdde 1.8.3.
JITCDDE, JITCDDE_STDERR = 0.005137, 0.000028


class Lagging(nc.Plant):
    """x' = u + ax + bx(t − τ)."""

    states = {"x": 1.0}
    a: float = 0.0
    b: float = -1.0
    tau: float = 1.0

    def dynamics(self, t, x, u):
        return (u + self.a * x[0] + self.b * nc.delayed(x[0], self.tau),)


class MackeyGlass(nc.Plant):
    states = {"x": 1.2}
    tau: float = 17.0

    def dynamics(self, t, x, u):
        past = nc.delayed(x[0], self.tau)
        return (0.2 * past / (1 + past**10) - 0.1 * x[0] + u,)


def root(a, b, tau):
    """The largest real part among the roots of λ = a + b·exp(−λτ)."""
    if tau == 0 or b == 0:
        return np.real(a + b)
    return max((a + lambertw(b * tau * np.exp(-a * tau), k) / tau).real for k in range(-30, 31))


def agrees(value, stderr, exact):
    return np.all(np.abs(value - np.array(exact)) <= 2 * stderr) and np.all(stderr < 4e-3)


@given(st.floats(-2, 0.5), st.floats(0.1, 2), st.sampled_from([-1, 1]), st.floats(0.01, 5))
@pytest.mark.slow
def test_the_largest_exponent_against_lamberts_w(a, size, sign, tau):
    plant = Lagging(a=a, b=sign * size, tau=tau, initial=[0])
    result = lyapunov_spectrum(plant, 2000)
    assert result.exponents == approx([root(a, sign * size, tau)], abs=1e-3)


@pytest.mark.parametrize("solver", [None, nc.Adaptive(), nc.RK4(0.03)], ids=repr)
def test_a_sweep_of_the_delay_from_zero(solver):
    delays = [0, 1e-3, 0.2, 1, math.pi / 2, 3, 20]
    plant = Lagging(initial=[0])
    swept = lyapunov_spectrum(plant, 2000, over={"tau": delays}, solver=solver)
    assert agrees(swept.exponents[:, 0], swept.stderr[:, 0], [root(0, -1, by) for by in delays])
    alone = lyapunov_spectrum(plant, 2000, solver=solver)
    assert alone.exponents == swept.exponents[3]
    for result in (alone, swept):
        assert np.isnan([result.ks_entropy, result.mean_positive, result.kaplan_yorke]).all()
        assert "largest exponent alone" in str(result)
        assert "entropy" not in str(result)
        assert len(result.plot().axes) == 1


def test_a_past_that_dwarfs_the_present():
    result = lyapunov_spectrum(Lagging(a=-10, tau=100), 2000, over={"b": [0, 1e-12, 5]})
    exact = [-10, *(-math.log(10 / b) / 100 for b in (1e-12, 5))]
    assert result.exponents[:, 0] == approx(exact, rel=0.05)


def test_a_constant_past_does_not_hide_a_growing_mode():
    loop = nc.ClosedLoop(Leak(g=0), 0, DelayedFeedback(-2, 1))
    assert lyapunov_spectrum(loop, 500).exponents == approx([root(2, -2, 1)], abs=1e-3)


@pytest.mark.slow
def test_mackey_glass_against_jitcdde():
    result = lyapunov_spectrum(MackeyGlass(), 1e6, transient=1e4)
    assert abs(result.exponents[0] - JITCDDE) < math.hypot(result.stderr[0], JITCDDE_STDERR)
    assert result.stderr[0] < 0.02 * JITCDDE


def test_the_delay_of_a_loop():
    loop = proportional(2, Leak(g=0), Leak(g=0))
    delays = [0, 0.1, 0.5, 1]
    result = transverse_exponent(loop, 2000, over={"delay": delays})
    assert agrees(result.value, result.stderr, [root(0, -2, by) for by in delays])
    with pytest.warns(UserWarning, match="does not set in"):
        threshold = sync_threshold(loop, "delay", (0, 2), duration=5000)
    assert threshold.crossings == approx([math.pi / 4], abs=1e-3)


def test_two_neurons_with_a_delay_of_their_own():
    loop = proportional(0.5, Lagging(), Lagging())
    result = transverse_exponent(loop, 2000)
    assert agrees(result.value, result.stderr, root(-0.5, -1, 1))
    with pytest.raises(ValueError, match="no synchronous motion"):
        transverse_exponent(loop.replace({"plant.tau": 1.1}), 2000)


def test_a_lag_leaves_the_exponent_as_it_is():
    loop = nc.ClosedLoop(FitzHughNagumo(), FitzHughNagumo(), Diffusive(0.2), delay=0.5)
    result = transverse_exponent(loop, 2e4, over={"reference_lag": [0, 7]})
    assert result.value[1] == approx(result.value[0], abs=2 * result.stderr[0])
    run = nc.simulate(loop.replace(reference_lag=7), 200)
    assert -run.decay_rate() == approx(result.value[1], rel=0.1)


@pytest.mark.slow
def test_lag_synchronisation_by_active_control():
    law = ActiveControl((0.1, 0.2, 0.3))
    loop = nc.ClosedLoop(Actuated(I=2), HindmarshRose(), law, reference_lag=3, reference_gain=-1)
    assert transverse_exponent(loop, 2000).value == approx(-0.1, abs=1e-4)


@pytest.mark.parametrize("graph", [PAIR, np.roll(np.eye(5), 1, axis=1)], ids=["pair", "ring"])
def test_the_modes_of_a_network(graph):
    network = nc.Network(Leak(g=0.3), nc.GapJunction(graph, 0.8))
    delays, modes = [0, 0.4, 3], np.linalg.eigvals(graph)
    modes = modes[np.abs(modes - 1) > 1e-9]
    result = transverse_exponent(network, 2000, over={"coupling.delay": delays})
    exact = [max(root(-1.1, 0.8 * mode, by) for mode in modes) for by in delays]
    assert agrees(result.value, result.stderr, exact)
    each = master_stability(network.replace({"coupling.delay": 3}), 1 - modes, 2000)
    assert agrees(each.value, each.stderr, [root(-1.1, 0.8 * mode, 3) for mode in modes])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [nc.GapJunction, nc.ChemicalSynapse])
def test_a_pair_against_its_simulation(kind):
    neuron = FitzHughNagumo()
    starts = {name: [x, x + 1e-3] for name, x in zip(neuron.states, neuron.initial, strict=True)}
    pair = nc.Network(neuron, kind(PAIR, 0.01, delay=2), initial=starts)
    run = nc.simulate(pair, 600, times=np.linspace(0, 600, 60001), solver=nc.Adaptive(1e-12, 1e-14))
    first, second = (train[3:] for train in run.spikes)
    gaps = np.abs(np.diff(run[next(iter(neuron.states))], axis=0)[0])
    peaks = [gaps[np.abs(run.t - spike) < 10].max() for spike in first[:6]]
    slope = np.polyfit(first[:6], np.log(peaks), 1)[0]
    assert len(first) == len(second)
    assert transverse_exponent(pair, 5e4).value == approx(slope, rel=0.03)


@pytest.mark.slow
def test_a_kink_is_judged_with_the_true_past():
    loop = proportional(1, Leak(g=0), Leak(g=0), delay=0.5, saturation=(-1, 1))
    assert transverse_exponent(loop, 2000).value == approx(root(0, -1, 0.5), abs=1e-3)
    with pytest.raises(ValueError, match="lies on a kink"):
        transverse_exponent(loop.replace(saturation=(0, 1)), 2000)
    # Without its delay this law would lie on its kink.
    forced = nc.ClosedLoop(Leak(I=nc.Sine(1, 5)), 0, DelayedFeedback(0.3, 1), saturation=(0, None))
    lag, end = 1000, 400  # Euler's steps in a delay, for the tangent equation
    acts = nc.simulate(forced, end, times=np.arange(end * lag) / lag)["u"] > 0
    tangent = [1.0] * (lag + 1)
    for on in acts:
        tangent.append(
            tangent[-1] + (0.3 * on * (tangent[-1 - lag] - tangent[-1]) - tangent[-1]) / lag
        )
    exact = np.log(tangent[-1] / tangent[-1 - 300 * lag]) / 300
    assert lyapunov_spectrum(forced, 2000).exponents == approx([exact], rel=0.005)


def test_what_is_refused():
    chain = nc.Network(Leak(), nc.GapJunction([[0, 1], [0, 0]], 1))
    with pytest.raises(ValueError, match=r"a delay \(coupling.delay\), and the in-degrees differ"):
        transverse_exponent(chain, 100, over={"coupling.delay": [0, 1]})
    late = plant_of(lambda t, x, u: (nc.delayed(u, 1) - x,), x=1)
    with pytest.raises(ValueError, match="Give the couplings that delay"):
        transverse_exponent(nc.Network(late, nc.GapJunction(PAIR, 1)), 100)
    with pytest.raises(ValueError, match=r"a delay \(delay\) together with events \(plant.spike\)"):
        lyapunov_spectrum(proportional(1, Izhikevich(), delay=1), 100)
    relay = nc.ClosedLoop(Leak(), Leak(), SlidingMode(1, width=0), delay=1)
    for tool in (lyapunov_spectrum, transverse_exponent):
        with pytest.raises(ValueError, match="together with a switch"):
            tool(relay, 100)
    with pytest.raises(ValueError, match="transient of 0.5 is shorter than the delay of 1"):
        lyapunov_spectrum(Lagging(), 5)


def test_laws_and_tools_that_need_a_finite_state_refuse_a_delay():
    for law in (
        LyapunovFeedback(1),
        Kalman(Diffusive(1), measurement=0.1, process=0.1),
        MPC(5),
    ):
        sampling = {"sample_period": 0.1} if isinstance(law, MPC) else {}
        with pytest.raises(ValueError, match="delay"):
            nc.simulate(nc.ClosedLoop(Lagging(), Lagging(), law, **sampling), 1)
    with pytest.raises(ValueError, match="equilibria cannot take a delay"):
        nc.analysis.equilibria(Lagging(), "a", (-1, 0))


def test_the_delay_margin_of_mec():
    """The observer cancels the delayed input, so τc·s + exp(−sτ) = 0 decides."""
    loop = nc.ClosedLoop(Leak(g=0), Leak(g=0), MEC(1, 0.5))
    with pytest.warns(UserWarning, match="does not set in"):
        threshold = sync_threshold(loop, "delay", (1, 2), duration=5000)
    assert threshold.crossings == approx([math.pi / 2], abs=2e-3)
    found = nc.margin(loop.replace({"plant.initial.x": 1}), 3000, "delay", (1, 2), trials=1)
    assert found.value == approx(math.pi / 2, rel=0.01)


def test_intervals_of_a_neuron_with_a_delay():
    loop = nc.ClosedLoop(FitzHughNagumo(I=0.5), 0, DelayedFeedback(0.05, 5))
    diagram = nc.analysis.isi_diagram(loop, {"controller.delay": [5]}, 600, transient=300)
    run = nc.simulate(loop, 900, times=np.arange(0, 900, 0.01))
    assert diagram.intervals[0] == approx(np.diff(run.spikes)[-1], rel=1e-4)


def test_active_control_cancels_a_delayed_term():
    run = nc.simulate(nc.ClosedLoop(Lagging(initial=[2]), Lagging(), ActiveControl(1)), 3)
    assert run["e"] == approx(np.exp(-run.t), abs=1e-6)


@pytest.mark.parametrize("graph", [nc.graphs.all_to_all(4), np.full((7, 7), 0.3)], ids=["4", "7"])
def test_round_off_in_a_mode_is_no_gain_on_the_past(graph):
    network = nc.Network(Leak(), nc.GapJunction(graph, 0.7, delay=50))
    degree = 2.1 if isinstance(graph, np.ndarray) else 1
    assert transverse_exponent(network, 2000).value == approx(-1 - 0.7 * degree, rel=1e-4)


def test_a_delay_that_is_too_long_for_the_duration_or_for_floats():
    with pytest.warns(UserWarning, match="duration") as caught:
        lyapunov_spectrum(Lagging(a=-1, b=1.2, tau=100, initial=[0]), 80, transient=1000)
    assert "less than 20 delays" in str(caught[0].message)
    chain = plant_of(lambda t, x, y, u: (-x, nc.delayed(x, 250) - 2 * y), x=0, y=0)
    with pytest.warns(UserWarning, match="upper bound"):
        assert lyapunov_spectrum(chain, 5000, transient=2000).exponents[0] >= -1
