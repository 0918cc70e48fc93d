"""The analyses meet several inputs, any output, a reference gain and noise."""

import numpy as np
import pytest
from ported import A, B, C, Mixed, Shaky, Squared, active, without_equations

import neurocontrol as nc
from neurocontrol import analysis
from neurocontrol.controllers import ActiveControl, Diffusive
from neurocontrol.plants import HindmarshRose, JansenRit


class Backwards(nc.Plant):
    """Hindmarsh–Rose with the slow state first, two inputs, and a signal as the output."""

    states = {"z": 0.1, "y": 0.1, "x": 0.1}
    input_names = ("fast", "slow")
    output_name = "voltage"
    output_scale = 10.0

    I: float = 2.2

    def signals(self, t, state):
        return {"voltage": 10 * state[2] - 40}

    def dynamics(self, t, state, u):
        z, y, x = state
        return (
            0.006 * (4 * (x + 1.6) - z) + u[1],
            1 - 5 * x**2 - y,
            y - x**3 + 3 * x**2 - z + self.I + u[0],
        )


class Last(Backwards):
    output_name = "x"
    output_scale = 1.0


@pytest.mark.slow
def test_the_hopf_points_of_jansen_and_rit():
    found = analysis.equilibria(JansenRit(), "p", (-100, 400))
    np.testing.assert_allclose(found.hopfs, [-12.147492, 89.829108, 315.696428], atol=1e-4)
    np.testing.assert_allclose(found["eeg"], found["y1"] - found["y2"])
    (ax,) = found.plot().axes
    assert ax.get_ylabel() == "eeg (mV)"
    (marks,) = (line for line in ax.lines if line.get_label() == "Hopf")
    S, (p, v) = JansenRit().firing_rate, marks.get_data()
    rest = 0.0325 * (p + 108 * S(4.3875 * S(v))) - 14.85 * S(1.096875 * S(v))
    np.testing.assert_allclose(v, rest, rtol=1e-6)


def test_a_loops_equilibria_along_its_gain():
    loop = nc.ClosedLoop(Mixed(), 2.0, Diffusive(3))
    found = analysis.equilibria(loop, "reference_gain", (-1, 2))
    steady = -3 * (C @ np.linalg.solve(A - 3 * B[:, :1] @ C, B[:, :1])).item()
    np.testing.assert_allclose(found["plant.y"], steady * 2 * found.values, atol=1e-9)
    assert found.plot().axes[0].has_data()


def test_a_signal_follows_the_parameter_that_is_varied():
    loop = nc.ClosedLoop(Mixed(), 2.0, Diffusive(3))
    found = analysis.equilibria(loop, "plant.c", (-3, -1))
    np.testing.assert_allclose(found["plant.y"], found["plant.p"] + found.values * found["plant.q"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "slope", "offset"),
    [
        (Last(), 1, 0),
        (Backwards(), 10, -40),
        (nc.ClosedLoop(Backwards(), 0, Diffusive(0)), 10, -40),
    ],
)
def test_fast_slow_takes_any_output(plant, slope, offset):
    found, usual = analysis.fast_slow(plant, "z"), analysis.fast_slow(HindmarshRose(I=2.2), "z")
    assert found.kind == "fold/homoclinic"
    np.testing.assert_allclose(found.folds, [2.2 - 5 / 27, 3.2], atol=1e-6)
    assert found.cycle_end == pytest.approx(usual.cycle_end, abs=1e-3)
    assert (found.cycle.high.max() - offset) / slope == pytest.approx(usual.cycle.high.max(), 1e-2)
    z, output = found.nullcline
    np.testing.assert_allclose(z, 4 * ((output - offset) / slope + 1.6), atol=1e-8)
    assert found.plot().axes[0].get_ylabel().endswith("x" if slope == 1 else "voltage")


def test_the_output_cannot_be_the_slow_state():
    with pytest.raises((KeyError, ValueError), match="Besides its output"):
        analysis.fast_slow(Last(), "x")


@pytest.mark.slow
def test_intervals_and_bursts_are_the_outputs():
    assert analysis.isi_diagram(Backwards(), {"I": [1, 2.2]}, 3000).regimes == ["rest", "period 3"]
    assert set(analysis.bursts(nc.simulate(Backwards(), 3000).spikes).sizes[2:-1]) == {3}


@pytest.mark.slow
def test_the_spectrum_of_a_plant_with_two_inputs_and_of_its_loop():
    np.testing.assert_allclose(
        analysis.lyapunov_spectrum(Mixed(), 2000).exponents, -0.25, atol=2e-3
    )
    loop = nc.ClosedLoop(Mixed(), Mixed(initial=(0, 1)), ActiveControl((1, 2)), reference_gain=-1)
    found = analysis.lyapunov_spectrum(loop, 2000).exponents
    np.testing.assert_allclose(found, [-0.25, -0.25, -1, -2], atol=2e-3)


@pytest.mark.slow
def test_the_transverse_exponent_under_active_control_is_its_least_rate():
    found = analysis.transverse_exponent(active(-1), 200, over={"reference_gain": [-1, 0, 1, 2.5]})
    np.testing.assert_allclose(found.value, -1, atol=1e-4)


@pytest.mark.parametrize("gain", [1, -2])
@pytest.mark.slow
def test_the_threshold_of_a_linear_pair_whose_output_is_a_signal(gain):
    # The trace of A − kBC is −0.5 − k, and its determinant 0.5 + 3k.
    loop = nc.ClosedLoop(Mixed(), Mixed(), Diffusive(1), reference_gain=gain)
    found = analysis.sync_threshold(loop, "controller.strength", (-0.3, 0), duration=300)
    assert found.value == pytest.approx(-1 / 6, abs=1e-3)


def test_a_scaled_copy_that_is_no_motion_or_has_an_error_is_refused():
    loop = nc.ClosedLoop(HindmarshRose(), HindmarshRose(), Diffusive(2), reference_gain=-1)
    with pytest.raises(ValueError, match="reference_gain of -1, their rates differ"):
        analysis.transverse_exponent(loop, 100)
    loop = nc.ClosedLoop(Squared(), Squared(), ActiveControl(1), reference_gain=-1)
    with pytest.raises(ValueError, match="their outputs differ"):
        analysis.transverse_exponent(loop, 100)


TOOLS = {
    "equilibria": lambda s, path: analysis.equilibria(s, path, (0, 1)),
    "fast_slow": lambda s, path: analysis.fast_slow(s),
    "isi_diagram": lambda s, path: analysis.isi_diagram(s, {path: [1]}, 10),
    "spectrum": lambda s, path: analysis.lyapunov_spectrum(s, 10),
    "transverse": lambda s, path: analysis.transverse_exponent(s, 10),
    "threshold": lambda s, path: analysis.sync_threshold(s, path, (0, 1)),
}


@pytest.mark.parametrize("tool", TOOLS.values(), ids=TOOLS)
def test_what_is_not_one_equation_is_refused(tool):
    for word, loop in without_equations():
        with pytest.raises(ValueError, match=word):
            tool(loop, "plant.I")
    with pytest.raises(ValueError, match="noise"):
        tool(Shaky(), "I")


def test_a_diffusion_of_0_is_no_noise():
    quiet = Shaky(sigma=0)
    assert analysis.lyapunov_spectrum(quiet, 50).exponents == pytest.approx([-1], abs=1e-4)
    loop = nc.ClosedLoop(quiet, quiet, Diffusive(1))
    assert analysis.transverse_exponent(loop, 50).value == pytest.approx(-2, abs=1e-4)
    with pytest.raises(ValueError, match="noise"):
        analysis.equilibria(quiet, "sigma", (0, 1))
