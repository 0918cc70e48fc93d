"""Proofs and checks meet several inputs, any output, a reference gain and noise."""

import numpy as np
import pytest
import sympy
from ported import Mixed, Shaky, Squared, active, without_equations
from systems import Leak

import neurocontrol as nc
from neurocontrol.controllers import ActiveControl, Diffusive, External, Kalman
from neurocontrol.testing import assert_converges, assert_lyapunov_decreasing

e1, e2, e3 = sympy.symbols("e1:4")


@pytest.mark.parametrize("gain", [1, -1, 0, 0.3])
def test_the_fully_actuated_loop_is_proved_for_any_gain(gain):
    certificate = nc.certify(active(gain))
    assert (certificate.status, certificate.definite) == ("proved", True)
    assert sympy.expand(certificate.dV + e1**2 + 2 * e2**2 + 3 * e3**2) == 0
    assert ("The errors are plant - " in certificate.reason) == (gain != 1)


def test_a_limit_on_a_later_input_refutes_it():
    loop = active(-1, saturation={"y": (-1, 1)})
    assert nc.certify(loop).status == "refuted"
    assert nc.certify(loop, region={"u.y": (-0.5, 0.5)}).status == "proved"


def test_a_counterexample_is_in_the_scaled_errors():
    # With e = p + r, e' = 2 − 2e.
    loop = nc.ClosedLoop(Leak(I=1), Leak(I=1), Diffusive(1))
    assert nc.certify(loop)
    for scaled in ({"reference_gain": -1}, {"mismatch": nc.Mismatch({"reference_gain": -1.0})}):
        found = nc.certify(loop.replace(**scaled)).counterexample
        assert 0 < found["plant.x"] + found["reference.x"] < 1


class Jumping(Mixed):
    def signals(self, t, x):
        return {"y": np.sign(x[0])}


class Second(Mixed):
    output_name = "q"


@pytest.mark.parametrize(
    ("plant", "reference", "gain", "follows"),
    [
        (Mixed(), Mixed(), -2, True),
        (Second(), Second(), -2, True),
        (Squared(), Squared(), 1, True),
        (Squared(), Squared(), -1, False),
        (Mixed(), Mixed(c=1), 1, False),
        (Mixed(), Second(), 1, False),
        (Jumping(), Jumping(), 1, False),
    ],
)
def test_e_is_said_to_vanish_only_if_it_does_with_the_states(plant, reference, gain, follows):
    certificate = nc.certify(nc.ClosedLoop(plant, reference, ActiveControl(1), reference_gain=gain))
    assert certificate.status == "proved"
    assert certificate.definite is (True if follows else None)
    assert ("e -> 0 is not shown" in certificate.reason) != follows


def test_e_is_said_to_be_bounded_only_if_the_state_errors_bound_it():
    def reason(plant):
        return nc.certify(nc.ClosedLoop(plant, plant, ActiveControl((1, 0)))).reason

    assert "so e is bounded" in reason(Mixed())
    assert "so (e1, e2) is bounded" in reason(Squared())


def test_a_run_is_checked_in_the_scaled_errors():
    run = nc.simulate(active(-1), 12)
    history = run.lyapunov_function()
    squares = np.array([[1.1], [0.1], [3.1]]) ** 2 * np.exp(-2 * np.outer([1, 2, 3], run.t))
    np.testing.assert_allclose(history.V, squares.sum(axis=0) / 2, atol=1e-6)
    np.testing.assert_allclose(history.dV, -np.array([1, 2, 3]) @ squares, atol=1e-5)
    assert_lyapunov_decreasing(run)
    assert_converges(run, band=1e-3, states=True)
    with pytest.raises(AssertionError, match=r"\|e\| = 0\.40466"):
        assert_converges(run, band=1e-3, by=1)


def test_every_state_is_checked_if_the_output_is_a_later_one():
    loop = nc.ClosedLoop(Second(), Second(), ActiveControl((0, 2)), reference_gain=-1)
    run = nc.simulate(loop, 10)
    assert_converges(run)
    with pytest.raises(AssertionError, match=r"\|plant.p − \(-1\)·reference.p\| = 2 "):
        assert_converges(run, states=True)


@pytest.mark.parametrize(("word", "loop"), without_equations())
def test_what_is_not_one_equation_is_unknown(word, loop):
    certificate = nc.certify(loop)
    assert certificate.status == "unknown"
    assert word in certificate.reason


@pytest.mark.slow
def test_a_run_under_white_noise_has_no_rate_of_v():
    for _, loop in without_equations()[:3]:
        with pytest.raises(ValueError, match="V has no derivative"):
            nc.simulate(loop, 1, solver=nc.Heun(0.01)).lyapunov_function()


@pytest.mark.slow
@pytest.mark.parametrize(
    "law", [External(lambda t, m: -m.e), Kalman(Diffusive(1), measurement=0.1, process=0.1)]
)
def test_a_run_has_the_true_rate_under_any_law(law):
    noise = nc.Noise(measurement=0.01)
    loop = nc.ClosedLoop(
        Shaky(sigma=0), Shaky(sigma=0, initial=2), law, sample_period=0.1, noise=noise
    )
    run = nc.simulate(loop, 2, times=np.arange(0.05, 2, 0.1))
    e = run["e"]
    np.testing.assert_allclose(run.lyapunov_function().dV, e * (run["u"] - e), atol=1e-9)
