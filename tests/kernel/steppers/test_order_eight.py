"""The pair of order 8: its tableau, its accuracy, its bits, and when it is chosen."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import DOP853, solve_ivp
from systems import PUEBLA, plant_of, proportional

import neurocontrol as nc
from neurocontrol.kernel import fusion
from neurocontrol.kernel.steppers import dormand_prince as tableau

EIGHT = nc.Adaptive(1e-9, 1e-11, order=8)
BELL = plant_of(lambda t, x, u: (u - 2 * t * x**2,), x=1)  # x = 1/(1 + t²)
RING = plant_of(lambda t, x, y, u: (y, u - x), x=0, y=1)  # x = sin t
USED = [0, *range(5, 12)]


def weights(row):
    return row[0] * np.array(row[1])


def test_the_tableau_is_that_of_scipy():
    assert list(tableau.C) == approx(DOP853.C, rel=1e-15)
    assert weights(tableau.B) == approx(DOP853.B[USED], rel=1e-15)
    assert weights(tableau.ERROR_5) == approx(DOP853.E5[USED], rel=1e-15)
    assert weights(tableau.ERROR_3) == approx(DOP853.E3[USED], rel=1e-15)
    assert weights(tableau.A11) == approx(DOP853.A[11, [3, 4, *USED[:-1]]], rel=1e-15)


@given(st.floats(0, 1))
def test_the_dense_output_is_exact_to_degree_six(theta):
    nodes = np.array([*DOP853.C[USED], 1.0])
    dense = np.array(tableau.DENSE) @ theta ** np.arange(1, 8)
    for degree in range(1, 7):
        assert dense @ nodes ** (degree - 1) == approx(theta**degree / degree, abs=1e-10)


def test_a_step_is_of_order_eight():
    forced = [nc.Adaptive(0.9, 1e6, max_step=h, order=8) for h in (1.0, 0.5)]
    ends = [nc.simulate(RING, 200, times=[200], solver=solver) for solver in forced]
    errors = [np.hypot(r["x"][0] - np.sin(200), r["y"][0] - np.cos(200)) for r in ends]
    assert np.log2(errors[0] / errors[1]) == approx(8, abs=0.3)


@pytest.mark.parametrize("rtol", [1e-8, 1e-10, 1e-12])
def test_recordings_and_integrals_follow_the_tolerance(rtol):
    times = np.linspace(0, 2, 777)
    run = nc.simulate(proportional(0, BELL), 2, times=times, solver=nc.Auto(rtol, order=8))
    assert run["plant.x"] == approx(1 / (1 + times**2), abs=10 * rtol)
    assert run.metrics.ise == approx(1 / 5 + np.arctan(2) / 2, abs=10 * rtol)


def test_a_peak_within_a_long_step_is_found():
    run = nc.simulate(proportional(0, RING), 3, times=[3], solver=EIGHT)
    assert run.metrics.peak_error == approx(1, abs=1e-6)
    assert run.metrics.iae == approx(1 - np.cos(3), abs=1e-8)


def test_saturation_and_switch_on_agree_with_scipy():
    loop = proportional(5, RING).replace(saturation=(-0.5, 0.5), switch_on=1.0)
    found = nc.simulate(loop, 12, times=[12], solver=EIGHT)

    def rates(t, s):
        u = np.clip(-5 * s[0], -0.5, 0.5)
        return s[1], u - s[0], s[0] ** 2, u**2

    x, _, ise, effort = solve_ivp(
        rates, (1, 12), [np.sin(1), np.cos(1), 0, 0], rtol=1e-13, atol=1e-14, max_step=0.01
    ).y[:, -1]
    assert found["plant.x"][0] == approx(x, abs=1e-6)
    assert (found.metrics.ise, found.metrics.effort) == approx((ise, effort), rel=1e-6)


@pytest.mark.parametrize("solver", [nc.Auto(1e-12), nc.Auto(1e-10, order=8)], ids=str)
def test_a_brief_visit_beyond_a_kink_is_not_passed_over(solver):
    level = 0.9999
    plant = plant_of(lambda t, x, y, z, u: (y + u, -x, np.maximum(x - level, 0)), x=1, y=0, z=0)
    angle = np.arccos(level)
    run = nc.simulate(plant, 20 * np.pi, solver=solver)
    assert run["z"][-1] == approx(20 * (np.sin(angle) - level * angle), rel=1e-5)


@pytest.mark.parametrize("limit", [0.5, 0.99])
def test_the_time_in_saturation(limit):
    deaf = plant_of(lambda t, x, y, u: (y, -x), x=1, y=0)
    loop = proportional(1, deaf).replace(saturation=(-limit, limit))
    run = nc.simulate(loop, 20 * np.pi, solver=nc.Auto(order=8))
    assert run.metrics.saturated_fraction == approx(2 * np.arccos(limit) / np.pi, abs=5e-5)


def test_a_blow_up_is_timed():
    plant = plant_of(lambda t, x, u: (x**2 + u,), x=1)
    with pytest.raises(nc.DivergenceError) as caught:
        nc.simulate(plant, 2, times=[0.5], solver=EIGHT)
    assert caught.value.run["x"][0] == approx(2, rel=1e-8)
    assert caught.value.time == approx(1, abs=1e-6)


def study(trials, solver=EIGHT):
    loop = PUEBLA.replace(mismatch=nc.Mismatch(0.05), switch_on=20.0)
    return nc.monte_carlo(loop, 60, trials=trials, solver=solver, progress=False)


def test_a_trial_replays_to_the_bit_whatever_its_neighbours():
    many, few = study(37), study(3)
    assert np.array_equal(many["ise"][:3], few["ise"])
    assert many.replay(35).metrics.ise == many["ise"][35]
    assert many.replay(35).metrics.peak_input == many["peak_input"][35]


@pytest.mark.slow
def test_the_fused_step_gives_the_same_bits(monkeypatch):
    monkeypatch.setattr(fusion, "SECONDS_A_LINE", 1e9)
    plain = study(20)
    monkeypatch.setattr(fusion, "SECONDS_A_LINE", 0.0)
    fused = study(20)
    for name in ("ise", "effort", "peak_input", "steady_rms"):
        assert np.array_equal(plain[name], fused[name])


@pytest.mark.slow
def test_a_stiff_neighbour_changes_nothing():
    class Tracker(nc.Plant):
        states = {"x": 1.0, "c": 1.0, "s": 0.0}
        rate: float = 1.0

        def dynamics(self, t, state, u):
            x, c, s = state
            return u - self.rate * (x - c) - s, -s, c  # x = cos t

    loop, solver = proportional(0, Tracker()), nc.Auto(order=8)
    mixed = nc.sweep(loop, 50, {"plant.rate": [1.0, 1e8]}, solver=solver, progress=False)
    assert np.ravel(mixed["ise"]) == approx(25 + np.sin(100) / 4, rel=1e-6)
    assert np.ravel(mixed["ise"])[0] == nc.simulate(loop, 50, solver=solver).metrics.ise


def test_a_stored_study_replays_with_its_order(tmp_path):
    study(2).save(tmp_path / "study.npz")
    stored = nc.load(tmp_path / "study.npz")
    assert stored.solver == EIGHT
    assert stored.replay(1).metrics.ise == stored["ise"][1]


@pytest.mark.parametrize(
    ("rtol", "saturation", "order"), [(1e-10, None, 5), (1e-12, None, 8), (1e-12, (-2, 2), 5)]
)
def test_auto_takes_order_eight_at_tight_tolerances(rtol, saturation, order):
    loop = proportional(1, RING).replace(saturation=saturation)
    runs = {each: nc.simulate(loop, 60, solver=nc.Auto(rtol, order=each)) for each in (None, 5, 8)}
    found = {each: run["plant.x"][-1] for each, run in runs.items()}
    assert found[None] == found[order] != found[13 - order]


@pytest.mark.parametrize(("period", "order"), [(0.1, 8), (0.01, None)])
def test_the_default_takes_order_eight_where_draws_of_noise_are_several_steps_apart(period, order):
    loop = PUEBLA.replace(noise=nc.Noise(measurement=0.01, period=period))
    assert nc.simulate(loop, 1000, times=[1000]).solver == nc.Auto(order=order)


def test_other_orders_are_refused():
    with pytest.raises(ValueError, match="order must be 5 or 8, not 7"):
        nc.Adaptive(order=7)
