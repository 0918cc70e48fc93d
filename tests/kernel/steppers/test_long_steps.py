"""Metrics and measures where steps are exact at any length, and states that have only been 0."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from pytest import approx
from scipy.integrate import quad
from systems import plant_of

import neurocontrol as nc
from neurocontrol.controllers import Diffusive, SlidingMode
from neurocontrol.measures import Max, Mean, Std

CHAIN = plant_of(lambda t, x, v, a, j, u: (v, a, j, u - 1), x=1.0, v=0.0, a=0.0, j=2.0)
PATH = Polynomial([1, 0, 0, 1 / 3, -1 / 24])


@pytest.mark.parametrize("solver", [nc.Auto(), nc.Adaptive(), nc.Auto(order=8), nc.Stiff()])
def test_polynomial_motion(solver):
    measures = {"mean": Mean("e"), "std": Std("e"), "top": Max("e")}
    loop = nc.ClosedLoop(CHAIN, 0, Diffusive(0))
    study = nc.monte_carlo(loop, 10, trials=1, solver=solver, measure=measures, band=0.01)
    square, mean = (PATH**2).integ()(10), PATH.integ()(10) / 10
    assert study["ise"] == approx(square, rel=1e-7)
    assert study["iae"] == approx(quad(lambda t: abs(PATH(t)), 0, 10, epsrel=1e-12)[0], rel=1e-6)
    assert study["mean"] == approx(mean, rel=1e-7)
    assert study["std"] == approx(np.sqrt(square / 10 - mean**2), rel=1e-7)
    assert study["top"] == approx(PATH(6), abs=50e-8 * abs(PATH(10)))  # tens of rtol, as stated


@pytest.mark.parametrize("damping", [lambda x: 0, lambda x: np.maximum(x - 1e9, 0)])
def test_polynomial_motion_whose_states_could_feed_back(damping):
    def rates(t, *x):
        return [after - damping(own) for own, after in zip(x, (*x[1:4], x[4] - 1), strict=False)]

    plant = plant_of(lambda t, x, v, a, j, u: rates(t, x, v, a, j, u), x=1.0, v=0.0, a=0.0, j=2.0)
    metrics = nc.simulate(nc.ClosedLoop(plant, 0, Diffusive(0)), 10, band=0.01).metrics
    assert metrics.ise == approx((PATH**2).integ()(10), rel=1e-7)


def test_a_parabola_that_dips_through_zero():
    plant = plant_of(lambda t, x, v, u: (v, u + 2), x=24.0, v=-10.0)  # (t − 5)² − 1
    metrics = nc.simulate(nc.ClosedLoop(plant, 0, Diffusive(0)), 10, band=0.01).metrics
    assert metrics.iae == approx(250 / 3 - 10 + 8 / 3, rel=1e-8)


@pytest.mark.parametrize("solver", [nc.Auto(), nc.Stiff()])
def test_a_command_that_passes_both_limits_within_a_step(solver):
    plant = plant_of(lambda t, x, v, a, u: (v, a, 6 + 0 * u), x=-6.0, v=11.0, a=-12.0)
    loop = nc.ClosedLoop(plant, 0, Diffusive(1), saturation=(-0.38, 0.38))
    metrics = nc.simulate(loop, 3.2, solver=solver, band=0.01).metrics
    e = Polynomial.fromroots([1, 2, 3])
    edges = np.sort([0, 3.2, *(e - 0.38).roots(), *(e + 0.38).roots()])
    edges, square = edges[edges <= 3.2], (e**2).integ()
    clips, widths = np.abs(e((edges[1:] + edges[:-1]) / 2)) > 0.38, np.diff(edges)
    assert metrics.saturated_fraction == approx(widths[clips].sum() / 3.2, rel=1e-8)
    effort = np.where(clips, 0.38**2 * widths, np.diff(square(edges))).sum()
    assert metrics.effort == approx(effort, rel=1e-8)


@pytest.mark.parametrize("limits", [(-0.2, None), (None, 0.2), (0, None), (-0.2, 0.1)])
def test_effort_under_any_limits(limits):
    plant = plant_of(lambda t, x, v, u: (v, u - x - v / 2), x=1.0, v=0.0)
    loop, t = nc.ClosedLoop(plant, 0, Diffusive(3), saturation=limits), np.linspace(0, 10, 10**6)
    run = nc.simulate(loop, 10, times=t, band=0.01)
    assert run.metrics.effort == approx(np.trapezoid(run["u"] ** 2, t), rel=1e-6)
    clipped = np.isin(run["u"], [limit for limit in limits if limit is not None])
    assert run.metrics.saturated_fraction == approx(clipped.mean(), abs=1e-5)


def test_short_pieces_of_polynomial_motion_in_a_long_run():
    plant = plant_of(lambda t, x, u: (u - nc.delayed(x, 1.0),), x=1.0)
    ise = nc.simulate(nc.ClosedLoop(plant, 0, Diffusive(0)), 2000, band=0.01).metrics.ise
    piece, exact = Polynomial([1.0]), 0.0
    for _ in range(80):  # the method of steps
        piece = piece(1) - piece.integ()
        exact += (piece**2).integ()(1)
    assert ise == approx(exact, rel=1e-7)


def test_an_output_that_bends_while_its_state_does_not():
    class Phase(nc.Plant):
        states = {"angle": 0.0}
        output_name, output_scale = "y", 1.0

        def dynamics(self, t, x, u):
            return (1 + u,)

        def signals(self, t, x):
            return {"y": np.exp(np.cos(x[0]))}

    metrics = nc.simulate(nc.ClosedLoop(Phase(), 0, Diffusive(0)), 20 * np.pi).metrics
    assert metrics.ise == approx(20 * np.pi * np.i0(2), rel=1e-6)
    assert metrics.iae == approx(20 * np.pi * np.i0(1), rel=1e-6)


@pytest.mark.parametrize("rate", [1e6, 1e8])
def test_a_stiff_slide_from_rest(rate):
    plant = plant_of(lambda t, x, y, u: (u + y, rate * (np.sin(t) / 2 - y)), x=0.0, y=0.0)
    run = nc.simulate(nc.ClosedLoop(plant, 0, SlidingMode(1, width=0)), 2 * np.pi, band=0.01)
    assert run.metrics.effort == approx(np.pi / 4, abs=1e-5)


def test_a_resting_state_starts_during_stiff_motion():
    plant = plant_of(lambda t, y, z, u: (1e7 * (t - y), np.maximum(y - 1, 0) ** 2), y=0.0, z=0.0)
    assert nc.simulate(plant, 2, times=[2])["z"] == approx(1 / 3, rel=1e-5)
