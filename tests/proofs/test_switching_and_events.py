"""Proofs and checks of a run, on loops with relays, resets, floors, tables and pulse trains."""

import numpy as np
import pytest
from pytest import approx

import neurocontrol as nc
from neurocontrol.controllers import Diffusive, SlidingMode, SuperTwisting
from neurocontrol.plants import HindmarshRose, LeakyIntegrateAndFire
from neurocontrol.testing import assert_converges, assert_lyapunov_decreasing

TRAIN = nc.PulseTrain(1, period=2, width=1)


class Leak(nc.Plant):
    states = {"x": 0.0}
    I: float = 0.0

    def dynamics(self, t, x, u):
        return (self.I - x[0] + u,)


def driven(term):
    class Driven(Leak):
        def dynamics(self, t, x, u):
            return (term(t, x[0]) - x[0] + u,)

    return Driven()


def status(plant, reference, law=None, V=None):
    return nc.certify(nc.ClosedLoop(plant, reference, law or Diffusive(0)), V).status


@pytest.mark.parametrize(
    "stair", [np.floor, lambda x: x % 1, lambda x: np.interp(x, [0, 1], [0, 3])]
)
def test_a_stair_of_a_state_is_never_proved(stair):
    def V(e):
        return e[0] ** 2 + stair(-e[0]) ** 2

    plant = driven(lambda t, x: stair(x))
    assert status(plant, plant) == status(Leak(), Leak(), V=V) == "unknown"
    run = nc.simulate(nc.ClosedLoop(Leak(initial=[3]), Leak(), Diffusive(0)), 1)
    with pytest.raises(ValueError, match="V takes .* of a state.*np.where"):
        assert_lyapunov_decreasing(run, V)


@pytest.mark.parametrize("stair", [lambda t: t % 1, lambda t: np.interp(t, [0, 1], [0, 1])])
def test_a_stair_of_the_time_cancels_or_refutes(stair):
    plant = driven(lambda t, x: stair(t))
    assert (status(plant, plant), status(plant, Leak())) == ("proved", "refuted")


def test_long_sums_cancel_in_any_order():
    terms = [TRAIN, *(nc.Pulse(0.1 * n, n, 1) for n in range(1, 6))]
    terms += [nc.Sine(1, n) for n in range(1, 6)]
    plant = Leak(I=sum(terms))
    assert status(plant, Leak(I=sum(terms[::-1]))) == "proved"
    assert status(plant, Leak(I=sum(terms[1:]))) == "refuted"
    assert status(plant, Leak(I=sum(terms[:-1]))) == "refuted"


def test_sliding_laws():
    assert status(Leak(), Leak(), SlidingMode(1, 0.1)) == "proved"
    assert status(Leak(I=0.5), Leak(), SlidingMode(1, 0.1)) == "refuted"
    assert status(Leak(), Leak(), SuperTwisting(1, 1)) == "refuted"

    def V(e):
        return abs(e[0]) + e.controller[0] ** 2 / 2

    assert status(Leak(), Leak(), SuperTwisting(1, 1), V) != "refuted"


class Two(nc.Plant):
    states = {"x": 0.0, "y": 0.0}
    I: float = 0.0

    def dynamics(self, t, x, u):
        return self.I * np.sin(t) + u, -x[1]


def test_the_rate_of_V_while_sliding_is_that_of_the_sliding_motion():
    def V(e):  # on e1 = 0 its slope along e1 is not 0, so each side's own rate is wrong there
        return e[0] ** 2 + e[0] * e[1] + e[1] ** 2

    loop = nc.ClosedLoop(Two(I=1, initial=(0, 1)), Two(), SlidingMode(3, 0))
    run = nc.simulate(loop, 10)
    assert run.lyapunov_function(V).dV == approx(-2 * np.exp(-2 * run.t), abs=1e-7)
    assert_lyapunov_decreasing(run, V)
    assert_converges(run, band=1e-9, by=0)
    weak = nc.simulate(loop.replace({"controller.gain": 0.7}), 10)
    for check in (assert_lyapunov_decreasing, assert_converges):
        with pytest.raises(AssertionError):
            check(weak)


def test_two_surfaces_slide_at_once():
    class Both(Two):
        def dynamics(self, t, x, u):
            pull = 3 * np.sign(x[1])
            return self.I * np.sin(t) + u - pull / 3, self.I * np.cos(t) + u / 2 - pull

    run = nc.simulate(nc.ClosedLoop(Both(I=1), Two(initial=(0, 1)), SlidingMode(4, 0)), 5)
    history = run.lyapunov_function(lambda e: e[0] ** 2 + e[0] * e[1] + e[1] ** 2)
    assert history.dV == approx(-2 * np.exp(-2 * run.t), abs=1e-7)


def test_a_relay_between_bursting_neurons():
    def V(e):
        return abs(e[0]) + 1e-3 * (e[1] ** 2 + e[2] ** 2)

    plant, reference = HindmarshRose(initial=(1.1, 0, 3)), HindmarshRose(initial=(0.1, 0, 3))
    run = nc.simulate(nc.ClosedLoop(plant, reference, SlidingMode(10, 0)), 100)
    assert_lyapunov_decreasing(run, V)
    assert_converges(run, by=0.11)


def test_a_held_state_has_no_rate():
    firing = LeakyIntegrateAndFire(I=30, refractory=5, V_reset=-60)
    run = nc.simulate(nc.ClosedLoop(firing, LeakyIntegrateAndFire(), Diffusive(0)), 11, times=[9])
    history = run.lyapunov_function()
    assert (history.V[0], history.dV[0]) == approx((12.5, 0))


@pytest.mark.parametrize("solver", [None, nc.RK4(0.01)])
def test_a_rise_at_an_event_is_a_rise_however_small(solver):
    class Kicked(Leak):
        factor: float = 1.0
        step: float = 0.0

        def events(self, t, x):
            return {"kick": nc.when(t >= 1, {"x": self.factor * x[0] + self.step})}

    def check(**kick):
        loop = nc.ClosedLoop(Kicked(**kick, initial=[1]), Kicked(**kick), Diffusive(0))
        assert_lyapunov_decreasing(nc.simulate(loop, 2, solver=solver, band=1))

    check(factor=0.5)
    check(step=1000.1)
    with pytest.raises(AssertionError, match="V rises at the event 'plant.kick'"):
        check(factor=1 + 1e-6)
