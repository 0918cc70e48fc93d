"""Each assertion passes where it should, and fails with a useful message."""

import subprocess
import sys

import numpy as np
import pytest
from systems import NGUYEN, PUEBLA, ROUGH, Leak, Quadratic, proportional

import neurocontrol as nc
from neurocontrol.controllers import LyapunovFeedback
from neurocontrol.plants import HodgkinHuxley
from neurocontrol.testing import assert_converges, assert_lyapunov_decreasing, assert_robust

SATURATED = NGUYEN.replace(saturation=(-0.05, 0.05))


class Flipped(LyapunovFeedback):
    def output(self, t, z, measured):
        return super().output(t, z, measured) + 2 * self.k * measured.e


def test_a_lyapunov_function_passes_down_to_round_off():
    neuron = HodgkinHuxley(I=10)
    loop = nc.ClosedLoop(neuron.replace({"initial.V": 30}), neuron, LyapunovFeedback(1))
    for subject in (NGUYEN, nc.simulate(NGUYEN, 8000), nc.simulate(loop, 1000)):
        assert_lyapunov_decreasing(subject)


@pytest.mark.parametrize("loop", [SATURATED, NGUYEN.replace(controller=Flipped(0.2))])
def test_a_rising_lyapunov_function_fails(loop):
    with pytest.raises(AssertionError, match=r"(?s)refuted: dV/dt = .*plant.x ="):
        assert_lyapunov_decreasing(loop)
    with pytest.raises(AssertionError, match=r"(?s)first at t = .*dV/dt = \+.*seed=4, trial=0"):
        assert_lyapunov_decreasing(nc.simulate(loop, 520, seed=4))


def test_a_slight_rise_is_not_taken_for_round_off():
    loop = proportional(0, Leak(g=-1e-9, initial=[1]), Leak(g=-1e-9))
    with pytest.raises(AssertionError, match="V rises"):
        assert_lyapunov_decreasing(nc.simulate(loop, 1))


def test_what_never_passes():
    with pytest.raises(AssertionError, match="unknown"):
        assert_lyapunov_decreasing(NGUYEN.replace(sample_period=0.001))
    with pytest.raises(AssertionError, match="Fewer than two"):
        assert_lyapunov_decreasing(nc.simulate(NGUYEN, 600, times=[1, 2]))
    run = nc.simulate(NGUYEN, 1000)
    for V in (lambda e: 0 * e[0], lambda e: np.sqrt(e[0] - 100)):
        with pytest.raises(AssertionError, match="V is not positive"):
            assert_lyapunov_decreasing(run, V)
    with pytest.raises(AssertionError, match="nothing to check"):
        assert_converges(run, by=1000)
    run["plant.y"][-1] = np.nan
    with pytest.raises(nc.DivergenceError) as caught:
        nc.simulate(proportional(0, Quadratic(), Quadratic(a=0)), 2)
    for check in (assert_converges, assert_lyapunov_decreasing):
        with pytest.raises(AssertionError, match="plant.y is nan"):
            check(run)
        with pytest.raises(AssertionError, match="diverged"):
            check(caught.value.run)


def test_convergence_is_judged_whatever_was_recorded():
    run = nc.simulate(PUEBLA, 1000, times=[1000])
    assert_converges(run)
    assert_converges(run, by=417.63)
    for options, message in [
        ({"by": 417.61}, "settles at t = 417.62"),
        ({"by": 410}, "outside as late as t = 417.6"),
        ({"band": 1e-5}, r"\|e\| = 1.72.*e-05 at t ="),
        ({"band": 1e-3, "states": True}, "plant.z − reference.z"),
    ]:
        with pytest.raises(AssertionError, match=message):
            assert_converges(run, **options)


def test_robustness_takes_299_flawless_trials():
    loop = proportional(1, Leak(initial=[1]), mismatch=nc.Mismatch(0.05))
    assert_robust(nc.monte_carlo(loop, 10, trials=299))
    with pytest.raises(AssertionError, match="too few trials: it takes 299"):
        assert_robust(nc.monte_carlo(loop, 10, trials=298))


def test_a_fragile_loop_names_its_worst_trial():
    study = nc.monte_carlo(ROUGH, 200, trials=400, band=0.1)
    assert_robust(study, at_least=study.success_rate - 0.1)
    with pytest.raises(
        AssertionError, match=rf"plant.b = .*replay\({study.worst('steady_peak')}\)"
    ):
        assert_robust(study, at_least=study.success_rate - 0.001)


def test_the_helpers_frames_are_hidden(tmp_path):
    (tmp_path / "test_user.py").write_text(
        "import neurocontrol as nc\n"
        "from neurocontrol import controllers, plants, testing\n"
        "def test():\n"
        "    loop = nc.ClosedLoop(plants.FitzHughNagumo(), 0, controllers.Diffusive(0))\n"
        "    testing.assert_converges(nc.simulate(loop, 10))\n"
    )
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "test_user.py:5: AssertionError" in report
    assert "testing.py" not in report
