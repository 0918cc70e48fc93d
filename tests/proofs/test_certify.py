"""Proofs, refutations, and the cases in which neither may be claimed."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from systems import NGUYEN, PUEBLA, Leak, plant_of

import neurocontrol as nc
from neurocontrol.controllers import AdaptiveGain, Diffusive, LyapunovFeedback, SlidingMode
from neurocontrol.plants import FitzHughNagumo, HindmarshRose, HodgkinHuxley, MorrisLecar

e1, e2, e3, e4 = sympy.symbols("e1:5")


class WrongSign(LyapunovFeedback):
    def output(self, t, z, measured):
        return super().output(t, z, measured) + 2 * self.k * measured.e


def weighted(e):
    return (e[0] ** 2 + 0.1 * e[1] ** 2 + e[2] ** 2 / 0.024) / 2


def pair(plant, controller, **options):
    return nc.ClosedLoop(plant, plant, controller, **options)


def rate_at(loop, point, V=None):
    """Start the simulator at a counterexample, and difference V over a very short time."""
    starts = {name.replace(".", ".initial."): v for name, v in point.items() if "." in name}
    run = nc.simulate(loop.replace(starts, switch_on=0), 1e-7, times=[0, 1e-7], band=1)
    errors = [run[f"plant.{name}"] - run[f"reference.{name}"] for name in loop.plant.states]
    return np.diff(V(errors) if V else np.sum(np.square(errors), axis=0) / 2)[0] / 1e-7


def test_nguyen_is_proved_exactly():
    certificate = nc.certify(NGUYEN)
    assert (certificate.status, certificate.definite) == ("proved", True)
    assert certificate.dV == -(e1**2) / 5 - e2**2 - 3 * e3**2 / 500
    assert certificate.V == (e1**2 + e2**2 + e3**2) / 2
    assert r"\dot V = - \frac{e_{1}^{2}}{5}" in certificate._repr_markdown_()
    assert "negative definite" in str(certificate)


def test_the_general_law_is_proved_on_hodgkin_huxley_without_z3(monkeypatch):
    monkeypatch.setattr("neurocontrol.proofs.algebra.smt.available", lambda: False)
    certificate = nc.certify(pair(HodgkinHuxley(I=10, C=0.9), LyapunovFeedback(2)))
    assert (certificate.status, certificate.definite) == ("proved", True)
    rate = certificate.dV.subs({e1: 1, e2: 0, e3: 0, e4: 1, sympy.Symbol("V_ref"): 20})
    assert float(rate) == approx(-2 - 0.07 * np.exp(-1) - 1 / (np.e + 1))


@pytest.mark.parametrize("plant", [MorrisLecar(I=100), FitzHughNagumo(I=nc.Sine(1, 5))])
def test_the_general_law_is_proved_on_other_plants(plant):
    assert nc.certify(pair(plant, LyapunovFeedback(1))).definite


@pytest.mark.parametrize(
    "loop",
    [
        NGUYEN.replace(saturation=(-0.05, 0.05)),
        NGUYEN.replace(saturation=(-1e6, 1e6)),
        NGUYEN.replace(controller=WrongSign(0.2)),
        NGUYEN.replace({"plant.b": 3.1}),
        NGUYEN.replace(mismatch=nc.Mismatch({"plant.b": 3.1})),
        NGUYEN.replace(disturbance=0.1),
        pair(HodgkinHuxley(), LyapunovFeedback(1), saturation=(-0.05, 0.05)),
        pair(plant_of(lambda t, x, y, u: (u, y), x=0, y=0), LyapunovFeedback(1)),
    ],
    ids=range(8),
)
def test_a_counterexample_is_real(loop):
    certificate = nc.certify(loop)
    assert certificate.status == "refuted"
    assert not certificate
    assert rate_at(loop, certificate.counterexample) > 0


@pytest.mark.parametrize(
    ("strength", "status"), [(3.01, "proved"), (3, "proved"), (2.99, "refuted")]
)
def test_the_threshold_of_diffusive_coupling(strength, status):
    loop = pair(HindmarshRose(), Diffusive(strength))
    certificate = nc.certify(loop, weighted)
    assert certificate.status == status
    if status == "refuted":
        assert rate_at(loop, certificate.counterexample, weighted) > 0


def test_without_z3_sampling_never_proves(monkeypatch):
    monkeypatch.setattr("neurocontrol.proofs.algebra.smt.available", lambda: False)
    certificate = nc.certify(pair(HindmarshRose(), Diffusive(3.01)), weighted)
    assert certificate.status == "unknown"
    assert "[prove]" in certificate.reason


@settings(max_examples=10)
@given(st.lists(st.integers(-4, 2), min_size=4, max_size=4))
def test_linear_plants_against_eigenvalues(entries):
    a, b, c, d = entries
    plant = plant_of(lambda t, x, y, u: (a * x + b * y + u, c * x + d * y), x=0, y=0)
    largest = np.linalg.eigvalsh([[2 * a, b + c], [b + c, 2 * d]]).max().round(9)
    certificate = nc.certify(pair(plant, Diffusive(0)))
    assert certificate.status == ("proved" if largest <= 0 else "refuted")
    assert largest > 0 or certificate.definite == (largest < 0)


def test_semi_definite_is_told_apart():
    certificate = nc.certify(NGUYEN.replace({"controller.k": 0}))
    assert (certificate.status, certificate.definite) == ("proved", False)


def test_a_fading_gain_does_not_show_convergence():
    plant = plant_of(lambda t, x, u: (u - np.exp(-t) * x,), x=0)
    certificate = nc.certify(pair(plant, Diffusive(0)))
    assert (certificate.status, certificate.definite) == ("proved", None)


def test_a_region_makes_saturation_harmless():
    loop = pair(Leak(g=-1), Diffusive(3), saturation=(-1, 1))
    assert nc.certify(loop, region={"e": (-1, 1)}).status == "proved"
    assert nc.certify(loop, region={"plant.x": (0, 0.9), "reference.x": (0, 0.9)}).definite
    assert nc.certify(loop, region={"e": (-1, 1.001)}).status == "refuted"


def test_a_late_disturbance_is_part_of_the_proof():
    loop = pair(Leak(), Diffusive(1), disturbance=nc.Pulse(1, 5000, 0.01))
    assert 5000 <= nc.certify(loop).counterexample["t"] <= 5000.01
    assert nc.certify(loop.replace(switch_on=5001)).status == "proved"


def test_v_may_use_the_controllers_states():
    loop = pair(Leak(g=-1), AdaptiveGain(rate=2))
    certificate = nc.certify(loop, lambda e: e[0] ** 2 / 2 + (e.controller[0] - 3) ** 2 / 4)
    assert (certificate.status, certificate.dV) == ("proved", -2 * e1**2)


def test_sliding_mode_and_a_function_that_is_not_polynomial():
    plant = plant_of(lambda t, x, u: (u + np.sin(x) - x,), x=0)
    assert nc.certify(pair(plant, SlidingMode(1, 0.1))).definite


@pytest.mark.parametrize(
    "V",
    [lambda e: 0 * e[0], lambda e: e[0] ** 2, lambda e: -weighted(e), lambda e: 1 + weighted(e)],
)
def test_v_must_be_positive_definite(V):
    certificate = nc.certify(NGUYEN, V)
    assert certificate.status == "refuted"
    assert "not positive definite" in certificate.reason


def test_a_singular_law_is_not_proved_by_cancelling():
    class Singular(nc.Controller):
        def output(self, t, z, measured):
            return -measured.e - 2 * (measured.plant[1] - measured.reference[1]) ** 2 / measured.e

    certificate = nc.certify(pair(plant_of(lambda t, x, y, u: (u, y), x=0, y=0), Singular()))
    assert certificate.status == "unknown"
    assert "1/e1" in certificate.reason


@pytest.mark.parametrize(
    "change",
    [
        {"noise": nc.Noise(measurement=1e-9, period=1)},
        {"noise": nc.Noise(process=1e-9)},
        {"mismatch": nc.Mismatch(1e-9)},
        {"mismatch": nc.Mismatch({"plant.b": stats.norm(3, 1e-9)})},
        {"sample_period": 0.001},
        {"sample_period": 0.001, "delay": 0.001},
    ],
)
def test_an_imperfect_loop_is_never_proved(change):
    assert nc.certify(NGUYEN.replace(change)).status == "unknown"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((PUEBLA.replace(reference=FitzHughNagumo()),), "cannot be compared"),
        ((NGUYEN, lambda e: e[3]), "given 3 errors"),
        ((NGUYEN, None, {"plant.X": (0, 1)}), "Did you mean 'plant.x'"),
        ((NGUYEN, None, {"e": (1, 0)}), r"\(low, high\)"),
        ((NGUYEN, None, {"e": (5, 6), "plant.x": (0, 1), "reference.x": (0, 1)}), "No state"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        nc.certify(*arguments)


def test_along_a_run():
    run = nc.simulate(NGUYEN, 1000)
    history, after = run.lyapunov_function(), run.t >= 500
    x, y, z = (run[f"plant.{name}"] - run[f"reference.{name}"] for name in "xyz")
    assert history.V[after][0] == approx(0.586028, rel=1e-3)
    assert history.dV[after] == approx((-0.2 * x**2 - y**2 - 0.006 * z**2)[after], abs=1e-13)
    assert history.dV[~after].max() > 1
    assert [ax.get_ylabel() for ax in history.plot().axes] == ["V", "dV/dt"]


@pytest.mark.parametrize(
    ("loop", "largest"), [(NGUYEN.replace(saturation=(-0.05, 0.05)), 35), (PUEBLA, 0.97)]
)
def test_how_far_the_rate_rises(loop, largest):
    times = np.arange(loop.switch_on, 1000, 0.01)
    assert nc.simulate(loop, 1000, times=times).lyapunov_function().dV.max() == approx(
        largest, rel=0.02
    )


def test_along_an_imperfect_run_the_rate_is_the_true_one():
    loop = PUEBLA.replace(switch_on=0, mismatch=nc.Mismatch(0.05), sample_period=0.5)
    run = nc.simulate(loop, 5, times=np.linspace(2.1, 2.4, 3001), trial=3)
    history = run.lyapunov_function(lambda e: weighted(e) + e.controller[0] ** 2)
    assert history.dV == approx(np.gradient(history.V, run.t, edge_order=2), abs=1e-5)
    with pytest.raises(ValueError, match="no derivative"):
        nc.simulate(loop.replace(noise=nc.Noise(process=0.1)), 5).lyapunov_function()
