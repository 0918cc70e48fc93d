"""Spikes, intervals, equilibria and bursting."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from systems import NGUYEN, Quadratic, plant_of

import neurocontrol as nc
from neurocontrol.analysis import (
    equilibria,
    fast_slow,
    isi_diagram,
    phase_portrait,
    spike_times,
    sync_portrait,
)
from neurocontrol.plants import FitzHughNagumo, HindmarshRose, HodgkinHuxley, MorrisLecar

NEURON = NGUYEN.reference


def drawn(result):
    result.plot().canvas.draw()
    return str(result)


@given(st.floats(-100, 100), st.sampled_from([1e-3, 1, 50]), st.integers(0, 99))
def test_spikes_at_any_level_and_scale_on_uneven_noisy_samples(offset, scale, seed):
    assume(offset > -0.02 or -20 < offset < -0.2)  # at a cell's level, the size matters too
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(0.05, 0.15, 5000))
    times, heights = np.array([120.03, 126.51, 133.3, 300.77]), np.array([1, 0.6, 0.5, 0.9])
    spikes = heights @ np.exp(-((t - times[:, None]) ** 2) / 0.5)
    plateau = 0.3 * (np.tanh((t - 100) / 3) - np.tanh((t - 400) / 3)) / 2
    quiet = offset + scale * (plateau + 0.001 * rng.normal(size=len(t)))
    assert spike_times(t, quiet + scale * spikes) == approx(times, abs=0.03)
    assert len(spike_times(t, quiet)) == 0


def test_what_is_no_spike():
    t, rng = np.arange(20_000.0), np.random.default_rng(0)
    noise = rng.normal(size=len(t))
    for v in (0 * t, t, noise, np.round(0.3 * noise), -65 + 1e-9 * np.sin(t / 50)):
        assert len(spike_times(t, v)) == 0
    assert len(spike_times(t, noise, prominence=0)) == approx(len(t) / 3, rel=0.03)


def test_a_clipped_spike_is_timed_at_its_middle():
    t = np.linspace(0, 20, 2001)
    assert spike_times(t, np.minimum(np.exp(-((t - 7) ** 2)), 0.5)) == approx([7], abs=0.006)


@pytest.mark.parametrize(
    ("solver", "error"), [(None, 1e-5), (nc.RK4(0.01), 1e-4), (nc.Heun(0.002), 2e-3)]
)
@pytest.mark.slow
def test_the_kernels_spikes_against_scipy(solver, error):
    neuron = HodgkinHuxley.absolute(I=10)

    def peak(t, x):
        return neuron.dynamics(t, x, 0)[0] if x[0] > 0 else 1

    peak.direction = -1
    rates = lambda t, x: neuron.dynamics(t, x, 0)  # noqa: E731
    exact = solve_ivp(rates, (0, 60), neuron.initial, "DOP853", events=peak, rtol=1e-11, atol=1e-11)
    assert nc.simulate(neuron, 60, times=[], solver=solver).spikes == approx(
        exact.t_events[0], abs=error
    )


def test_the_kernel_and_the_trace_agree_and_rest_has_no_spikes():
    run = nc.simulate(NGUYEN, 1000)
    assert run.spikes == approx(spike_times(run.t, run["plant.x"]), abs=0.005)
    assert run.reference_spikes == approx(spike_times(run.t, run["reference.x"]), abs=0.005)
    assert len(nc.simulate(HodgkinHuxley(I=nc.Step(2, 5)), 200).spikes) == 0


def test_more_spikes_than_the_log_holds():
    circle = plant_of(lambda t, x, y, u: (y, -x), x=0, y=1)
    spikes = nc.simulate(circle, 2 * np.pi * 40_000, times=[], solver=nc.RK4(0.1)).spikes
    assert len(spikes) == 40_000
    assert np.diff(spikes) == approx(2 * np.pi, abs=1e-3)


def test_the_regimes_of_nguyen():
    diagram = isi_diagram(NEURON, over={"I": np.arange(1, 3.6, 0.005)}, duration=5000)
    regimes = ["period 1", "period 2", "period 3", "period 4", "chaos", "period 2", "period 1"]
    onsets, i = [], 0
    for regime in regimes:
        i = next(j for j in range(i, 520) if diagram.regimes[j : j + 3] == [regime] * 3)
        onsets.append(diagram.values[i])
    assert onsets == approx([1.145, 1.400, 1.915, 2.415, 2.755, 3.265, 3.340], abs=0.02)
    assert sorted(diagram.intervals[240][:3]) == approx([12.371, 19.011, 95.824], abs=0.01)
    assert "rest" in drawn(diagram)


def test_regimes_that_cannot_be_named():
    with pytest.warns(UserWarning, match="undecided"):
        isi_diagram(NEURON, over={"I": [3.1]}, duration=200)
    with pytest.warns(UserWarning, match="diverged"):
        assert isi_diagram(Quadratic(), over={"a": [-1, 1]}, duration=5).regimes == [
            "rest",
            "diverged",
        ]


def test_the_hopf_points_of_hodgkin_huxley():
    result = equilibria(HodgkinHuxley(), "I", (0, 200))
    assert result.hopfs == approx([9.7796, 154.527], rel=1e-5)
    assert len(result.folds) == 0
    assert np.array_equal(result.stable, (result.values < 9.7796) | (result.values > 154.5266))
    assert (result.values[0], result.values[-1]) == approx((0, 200))
    assert "154.5266" in drawn(result)


def test_the_hopf_points_of_the_planar_models():
    v = np.array([-1, 1]) * np.sqrt(1 - 0.064)
    assert equilibria(FitzHughNagumo(), "I", (0, 2)).hopfs == approx((v + 0.7) / 0.8 - v + v**3 / 3)
    assert equilibria(MorrisLecar(), "I", (0, 300)).hopfs == approx([93.86, 212.0], abs=0.05)


class Planar(nc.Plant):
    states = {"x": 0.5, "y": 0.0}
    p: float = 0.0
    shape: str = "fold"

    def dynamics(self, t, state, u):
        x, y = state
        if self.shape == "saddle":  # the trace passes 0 at p = 0, between real eigenvalues
            return self.p * x + y, x
        return (self.p + x - x**3 if self.shape == "fold" else 1 - x**2 - self.p**2), -y


def test_folds_an_isola_and_a_neutral_saddle():
    result = equilibria(Planar(), "p", (-1, 1))
    assert result.folds == approx(np.array([-2, 2]) / 27**0.5, abs=1e-10)
    assert result["x"] ** 3 - result["x"] == approx(result.values, abs=1e-9)
    assert np.array_equal(result.stable, 3 * result["x"] ** 2 > 1)
    assert len(result.hopfs) == 0
    assert equilibria(Planar(shape="circle"), "p", (-1.7, 2)).folds == approx([-1, 1])
    assert len(equilibria(Planar(shape="saddle"), "p", (-1, 1.1)).hopfs) == 0
    with pytest.raises(ValueError, match="No equilibrium"):
        equilibria(Planar(shape="circle"), "p", (2, 3))


@pytest.mark.slow
@pytest.mark.parametrize("current", [2.2, 3.1])
def test_fold_homoclinic_bursting(current):
    result = fast_slow(NEURON.replace(I=current))
    assert result.folds - current == approx([-5 / 27, 1], abs=1e-9)
    assert result.hopfs - current == approx([-11.593140, 0.926474], abs=1e-6)
    assert result.kind == "fold/homoclinic"
    z, x = result.nullcline
    assert z == approx(4 * (x + 1.56))

    def spikes_for_ever(level):
        def rates(t, s):
            return s[1] - s[0] ** 3 + 3 * s[0] ** 2 + current - level, 1 - 5 * s[0] ** 2 - s[1]

        path = solve_ivp(rates, (0, 400), [0.7, -1.5], "DOP853", rtol=1e-10, atol=1e-10)
        return path.y[0, path.t > 250].max() > 1

    assert spikes_for_ever(result.cycle_end - 1e-4)
    assert not spikes_for_ever(result.cycle_end + 1e-4)
    assert "fold/homoclinic" in drawn(result)


def test_portraits():
    run = nc.simulate(NGUYEN, 1000)
    assert phase_portrait(run).axes[0].get_zlabel() == "plant.z"
    (line,) = phase_portrait(run, ["e", "u"], transient=500).axes[0].lines
    assert np.array_equal(line.get_ydata(), run["u"][run.t >= 500])
    before, after = sync_portrait(run).axes[0].lines
    assert np.ptp(np.diff(after.get_xydata()[-1000:])) < 0.01 < np.ptp(np.diff(before.get_xydata()))
    with pytest.raises(ValueError, match="no state 'w'"):
        fast_slow(HindmarshRose(), slow="w")
