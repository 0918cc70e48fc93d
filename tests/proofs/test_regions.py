"""Proofs on a region: with a given V or a found one, for ranges of plants, and about set points."""

import importlib.util
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq
from systems import PUEBLA, Leak, plant_of, proportional

import neurocontrol as nc
from neurocontrol.controllers import MEC, PID, AdaptiveGain, Diffusive, SlidingMode
from neurocontrol.plants import FitzHughNagumo, HindmarshRose, HodgkinHuxley, MorrisLecar
from neurocontrol.proofs.intervals import boxes
from neurocontrol.testing import assert_error_bounded, assert_lyapunov_decreasing


def both(**bounds):
    return {f"{side}.{k}": v for k, v in bounds.items() for side in ("plant", "reference")}


def pair(plant, gain, **options):
    return nc.ClosedLoop(plant, plant, Diffusive(gain), **options)


def weighted(*weights):
    return lambda e: sum(w * x**2 for w, x in zip(weights, e, strict=True))


EXPONENTIAL = plant_of(lambda t, x, u: (np.exp(x) + u,), x=0)
GATES = both(V=(-12, 115), n=(0, 1), m=(0, 1), h=(0, 1))
FREE = PUEBLA.replace(saturation=None, switch_on=0)
NOISY = {"disturbance": (-0.7, 0.7)}


@pytest.mark.parametrize(
    ("plant", "weights", "region", "proved", "refuted"),
    [
        (EXPONENTIAL, [0.5], both(x=(-1, 1)), 2.73, 2.70),
        (MorrisLecar(), [1, 30000], both(V=(-80, 60), w=(0, 1)), 12, 11.4),
        (HodgkinHuxley(), [1, 3e5, 1e5, 6e5], GATES, 3100, 2900),
    ],
)
def test_both_sides_of_a_threshold(plant, weights, region, proved, refuted):
    above, below = (
        nc.certify(pair(plant, gain), weighted(*weights), region, time_limit=60)
        for gain in (proved, refuted)
    )
    assert (above.status, above.definite, above.converges_to) == ("proved", True, 0)
    assert below.status == "refuted"
    p, r = (
        np.array([below.counterexample[f"{s}.{x}"] for x in plant.states])
        for s in ("plant", "reference")
    )
    change = np.subtract(plant.dynamics(0, p, -refuted * (p - r)[0]), plant.dynamics(0, r, 0))
    assert np.sum(weights * (p - r) * change) > 0
    assert all(low <= below.counterexample[name] <= high for name, (low, high) in region.items())


@pytest.mark.parametrize(("gain", "status"), [(3.2, "proved"), (2.5, "unknown"), (0.9, "unknown")])
def test_a_search_finds_v_or_refutes_nothing(gain, status):
    found = nc.certify(pair(HindmarshRose(), gain), "auto", both(x=(-3, 3)), time_limit=60)
    assert found.status == status
    assert found.definite if found else "no V was found, which refutes nothing" in found.reason


def test_a_found_v_falls_along_a_run_of_pueblas_pair():
    import sympy

    found = nc.certify(FREE, "auto", both(x=(-3, 3)), time_limit=60)
    assert found.definite
    run = nc.simulate(FREE.replace({"plant.initial.x": 1.5}), 100)
    errors = [run[f"plant.{name}"] - run[f"reference.{name}"] for name in "xyz"]
    V = sympy.lambdify(sympy.symbols("e1 e2 e3 w_ctl"), found.V)(*errors, run["controller.w"])
    assert np.diff(V).max() < 0 < V.min()


def test_the_search_holds_in_any_units():
    volts = MorrisLecar(
        C=20e-6, g_Ca=4.4e-3, g_K=8e-3, g_L=2e-3, E_Ca=0.12, E_K=-0.084, E_L=-0.06,
        V1=-1.2e-3, V2=0.018, V3=2e-3, V4=0.03, phi=40, initial=(-0.06, 0),
    )  # fmt: skip
    assert nc.certify(pair(volts, 0.012), "auto", both(V=(-0.08, 0.06), w=(0, 1))).definite


def test_what_a_search_lacks_is_named(monkeypatch):
    loop = pair(HindmarshRose(), 3.2)
    assert "bounds plant.x, reference.x" in nc.certify(loop, "auto").reason
    assert (
        "ultimate_bound" in nc.certify(loop.replace(disturbance=1), "auto", both(x=(-3, 3))).reason
    )
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert 'pip install ".[prove]"' in nc.certify(loop, "auto", both(x=(-3, 3))).reason


def test_a_proof_stops_when_its_time_is_over_or_at_ctrl_c(monkeypatch):
    arguments = pair(MorrisLecar(), 12), weighted(1, 30000), both(V=(-80, 60), w=(0, 1))
    assert "time_limit of 1e-06 s ran out" in nc.certify(*arguments, time_limit=1e-6).reason

    def interrupt(self, done):
        raise KeyboardInterrupt

    monkeypatch.setattr(boxes.Progress, "update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        nc.certify(*arguments)


@pytest.mark.parametrize(("gain", "status"), [(3.4, "proved"), (3.2, "refuted")])
def test_a_v_that_is_not_quadratic(gain, status):
    region = both(x=(-1, 1.2))  # the threshold is exp(1.2) = 3.32
    assert nc.certify(pair(EXPONENTIAL, gain), lambda e: np.cosh(e[0]) - 1, region).status == status


def test_equations_that_may_be_undefined_are_not_proved():
    plant = plant_of(lambda t, x, u: (u - np.log(x),), x=1)
    assert nc.certify(pair(plant, 50), None, both(x=(0.1, 2))).definite
    assert not nc.certify(pair(plant, 50), "auto", both(x=(-2, -1)), time_limit=1)


def test_signals_in_time_may_take_any_value_in_their_range():
    class Modulated(Leak):
        def dynamics(self, t, x, u):
            return (self.I * np.tanh(x[0]) + u,)

    plant = Modulated(I=nc.Sine(1, 3) + nc.PulseTrain(1, 2, 1) + nc.Trace([0, 5], [0, 1]))
    assert nc.certify(pair(plant, 3.1), "auto").definite
    assert not nc.certify(pair(plant, 2.9), "auto", time_limit=1)


@pytest.mark.parametrize(("lowest", "status"), [(2.8, "proved"), (2.6, "refuted")])
def test_an_uncertain_gain(lowest, status):
    loop = pair(EXPONENTIAL, 5, mismatch=nc.Mismatch({"controller.strength": 1.0}))
    found = nc.certify(loop, None, both(x=(-1, 1)), uncertain={"controller.strength": (lowest, 9)})
    assert found.status == status
    assert (
        f"any constant from {lowest}" in str(found)
        if found
        else found.counterexample["controller.strength"] < math.e
    )


def test_integral_action_holds_for_every_constant_but_not_for_every_signal():
    loop = nc.ClosedLoop(Leak(), Leak(), MEC(1, 0.5), mismatch=nc.Mismatch(0.1))
    assert "uncertain=" in nc.certify(loop, "auto").reason
    assert nc.certify(loop, "auto", uncertain={"plant.I": (-1, 1)}).definite
    assert not nc.certify(loop, "auto", uncertain={"disturbance": (-1, 1)}, time_limit=1)


@pytest.mark.parametrize(
    ("uncertain", "words"),
    [
        ({"plant.G": (0, 1)}, "no parameter 'plant.G'"),
        ({"delay": (0, 1)}, "no parameter 'delay'"),
        ({"plant.g": (1, 0)}, r"must be \(low, high\)"),
        ({"plant.g": (0, None)}, "two finite ends"),
        ({"controller.tau_c": (0, 1)}, "tau_c"),
    ],
)
def test_bad_ranges(uncertain, words):
    with pytest.raises(ValueError, match=words):
        nc.certify(nc.ClosedLoop(Leak(), Leak(), MEC(1, 1)), uncertain=uncertain)


def test_proportional_control_leaves_an_error_at_a_set_point():
    found = nc.certify(proportional(3, Leak(), 2.0))
    assert (found.status, found.definite) == ("proved", False)
    assert (found.equilibrium["plant.x"], found.converges_to) == approx((1.5, -0.5))


def test_an_equilibrium_that_is_not_rational():
    found = nc.certify(proportional(5, EXPONENTIAL), None, {"plant.x": (-1, 1.5)})
    assert found.converges_to == approx(brentq(lambda x: math.exp(x) - 5 * x, 0, 1), rel=1e-10)
    # The other equilibrium, at 2.54, repels.
    beyond = nc.certify(proportional(5, EXPONENTIAL), None, {"plant.x": (-1, 2.6)})
    assert 2.54 < beyond.counterexample["plant.x"] <= 2.6


@pytest.mark.parametrize(("start", "rest"), [(0.1, 1), (-3, -1)])
def test_of_several_equilibria_the_start_chooses(start, rest):
    plant = plant_of(lambda t, x, u: (2 * x - x**3 + u,), x=start)
    found = nc.region_of_attraction(proportional(1, plant), lambda e: e[0] ** 2)
    assert (found.equilibrium["plant.x"], found.converges_to) == (rest, rest)
    assert 0.9 < found.level < 1


@pytest.mark.parametrize("law", [MEC(1, 0.5, input_gain=0.05), PID(60, 10)], ids=type)
def test_integral_action_clamps_a_neuron(law):
    loop = nc.ClosedLoop(MorrisLecar(), -20, law)
    found = nc.certify(loop, "auto", {"plant.V": (-80, 60), "plant.w": (0, 1)}, time_limit=60)
    assert (found.definite, found.converges_to) == (True, 0)
    assert found.equilibrium["plant.w"] == approx((1 + math.tanh(-22 / 30)) / 2, rel=1e-10)


@pytest.mark.parametrize(("gain", "status"), [(1.8, "proved"), (1.6, "refuted")])
def test_a_relay_that_dominates_a_disturbance(gain, status):
    found = nc.certify(nc.ClosedLoop(Leak(g=0, I=1), 2, SlidingMode(gain, 0)), uncertain=NOISY)
    assert (found.status, bool(found.definite)) == (status, status == "proved")
    assert "Filippov" in found.reason if found else found.counterexample["disturbance"] > 0.6


def test_a_relay_dominates_a_conductance_based_neuron():
    loop = nc.ClosedLoop(MorrisLecar(), MorrisLecar(), SlidingMode(3000, 0))
    options = {"region": both(V=(-80, 60), w=(0, 1)), "uncertain": NOISY}
    whole = nc.certify(loop, lambda e: e[0] ** 2, **options)
    assert (whole.status, "partial=True" in whole.reason) == ("refuted", True)
    found = nc.certify(loop, lambda e: e[0] ** 2, partial=True, **options)
    assert (found.definite, "nothing is shown" in found.reason) == (True, True)
    weak = loop.replace({"controller.gain": 500})
    assert nc.certify(weak, lambda e: e[0] ** 2, partial=True, **options).status == "refuted"


@pytest.mark.parametrize(("needed", "status"), [(3, "proved"), (2.5, "refuted")])
def test_the_partial_v_of_an_adaptive_law(needed, status):
    plant = plant_of(lambda t, x, y, u: (np.exp(x) + u, y + x), x=0, y=0)  # y itself is unstable

    def V(e):
        return e[0] ** 2 + (e.controller[0] - needed) ** 2

    loop = nc.ClosedLoop(plant, plant, AdaptiveGain(1))
    assert nc.certify(loop, V, both(x=(-1, 1)), partial=True).status == status


def test_the_ultimate_bound_of_a_leak():
    uncertain = NOISY | {"plant.g": (0.5, 1.5)}
    for V in ("auto", None):
        assert 0.2 <= nc.ultimate_bound(proportional(3), V, uncertain=uncertain).bound <= 0.202
    assert_error_bounded(proportional(3), 0.202, uncertain=uncertain)
    with pytest.raises(AssertionError, match=r"within 0.199 is not proved(.|\n)*Theorem"):
        assert_error_bounded(proportional(3), 0.199, uncertain=uncertain)


def test_bounds_in_a_boundary_layer_at_an_offset_and_where_there_is_none():
    layer = nc.ClosedLoop(Leak(g=0.1), 0, SlidingMode(1, 0.1))
    assert 1 <= nc.ultimate_bound(layer, uncertain=NOISY).bound / (0.7 / 10.1) < 1.03
    assert nc.ultimate_bound(proportional(3, Leak(), 2.0)).bound == 0.5
    assert 0.675 <= nc.ultimate_bound(proportional(3, Leak(), 2.0), uncertain=NOISY).bound < 0.68
    unstable = nc.ultimate_bound(proportional(0.5, Leak(g=-1)), uncertain=NOISY)
    assert (unstable.status, unstable.bound) == ("unknown", math.inf)


@pytest.fixture(scope="module")
def bounded():
    uncertain = {"plant.I": (0.4, 0.6), "disturbance": (-0.2, 0.2)}
    loop = pair(FitzHughNagumo(I=0.5), 4)
    return loop, nc.ultimate_bound(loop, region=both(v=(-3, 3)), uncertain=uncertain, time_limit=90)


@given(st.floats(0.4, 0.6), st.floats(0.5, 200))
def test_no_run_contradicts_a_bound(bounded, current, period):
    loop, found = bounded
    square = nc.PulseTrain(0.4, period, period / 2) - 0.2
    run = nc.simulate(loop.replace({"plant.I": current}, disturbance=square), 1500, times=[])
    assert run.metrics.steady_peak <= found.bound < 0.3


@pytest.mark.parametrize("V", ["auto", lambda e: e[0] ** 2])
def test_the_level_of_an_unstable_leak_under_a_limit(V):
    found = nc.region_of_attraction(proportional(3, Leak(g=-1), saturation=(-1, 1)), V)
    assert 0.98 <= found.level <= 1
    assert found.contains([[0.98], [-0.98], [1.0]]).tolist() == [True, True, False]
    assert found.plot().axes[0].get_ylabel() == "V"


def test_levels_under_a_smooth_limit_a_relay_a_region_and_none():
    class Smooth(nc.Controller):
        def output(self, t, z, measured):
            return -np.tanh(3 * measured.e)

    def level(law, **options):
        loop = nc.ClosedLoop(Leak(g=-1), 0, law)
        return nc.region_of_attraction(loop, lambda e: e[0] ** 2, **options).level

    assert 0.95 < level(Smooth()) / brentq(lambda x: x - math.tanh(3 * x), 0.5, 2) ** 2 < 1
    assert 0.95 < level(SlidingMode(1, 0), uncertain=NOISY) / 0.3**2 < 1
    assert 0.95 < level(Diffusive(3), region={"plant.x": (-2, 5)}) / 4 <= 1
    assert (level(Diffusive(3)), level(Diffusive(0.9))) == (math.inf, 0)


@pytest.fixture(scope="module")
def basin():
    return nc.region_of_attraction(
        PUEBLA.replace(switch_on=0), "auto", both(x=(-3, 3)), time_limit=90
    )


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_no_run_contradicts_a_level(basin, seed):
    direction = np.random.default_rng(seed).normal(size=3) * [1, 3, 0.1]
    lengths = np.geomspace(1e-3, 1e2, 2000)
    errors = direction * lengths[basin.contains(lengths[:, None] * direction)].max()
    start = PUEBLA.plant.replace(initial=PUEBLA.reference.initial + errors)
    assert (
        nc.simulate(PUEBLA.replace(plant=start, switch_on=0), 3000, times=[]).metrics.state_error
        < 1e-5
    )
    assert np.abs(errors).max() > 0.05


def test_the_check_for_pytest_searches_too():
    assert_lyapunov_decreasing(pair(HindmarshRose(), 3.2), "auto", region=both(x=(-3, 3)))
    with pytest.raises(AssertionError, match="no V was found"):
        assert_lyapunov_decreasing(pair(HindmarshRose(), 0.9), "auto", region=both(x=(-3, 3)))
    with pytest.raises(ValueError, match=r"pass run.system"):
        assert_lyapunov_decreasing(nc.simulate(pair(HindmarshRose(), 3.2), 1), "auto")
