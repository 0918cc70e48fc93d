"""Operating points and exports of systems with events, floors and tables."""

import numpy as np
import pytest
from pytest import approx

import neurocontrol as nc
from neurocontrol.analysis import equilibria, fast_slow
from neurocontrol.controllers import Diffusive
from neurocontrol.plants import Izhikevich, LeakyIntegrateAndFire


def plant_of(rate):
    class Own(nc.Plant):
        states = {"x": 0.3}
        I: float = 0.0

        def dynamics(self, t, x, u):
            return (rate(x[0]) + self.I * x[0] + u,)

    return Own()


class Holding(nc.Controller):
    states = {"held": 0.0}

    def output(self, t, z, measured):
        return -z[0]

    def events(self, t, z, measured):
        return {"sample": nc.when(abs(measured.e - z[0]) > 0.1, {"held": measured.e})}


@pytest.mark.parametrize("current", [15, 20])
def test_there_is_no_rest_at_or_beyond_the_threshold(current):
    assert nc.linearize(LeakyIntegrateAndFire(I=14)).at == approx([-51])
    with pytest.raises(ValueError, match="event 'spike' fires"):
        nc.linearize(LeakyIntegrateAndFire(I=current))
    with pytest.raises(ValueError, match="event 'spike' fires.*Narrow the bounds"):
        equilibria(LeakyIntegrateAndFire(), "I", (0, current))


def test_the_threshold_may_be_the_path():
    with pytest.raises(ValueError, match="V_threshold from -70 to -65"):
        equilibria(LeakyIntegrateAndFire(V_reset=-80), "V_threshold", (-70, -50))


def test_izhikevich_below_its_peak():
    branch = equilibria(Izhikevich(), "I", (0, 10))
    assert (branch.folds[0], branch.hopfs[0]) == approx((4, 3.7975))
    with pytest.raises(ValueError, match="fast_slow cannot take events"):
        fast_slow(Izhikevich(), "w")


def test_loops_and_laws_with_events_are_refused():
    for loop in (
        nc.ClosedLoop(plant_of(lambda x: -x), 0, Holding()),
        nc.ClosedLoop(LeakyIntegrateAndFire(), -60, Diffusive(1)),
    ):
        with pytest.raises(ValueError, match="linearize of a loop cannot take events"):
            nc.linearize(loop)
        with pytest.raises(ValueError, match="python-control cannot take events"):
            loop.to_control()
    with pytest.raises(ValueError, match="python-control cannot take events"):
        Holding().to_control()
    with pytest.raises(ValueError, match="event 'controller sample' fires"):
        equilibria(nc.ClosedLoop(plant_of(lambda x: -x), 0, Holding()), "plant.I", (0, 0.5))


@pytest.mark.parametrize(
    ("rate", "fault"),
    [
        (lambda x: -x - np.floor(x), "jump"),
        (lambda x: -x - np.ceil(x), "jump"),
        (lambda x: -np.interp(x, [-1, 0, 1], [-2, 0, 1]), "kink"),
        (lambda x: -np.interp(x, [-1, 0, 0, 1], [-2, -1, 0, 1]), "jump"),
        (lambda x: -x - np.interp(x, [-1, 0], [0, 0], right=1), "jump"),
    ],
)
def test_a_step_or_a_corner_is_not_linearised(rate, fault):
    plant = plant_of(rate)
    assert nc.linearize(plant, at=[0.5]).A.item() == approx(-1)
    with pytest.raises(ValueError, match=f"has a {fault}"):
        nc.linearize(plant, at=[0])


def test_a_knot_on_a_straight_line_is_no_corner():
    plant = plant_of(lambda x: 2 - np.interp(x, [0, 1, 2], [0, 2, 4]))
    assert nc.linearize(plant).A.item() == approx(-2)


def test_stability_on_a_corner_needs_both_sides():
    plant = plant_of(lambda x: -np.interp(x, [-1, 0, 1], [-1, 0, 3]))
    for bounds, stable in (((1.5, 2.5), False), ((0.2, 0.8), True)):
        branch = equilibria(plant, "I", bounds)
        assert set(branch.stable[np.abs(branch["x"]) < 1e-9]) == {stable}
