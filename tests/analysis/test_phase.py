"""Limit cycles, their phase response, and the timing of a spike."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from systems import Leak, family, plant_of

import neurocontrol as nc
from neurocontrol.analysis import limit_cycle
from neurocontrol.controllers import Diffusive
from neurocontrol.plants import HindmarshRose, HodgkinHuxley, Izhikevich, LeakyIntegrateAndFire

NEURON = HodgkinHuxley(I=10)
RESPONSE = [78, -1899, -2862, -7654, -26957, -82374, -90263, 108909, 208655, 53458]  # per million


class InVolts(nc.Plant):
    """Hodgkin–Huxley in volts, seconds and amperes a square metre."""

    states = dict(zip("Vnmh", np.multiply(NEURON.initial, [1e-3, 1, 1, 1]), strict=True))

    def dynamics(self, t, x, u):
        dV, *gates = NEURON.dynamics(t, (1e3 * x[0], *x[1:]), 100 * u)
        return dV, *(1e3 * rate for rate in gates)


class Shear(nc.Plant):
    """The unit circle, with the phase θ + shear·ln(r)/pull."""

    states = {"x": 0.3, "y": 0.0}
    pull: float = 1.0
    shear: float = 0.0

    def dynamics(self, t, s, u):
        x, y = s
        gap = 1 - x * x - y * y
        growth, turning = self.pull * gap, 1 - self.shear * gap
        return growth * x - turning * y + u, growth * y + turning * x


@pytest.mark.parametrize(("plant", "unit"), [(NEURON, 1), (InVolts(), 1e-3)])
@pytest.mark.slow
def test_hodgkin_huxley(plant, unit):
    cycle = limit_cycle(plant)
    assert cycle.period / unit == approx(14.6384875, abs=1e-7)
    assert cycle.multipliers == approx([1, 0.074047, 0, 0], abs=1e-6)
    assert np.abs(cycle.multipliers[2:]).max() < 1e-8
    assert cycle["V"][0] == approx(cycle["V"].max(), rel=1e-10)
    response = cycle.phase_response()
    at_tenths = np.interp(np.arange(10) / 10, response.phase, response["V"])
    assert 1e6 * unit * at_tenths == approx(RESPONSE, abs=1)
    timing = nc.time_spike(plant, 14 * unit)
    current = 1 if unit == 1 else 0.01
    assert timing.effort / unit / current**2 == approx(0.82653, abs=1e-5)
    assert np.abs(timing.signal.values).max() / current == approx(0.61858, abs=1e-5)
    for result in (cycle, response, timing):
        result.plot().canvas.draw()
        assert str(pickle.loads(pickle.dumps(result))) == str(result)


@settings(max_examples=10)
@given(st.floats(0.01, 5), st.floats(-0.9, 0.9))
def test_a_cycle_with_shear_in_closed_form(pull, shear):
    cycle = limit_cycle(Shear(pull=pull, shear=shear))
    assert cycle.period == approx(2 * np.pi, rel=1e-8)
    assert cycle.multipliers[1] == approx(np.exp(-4 * np.pi * pull), rel=1e-5)
    response = cycle.phase_response()
    angle = 2 * np.pi * response.phase
    assert response["x"] == approx(shear / pull * np.cos(angle) - np.sin(angle), abs=1e-5)


@pytest.mark.parametrize("plant", [NEURON, Izhikevich(I=10)])
@pytest.mark.slow
def test_the_response_against_direct_pulses(plant):
    cycle = limit_cycle(plant)
    response, names = cycle.phase_response(), list(plant.states)

    def last_spike(i, name, kick):
        start = {each: cycle[each][i] + kick * (each == name) for each in names}
        end = 10.5 * cycle.period - cycle.t[i]
        times = np.linspace(end - cycle.period, end, 20_001)
        run = nc.simulate(plant.replace(initial=start), end, times=times, solver=nc.Auto(1e-12))
        if run.events:
            return run.spikes[-1]
        top = run["V"].argmax()
        rising = slice(top - 1000, top)
        return np.interp(50, run["V"][rising], times[rising])

    for i in (len(cycle.t) * np.array([0.1, 0.5, 0.8])).astype(int):
        for name in names[:2]:
            kick = 1e-4 * np.ptp(cycle[name])
            advance = (last_spike(i, name, -kick) - last_spike(i, name, kick)) / (2 * kick)
            assert response[name][i] == approx(2 * np.pi / cycle.period * advance, rel=2e-3)


@pytest.mark.parametrize("refractory", [0, 3])
@pytest.mark.parametrize("gain", [None, 0.5])
@pytest.mark.slow
def test_integrate_and_fire_in_closed_form(refractory, gain):
    neuron, leak = LeakyIntegrateAndFire(I=30, refractory=refractory), 1 + (gain or 0)
    cycle = limit_cycle(nc.ClosedLoop(neuron, -65, Diffusive(gain)) if gain else neuron)
    period = refractory + 10 / leak * np.log(30 / (30 - 15 * leak))
    assert cycle.period == approx(period, rel=1e-9)
    assert cycle.multipliers.tolist() == [1]
    response, free = cycle.phase_response(), cycle.t >= refractory
    expected = 2 * np.pi / period / 3 * np.exp((cycle.t - refractory) * leak / 10) * free
    assert response["plant.V" if gain else "V"] == approx(expected, rel=1e-7)
    assert response["u"] == approx(expected / 10, rel=1e-7)


def test_a_conserved_total_adds_a_multiplier_of_1():
    def rates(t, x, y, z, u):
        dx, dy = Shear(pull=0.1).dynamics(t, (x, y + z - 2), u)
        return dx, 3 * dy, -2 * dy

    cycle = limit_cycle(plant_of(rates, x=0.5, y=1, z=1))
    assert cycle.multipliers == approx([1, 1, np.exp(-0.4 * np.pi)])
    assert 2 * cycle["y"] + 3 * cycle["z"] == approx(5)


def test_a_relay_oscillator():
    cycle = limit_cycle(plant_of(lambda t, x, v, u: (v, np.sign(v) - x - 0.2 * v + u), x=1, v=1))
    half = np.pi / np.sqrt(0.99)
    assert cycle.period == approx(2 * half, rel=1e-9)
    assert cycle.multipliers[1] == approx(np.exp(-0.2 * half), rel=1e-7)
    assert cycle["x"][0] == approx(1 / np.tanh(0.05 * half), rel=1e-8)


def test_a_start_on_an_unstable_rest():
    assert limit_cycle(Shear(initial=(0, 0))).period == approx(2 * np.pi)


@pytest.mark.slow
def test_a_burst_is_one_period():
    neuron = HindmarshRose(I=2.2)
    cycle = limit_cycle(neuron)
    start = [cycle[name][0] for name in neuron.states]
    options = {"rtol": 1e-11, "atol": 1e-12, "t_eval": cycle.t}
    run = solve_ivp(neuron.dynamics, (0, cycle.period), start, "DOP853", args=(0,), **options)
    assert run.y[0] == approx(cycle["x"], abs=1e-5)
    with pytest.raises(ValueError, match="spikes in each period"):
        nc.time_spike(neuron, 100)


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (HodgkinHuxley(I=0), "comes to rest"),
        (HodgkinHuxley(I=155), "comes to rest"),
        (LeakyIntegrateAndFire(I=14), "comes to rest, at V = -51"),
        pytest.param(HindmarshRose(), "is chaotic", marks=pytest.mark.slow),
        (Leak(g=0, I=1), "drifts"),
        (Leak(g=-1, I=1), "diverges"),
        (Shear(pull=0), "conservative"),
        (HodgkinHuxley(I=10 + nc.Sine(1, 5)), "varies in time"),
        (family(lambda p, x: (-nc.delayed(x, 2),), x=1), "delay"),
    ],
)
@pytest.mark.slow
def test_no_cycle_and_why(plant, words):
    with pytest.raises(ValueError, match=words):
        limit_cycle(plant)


@pytest.mark.parametrize(("at", "limits"), [(14.2, None), (15, None), (14.2, (-0.3, 0.3))])
def test_a_timed_spike_in_scipy(at, limits):
    timing = nc.time_spike(NEURON, at, saturation=limits)

    def rates(t, x):
        return NEURON.dynamics(t, x, timing.signal(t))

    start = [timing.cycle[name][0] for name in NEURON.states]
    options = {"rtol": 1e-9, "atol": 1e-11, "events": lambda t, x: rates(t, x)[0]}
    run = solve_ivp(rates, (0, at + 1), start, "LSODA", **options)
    assert timing.achieved == approx(run.t_events[0][-1], abs=1e-5)
    assert timing.achieved == approx(at, abs=0.03)
    assert timing.signal(at + 1e-3) == 0
    if limits:
        assert np.abs(timing.signal.values).max() == 0.3
        assert timing.effort > nc.time_spike(NEURON, at).effort


@pytest.mark.parametrize("at", [1.5, 3.5])
@pytest.mark.slow
def test_a_perfect_integrator_is_best_timed_by_a_constant(at):
    class Integrator(nc.Plant):
        states = {"v": 0.0}

        def dynamics(self, t, x, u):
            return (1 + u,)

        def events(self, t, x):
            return {"spike": nc.when(x[0] >= 2, {"v": 0})}

    timing = nc.time_spike(Integrator(), at)
    assert timing.effort == approx((2 / at - 1) ** 2 * at)
    assert timing.achieved == approx(at)
    with pytest.raises(ValueError, match=r"from 1\.6 to 3\.2\b"):
        nc.time_spike(Integrator(), at, saturation=(-0.375, 0.25))


def test_an_input_too_strong_for_the_phase_model():
    with pytest.warns(UserWarning, match="too strong"):
        nc.time_spike(NEURON, 5)


@pytest.mark.parametrize(
    "plant",
    [
        family(lambda p, angle: (1.5 - np.cos(angle),), angle=0),
        family(lambda p, x, y, total: (y, (1 - x**2) * y - x, x + 0.05), x=1, y=0, total=0),
    ],
)
def test_a_drift_is_not_blamed_on_the_solver(plant, monkeypatch):
    for module in ("flow", "settling"):
        monkeypatch.setattr(f"neurocontrol.analysis.orbits.{module}.MOST_STEPS", 20_000)
    with pytest.raises(ValueError, match="drifts"):
        limit_cycle(plant)
