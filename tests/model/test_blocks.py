"""The built-in plants and controllers."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.signal import find_peaks
from systems import NGUYEN, Leak, plant_of

import neurocontrol as nc
from neurocontrol import plants
from neurocontrol.controllers import MEC, Diffusive, LyapunovFeedback
from neurocontrol.plants import FitzHughNagumo, HindmarshRose, HodgkinHuxley, MorrisLecar


def peak_times(run, name, prominence):
    return run.t[find_peaks(run[name], prominence=prominence)[0]]


@pytest.mark.parametrize(
    "plant",
    [
        HindmarshRose(),
        plants.HindmarshRoseTransformed(),
        HodgkinHuxley(I=10),
        HodgkinHuxley.absolute(I=10),
        FitzHughNagumo(),
        MorrisLecar(I=100),
    ],
    ids=repr,
)
def test_the_kernel_agrees_with_scipy_on_the_plain_python_method(plant):
    times = np.linspace(0, 100, 41)
    expected = solve_ivp(
        lambda t, x: plant.dynamics(t, x, 0.0),
        (0, 100),
        plant.initial,
        "DOP853",
        times,
        rtol=1e-12,
        atol=1e-12,
    ).y
    run = nc.simulate(plant, 100, times=times, solver=nc.Adaptive(1e-11, 1e-12))
    assert np.array([run[name] for name in plant.states]) == approx(expected, abs=1e-6)


def test_hodgkin_huxley_period():
    run = nc.simulate(HodgkinHuxley(I=10), 500, times=np.arange(100, 500, 0.001))
    assert np.diff(peak_times(run, "V", 50)).mean() == approx(14.6385, abs=2e-4)


def test_the_two_voltage_conventions_differ_by_65_mV():
    times = np.linspace(0, 50, 200)
    relative = nc.simulate(HodgkinHuxley(I=10), 50, times=times)
    absolute = nc.simulate(HodgkinHuxley.absolute(I=10), 50, times=times)
    assert absolute["V"] == approx(relative["V"] - 65, abs=1e-3)
    assert not HodgkinHuxley().same_model(HodgkinHuxley.absolute())


@pytest.mark.parametrize("plant", [HodgkinHuxley(), HodgkinHuxley.absolute(), MorrisLecar()])
def test_starts_at_rest(plant):
    assert np.ptp(nc.simulate(plant, 200)["V"]) < 1e-3


@pytest.mark.parametrize(("V", "gate", "alpha"), [(10, "n", 0.1), (25, "m", 1.0)])
def test_gating_rates_where_they_are_zero_over_zero(V, gate, alpha):
    neuron = HodgkinHuxley(initial=(V, 0, 0, 0))
    assert nc.simulate(neuron, 1e-7, times=[1e-7])[gate][0] == approx(alpha * 1e-7, rel=1e-5)


def test_the_transformed_neuron_bursts_with_nine_spikes():
    spikes = peak_times(nc.simulate(plants.HindmarshRoseTransformed(), 6000), "x", 1)[-46:]
    assert (spikes[-1] - spikes[0]) / 5 == approx(254.245, abs=0.05)


def test_default_times_resolve_one_spike_in_a_long_rest():
    neuron = HodgkinHuxley(I=nc.Pulse(20, 900, 1))
    exact = nc.simulate(neuron, 1000, times=np.arange(900, 905, 1e-4))["V"].max()
    run = nc.simulate(neuron, 1000)
    assert run["V"].max() == approx(exact, abs=0.05)
    assert np.ptp(np.diff(run.t)) < 1e-9


@pytest.mark.parametrize("start", [(50, 0.5, 0.2, 0.5), HodgkinHuxley().initial])
@pytest.mark.slow
def test_lyapunov_feedback_on_hodgkin_huxley(start):
    neuron = HodgkinHuxley(I=10)
    loop = nc.ClosedLoop(neuron.replace(initial=start), neuron, LyapunovFeedback(1))
    run = nc.simulate(loop, 1000)
    V = sum((run[f"plant.{name}"] - run[f"reference.{name}"]) ** 2 for name in "Vnmh") / 2
    assert np.diff(V).max() < 1e-12
    assert np.isfinite(run["u"]).all()
    assert run.metrics.state_error < 1e-8


def test_lyapunov_feedback_on_a_users_plant_with_an_input_gain():
    plant = plant_of(lambda t, x, y, u: (np.sin(y) - u / 4, np.tanh(3 * x) - y), x=1, y=-1)
    loop = nc.ClosedLoop(plant, plant.replace(initial=(0.3, 0.5)), LyapunovFeedback(1))
    run = nc.simulate(loop, 10)
    V = (run["e"] ** 2 + (run["plant.y"] - run["reference.y"]) ** 2) / 2
    assert V == approx(V[0] * np.exp(-2 * run.t), rel=1e-4)  # V' = −e₁² − e₂²


def test_the_law_keeps_its_nominal_model():
    loop = NGUYEN.replace(switch_on=0)
    assert nc.simulate(loop, 2000, times=[]).metrics.steady_peak < 1e-6
    by_path = nc.simulate(loop.replace({"plant.b": 3.1}), 2000, times=[]).metrics
    drawn = nc.simulate(loop.replace(mismatch=nc.Mismatch({"plant.b": 3.1})), 2000, times=[])
    assert by_path.steady_peak > 0.01
    assert drawn.metrics == by_path
    informed = loop.replace({"plant.b": 3.1, "model.b": 3.1})
    assert nc.simulate(informed, 2000, times=[]).metrics.steady_peak < 1e-6


def test_a_drawn_reference_is_unknown_to_the_law_and_a_replaced_one_is_known():
    loop = NGUYEN.replace(switch_on=0)
    assert nc.simulate(loop.replace({"reference.I": 3.3}), 2000).metrics.steady_peak < 1e-6
    drawn = loop.replace(mismatch=nc.Mismatch({"reference.I": 3.3}))
    assert nc.simulate(drawn, 2000).metrics.steady_peak > 0.01


@pytest.mark.parametrize(
    ("dynamics", "cause"),
    [
        (lambda t, x, y, u: (u, u - y), "also enters the equation of 'y'"),
        (lambda t, x, y, u: (x * u, -y), "constant gain"),
        (lambda t, x, y, u: (np.clip(u, -1e6, 1e6), -y), "constant gain"),
        (lambda t, x, y, u: (u + np.sign(u), -y), "constant gain"),
        (lambda t, x, y, u: (y, -y), "no effect"),
    ],
)
def test_lyapunov_feedback_refuses_other_inputs(dynamics, cause):
    plant = plant_of(dynamics, x=0, y=0)
    with pytest.raises(ValueError, match=f"{cause}.*Use MEC"):
        nc.ClosedLoop(plant, plant, LyapunovFeedback(1))


@pytest.mark.parametrize("reference", [0.0, nc.Sine(1, 10), plants.HindmarshRoseTransformed()])
def test_lyapunov_feedback_refuses_another_reference(reference):
    with pytest.raises(ValueError, match="same model"):
        nc.ClosedLoop(HindmarshRose(), reference, LyapunovFeedback(1))


@pytest.mark.parametrize("controller", [MEC(0.02, 0.01), Diffusive(2000)])
def test_different_models_can_be_synchronised(controller):
    loop = nc.ClosedLoop(HindmarshRose(), FitzHughNagumo(), controller, switch_on=20)
    metrics = nc.simulate(loop, 200).metrics
    assert metrics.converged
    assert metrics.state_error is None


def test_the_observer_of_mec_runs_before_switch_on():
    loop = nc.ClosedLoop(Leak(g=0, I=2, initial=[5]), 0, MEC(1, 0.5), switch_on=3)
    run = nc.simulate(loop, 4, times=np.linspace(0, 4, 9))
    assert run["controller.eta"] == approx(2 * (1 - np.exp(-run.t / 0.5)), abs=1e-6)


@pytest.mark.parametrize("gain", [1e9, -0.05])
def test_mec_with_an_input_gain_acts_as_on_a_plant_without_one(gain):
    class Scaled(Leak):
        gain: float = 1.0

        def dynamics(self, t, x, u):
            return (self.I + self.gain * u,)

    plant = Scaled(I=2, gain=gain, initial=[1])
    law = MEC(1, 0.5, input_gain=plant.input_gain())
    run = nc.simulate(nc.ClosedLoop(plant, 0, law), 5, times=np.linspace(0, 5, 11))
    assert run["e"] == approx(3 * np.exp(-run.t) - 2 * np.exp(-2 * run.t), abs=1e-6)
    assert law.transfer_function()(1j) == approx(MEC(1, 0.5).transfer_function()(1j) / gain)


def test_the_input_gain_of_mec_leaves_subclasses_and_pickles_as_they_were():
    class Biased(MEC):
        bias: float = 0.0

    class Dividing(MEC):
        input_gain: float = 1.0

        def output(self, t, z, measured):
            return super().output(t, z, measured) / self.input_gain

    class Membrane(MEC):
        input_gain = 4.0

    measured = nc.Measured(1.0, (), (), None, None, 1.0, (-9, 9))
    assert (Biased(1, 1, 3).bias, Biased(1, 1, 3).input_gain) == (3, 1)
    assert Dividing(1, 1, 4).output(0, [0], measured) == -0.5
    assert Membrane(1, 1).output(0, [0], measured) == -0.5
    old = MEC(1, 0.5)
    del vars(old)["input_gain"]
    assert pickle.loads(pickle.dumps(old)) == MEC(1, 0.5)
    with pytest.raises(ValueError, match="must not be 0"):
        nc.ClosedLoop(Leak(), 0, MEC(1, 1, input_gain=0))
