"""Values computed apart from this project, with SciPy's DOP853 at 1e-11."""

import numpy as np
import pytest
from pytest import approx
from systems import NGUYEN, PUEBLA, PUEBLA_HH

import neurocontrol as nc
from neurocontrol.controllers import MEC, Diffusive
from neurocontrol.plants import HindmarshRose


@pytest.mark.parametrize(
    ("tuning", "integrals", "steady_rms", "settling_time", "peak_input"),
    [
        ((1, 0.5), (0.155221, 1.21262, 114.106), 1.262e-5, 17.62, 1.2602),
        ((3, 1.5), (31.2433, 56.6209, 134.824), 5.687e-3, np.inf, 2.8286),
        ((0.1, 0.05), (0.00359144, 0.036625, 114.086), 1.3e-7, 0.414, 2.4299),
    ],
)
def test_puebla_hindmarsh_rose(tuning, integrals, steady_rms, settling_time, peak_input):
    run = nc.simulate(PUEBLA.replace(controller=MEC(*tuning)), 1000, times=[400])
    metrics = run.metrics
    assert run["e"][0] == approx(-0.234322, rel=1e-3)
    assert (metrics.ise, metrics.iae, metrics.effort) == approx(integrals, rel=1e-3)
    # The smallest of these is known to two digits only.
    assert metrics.steady_rms == approx(steady_rms, rel=0.02, abs=0.05e-7)
    assert metrics.settling_time == approx(settling_time, rel=0.02)
    assert metrics.converged == np.isfinite(settling_time)
    assert metrics.peak_input == approx(peak_input, rel=0.02)


def test_puebla_under_mismatch():
    study = nc.monte_carlo(PUEBLA.replace(mismatch=nc.Mismatch(0.05)), 1000, trials=8000)
    peak = study["steady_peak"]
    assert np.median(peak) == approx(0.095, abs=0.003)
    rates = study.success_rate, np.mean(peak <= 0.1), np.mean(peak <= 0.2)
    assert rates == approx((0.004, 0.53, 0.93), abs=0.015)
    assert not study["diverged"].any()


@pytest.mark.parametrize(
    ("tuning", "integrals", "steady", "saturated"),
    [
        ((0.2, 0.1), (1711.72, 1.13162e7), (2.519, 7.360), 0.046),
        ((0.5, 0.2), (8800.71, 7.91782e6), (6.711, 17.80), 0),
        ((0.1, 0.05), (682.678, 1.13888e7), (1.458, 5.489), 0.106),
    ],
)
def test_puebla_hodgkin_huxley(tuning, integrals, steady, saturated):
    run = nc.simulate(PUEBLA_HH.replace(controller=MEC(*tuning)), 200, times=[40])
    metrics = run.metrics
    assert run["e"][0] == approx(-68.574, rel=1e-3)
    assert (metrics.ise, metrics.effort) == approx(integrals, rel=1e-3)
    assert (metrics.steady_rms, metrics.steady_peak) == approx(steady, rel=0.02)
    assert metrics.saturated_fraction == approx(saturated, abs=0.005)


def test_the_step_in_puebla_diverges():
    with pytest.raises(nc.DivergenceError, match="dt = 0.1") as caught:
        nc.simulate(PUEBLA_HH, 200, solver=nc.RK4(0.1))
    assert caught.value.time < 1


def state_errors(run):
    return np.array([run[f"plant.{name}"] - run[f"reference.{name}"] for name in "xyz"])


def test_nguyen():
    at_on, at_end = state_errors(nc.simulate(NGUYEN, 1000, times=[500, 1000])).T
    assert at_on == approx([-0.113918, -1.038992, -0.282089], rel=1e-3)
    assert at_on @ at_on / 2 == approx(0.586028, rel=1e-3)
    assert at_end[2] == approx(-0.0132516, rel=1e-3)
    assert nc.simulate(NGUYEN, 1000).decay_rate() == approx(0.00602, rel=0.02)


def test_the_general_law_is_equation_18_of_nguyen():
    run = nc.simulate(NGUYEN.replace(switch_on=0), 100)
    (e1, e2, e3), x1, x2 = state_errors(run), run["reference.x"], run["plant.x"]
    h1, h2 = 3 * (x1 + x2) - (x1**2 + x1 * x2 + x2**2), -5 * (x1 + x2)
    expected = -h1 * e1 - 0.2 * e1 - (h2 + 1) * e2 + (1 - 0.006 * 4) * e3
    assert run["u"] == approx(expected, abs=1e-13)


@pytest.mark.parametrize(("strength", "synchronised"), [(0.2, False), (1.1, True)])
def test_van_kan(strength, synchronised):
    loop = nc.ClosedLoop(HindmarshRose(initial=(0.2,) * 3), HindmarshRose(), Diffusive(strength))
    assert nc.simulate(loop, 5000, times=[]).metrics.converged == synchronised
