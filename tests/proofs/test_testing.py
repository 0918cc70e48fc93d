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


@pytest.mark.slow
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


def test_trials_on_which_the_solver_gave_up_are_counted_apart():
    loop = proportional(1, Leak(initial=[1]), mismatch=nc.Mismatch(0.05))
    with pytest.warns(Warning, match="gave up"):
        study = nc.monte_carlo(loop, 10, trials=4, solver=nc.Adaptive(max_steps=3), band=0.1)
    with pytest.raises(AssertionError, match="0 diverged; the solver gave up on 4"):
        assert_robust(study)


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


def integrator(gain, start=1.0, reference=0.0, **options):
    plant, target = Leak(g=0, initial=[reference + start]), Leak(g=0, initial=[reference])
    return proportional(gain, plant, target, **options)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize("recording", [{"times": np.arange(0, 1, 0.1)}, {"record": []}])
def test_a_rise_within_a_sample_period_is_found(unit, recording):
    def run(gain):
        return nc.simulate(integrator(gain, unit, sample_period=0.1), 1, band=unit, **recording)

    for gain in (21, 15, 10.001):  # the error passes 0 before the next sample
        with pytest.raises(AssertionError, match="V rises"):
            assert_lyapunov_decreasing(run(gain))
    assert_lyapunov_decreasing(run(9.999))


@pytest.mark.parametrize("reference", [0, -65])
@pytest.mark.parametrize("V", [None, lambda e: abs(e[0]), lambda e: 1 - np.cos(e[0])])
def test_an_error_that_lands_on_zero_is_no_rise(reference, V):
    loop = integrator(10, reference=reference, sample_period=0.1, switch_on=100)
    assert_lyapunov_decreasing(nc.simulate(loop, 110, band=0.1), V)


@pytest.mark.parametrize(
    ("V", "message"),
    [
        (lambda e: e[0] ** 2 + 1e-6 * (e[0] < 0.5), "jump"),
        (lambda e: e[0] ** 2 + (abs(e[0] - 0.43) < 1e-6), "jump"),
        (lambda e: e[0] ** 2 + ((e[0] - 0.43) ** 2 < 1e-12), "jump"),
        (lambda e: e[0] ** 2 + np.maximum(0, 1e-6 - 2 * abs(e[0] - 0.43)), "dV/dt = "),
        (lambda e: e[0] ** 2 + np.exp(-(((e[0] - 0.43) / 1e-4) ** 2)), "dV/dt = "),
    ],
)
def test_a_jump_or_a_narrow_bump_in_v_is_found(V, message):
    with pytest.raises(AssertionError, match=message):
        assert_lyapunov_decreasing(nc.simulate(integrator(1), 5, times=[0, 5], band=0.1), V)


def test_v_may_jump_down_and_have_kinks():
    run = nc.simulate(integrator(1), 800, times=[800], band=0.1)
    assert_lyapunov_decreasing(run, lambda e: e[0] ** 2 + (e[0] > 0.5))
    assert_lyapunov_decreasing(run, lambda e: np.maximum(e[0] ** 2, abs(e[0]) / 2))


def test_a_rise_that_the_rate_does_not_show():
    with pytest.raises(AssertionError, match="step is too long"):
        assert_lyapunov_decreasing(nc.simulate(integrator(30), 2, solver=nc.RK4(0.1), band=0.1))

    class Creeping(nc.Plant):
        states = {"x": 0.0, "y": 0.0}
        growth: float = 0.0

        def dynamics(self, t, x, u):
            return u - np.sign(x[0]) * (1 + 2 * abs(x[1])), self.growth * x[1]

    def check(growth):
        loop = proportional(0, Creeping(growth, initial=(5, 1)), Creeping())
        run = nc.simulate(loop, 3, solver=nc.RK4(1e-3), band=0.1)
        assert_lyapunov_decreasing(run, lambda e: abs(e[0]) + abs(e[1]))

    check(-0.1)
    with pytest.raises(AssertionError, match="V rises"):
        check(0.1)


def test_v_must_be_positive_in_any_unit():
    with pytest.raises(AssertionError, match="V is not positive"):
        assert_lyapunov_decreasing(nc.simulate(integrator(1, 1e-12), 1, band=1), lambda e: 0 * e[0])


@pytest.mark.parametrize("solver", [None, nc.RK4(0.01), nc.Heun(0.01)])
def test_white_noise_leaves_v_no_derivative(solver):
    run = nc.simulate(integrator(1, noise=nc.Noise(process=0.1)), 1, solver=solver, band=0.1)
    for check in (assert_lyapunov_decreasing, nc.Run.lyapunov_function):
        with pytest.raises(ValueError, match="no derivative"):
            check(run)


def test_only_the_given_run_is_judged(tmp_path):
    gains = [-0.1]

    class Law(nc.Controller):
        def output(self, t, z, measured):
            return -gains[-1] * measured.e

    loop = integrator(0).replace(controller=Law())
    bad = nc.simulate(loop, 20, times=[0], band=0.01)
    bad.save(tmp_path / "bad.nc")
    loaded = nc.load(tmp_path / "bad.nc", system=loop)
    with pytest.raises(AssertionError, match="V rises"):
        assert_lyapunov_decreasing(loaded)
    gains.append(1)
    good = nc.simulate(loop, 20, band=0.01)
    assert bad.lyapunov_function().dV == pytest.approx([0.1])
    for check in (assert_converges, assert_lyapunov_decreasing):
        with pytest.raises(AssertionError):
            check(bad)
        with pytest.raises(ValueError, match="does not give this run"):
            check(loaded)
    gains.append(-1)
    assert_converges(good, band=1e-3)
    assert_lyapunov_decreasing(good)


def test_a_brief_excursion_late_in_the_tail_is_found():
    kick = nc.Pulse(1e4, 9.5, 1e-5) - nc.Pulse(1e4, 9.50001, 1e-5)
    run = nc.simulate(integrator(5, disturbance=kick), 10, times=[10], band=0.05)
    with pytest.raises(AssertionError, match=r"\|e\| = 0.099"):
        assert_converges(run, by=9.4)
    assert_converges(run, by=9.6)
