"""`External`, and `MPC`, which is built like it."""

import math
import pickle
import threading
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from pytest import approx
from systems import Leak, Pair, same

import neurocontrol as nc
from neurocontrol.controllers import MPC, Diffusive, External, Kalman
from neurocontrol.plants import FitzHughNagumo, Izhikevich


def proportional(t, measured):
    return -2 * measured.e


ROUGH = nc.ClosedLoop(
    Leak(initial=[1]),
    nc.Sine(1, 3),
    External(proportional),
    sample_period=0.1,
    delay=0.2,
    switch_on=0.35,
    saturation=(-1, 0.8),
    mismatch=nc.Mismatch(0.1),
    noise=nc.Noise(measurement=0.05),
)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"noise.process": 0.1},
        {"plant": Izhikevich(), "reference": -60, "sample_period": 0.2},
        {"plant": Leak(g=1e6)},
        {"plant": nc.Network(Leak(), nc.GapJunction(1 - np.eye(3), 1)), "pinned": [0, 2]},
    ],
    ids=["plain", "white noise", "events", "stiff", "network"],
)
@pytest.mark.slow
def test_it_equals_the_same_law_traced(changes):
    loop = ROUGH.replace(changes)
    solver = nc.RK4(0.01) if "noise.process" in changes else None
    python, traced = (
        nc.monte_carlo(each, 5, trials=20, solver=solver, band=0.1)
        for each in (loop, loop.replace(controller=Diffusive(2)))
    )
    for name in ("ise", "effort", "peak_input", "saturated_fraction"):
        assert python[name] == approx(traced[name], rel=1e-6)
    assert python.replay(17).metrics.ise == python["ise"][17]


def test_what_the_law_sees():
    seen = []

    def law(t, measured):
        seen.append((t, measured))
        return 10 * t

    loop = nc.ClosedLoop(
        Leak(g=0), 2, External(law), sample_period=0.5, switch_on=1.2, saturation=(None, 18)
    )
    nc.simulate(loop.replace({"plant.I": 1}, reference_gain=-1), 3)
    assert [t for t, _ in seen] == [1, 1.5, 2, 2.5]
    assert [(m.u, m.on) for _, m in seen] == [(0, 0), (10, 1), (15, 1), (18, 1)]
    last = seen[-1][1]
    assert (last.plant[0], last.e, last.reference) == (approx(22), approx(24), (2,))
    assert (last.plant_model, last.saturation) == (Leak(g=0), (-math.inf, 18))
    assert type(last.e) is float


class Summing:
    def __init__(self):
        self.total = 0.0

    def __call__(self, t, measured):
        self.total += measured.e
        return -measured.e - 0.1 * self.total


def test_each_trial_has_its_own_copy_whatever_the_workers():
    law = Summing()
    loop = ROUGH.replace(controller=External(law))
    few, many = (nc.monte_carlo(loop, 3, trials=n, workers=w) for n, w in ((5, 1), (150, 4)))
    assert same(few, many, 5)
    assert law.total == 0


def test_lanes_with_different_periods():
    loop = nc.ClosedLoop(Leak(g=0, initial=[1]), 0, External(proportional), sample_period=0.1)
    periods = np.array([0.01, 0.1, 0.25, 0.4])
    study = nc.sweep(loop, 40, {"sample_period": periods})
    assert study["effort"].ravel() == approx(1 / (1 - periods))


def test_several_inputs():
    law = External(lambda t, m: -np.array(m.plant) * [1, 2])
    run = nc.simulate(nc.ClosedLoop(Pair(), 0, law, sample_period=0.1), 1)
    assert (run["plant.a"][-1], run["plant.b"][-1]) == approx((0.9**10, -2 * 0.8**10))


def test_an_exception_comes_out_with_its_traceback_the_trial_and_the_time():
    def fragile(t, measured):
        return 1 / (0 if t > 0.95 and measured.plant[0] > 30 else 1)

    loop = nc.ClosedLoop(Leak(g=0), 0, External(fragile), sample_period=0.5)
    with pytest.raises(ZeroDivisionError) as caught:
        nc.sweep(loop, 2, {"plant.I": [0] * 100 + [100]}, workers=2)
    text = "".join(traceback.format_exception(caught.value))
    assert "in fragile" in text
    assert "in trial 0 at t = 1" in text


@pytest.mark.parametrize(
    ("result", "words"),
    [(math.nan, "cannot be NaN"), ((1, 2), "wrong shape"), (None, "wrong shape"), ("1", "or type")],
)
def test_bad_results(result, words):
    with pytest.raises(ValueError, match=rf"in trial 3 at t = 0.3\b.*{words}"):
        nc.simulate(ROUGH.replace(controller=External(lambda t, m: result)), 1, trial=3)


def test_it_needs_a_sample_period():
    with pytest.raises(ValueError, match="needs a ClosedLoop with a sample_period"):
        nc.ClosedLoop(Leak(), 0, External(proportional))


def test_a_law_may_itself_simulate_on_a_small_pool():
    def looking_ahead(t, measured):
        loop = nc.ClosedLoop(Leak(initial=measured.plant), 0, Diffusive(0))
        return -float(nc.monte_carlo(loop, 1, trials=1)["iae"][0])

    loop = nc.ClosedLoop(Leak(g=0, initial=[1]), 0, External(looking_ahead), sample_period=1)
    with ThreadPoolExecutor(1) as executor:
        study = nc.monte_carlo(loop, 1, trials=2, executor=executor)
    assert study["peak_input"] == approx(1 - math.exp(-1))


@pytest.mark.slow
def test_on_a_process_pool():
    class Locked(Summing):
        lock = threading.Lock()

    loop = ROUGH.replace(plant=FitzHughNagumo(), controller=External(lambda t, m: -m.e))
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert same(*(nc.monte_carlo(loop, 2, trials=20, executor=e) for e in (None, executor)))
        with pytest.raises(pickle.PicklingError, match="its law could not be sent"):
            nc.monte_carlo(
                loop.replace(controller=External(Locked())), 2, trials=1, executor=executor
            )


def test_predictive_control_of_fitzhugh_nagumo():
    plant = FitzHughNagumo(initial=(-0.5, -0.3))
    loop = nc.ClosedLoop(plant, -0.804847747, MPC(10), saturation=(-0.2, 0.2), sample_period=0.5)
    run = nc.simulate(loop, 80, times=[10])
    found = run["plant.v"][0], run.metrics.ise, run.metrics.effort
    assert found == approx((1.3273475, 89.505297, 1.523506), rel=1e-5)


def test_a_long_horizon_without_limits_is_the_discrete_lqr():
    import control

    plant = FitzHughNagumo(initial=(-0.7, -0.1))
    linear = nc.linearize(plant)
    held = control.c2d(control.ss(linear.A, linear.B, [[1, 0]], 0), 0.5)
    gain = control.dlqr(held.A, held.B, np.diag([1, 0]), 0.3)[0][0]
    loop = nc.ClosedLoop(plant, linear.at[0], MPC(300, effort=0.3), sample_period=0.5)
    assert nc.simulate(loop, 1)["u"][0] == approx(gain @ (linear.at - plant.initial), rel=1e-6)


def test_the_model_holds_the_mean_of_a_random_signal():
    loop = nc.ClosedLoop(Leak(I=2), 2, MPC(5), sample_period=0.1)
    stirred = loop.replace(model=Leak(I=2 + nc.OrnsteinUhlenbeck(1, 1)))
    assert nc.simulate(stirred, 1).metrics == nc.simulate(loop, 1).metrics


def test_an_operating_point_that_needs_an_input():
    loop = nc.ClosedLoop(Leak(g=2), 3, MPC(5, at=[3]), sample_period=0.1)
    run = nc.simulate(loop, 20)
    assert (run["e"][-1], run["u"][-1]) == approx((0, 6), abs=1e-6)


@pytest.mark.parametrize("limit", [None, 2.0, 1.2, 0.5])
@pytest.mark.parametrize("horizon", [15, 200])
def test_any_horizon_at_an_unstable_point(horizon, limit):
    """For one state the best input is Riccati's, clipped; at 0.5 it cannot save the plant."""
    a, b, cost = math.exp(0.5), math.expm1(0.5), 1.0
    for _ in range(horizon):
        gain = a * b * cost / (0.1 + b * b * cost)
        cost = 1 + cost * a * (a - b * gain)
    plant, limits = Leak(g=-1, initial=[1]), limit and (-limit, limit)
    loop = nc.ClosedLoop(plant, 0, MPC(horizon, at=[0]), saturation=limits, sample_period=0.5)
    assert nc.simulate(loop, 0.5)["u"][0] == approx(-min(gain, limit or math.inf))


def cancelling(t, measured):
    return -measured.e - measured.plant_model.dynamics(t, measured.plant, 0.0)[0]


@pytest.mark.parametrize("law", [External(cancelling), MPC(5, at=[1], effort=1)], ids=type)
def test_a_filter_gives_its_estimates_to_a_law_in_python(law):
    filtered = Kalman(law, measurement=0.01, process=0.001, estimate=["I"])
    loop = nc.ClosedLoop(Leak(I=2), 1, filtered, model=Leak(I=1), sample_period=0.05)
    run = nc.simulate(loop, 20, times=[20])
    assert (run["u"][0], run["e"][0]) == approx((-1, 0), abs=5e-3)


def test_a_signal_in_the_model_has_its_present_value():
    current = nc.Step(1, 0.5) + nc.OrnsteinUhlenbeck(1, 1)
    loop = nc.ClosedLoop(Leak(), 0, External(cancelling), model=Leak(I=current), sample_period=0.1)
    assert nc.simulate(loop, 1, times=[0.45, 0.55])["u"] == approx([0, -1])
