"""Several inputs, a plant's signals and output, and the reference's gain."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad, solve_ivp
from systems import Leak, Pair, Rotor, proportional

import neurocontrol as nc
from neurocontrol.controllers import MEC, PID, Diffusive, LyapunovFeedback, SlidingMode
from neurocontrol.plants import HindmarshRose, JansenRit


class Both(nc.Controller):
    k: tuple[float, float] = (1.0, 2.0)

    def output(self, t, z, measured):
        return tuple(-k * x for k, x in zip(self.k, measured.plant, strict=True))


def test_each_input_is_a_signal_and_the_metrics_cover_all():
    run = nc.simulate(nc.ClosedLoop(Pair(), 0, Both()), 10)
    assert run["u.left"] == approx(-np.exp(-run.t), abs=1e-7)
    assert run["u.right"] == approx(4 * np.exp(-2 * run.t), abs=1e-7)
    assert np.array_equal(run["u"], run["u.left"])
    assert (run.metrics.effort, run.metrics.peak_input) == approx((0.5 + 4, 4))


def clipped(start, gain, limit):
    """The effort of x' = −clip(gain·x), and for how long it is clipped."""
    time = max(0, (abs(start) - limit / gain) / limit)
    return limit**2 * time + min(limit, gain * abs(start)) ** 2 / (2 * gain), time


@given(st.floats(0.3, 2), st.floats(0.5, 5))
def test_limits_by_name(left, right):
    limits = {"right": (None, right), "left": (-left, 1)}
    metrics = nc.simulate(nc.ClosedLoop(Pair(), 0, Both(), saturation=limits), 20, times=[]).metrics
    efforts, times = zip(clipped(1, 1, left), clipped(2, 2, right), strict=True)
    assert metrics.effort == approx(sum(efforts), rel=1e-5)
    assert metrics.saturated_fraction == approx(max(times) / 20, abs=1e-4)
    assert metrics.peak_input == approx(max(min(left, 1), min(right, 4)))


def test_one_pair_serves_all_inputs_until_a_path_names_one():
    loop = nc.ClosedLoop(Pair(), 0, Both(), saturation={"low": -0.5, "high": 0.5})
    assert nc.simulate(loop, 1)["u.right"] == approx(0.5)
    run = nc.simulate(loop.replace({"saturation.right.high": 0.25}), 1)
    assert (run["u.left"][-1], run["u.right"][-1]) == (-0.5, 0.25)
    named = loop.replace(saturation={"right": (-1, 1)})
    study = nc.sweep(named, 20, {"saturation.right.high": [0.5, 1]})
    assert study["effort"].ravel() == approx([0.5 + clipped(2, 2, h)[0] for h in (0.5, 1)], 1e-5)


def test_a_law_with_one_output_and_the_disturbance_drive_the_first_input():
    run = nc.simulate(nc.ClosedLoop(Pair(), 0, Diffusive(1), disturbance=3), 30)
    assert (run["plant.a"][-1], run["plant.b"][-1]) == approx((3, -2))
    assert not run["u.right"].any()


def test_sampling_and_delay_treat_every_input_alike():
    loop = nc.ClosedLoop(Pair(), 0, Both(), sample_period=0.1, delay=0.2)
    run = nc.simulate(loop, 2, times=np.arange(21) / 10)
    x = [np.array([1.0, -2.0])] * 3
    while len(x) < 21:
        x.append(x[-1] - 0.1 * np.array([1, 2]) * x[-3])
    assert np.column_stack([run["plant.a"], run["plant.b"]]) == approx(np.array(x))


def test_a_law_gets_its_applied_inputs_back():
    class Counting(Both):
        states = {"total": 0.0}

        def dynamics(self, t, z, measured, u):
            return (u[1],)

    run = nc.simulate(nc.ClosedLoop(Pair(), 0, Counting(), saturation=(-1, 1)), 3)
    assert run["controller.total"] == approx(run["plant.b"] + 2)


def test_coupling_enters_the_first_input():
    initial = [[1, 1], [-1, -1]]
    run = nc.simulate(nc.Network(Pair(), nc.GapJunction(1 - np.eye(2), 1), initial=initial), 1)
    assert (run["a"][0, -1], run["b"][0, -1]) == approx((math.exp(-2), 1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"plant": Leak()}, r"returns 2 values, but Leak has one input.*input_names"),
        ({"saturation": {"lefty": (0, 1)}}, r"no input 'lefty'.*'left'"),
        ({"saturation": {"left": (1, 0)}}, r"saturation.left has low = 1 above high = 0"),
        ({"noise": nc.Noise(states={"c": 1}, period=1)}, r"no state 'c'"),
        ({"noise": nc.Noise(states={"a": 1}, period=1)}, r"'a' is the output"),
        ({"noise": nc.Noise(states={"b": 1})}, r"needs a period"),
    ],
)
def test_bad_loops(options, words):
    class Two(nc.Controller):
        def output(self, t, z, measured):
            return 1.0, 2.0

    with pytest.raises(ValueError, match=words) as caught:
        nc.ClosedLoop(**{"plant": Pair(), "reference": 0, "controller": Two()} | options)
    assert "@" not in str(caught.value)


def test_the_error_and_the_spikes_use_an_output_that_is_a_signal():
    run = nc.simulate(proportional(0, Rotor(), 1.0), 4 * math.pi)
    assert run["e"] == approx(math.sqrt(2) * np.sin(run.t + math.pi / 4) - 1, abs=1e-6)
    assert run["plant.radius"] == approx(1)
    assert (run.metrics.ise, run.metrics.peak_error) == approx((8 * math.pi, 1 + math.sqrt(2)))
    assert nc.simulate(Rotor(), 20).spikes == approx(
        math.pi * np.array([2.25, 4.25, 6.25]), abs=1e-3
    )


def test_the_output_may_be_a_later_state():
    class Second(Pair):
        output_name = "b"

    run = nc.simulate(nc.ClosedLoop(Second(), Second(g=1), Both()), 5)
    assert run["e"] == approx(2 * np.exp(-run.t) - 2 * np.exp(-2 * run.t), abs=1e-7)


def test_synchrony_uses_the_output():
    coupling = nc.GapJunction(1 - np.eye(2), 0)
    network = nc.Network(Rotor(), coupling, initial=[[0, 1], [0, 0]])
    metrics = nc.simulate(network, 10 * math.pi, solver=nc.RK4(0.01)).metrics
    assert (metrics.steady_peak, metrics.steady_rms) == approx((math.sqrt(2), 0.5), rel=1e-4)


def test_jansen_rit():
    assert nc.simulate(JansenRit(), 3, times=[3])["eeg"] == approx(6.0905078, abs=1e-4)


def test_a_misspelt_output_is_refused():
    class Misspelt(Rotor):
        output_name = "radious"

    with pytest.raises(ValueError, match=r"no state or signal 'radious'.*'radius'"):
        nc.simulate(Misspelt(), 1)


def test_a_users_own_members_with_the_new_names_stay_what_they_were():
    class Own(nc.Plant):
        states = {"x": 1.0}
        diffusion: float = 2.0
        input_names: int = 3

        def signals(self, x):
            return self.diffusion * x

        def dynamics(self, t, x, u):
            return (u - self.signals(x[0]),)

    with warnings.catch_warnings(action="error"):
        assert nc.simulate(Own(), 1)["x"][-1] == approx(math.exp(-2))


@given(st.floats(-3, 3))
def test_the_plant_follows_a_multiple_of_the_reference(gain):
    loop = nc.ClosedLoop(Leak(), Leak(initial=[1]), Diffusive(2), reference_gain=gain)
    run = nc.simulate(loop, 1, times=[0.5, 1], band=0.1)
    assert run["e"] == approx(-gain * np.exp(-3 * run.t), abs=1e-7)
    assert run["reference.x"] == approx(np.exp(-run.t))
    assert run.metrics.state_error == approx(abs(gain) * math.exp(-3), abs=1e-7)


@pytest.mark.parametrize("law", [MEC(0.5, 0.2), PID(3, 2, 0.1), SlidingMode(5, 0)], ids=repr)
def test_a_gain_is_a_scaled_reference_for_laws_on_the_error(law):
    scaled = nc.ClosedLoop(Leak(initial=[1]), nc.Sine(-2, 5), law)
    gained = scaled.replace(reference=nc.Sine(1, 5), reference_gain=-2)
    runs = [nc.simulate(loop, 10, times=np.linspace(0, 10, 21)) for loop in (scaled, gained)]
    assert runs[1]["plant.x"] == approx(runs[0]["plant.x"], abs=1e-6)


def test_lyapunov_feedback_refuses_a_gain_in_any_trial():
    loop = nc.ClosedLoop(HindmarshRose(), HindmarshRose(), LyapunovFeedback(1))
    for attempt in (
        lambda: loop.replace(reference_gain=-1),
        lambda: nc.sweep(loop, 1, {"reference_gain": [1, 2]}),
    ):
        with pytest.raises(ValueError, match=r"reference_gain of 1.*ActiveControl"):
            attempt()


def test_several_inputs_under_a_relay_and_a_limit():
    class Relays(nc.Controller):
        def output(self, t, z, measured):
            return -np.sign(measured.plant[0]), -3 * np.sign(measured.plant[1])

    loop = nc.ClosedLoop(Pair(), 0, Relays(), saturation={"right": (-2, 0.8)}, disturbance=0.5)
    metrics = nc.simulate(loop, 4).metrics
    assert metrics.effort == approx(2 + 2 * 0.25 + 0.64 * 2.5)
    assert metrics.saturated_fraction == approx(2.5 / 4)


def test_a_signal_of_time_and_state_as_the_output_agrees_with_scipy():
    class Squared(Leak):
        output_name = "y"

        def signals(self, t, x):
            return {"y": x[0] ** 3 + np.sin(t)}

    def error(t, x):
        return x**3 + np.sin(t) - 1

    exact = solve_ivp(
        lambda t, x: -x - 2 * error(t, x), (0, 5), [0], rtol=1e-11, atol=1e-12, dense_output=True
    )
    ise = quad(lambda t: error(t, exact.sol(t)[0]) ** 2, 0, 5)[0]
    assert nc.simulate(proportional(2, Squared(), 1.0), 5).metrics.ise == approx(ise)
