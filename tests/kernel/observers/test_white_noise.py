"""Metrics under white noise against exact distributions, and the step that is chosen for it."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.linalg import expm
from systems import PUEBLA, Leak, plant_of, proportional

import neurocontrol as nc
from neurocontrol.controllers import SlidingMode
from neurocontrol.testing import assert_robust


def stays_within(band, rate, level, time, points=300):
    """The chance that a stationary Ornstein–Uhlenbeck process does, from Kolmogorov's equation."""
    x, dx = np.linspace(-band, band, points + 2, retstep=True)
    x = x[1:-1]
    spread, drift = level**2 / (2 * dx**2), -rate * x / (2 * dx)
    generator = np.diag((spread + drift)[:-1], 1) + np.diag((spread - drift)[1:], -1)
    generator -= 2 * spread * np.eye(points)
    start = stats.norm.pdf(x, scale=level / np.sqrt(2 * rate)) * dx
    return start @ expm(generator * time).sum(axis=1)


def wiener_stays_within(band):
    """The chance that |W| does until t = 1."""
    odd = 2 * np.arange(50)[:, None] + 1
    terms = (-1) ** (odd // 2) / odd * np.exp(-((odd * np.pi / band) ** 2) / 8)
    return 4 / np.pi * terms.sum(axis=0)


def noisy(gain, level, plant=None, **options):
    return proportional(gain, plant or Leak(g=0), noise=nc.Noise(process=level), **options)


@pytest.mark.parametrize(("rate", "level", "band"), [(2, 0.3, 0.5), (500, 1e-9, 1e-10)])
def test_the_success_rate_is_the_exact_one(rate, level, band):
    study = nc.monte_carlo(noisy(rate, level), 200 / rate, trials=10_000, band=band)
    low, high = study.success_interval(0.999)
    assert low < stays_within(band, rate, level, 40 / rate) < high
    assert high < 0.9


def test_robustness_is_not_claimed_for_want_of_peaks():
    assert stays_within(0.64, 2, 0.3, 40) < 0.985
    with pytest.raises(AssertionError, match="short of 0.99"):
        assert_robust(nc.monte_carlo(noisy(2, 0.3), 200, trials=4000, band=0.64))


@pytest.mark.parametrize("solver", [nc.RK4(0.1), nc.Heun(0.1), nc.RK4(0.07)])
def test_the_peak_of_a_wiener_process_at_a_coarse_step(solver):
    study = nc.monte_carlo(noisy(0, 1), 1, trials=20_000, solver=solver, band=1)
    assert stats.kstest(study["peak_error"], wiener_stays_within).pvalue > 0.01
    assert study["ise"].mean() == approx(1 / 2, rel=0.03)


def test_settling_counts_crossings_between_steps():
    study = nc.monte_carlo(noisy(2, 0.3), 50, trials=10_000, band=0.45)
    assert np.mean(study["settling_time"] < 30) == approx(stays_within(0.45, 2, 0.3, 20), abs=0.015)


def test_one_path_gives_the_peaks_of_the_error_and_the_input():
    study = nc.monte_carlo(noisy(2, 0.3), 20, trials=64, band=0.5)
    assert study["peak_input"] == approx(2 * study["peak_error"], rel=1e-12)
    assert study.replay(37).metrics.peak_input == study["peak_input"][37]
    other = nc.monte_carlo(noisy(2, 0.3), 20, trials=64, band=0.01)
    assert np.array_equal(other["steady_peak"], study["steady_peak"])


def test_the_bridge_does_not_take_the_input_beyond_the_law():
    loop = nc.ClosedLoop(Leak(), 0, SlidingMode(2, 0.3), noise=nc.Noise(process=1))
    peaks = nc.monte_carlo(loop, 20, trials=64, band=1)["peak_input"]
    assert 1.9 < peaks.max() <= 2


def test_the_time_in_saturation_is_unbiased():
    # Until it first clips the loop is linear; so clip rarely, and compare with the normal tail.
    loop = noisy(2, 0.3, saturation=(-0.9, 0.9))
    share = nc.monte_carlo(loop, 1000, trials=2000, band=1)["saturated_fraction"].mean()
    x = np.linspace(0, 3, 300_001)
    density = np.exp(-np.where(x < 0.45, 2 * x**2, 1.8 * x - 0.405) / 0.09)
    assert share == approx(density[x > 0.45].sum() / density.sum(), rel=0.03)


def test_a_trial_without_noise_does_not_feel_its_noisy_neighbours():
    loop, solver = noisy(2, 0, Leak(initial=[1])), nc.RK4(0.05)
    study = nc.sweep(loop, 10, {"noise.process": [0, 1e-9, 0.3]}, solver=solver)
    alone = nc.simulate(loop, 10, solver=solver).metrics
    assert (study["ise"][0, 0], study["iae"][0, 0]) == (alone.ise, alone.iae)
    assert study["ise"][1, 0] == approx(1 / 6, rel=2e-5)


@pytest.mark.slow
def test_two_noisy_nodes_stay_together_as_often_as_they_should():
    network = nc.Network(Leak(), nc.GapJunction(nx.path_graph(2), 0.5), noise=nc.Noise(process=0.2))
    study = nc.monte_carlo(network, 20, trials=2000, band=0.35)
    low, high = study.success_interval(0.999)
    assert low < stays_within(0.35, 2, 0.2 * np.sqrt(2), 4) < high


def test_each_controlled_node_has_its_own_bridge():
    network = nc.Network(Leak(g=0), nc.GapJunction(nx.empty_graph(5000), 0), initial={})
    run = nc.simulate(noisy(1e-9, 1, network), 1, solver=nc.RK4(0.1), record=[], band=1)
    peaks = run.node_metrics
    assert stats.kstest(peaks["peak_error"], wiener_stays_within).pvalue > 0.01
    assert peaks["peak_input"] == approx(1e-9 * peaks["peak_error"], rel=1e-9)


def test_the_default_keeps_a_chaotic_reference():
    times = np.linspace(0, 1000, 501)
    run = nc.simulate(PUEBLA.replace(noise=nc.Noise(process=0.05)), 1000, times=times)
    exact = nc.simulate(PUEBLA.reference, 1000, times=times, solver=nc.Adaptive(1e-12, 1e-12))
    assert isinstance(run.solver, nc.RK4)
    assert run["reference.x"] == approx(exact["x"], abs=np.ptp(exact["x"]) / 100)


def test_noise_that_is_not_additive_gets_heun():
    plant = plant_of(lambda t, x, u: (x * u,), x=1)
    assert isinstance(nc.simulate(noisy(0, 1, plant), 1).solver, nc.Heun)


def test_the_step_resolves_a_sample_period_in_a_long_run():
    # Each sample's input cancels the error by the next, so e has the variance (1 − s)² + s.
    study = nc.monte_carlo(noisy(1, 1, sample_period=1), 2000, trials=128, band=1)
    assert study["ise"].mean() / 2000 == approx(5 / 6, rel=0.01)


def test_the_step_resolves_a_steep_law_that_the_noise_rarely_reaches():
    class DeadZone(nc.Controller):
        def output(self, t, z, measured):
            return -100 * (measured.e - np.clip(measured.e, -2.3, 2.3))

    loop = nc.ClosedLoop(Leak(), 0, DeadZone(), noise=nc.Noise(process=1))
    x = np.linspace(0, 4, 400_001)
    beyond = np.maximum(x - 2.3, 0)
    density = np.exp(-(x**2) - 100 * beyond**2)
    effort = nc.monte_carlo(loop, 100, trials=4000, band=1)["effort"].mean() / 100
    assert effort == approx(np.average((100 * beyond) ** 2, weights=density), rel=0.1)


def test_a_relay_gets_a_step_that_resolves_it_or_a_warning():
    class Relay(nc.Controller):
        def output(self, t, z, measured):
            return -np.sign(measured.e)

    loop = nc.ClosedLoop(Leak(g=0), 0, Relay(), noise=nc.Noise(process=0.4))
    study = nc.monte_carlo(loop, 50, trials=256, band=1)
    assert np.mean(study["steady_rms"] ** 2) == approx(0.4**4 / 2, rel=0.06)  # a Laplace density
    with pytest.warns(UserWarning, match="No step was shown to be accurate"):
        nc.simulate(loop.replace({"noise.process": 0.003}), 50, band=1)
