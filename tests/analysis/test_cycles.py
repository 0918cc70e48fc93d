"""Families of cycles, against normal forms, published values and SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from systems import Washout, family

import neurocontrol as nc
from neurocontrol.analysis import cycles, equilibria
from neurocontrol.plants import HodgkinHuxley, Izhikevich, LeakyIntegrateAndFire


def polar(growth, turning, x, y):
    return growth * x - turning * y, growth * y + turning * x


@pytest.mark.parametrize(("unit", "second"), [(1, 1), (1e-9, 1e3)])
@pytest.mark.slow
def test_bautins_normal_form(unit, second):
    def rates(p, v, y):
        x = v / unit - 5
        square = x * x + y * y
        dx, dy = polar(p + square - square**2, 2 + square, x, y)
        return second * unit * dx, second * dy

    found = cycles(family(rates, v=6 * unit, y=0), "p", (-1, 1))
    square = ((found.high - found.low) / unit / 2) ** 2
    assert found.values == approx(square**2 - square, abs=1e-5)
    assert found.periods * second == approx(2 * np.pi / (2 + square), rel=1e-5)
    assert (found.stable == (square > 0.5))[found.kinds == ""].all()
    assert found.folds == approx([-0.25], abs=1e-8)
    assert (found.values[-1], found.branch.max()) == (1, 0)
    assert found.equilibria.criticality == ["subcritical"]
    found.plot().canvas.draw()


@pytest.mark.slow
def test_a_period_that_grows_without_bound_at_a_fold():
    plant = family(lambda p, x, y: polar(1 - x * x - y * y, p - x, x, y), x=1, y=0)
    found = cycles(plant, "p", (0.5, 3))
    assert found.periods == approx(2 * np.pi / np.sqrt(found.values**2 - 1), rel=1e-4)
    assert found.infinite_periods == approx([1], abs=1e-5)
    assert "circle" in found.kinds
    assert "infinite periods: 1.0000" in str(found)


@pytest.mark.slow
def test_a_homoclinic_orbit():
    def rates(p, x, y):  # the cycles are the levels p of an energy, whose saddle lies at 0
        return y, x - x * x - y * (y * y / 2 - x * x / 2 + x**3 / 3 - p)

    found = cycles(family(rates, x=1.1, y=0), "p", (-0.3, 0.1))
    assert found.high**3 / 3 - found.high**2 / 2 == approx(found.values, abs=1e-5)
    assert found.infinite_periods == approx([0], abs=2e-6)
    assert found.kinds[[0, -1]].tolist() == ["Hopf", "homoclinic"]


@pytest.mark.slow
def test_an_isolated_family_closes():
    def rates(p, x, y):
        return polar(0.25 - p * p - (x * x + y * y - 2) ** 2, 1, x, y)

    found = cycles(family(rates, x=2, y=0), "p", (-1, 1))
    assert found.folds == approx([-0.5, 0.5], abs=1e-8)
    assert not found.branch.any()


@pytest.mark.slow
def test_a_torus_and_a_branch_point():
    def rates(p, x, y, a, b, c):
        return (
            *polar(1 - x * x - y * y, 1, x, y),
            *polar(p - 0.3 - a * a - b * b, 0.3, a, b),
            (p - 0.7 - c * c) * c,
        )

    found = cycles(family(rates, x=1, y=0, a=0, b=0, c=0), "p", (0, 1))
    assert found.tori[0] == approx(0.3, abs=1e-6)
    assert found.branch_points == approx([0.7], abs=1e-6)
    assert not len(found.folds)


@pytest.mark.slow
def test_roesslers_period_doublings():
    plant = family(lambda p, x, y, z: (-y - z, x + 0.2 * y, 0.2 + z * (x - p)), x=1, y=1, z=0)
    found = cycles(plant, "p", (2, 4))
    assert found.doublings[:2] == approx([2.8324, 3.8374], abs=2e-4)
    assert not len(found.folds)
    assert not len(found.branch_points)


@pytest.mark.slow
def test_hodgkin_huxley():
    neuron = HodgkinHuxley()
    found = cycles(neuron, "I", (0, 200))
    assert found.folds == approx([6.264, 7.846, 7.922], abs=0.002)  # Rinzel and Miller
    assert found.values[[0, -1]] == approx(found.equilibria.hopfs)
    assert found.values[found.stable].min() == found.folds[0]
    i = np.flatnonzero(found.stable & (found.values > 20))[0]

    def rates(t, x):
        return neuron.dynamics(t, x, found.values[i])

    options = {"rtol": 1e-10, "atol": 1e-12, "events": lambda t, x: rates(t, x)[0]}
    run = solve_ivp(rates, (0, 150), neuron.initial, "LSODA", **options)
    assert run.t_events[0][-1] - run.t_events[0][-3] == approx(found.periods[i], rel=1e-7)
    assert np.sort(run.y_events[0][-2:, 0]) == approx([found.low[i], found.high[i]], abs=1e-3)


@pytest.mark.slow
def test_hodgkin_huxley_under_washout_control():
    found = cycles(nc.ClosedLoop(HodgkinHuxley(), 0, Washout()), "plant.I", (0, 200))
    assert found.values[[0, -1]] == approx([19.261787, 140.333664], abs=1e-4)


@pytest.mark.slow
def test_integrate_and_fire():
    found = cycles(LeakyIntegrateAndFire(refractory=2), "I", (0, 40))
    assert found.periods == approx(2 + 10 * np.log(found.values / (found.values - 15)), rel=1e-4)
    assert found.infinite_periods == approx([15], abs=1e-4)
    assert (found.low, found.high) == (approx(-65), approx(-50))
    assert found.equilibria.values.max() < 15


def test_no_cycle():
    found = cycles(family(lambda p, x, y: (p - x - y, x - y), x=0, y=0), "p", (0, 1))
    assert not len(found.values)
    assert "No cycle" in str(found)
    found.plot().canvas.draw()


@pytest.mark.slow
def test_a_neuron_with_resets_has_small_cycles_at_its_hopf_point_too():
    # The small cycles end on a saddle that attracts too slowly for shooting to close in on it.
    with pytest.warns(UserWarning, match="not followed: at I = 3.774"):
        found = cycles(Izhikevich(), "I", (3, 5))
    small = found.high < -50
    assert found.values[small].max() == approx(3.7975)
    assert found.periods[small].min() == approx(2 * np.pi / np.sqrt(0.02 * (0.2 - 0.02)), rel=1e-3)
    assert not found.stable[small & (found.kinds == "")].any()
    assert found.high[~small] == approx(30)


class Quadratic(nc.Plant):
    states = {"v": 0.0}
    I: float = 1.0

    def dynamics(self, t, x, u):
        return (x[0] ** 2 + self.I + u,)

    def events(self, t, x):
        return {"spike": nc.when(x[0] >= 100, {"v": -100})}


@pytest.mark.slow
def test_extremes_at_a_steep_reset():
    found = cycles(Quadratic(), "I", (-1, 1))
    root = np.sqrt(found.values)
    assert not found.branch.any()
    assert found.periods == approx(2 * np.arctan(100 / root) / root, rel=1e-4)
    assert (found.low, found.high) == (approx(-100, abs=1e-3), approx(100, abs=1e-3))


@pytest.mark.slow
def test_a_hopf_point_on_a_join():
    found = cycles(
        family(lambda p, x, y: (p * x - y + x * abs(x) - x**3, x), x=0.1, y=0), "p", (-1, 1)
    )
    assert found.folds == approx([-((8 / 3 / np.pi) ** 2) / 3], abs=1e-3)  # by averaging
    assert found.high[found.kinds != "Hopf"].min() > 1e-6


def test_a_double_zero_is_no_hopf_point():
    def rates(p, x, y):
        dx, dy = polar(1 - x * x - y * y, 1, x, y)
        return dx - p * x, dy

    found = equilibria(family(rates, x=0.5, y=0), "p", (0, 3))
    assert not len(found.hopfs)
    assert found.branch_points == approx([2], abs=1e-6)


@pytest.mark.slow
def test_the_next_turn_of_an_angle_is_left_out():
    class Theta(Quadratic):
        def dynamics(self, t, x, u):
            return (1 - np.cos(x[0]) + (1 + np.cos(x[0])) * (self.I + u),)

        def events(self, t, x):
            return {"spike": nc.when(x[0] >= np.pi, {"v": x[0] - 2 * np.pi})}

    found = equilibria(Theta(), "I", (-1, -0.5))
    assert found["v"].max() < np.pi
    assert np.tan(found["v"] / 2) ** 2 == approx(-found.values)
