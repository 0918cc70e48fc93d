import numpy as np
import pytest
from pytest import approx
from systems import Actuated, Pair

import neurocontrol as nc
from neurocontrol.controllers import ActiveControl
from neurocontrol.plants import FitzHughNagumo, HindmarshRose


@pytest.mark.parametrize(("gain", "effort"), [(1, 137.380871), (-1, 1367.370964)])
def test_each_error_decays_at_its_rate(gain, effort):
    plant, law = Actuated(I=2.8, initial=(1, 0, 3)), ActiveControl((1, 2, 3))
    run = nc.simulate(nc.ClosedLoop(plant, HindmarshRose(), law, reference_gain=gain), 2)
    for rate, name in enumerate("xyz", 1):
        error = run[f"plant.{name}"] - gain * run[f"reference.{name}"]
        assert error == approx(error[0] * np.exp(-rate * run.t), abs=1e-6)
    assert run.metrics.effort == approx(effort, rel=1e-6)


class Mixed(Pair):
    def dynamics(self, t, x, u):
        return self.g * u[0] + 2 * u[1] + x[1], (1 + x[0] ** 2) * u[0] - x[0] ** 3


@pytest.mark.parametrize("rates", [2, {"b": 2, "a": 2}])
def test_inputs_that_are_mixed_and_a_reference_of_another_model(rates):
    run = nc.simulate(nc.ClosedLoop(Mixed(), FitzHughNagumo(), ActiveControl(rates)), 3)
    for own, other in ("av", "bw"):
        error = run[f"plant.{own}"] - run[f"reference.{other}"]
        assert error == approx(error[0] * np.exp(-2 * run.t), abs=1e-6)


class Stuck(Pair):
    def dynamics(self, t, x, u):
        return u[0] + u[1], 2 * (u[0] + u[1])


class Curved(Pair):
    def dynamics(self, t, x, u):
        return u[0] ** 3, u[1]


@pytest.mark.parametrize(
    ("plant", "reference", "rates", "words"),
    [
        (HindmarshRose(), HindmarshRose(), 1, "an input for each of the 3 states"),
        (Pair(), 0.0, 1, "a neuron with 2 states as the reference"),
        (Pair(), Pair(), (1, 2, 3), "one for each of a, b"),
        (Stuck(), Pair(), 1, "cannot move every state"),
        (Curved(), Pair(), 1, "linearly"),
    ],
)
def test_refusals(plant, reference, rates, words):
    with pytest.raises(ValueError, match=words):
        nc.ClosedLoop(plant, reference, ActiveControl(rates))
