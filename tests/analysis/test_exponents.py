"""Lyapunov exponents: exact on linear systems, and as computed elsewhere on neurons."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from systems import NGUYEN, PUEBLA, ROUGH, Leak, Quadratic, plant_of, proportional

import neurocontrol as nc
from neurocontrol.analysis import lyapunov_spectrum, sync_threshold, transverse_exponent
from neurocontrol.controllers import MEC, AdaptiveGain, Diffusive
from neurocontrol.plants import FitzHughNagumo, HindmarshRose, HodgkinHuxley

COUPLED = nc.ClosedLoop(HindmarshRose(initial=(0.2,) * 3), HindmarshRose(), Diffusive(1))
STRENGTHS = {"controller.strength": [0, 0.2, 0.45, 0.7, 0.9, 0.95, 1.0]}


class Matrix(nc.Plant):
    states = {"x": 0.0, "y": 0.0, "z": 0.0}
    A: np.ndarray

    def dynamics(self, t, x, u):
        return self.A @ np.array(x)


def drawn(result):
    result.plot().canvas.draw()
    return str(result)


@pytest.mark.slow
@given(
    st.lists(st.sampled_from([-200, -14, -1, -0.5, 0, 0.3, 2]), min_size=3, max_size=3, unique=True)
)
def test_linear_systems(eigenvalues):
    basis = np.array([[1, 2, 0], [0, 1, -3], [1, 0, 1]])
    spectrum = lyapunov_spectrum(
        Matrix(basis @ np.diag(eigenvalues) @ np.linalg.inv(basis)), 200, transient=100
    )
    assert spectrum.exponents == approx(sorted(eigenvalues, reverse=True), rel=1e-4, abs=1e-5)
    assert spectrum.ks_entropy == approx(sum(v for v in eigenvalues if v > 0), abs=1e-4)


@pytest.mark.parametrize("solver", [None, nc.RK4(0.05)])
@pytest.mark.parametrize("transient", [None, 0])
def test_at_a_fixed_point(solver, transient):
    spectrum = lyapunov_spectrum(Leak(initial=[1]), 1e4, transient=transient, solver=solver)
    assert spectrum.exponents == approx([-1], rel=1e-5)
    assert (spectrum.ks_entropy, spectrum.kaplan_yorke) == (0, 0)


def test_a_converged_loop_has_its_poles():
    loop = nc.ClosedLoop(Leak(g=0, initial=[1]), 0, MEC(1, 0.25), switch_on=500)
    assert lyapunov_spectrum(loop, 1000).exponents == approx([-1, -4], rel=1e-5)


@pytest.mark.slow
def test_the_lorenz_system():
    lorenz = plant_of(
        lambda t, x, y, z, u: (10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3), x=1, y=1, z=1
    )
    spectrum = lyapunov_spectrum(lorenz, 1e4)
    assert spectrum.exponents == approx([0.9056, 0, -14.5723], abs=0.01)
    assert spectrum.exponents.sum() == approx(-41 / 3, abs=1e-4)
    assert spectrum.kaplan_yorke == approx(2.062, abs=0.001)
    assert "+/-" in drawn(spectrum)


def test_exponents_sum_to_the_mean_divergence():
    run = nc.simulate(FitzHughNagumo(), 2200, times=np.linspace(200, 2200, 100_001))
    divergence = np.trapezoid(1 - run["v"] ** 2 - 0.064, run.t) / 2000
    assert lyapunov_spectrum(FitzHughNagumo(), 2000).exponents.sum() == approx(divergence, rel=1e-4)


@pytest.mark.slow
def test_one_neuron():
    spectrum = lyapunov_spectrum(HindmarshRose(), 2e5, over={"I": [3.2, 2, 1.3], "x_rest": [-1.6]})
    exponents = spectrum.exponents[:, 0]
    assert exponents[0, :2] == approx([0.0128, 0], abs=0.0006)
    assert exponents[1:, :2].ravel() == approx([0, -0.0151, -0.0021, -0.0021], abs=1e-4)
    assert exponents[:, 2] == approx([-8.61, -12.27, -14.17], abs=0.02)
    assert spectrum.ks_entropy.ravel() == approx([exponents[0, 0], 0, 0])
    assert lyapunov_spectrum(NGUYEN.reference, 2e5).exponents[0] == approx(0.0114, abs=0.0006)


@pytest.mark.slow
def test_a_spiking_hodgkin_huxley_neuron_has_a_zero_exponent():
    spectrum = lyapunov_spectrum(HodgkinHuxley(I=10), 5000)
    assert abs(spectrum.exponents[0]) < 2 * spectrum.stderr[0] < 0.01
    assert spectrum.kaplan_yorke == 1


@pytest.mark.slow
def test_van_kan():
    transverse = transverse_exponent(COUPLED, 2e5, over=STRENGTHS)
    expected = [0.0128, 0.0485, 0.0300, 0.0136, 0.0024, -0.0005, -0.0034]
    assert transverse.value == approx(expected, abs=0.0015)
    spectrum = lyapunov_spectrum(COUPLED, 1e5, over=STRENGTHS, solver=nc.Adaptive(1e-5, 1e-5))
    expected = [0.0253, 0.0278, 0.0335, 0.0272, 0.0139, 0.0127, 0.0127]
    assert spectrum.ks_entropy == approx(expected, abs=0.002)
    assert spectrum.mean_positive.argmax() == 2
    assert spectrum.mean_positive[2] == approx(0.0168, abs=0.001)
    threshold = sync_threshold(COUPLED, "controller.strength", (0, 2))
    assert threshold.crossings == approx([0.94], abs=0.02)
    assert all("controller.strength" in drawn(each) for each in (transverse, spectrum, threshold))


@pytest.mark.filterwarnings("ignore:The exponents have not converged")
def test_a_value_alone_is_the_same_as_in_a_sweep():
    currents = np.linspace(2.9, 3.3, 40)
    swept = lyapunov_spectrum(HindmarshRose(), 500, over={"I": currents})
    alone = lyapunov_spectrum(HindmarshRose(I=currents[21]), 500)
    assert np.array_equal(swept.exponents[21], alone.exponents)
    swept = transverse_exponent(COUPLED, 500, over=STRENGTHS)
    assert swept.value[-1] == transverse_exponent(COUPLED, 500).value


def test_a_short_run_is_flagged():
    with pytest.warns(UserWarning, match="not converged"):
        assert not lyapunov_spectrum(HindmarshRose(), 500).converged
    slow = plant_of(lambda t, x, u: (0.01 * (x - x**3),), x=1e-3)
    with pytest.warns(UserWarning, match="not converged"):
        lyapunov_spectrum(slow, 1200)


def test_noise_and_divergence_give_no_number():
    for analysis in (lyapunov_spectrum, transverse_exponent):
        with pytest.raises(ValueError, match="noise and random mismatch"):
            analysis(ROUGH, 100)
    with pytest.raises(nc.DivergenceError):
        lyapunov_spectrum(Quadratic(), 100)
    with pytest.warns(UserWarning, match="1 of 2 runs diverged"):
        spectrum = lyapunov_spectrum(Quadratic(initial=[0]), 100, over={"initial.x": [0, 1]})
    assert spectrum.diverged.tolist() == [False, True]
    assert np.isnan(
        [spectrum.exponents[1, 0], spectrum.ks_entropy[1], spectrum.kaplan_yorke[1]]
    ).all()
    assert spectrum.exponents[0] == approx([0], abs=1e-12)


def test_a_jump_in_the_equations_is_flagged_where_it_is_not_located():
    plant = plant_of(lambda t, x, u: (np.sign(x) - x,), x=1)
    assert lyapunov_spectrum(plant, 10).exponents == approx([-1], abs=1e-5)
    with pytest.warns(UserWarning, match="branch on a state"):
        lyapunov_spectrum(plant, 10, solver=nc.RK4(0.01))


@pytest.mark.slow
def test_transverse_exponents_with_a_controllers_states():
    assert transverse_exponent(NGUYEN, 2e4).value == approx(-0.00602, rel=0.01)
    # With a current mismatch, MEC rests at a constant estimate.
    assert -0.0065 < transverse_exponent(PUEBLA, 1e4).value < -0.0055
    loop = nc.ClosedLoop(Leak(g=0, I=3), Leak(g=0), MEC(2, 0.25))
    assert transverse_exponent(loop, 500).value == approx(-0.5, rel=1e-5)
    loop = nc.ClosedLoop(Leak(), Leak(), AdaptiveGain(1, k0=2))
    assert "-3 +/-" in drawn(transverse_exponent(loop, 100))


@pytest.mark.parametrize(
    "loop",
    [
        COUPLED.replace({"plant.I": 3.2001}),
        COUPLED.replace(disturbance=nc.Pulse(1, 50, 0.001)),
        PUEBLA.replace({"plant.b": 3.01}),
        PUEBLA.replace(saturation=(0, 0.3)),
        proportional(1),
    ],
)
def test_no_synchronous_motion(loop):
    with pytest.raises(ValueError, match="no synchronous motion"):
        transverse_exponent(loop, 100)


class Windows(nc.Controller):
    k: float = 0.0

    def output(self, t, z, measured):
        return -(self.k - 1) * (self.k - 1.3) * (self.k - 3) * measured.e


def test_every_crossing_is_reported():
    loop = nc.ClosedLoop(Leak(g=0), Leak(g=0), Windows())
    threshold = sync_threshold(loop, "controller.k", (0, 4), duration=50)
    assert threshold.crossings == approx([1, 1.3, 3], abs=1e-4)
    assert threshold.stabilises.tolist() == [True, False, True]
    assert threshold.value == threshold.crossings[-1]
    with pytest.warns(UserWarning, match="does not set in"):
        assert np.isnan(sync_threshold(loop, "controller.k", (1.5, 2.5), duration=50).value)
