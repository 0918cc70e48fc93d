import control
import numpy as np
import pytest
from pytest import approx
from systems import Leak

import neurocontrol as nc
from neurocontrol.controllers import (
    PID,
    Diffusive,
    External,
    Kalman,
    LyapunovFeedback,
    StateFeedback,
)
from neurocontrol.plants import HindmarshRose, HodgkinHuxley, Izhikevich

A, B, C = np.array([[0, 1], [-2, -0.5]]), np.array([[0], [2.0]]), np.array([[1, 0.5]])


class Spring(nc.Plant):
    states = {"x": 1.0, "v": 0.5}
    output_name = "y"

    def signals(self, t, x):
        return {"y": C[0] @ x}

    def dynamics(self, t, x, u):
        return A @ x + B[:, 0] * u


NOISE = nc.Noise(measurement=0.2, period=0.05)


@pytest.mark.parametrize(
    ("process", "G", "Q"),
    [(0.3, B, 0.09), ({"v": 0.3, "x": 0.1}, np.eye(2), np.diag([0.01, 0.09]))],
)
def test_the_gain_reaches_that_of_lqe(process, G, Q):
    law = Kalman(Diffusive(1), measurement=0.2, process=process)
    run = nc.simulate(nc.ClosedLoop(Spring(), 0, law, noise=NOISE), 30, times=[30])
    gain, covariance, _ = control.lqe(A, G, C, Q, 0.2**2 * 0.05)
    assert [run[f"controller.gain_{name}"][0] for name in "xv"] == approx(gain[:, 0])
    assert run["controller.P_x_v"][0] == approx(covariance[0, 1])


def test_its_errors_have_the_covariance_that_it_states():
    law = Kalman(StateFeedback([1, 1], at=[0, 0]), measurement=0.2, process=0.1)
    loop = nc.ClosedLoop(Spring(), 0, law, noise=NOISE.replace(process=0.1, period=0.01))
    run = nc.simulate(loop, 2000, times=np.arange(10, 2000, 0.25), solver=nc.RK4(0.01))
    error = run["controller.v"] - run["plant.v"]
    assert error.var() == approx(run["controller.P_v_v"][-1], rel=0.08)
    assert run["u"] == approx(-run["controller.x"] - run["controller.v"])


@pytest.mark.parametrize("signs", [(1, -1), (-1, 1), (1, 1), (-1, -1)])
def test_it_finds_the_conductances_of_hodgkin_huxley(signs):
    model = HodgkinHuxley(I=10, g_Na=120 * (1 + 0.2 * signs[0]), g_K=36 * (1 + 0.2 * signs[1]))
    law = Kalman(Diffusive(0), measurement=0.5, process=0.1, estimate=["g_Na", "g_K"])
    noise = nc.Noise(measurement=0.5, period=0.05)
    loop = nc.ClosedLoop(HodgkinHuxley(I=10), 0, law, noise=noise, model=model)
    run = nc.simulate(loop, 200, times=[200])
    assert (run["controller.g_Na"][0], run["controller.g_K"][0]) == approx((120, 36), rel=0.02)


def test_lyapunov_feedback_works_from_the_voltage_alone():
    law = Kalman(LyapunovFeedback(1), measurement=0.02, process=0.01)
    loop = nc.ClosedLoop(
        HindmarshRose(initial=(-1, -4, 3.3)),
        HindmarshRose(),
        law,
        model=HindmarshRose(initial=(-1, -3, 3)),
        noise=nc.Noise(measurement=0.02, period=0.05),
        switch_on=50,
    )
    assert nc.simulate(loop, 500, times=[]).metrics.steady_rms < 0.02


@pytest.mark.parametrize("law", [PID(2, 1), External(lambda t, m: 5 - 4 * m.plant[0])], ids=type)
def test_with_exact_knowledge_the_law_acts_as_it_would_alone(law):
    period = 0.1 if isinstance(law, External) else None
    noise = nc.Noise(period=0.1)
    plain = nc.ClosedLoop(Leak(), 1, law, switch_on=1, noise=noise, sample_period=period)
    filtered = plain.replace(controller=Kalman(law, measurement=1, process=0, uncertainty=0))
    runs = [nc.simulate(loop, 5, times=[0.5, 1.55, 5]) for loop in (plain, filtered)]
    assert runs[1]["plant.x"] == approx(runs[0]["plant.x"], abs=1e-6)


@pytest.mark.parametrize(
    ("plant", "options", "noise", "words"),
    [
        (Leak(), {"estimate": ["G"]}, NOISE, "no constant parameter 'G'"),
        (Leak(), {"estimate": ["I"]}, NOISE, "I is 0 in the model"),
        (Leak(), {"process": {"y": 1}}, NOISE, "no state 'y'"),
        (Leak(), {}, None, "for how long a measurement is held"),
        (Izhikevich(), {}, NOISE, "cannot take the events"),
    ],
)
def test_refusals(plant, options, noise, words):
    law = Kalman(Diffusive(1), **{"measurement": 1, "process": 1} | options)
    with pytest.raises(ValueError, match=words):
        nc.ClosedLoop(plant, 0, law, noise=noise)


def test_a_draw_counts_for_as_long_as_a_sample_holds_it():
    law = Kalman(Diffusive(0), measurement=1, process=1)
    noise = nc.Noise(measurement=1, period=0.01)
    run = nc.simulate(nc.ClosedLoop(Leak(), 0, law, noise=noise, sample_period=0.1), 10)
    assert run["controller.P_x_x"][-1] == approx(control.lqe(-1, 1, 1, 1, 0.1)[1][0, 0])
