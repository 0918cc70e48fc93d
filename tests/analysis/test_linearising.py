"""Exponents and equilibria on kinks, amid round-off, and in any units."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from systems import Leak, family, plant_of

import neurocontrol as nc
from neurocontrol.analysis import (
    equilibria,
    fast_slow,
    lyapunov_spectrum,
    master_stability,
    sync_threshold,
    transverse_exponent,
)
from neurocontrol.controllers import MEC, Diffusive
from neurocontrol.plants import FitzHughNagumo, HindmarshRose, HodgkinHuxley

CELL, PAIR = Leak(I=1), [[0, 1], [1, 0]]
FACTORS = st.floats(-12, 9).map(lambda power: 10.0**power)


def pair(current, neuron=CELL):
    class Custom(nc.Coupling):
        def current(self, t, post, pre):
            return current(pre[0] - post[0])

    return nc.Network(neuron, Custom(PAIR, 0.7))


def in_units(model, factors, time, current=1.0):
    """Return a model whose states, time and input are those numbers times the original's."""

    class Rescaled(nc.Plant):
        states = dict(zip(model.states, model.initial, strict=True))
        factors: np.ndarray
        time: float
        current: float
        I: float = 0.0

        def dynamics(self, t, x, u):
            plain = [value / factor for value, factor in zip(x, self.factors, strict=True)]
            rates = model.dynamics(t, plain, (self.I + u) / self.current)
            return [a * rate / self.time for a, rate in zip(self.factors, rates, strict=True)]

    factors = np.array(factors)
    return Rescaled(factors, time, current, initial=factors * model.initial)


@pytest.mark.parametrize(
    "network",
    [
        pair(lambda e: np.maximum(e, 0)),
        pair(lambda e: np.maximum(0, e)),
        pair(np.sign),
        pair(lambda e: np.sign(e) * np.sqrt(abs(e))),
        pair(lambda e: e, plant_of(lambda t, x, u: (1 - x + np.minimum(u, 0),), x=1)),
    ],
)
def test_synchrony_on_a_kink_is_refused(network):
    with pytest.raises(ValueError, match="lies on a kink"):
        transverse_exponent(network, 50)
    with pytest.raises(ValueError, match="lies on a kink"):
        master_stability(network, [1, 2], 50)


def test_a_smooth_join_and_a_nearby_kink_are_no_obstacle():
    assert transverse_exponent(pair(lambda e: e * abs(e)), 50).value == approx(-1, rel=1e-5)
    narrow = pair(lambda e: np.clip(e, -1e-7, 1))
    assert transverse_exponent(narrow, 50).value == approx(-1 - 2 * 0.7, rel=1e-5)


@pytest.mark.slow
def test_only_the_swept_values_on_a_kink_are_lost():
    loop = nc.ClosedLoop(CELL, CELL, Diffusive(1), saturation=(-1, None))
    with pytest.warns(UserWarning, match="1 of 2 points, first at saturation.low = 0"):
        result = transverse_exponent(loop, 50, over={"saturation.low": [-1, 0]})
    assert result.value == approx([-2, np.nan], rel=1e-5, nan_ok=True)
    assert (result.converged.tolist(), result.diverged.any()) == ([True, False], False)
    with pytest.raises(ValueError, match="lies on a kink"):
        sync_threshold(loop.replace(saturation=(0, None)), "controller.strength", (0, 2), points=3)


@pytest.mark.parametrize("corner", [0, -65])
def test_a_motion_that_converges_onto_a_kink_is_refused(corner):
    spring = family(lambda p, x, y: (y, p - x - y + abs(x - p) / 2), x=1, y=0)
    with pytest.raises(ValueError, match="lies on a kink"):
        lyapunov_spectrum(spring.replace(p=corner), 200)


def test_a_kink_that_only_feeds_forward_changes_no_exponent():
    chain = plant_of(lambda t, x, y, u: (-x, np.maximum(x, 0) - 2 * y), x=0, y=1)
    assert lyapunov_spectrum(chain, 200).exponents == approx([-1, -2], rel=1e-5)


def test_crossing_a_kink_keeps_the_exponent():
    # x = cos t, and the mean of its positive part is 1/π.
    driven = plant_of(
        lambda t, x, y, u: (-np.sin(t), -y - np.where(x > 0, np.pi * x * y, 0)), x=1, y=1
    )
    result = lyapunov_spectrum(driven, 400 * np.pi)
    assert result.exponents == approx([0, -2], abs=1e-3)


class Metronome(nc.Plant):
    states = {"v": 0.0, "w": 1.0}
    rest: float = 1.0

    def dynamics(self, t, x, u):
        return 0.5 + u, -x[1] / 4

    def events(self, t, x):
        return {"spike": nc.when(x[0] >= 1, {"v": 0, "w": x[1] / 3 + 1}, refractory=self.rest)}


@pytest.mark.parametrize("max_step", [None, 0.5])
def test_events_at_round_times_are_no_kink(max_step):
    rests, solver = np.array([0, 0.5, 2, 3, np.e]), nc.Auto(1e-6, max_step=max_step)
    found = lyapunov_spectrum(Metronome(), 400, transient=20, over={"rest": rests}, solver=solver)
    assert found.exponents[:, 0] == approx(0, abs=0.01)
    assert found.exponents[:, 1] == approx(-1 / 4 - np.log(3) / (2 + rests), abs=0.01)


@pytest.mark.parametrize("solver", [None, nc.RK4(0.01)])
def test_sliding_along_a_jump_is_refused(solver):
    relay = plant_of(lambda t, x, u: (0.3 - np.sign(x),), x=1)
    with pytest.raises(ValueError, match="lies on a kink or a jump"):
        lyapunov_spectrum(relay, 100, solver=solver)


def test_each_exponent_of_a_stiff_spectrum_has_its_own_error():
    node = plant_of(lambda t, x, y, u: (-300 * x, -3e-4 * y), x=1, y=1)
    spectrum = lyapunov_spectrum(node, 200)
    assert spectrum.exponents == approx([-3e-4, -300], rel=1e-4)
    assert np.all(spectrum.stderr < 0.01 * np.abs(spectrum.exponents))
    assert (spectrum.kaplan_yorke, spectrum.converged) == (0, True)


def test_round_off_makes_no_hopf_point_and_no_instability():
    result = equilibria(HodgkinHuxley(), "I", (-300, 300))
    assert result.hopfs == approx([9.7796, 154.527], rel=1e-5)
    assert result.stable[result.values < 9.7].all()
    centre = family(
        lambda p, x, y: (0.3 * p * x + y, p - (1 + p * p) * x - 0.1 * 3 * p * y), x=3, y=1
    )
    result = equilibria(centre, "p", (0.5, 2))
    assert (len(result.hopfs), result.stable.all()) == (0, True)


def test_a_pair_that_only_touches_the_axis_is_no_hopf_point():
    assert not len(
        equilibria(family(lambda p, x, y: (-p * p * x - y, x), x=1, y=0), "p", (-1, 1)).hopfs
    )
    crossing = family(lambda p, x, y: (p * x - y, x), x=1, y=0)
    assert equilibria(crossing, "p", (-1, 1)).hopfs == approx([0], abs=1e-9)


@pytest.mark.parametrize("side", [np.maximum, np.minimum])
def test_an_equilibrium_on_a_kink_must_be_stable_on_both_sides(side):
    result = equilibria(family(lambda p, x: (p * side(x, 0) - x,), x=0), "p", (0.013, 2.3))
    assert np.array_equal(result.stable, result.values < 1)


def test_an_equilibrium_on_a_jump_is_flagged():
    with pytest.warns(UserWarning, match="kink or a jump"):
        result = equilibria(family(lambda p, x: (np.sign(x) - p * x,), x=0), "p", (1, 2))
    assert np.array_equal(result.stable, np.abs(result["x"]) > 0.1)


@settings(max_examples=6)
@given(FACTORS, FACTORS, FACTORS, FACTORS)
@pytest.mark.slow
def test_units_change_no_equilibrium_or_bifurcation(v, w, time, current):
    model = FitzHughNagumo(I=0, b=2, initial=(0, 0))
    result = equilibria(in_units(model, [v, w], time, current), "I", (-current, 2 * current))

    def drive(output):
        return (output + 0.7) / 2 - output + output**3 / 3

    assert result.folds / current == approx(drive(np.sqrt(0.5) * np.array([1, -1])))
    assert result.hopfs / current == approx(drive(np.sqrt(0.84) * np.array([1, -1])))
    assert result.values / current == approx(drive(result["v"] / v), abs=1e-9)
    assert np.array_equal(result.stable, (result["v"] / v) ** 2 > 0.84)


@settings(max_examples=6)
@given(FACTORS, FACTORS, FACTORS, FACTORS)
def test_units_change_no_exponent(v, w, time, current):
    model = FitzHughNagumo(I=0)
    plain = in_units(model, [1, 1], 1).replace(I=0.5)
    scaled = in_units(model, [v, w], time, current).replace(I=0.5 * current)
    expected, spectrum = lyapunov_spectrum(plain, 2000), lyapunov_spectrum(scaled, 2000 * time)
    assert spectrum.exponents * time == approx(expected.exponents, abs=1e-4)
    assert spectrum.stderr * time == approx(expected.stderr, rel=0.02)
    assert (spectrum.kaplan_yorke, spectrum.converged) == (1, True)


class Membrane(nc.Plant):
    """10 pF, in volts, amperes and seconds."""

    states = {"V": 0.0}
    g: float = 1e-9
    I: float = 0.0

    def dynamics(self, t, x, u):
        return ((self.I + u - self.g * x[0]) / 1e-11,)


def test_synchrony_in_si_units():
    loop = nc.ClosedLoop(Membrane(), Membrane(), Diffusive(0))
    threshold = sync_threshold(loop, "controller.strength", (-3e-9, 2e-9), duration=1, points=4)
    assert threshold.value == approx(-1e-9, rel=1e-4, abs=0)
    with pytest.raises(ValueError, match="no synchronous motion"):
        transverse_exponent(loop.replace({"plant.I": 1e-22}), 1)
    tiny = nc.ClosedLoop(Leak(g=0, I=3e-12), Leak(g=0), MEC(2, 0.25))
    assert transverse_exponent(tiny, 500).value == approx(-0.5, rel=1e-5)


def test_a_state_that_wakes_up_late_is_measured_by_its_later_size():
    def rates(t, x, y, z, u):
        return np.where(t > 20, 1, 0) - x, (1e-40 + x**2) - 2 * y + z * x**2, y - 5 * z

    spectrum = lyapunov_spectrum(plant_of(rates, x=0, y=0, z=0), 100, transient=60)
    assert spectrum.exponents == approx([-1, (13**0.5 - 7) / 2, (-(13**0.5) - 7) / 2], rel=1e-5)


@pytest.mark.slow
def test_units_change_no_dissection():
    model = HindmarshRose(I=2.2, x_rest=-1.56)
    result = fast_slow(in_units(model, [1e-3, 1e4, 1e-9], 1e-3))
    assert result.kind == "fold/homoclinic"
    assert result.folds / 1e-9 - 2.2 == approx([-5 / 27, 1], abs=1e-8)
    assert result.hopfs / 1e-9 - 2.2 == approx([-11.593140, 0.926474], abs=1e-6)
    assert result.cycle_end / 1e-9 - 2.2 == approx(0.0856, abs=2e-4)


@settings(max_examples=8)
@given(
    st.sampled_from([1e-3, 0.01, 0.1]), st.sampled_from([1, 100, 1e4]), st.sampled_from([0, 0.1])
)
@pytest.mark.slow
def test_a_branch_at_the_origin_has_its_one_hopf_point(slow, fast, start):
    def rates(p, v, w, z):
        return v * (1 - v) * (v - p) - w, slow * (v - w / 2), fast * (v - z)

    result = equilibria(family(rates, v=start, w=0, z=0), "p", (-0.2, 0.3))
    assert result.hopfs == approx([-slow / 2])
    assert not result.branch.any()


@pytest.mark.parametrize("width", [0.003, 1e-4])
def test_the_folds_of_a_sigmoid_that_overflows(width):
    steep = family(lambda p, v: (p - v + 1 / (1 + np.exp((0.5 - v) / width)),), v=-1)
    gate = (1 - np.sqrt(1 - 4 * width)) / 2
    fold = 0.5 + width * np.log(gate / (1 - gate)) - gate
    assert equilibria(steep, "p", (-2, 2)).folds == approx([-fold, fold])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "why"),
    [
        (family(lambda p, v: (p - 3 - v + np.sign(v),), v=0), "p = 2, 4, .* jump"),
        (
            family(lambda p, o, c: (c * (p * c - 2 * o), o * (2 * o - p * c)), o=0.2, c=0.8),
            "not isolated",
        ),
    ],
)
def test_branches_that_stop_give_one_warning(plant, why):
    with pytest.warns(UserWarning, match=f"Folds or Hopf points may be missing.*{why}") as caught:
        equilibria(plant, "p", (0.5, 6))
    assert len(caught) == 1


def test_a_corner_that_is_reached_from_both_sides_gives_no_warning():
    result = equilibria(family(lambda p, v: (p - v - 9 * np.maximum(v, 0),), v=0), "p", (-1, 1.3))
    assert result["v"] == approx(np.minimum(result.values, result.values / 10), abs=1e-9)
    assert np.diff(np.sort(result.values), prepend=-1, append=1.3).max() < 0.05
