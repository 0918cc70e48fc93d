"""A plant's own diffusion, coloured noise, and measurement noise on further states."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from systems import Geometric, Leak, Pair, proportional, same

import neurocontrol as nc


def final_mean(plant, trials=40_000, **options):
    """E x(1), from E ∫x = (1 − E x(1))/rate of a positive x whose mean decays at that rate."""
    iae = nc.monte_carlo(proportional(0, plant), 1, trials=trials, **options)["iae"]
    return iae.mean(), iae.std() / math.sqrt(trials)


class Stratonovich(Geometric):
    noise_sense = "stratonovich"


@pytest.mark.parametrize(("plant", "mean"), [(Geometric(), 0.367879), (Stratonovich(), 0.416862)])
@pytest.mark.slow
def test_the_two_senses(plant, mean):
    found, error = final_mean(plant)
    assert found == approx((1 - mean) / -math.log(mean), abs=3.3 * error)
    assert error < 1e-3


class Wiener(nc.Plant):
    states = {"a": 0.0, "b": 0.0}
    noise_sense = "ito"
    output_name = "y"
    sigma: tuple[float, float] = (0.6, 0.8)

    def signals(self, t, x):
        return {"y": x[0] - x[1]}

    def dynamics(self, t, x, u):
        return u, 0.0

    def diffusion(self, t, x):
        return dict(zip("ab", self.sigma, strict=True))


def wiener_stays_within(band):
    odd = 2 * np.arange(50)[:, None] + 1
    terms = (-1) ** (odd // 2) / odd * np.exp(-((odd * np.pi / band) ** 2) / 8)
    return 4 / np.pi * terms.sum(axis=0)


@pytest.mark.parametrize("solver", [nc.RK4(0.1), nc.Heun(0.07)])
def test_peaks_under_two_diffusions_are_unbiased(solver):
    study = nc.monte_carlo(proportional(0, Wiener()), 1, trials=20_000, solver=solver, band=1)
    assert stats.kstest(study["peak_error"], wiener_stays_within).pvalue > 0.01
    assert study["ise"].mean() == approx(1 / 2, rel=0.03)


def test_peaks_under_a_diffusion_that_depends_on_the_state():
    # log x is a Wiener process with the drift −1.125, so it ever reaches L with the chance L⁻⁹.
    study = nc.monte_carlo(proportional(0, Geometric()), 10, trials=10_000, band=1)
    assert stats.kstest(study["peak_error"], lambda level: 1 - level**-9.0).pvalue > 0.01


def test_the_reference_has_noise_of_its_own():
    loop = proportional(0, Wiener(), Wiener())
    study = nc.monte_carlo(loop, 1, trials=10_000, solver=nc.RK4(0.05), band=1)
    assert study["ise"].mean() == approx(1, rel=0.04)


def test_trials_replay_and_do_not_depend_on_their_number():
    loop = proportional(1, Wiener(), disturbance=nc.OrnsteinUhlenbeck(1, 2))
    few, many = (nc.monte_carlo(loop, 2, trials=n, solver=nc.RK4(0.01), band=1) for n in (3, 40))
    assert same(few, many, 3)
    assert many.replay(33).metrics.peak_error == many["peak_error"][33]


def test_a_diffusion_without_a_sense_warns_and_does_nothing():
    class Senseless(Leak):
        def diffusion(self, t, x):
            return {"x": 1.0}

    with pytest.warns(match=r"diffusion.*noise_sense"):
        assert not nc.simulate(Senseless(), 1)["x"].any()


def test_a_diffusion_of_zero_needs_no_fixed_step():
    run = nc.simulate(Geometric(sigma=0), 1)
    assert isinstance(run.solver, nc.Auto)
    assert run["x"][-1] == approx(math.exp(-1))
    study = nc.sweep(proportional(0, Geometric(sigma=0)), 1, {"plant.sigma": [0, 0.5]}, trials=50)
    assert np.ptp(study["iae"], axis=1).tolist() == [0, approx(1, abs=0.7)]


@pytest.mark.parametrize(
    ("solver", "words"), [(nc.Adaptive(), "adaptive solver cannot"), (nc.RK4(0.1), "only additive")]
)
def test_solvers_that_cannot_take_a_diffusion(solver, words):
    with pytest.raises(ValueError, match=words):
        nc.simulate(Geometric(), 1, solver=solver)


@pytest.mark.slow
def test_the_variance_under_coloured_noise():
    loop = proportional(1, Leak(g=0.1), disturbance=nc.OrnsteinUhlenbeck(sigma=1, tau=5))
    squares = nc.monte_carlo(loop, 200, trials=4000, band=1)["steady_rms"] ** 2
    assert squares.mean() == approx(0.699301, abs=3.3 * squares.std() / math.sqrt(4000))


@pytest.mark.slow
def test_coloured_noise_starts_stationary_and_differs_between_nodes():
    neuron = Leak(g=0, I=1 + nc.OrnsteinUhlenbeck(2, 3))
    network = nc.Network(neuron, nc.GapJunction(np.zeros((3000, 3000)), 0), initial={"x": 0})
    x = nc.simulate(network, 3, times=[0.03, 3], solver=nc.RK4(0.01))["x"]
    for values, t in zip(x.T, (0.03, 3), strict=True):
        spread = 2 * 3 * math.sqrt(2 * (t / 3 + math.expm1(-t / 3)))
        assert stats.kstest(values, "norm", (t, spread)).pvalue > 0.01


def test_measurement_noise_on_further_states():
    class Watching(nc.Controller):
        def output(self, t, z, measured):
            return 0.0

        def signals(self, t, z, measured):
            return {"a": measured.plant[0], "b": measured.plant[1], "e": measured.e}

    noise = nc.Noise(measurement=0.1, states={"b": 0.5}, period=1)
    loop = nc.ClosedLoop(Pair(), 0, Watching(), noise=noise)
    run = nc.simulate(loop, 4000, times=np.arange(4000) + 0.5)
    a, b = run["controller.a"], run["controller.b"]
    assert stats.kstest(b, "norm", (-2, 0.5)).pvalue > 0.01
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.05
    assert np.array_equal(a, run["controller.e"])
    alone = nc.simulate(loop.replace({"noise.states.b": 0}), 4000, times=run.t)
    assert np.array_equal(alone["controller.a"], a)


def test_the_extreme_of_a_signal_that_is_flat_at_the_steps():
    class Watched(Leak):
        def signals(self, t, x):
            return {"above": np.where(x[0] > 1, 1, 0), "excess": np.maximum(x[0] - 1, 0)}

    loop = proportional(0, Watched(g=0), noise=nc.Noise(process=1))
    measure = {name: nc.measures.Max(f"plant.{name}") for name in ("x", "above", "excess")}
    study = nc.monte_carlo(loop, 1, trials=20_000, solver=nc.RK4(0.1), band=1, measure=measure)
    assert study["above"].mean() == approx(2 * stats.norm.sf(1), abs=0.011)
    assert study["excess"] == approx(np.maximum(study["x"] - 1, 0))
