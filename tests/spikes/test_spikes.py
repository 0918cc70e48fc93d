"""Which peaks are spikes, and which spikes are bursts, in any units."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.signal import find_peaks, lfilter
from systems import Leak, plant_of

import neurocontrol as nc
from neurocontrol.analysis import burst_synchrony, bursts, isi_diagram, spike_times
from neurocontrol.kernel.observers.peaks import Peaks
from neurocontrol.plants import FitzHughNagumo, HodgkinHuxley, MorrisLecar
from neurocontrol.trials.logged_spikes import resolved

DT = 0.1
T, BEATS = np.arange(0, 1000, DT), np.arange(150.0, 900, 50)
FACTORS = st.integers(-12, 6).map(lambda power: 1.7 * 10.0**power)
SQUID = HodgkinHuxley()


class Rescaled(nc.Plant):
    """Hodgkin–Huxley with V in other units and another zero, on another clock, with no scale."""

    states = SQUID.states
    I: float = 0.0
    gain: float = 1.0
    zero: float = 0.0
    tick: float = 1.0

    def dynamics(self, t, x, u):
        dv, *gates = SQUID.dynamics(t, ((x[0] - self.zero) / self.gain, *x[1:]), self.I + u)
        return [rate / self.tick for rate in (self.gain * dv, *gates)]


def rescaled(current, gain=1e-3, zero=-0.065, tick=1.0):
    start = (zero + gain * SQUID.initial[0], *SQUID.initial[1:])
    return Rescaled(I=current, gain=gain, zero=zero, tick=tick, initial=start)


def bumps(times, heights=80.0, width=1.0):
    return np.broadcast_to(heights, len(times)) @ np.exp(-(((T - np.c_[times]) / width) ** 2))


def synaptic(times, rise, decay):
    age = np.maximum(T - np.c_[times], 0)
    return (np.exp(-age / decay) - np.exp(-age / rise)).sum(axis=0)


def box(start, end):
    return 1.0 * ((start < T) & (end > T))


def lagged(x, tau):
    return lfilter([DT / tau], [1, DT / tau - 1], x)


def sag(current):
    return lagged(current - 2 * lagged(lagged(current, 15), 60), 15)


def pulses(amplitude, width, period=100):
    first, second, third = (nc.Pulse(amplitude, 20 + i * period, width) for i in range(3))
    return first + second + third


def packets(gaps, inside=(5, 5, 5)):
    return np.cumsum(np.concatenate([[gap, *inside] for gap in gaps]))


TRACES = {
    "on a step": (45 * box(100, 900) + bumps(BEATS, 10 + (BEATS == 500)), BEATS),
    "one on a step": (45 * lagged(box(380, 480), 5) + bumps([440], 25), [440]),
    "on a ramp": (0.1 * T + bumps(BEATS, 20), BEATS),
    "shrinking": (bumps(BEATS, np.linspace(90, 12, 15)), BEATS),
    "after a large onset": (bumps(BEATS, np.r_[100, [15] * 14]), BEATS),
    "into block": (
        bumps([110, 118, 126], [90, 60, 40]) + 40 * lagged(box(95, 800), 2),
        [110, 118, 126],
    ),
    "doublet": (bumps([300, 304]), [300, 304]),
    "cut by both ends": (bumps([-0.5, 300, 998.8]), [300, 998.8]),
    "drawn with exponentials": (150 * synaptic(BEATS, 0.2, 1), BEATS + 0.4),
    "among synaptic bumps": (15 * synaptic(BEATS, 1, 10) + bumps([440]), [440]),
    "over slow waves": (4 * np.sin(T / 15) + bumps([300, 600]), [300, 600]),
    "on a rebound": (sag(-30 * box(200, 600)) + bumps([650]), [650]),
    "rebounds": (sag(-30 * (box(100, 300) + box(500, 700))), []),
    "between dips": (-20 * lagged(box(100, 200) + box(400, 500) + box(700, 800), 10), []),
    "synaptic bumps": (6 * synaptic(BEATS[::3], 1, 15), []),
    "passive pulses": (20 * lagged(1.0 * (T % 100 < 10), 10), []),
    "ringing": (20 * np.exp(-T / 150) * np.sin(T / 8), []),
}


@pytest.mark.parametrize("name", TRACES)
@settings(max_examples=8)
@given(FACTORS, FACTORS, st.floats(-200, 200), st.floats(-1e4, 1e4), st.sampled_from([0, 0.05]))
def test_a_trace_has_the_same_spikes_in_any_units(name, gain, tick, zero, origin, noise):
    assume(not (-0.2 < gain * zero < -0.005 or -200 < gain * zero < -5))  # no cell's level
    v, expected = TRACES[name]
    v = v + noise * np.random.default_rng(0).normal(size=len(T))
    found = spike_times(tick * (T + origin), gain * (v + zero))
    assert found / tick - origin == approx(expected, abs=0.15)


@pytest.mark.parametrize("name", sorted(set(TRACES) - {"cut by both ends"}))
def test_more_rest_changes_no_spike(name):
    v, expected = TRACES[name]
    v = np.pad(v, (0, 20 * len(v)), "edge")
    assert spike_times(DT * np.arange(len(v)), v) == approx(expected, abs=0.15)


@pytest.mark.parametrize("current", [-2, -0.5, 0.5, 2])
@pytest.mark.parametrize("step", [0.02, 0.1, 0.5, 1])
def test_a_rebound_or_an_overshoot_is_no_spike_at_any_length(current, step):
    t = np.arange(0, 4000, step)
    v = nc.simulate(HodgkinHuxley(I=nc.Pulse(current, 100, 300)), 4000, times=t)["V"]
    assert v.max() < 10
    for end in (500, 1000, 4000):
        assert len(spike_times(t[t < end], v[t < end])) == 0


@pytest.mark.parametrize("tau", [1, 5, 20])
def test_filtered_noise_has_no_spikes_and_hides_none(tau):
    noise = lagged(np.random.default_rng(tau).normal(size=len(T)), tau)
    assert len(spike_times(T, noise)) == 0
    assert spike_times(T, bumps(BEATS) + 3 * noise / noise.std()) == approx(BEATS, abs=0.3)


def test_equal_samples_on_one_top_are_one_spike():
    v = np.round(bumps([500], width=3))
    v[4999:5002] = 80, 79, 80
    assert spike_times(T, v) == approx([500], abs=0.2)


@settings(max_examples=10)
@given(FACTORS, FACTORS, st.floats(-100, 100), st.sampled_from([0, 2, 3, 10, 120, 200]))
def test_a_run_has_the_same_spikes_in_any_units(gain, tick, zero, current):
    assume(not (-0.2 < gain * zero < -0.005 or -200 < gain * zero < -5))
    run = nc.simulate(HodgkinHuxley(I=current), 100)
    expected = run.t[find_peaks(run["V"], prominence=22)[0]]
    plant = rescaled(current, gain, gain * zero, tick)
    assert run.spikes == approx(expected, abs=0.05)
    assert nc.simulate(plant, 100 * tick, times=[]).spikes / tick == approx(run.spikes, abs=1e-3)


@pytest.mark.parametrize(
    ("amplitude", "width", "count"),
    [(-2, 50, 0), (-5, 50, 3), (-20, 50, 3), (2, 50, 0), (6.5, 1, 0), (8, 1, 3), (500, 0.1, 3)],
)
def test_pulses_and_rebounds_either_side_of_threshold(amplitude, width, count):
    run = nc.simulate(rescaled(pulses(amplitude, width)), 320)
    assert len(find_peaks(run["V"], height=0)[0]) == count
    assert len(run.spikes) == len(spike_times(run.t, run["V"])) == count
    assert len(nc.simulate(HodgkinHuxley(I=pulses(amplitude, width)), 320).spikes) == count


def test_a_return_from_inhibition_is_no_spike_however_deep():
    run = nc.simulate(MorrisLecar(I=pulses(-150, 100, 300)), 1000)
    assert np.ptp(run["V"]) > 70
    assert len(run.spikes) == len(spike_times(run.t, run["V"])) == 0


def test_passive_responses_and_ringing_are_no_spikes():
    for current in (nc.Sine(5, 10), pulses(5, 3, 20)):
        assert len(nc.simulate(Leak(I=current), 100).spikes) == 0
    assert len(nc.simulate(rescaled(nc.Sine(0.5, 20)), 300).spikes) == 0
    spring = plant_of(lambda t, x, y, friction, u: (y, -x - friction * y, 0), x=0, y=0, friction=0)
    for friction, count in ((0, 16), (0.01, 0), (0.5, 0)):
        run = nc.simulate(spring.replace(initial=(-1e-9, 0, friction)), 100)
        assert len(run.spikes) == count


@pytest.mark.parametrize("solver", [nc.RK4(0.01), nc.Heun(0.01)])
@pytest.mark.parametrize("noise", [0.1, 3])
def test_a_network_under_white_noise(solver, noise):
    apart = nc.GapJunction(nx.empty_graph(8), 0)
    network = nc.Network(rescaled(0), apart, initial={}, noise=nc.Noise(process=noise))
    run = nc.simulate(network, 200, solver=solver, record=["V"], band=1e-3)
    for v, spikes in zip(run["V"], run.spikes, strict=True):
        assert spikes == approx(run.t[find_peaks(v, height=0, prominence=0.01)[0]], abs=0.1)
    assert any(map(len, run.spikes)) == (noise == 3)
    assert max(len(peaks.times) for peaks in run._extras["spikes"]) < 20_000 / 20


def test_noise_on_a_spike_is_not_more_spikes():
    apart = nc.GapJunction(nx.empty_graph(4), 0)
    network = nc.Network(FitzHughNagumo(I=0), apart, initial={}, noise=nc.Noise(process=0.2))
    run = nc.simulate(network, 500, solver=nc.RK4(0.01))
    expected = [len(find_peaks(v, prominence=2.5)[0]) for v in run["v"]]
    assert list(map(len, run.spikes)) == expected


def test_regimes_depend_on_neither_units_nor_the_onset():
    over, expected = {"I": [0, 2, 10, 120, 200]}, ["rest", "rest", "period 1", "period 1", "rest"]
    assert isi_diagram(SQUID, over, 200).regimes == expected
    assert isi_diagram(rescaled(0, tick=1e-3), over, 0.2).regimes == expected


def test_a_small_rhythm_near_block_is_firing_with_or_without_a_scale():
    over, expected = {"I": [135, 140, 145, 160]}, ["period 1"] * 3 + ["rest"]
    assert isi_diagram(SQUID, over, 500).regimes == expected
    assert isi_diagram(rescaled(0, zero=0), over, 500).regimes == expected
    with pytest.warns(UserWarning, match="threshold="):  # in volts, it plainly stays below −30 mV
        assert isi_diagram(rescaled(0), over, 500).regimes == expected


def test_a_log_from_the_first_release_keeps_its_spikes():
    old = object.__new__(Peaks)
    vars(old).update(times=np.arange(3.0), heights=np.array([90, 5, 80.0]), troughs=np.zeros(4))
    assert resolved(pickle.loads(pickle.dumps(old)), SQUID).tolist() == [0, 2]


TONIC = 10 * np.arange(60.0)
TRAINS = {
    "gaps that vary tenfold": (packets(np.geomspace(50, 500, 30)), [4] * 30),
    "two kinds of gap": (packets([50, 500] * 8), [4] * 16),
    "a long pause": (packets([200] * 5 + [60_000] + [200] * 5), [4] * 11),
    "a pause among few": (packets([200, 200, 6000]), [4] * 3),
    "slowing spikes": (packets([200] * 9, (3, 7, 16)), [4] * 9),
    "slowing spikes and a pause": (packets([200] * 9 + [9000, 200], (3, 7, 16)), [4] * 11),
    "doublets": (packets([100, 300, 900] * 4, (4,)), [2] * 12),
    "doublets within bursts": (packets([100] * 9, (2, 10, 2, 11, 14, 20, 27)), [8] * 9),
    "lone spikes between": (np.array([0, 5, 10, 200, 400, 405, 410, 700.0]), [3, 3]),
    "tonic after a doublet": (np.r_[-3, TONIC], [2]),
    "tonic with jitter": (TONIC + np.random.default_rng(0).normal(size=60), []),
    "tonic with a pause": (TONIC + 100 * (TONIC > 300), []),
    "tonic with missed spikes": (np.delete(TONIC, [4, 5, 40, 41, 50, 51]), []),
    "a change of rate": (np.r_[TONIC, 600 + 4 * TONIC], []),
}


@pytest.mark.parametrize("name", TRAINS)
@settings(max_examples=10)
@given(FACTORS, st.floats(-1e4, 1e4))
def test_a_train_has_the_same_bursts_in_any_units(name, tick, origin):
    train, sizes = TRAINS[name]
    train = tick * (train + origin)
    found = bursts(train)
    assert found.sizes.tolist() == sizes
    inside = ((train >= found.starts[:, None]) & (train <= found.ends[:, None])).any(axis=0)
    assert found.lone.tolist() == train[~inside].tolist()


def test_poisson_trains_seldom_have_bursts():
    trains = np.random.default_rng(0).exponential(size=(200, 100)).cumsum(axis=1)
    assert sum(len(bursts(train)) > 0 for train in trains) <= 4


@pytest.mark.parametrize("tick", [1, 1e-3])
def test_synchrony_of_irregular_bursts_in_milliseconds_and_seconds(tick):
    train = tick * packets(np.random.default_rng(0).uniform(100, 1000, 30))
    stray = np.sort(np.r_[train, train[3::8] + 50 * tick]) + tick
    together = burst_synchrony([train, stray])
    assert (together.synchronized, together.matched, together.span) == (True, 1, approx(tick))
    regular = tick * packets([200] * 30)
    assert not burst_synchrony([regular, regular + 90 * tick]).synchronized


@pytest.mark.parametrize("labelled", [dict, pd.Series])
def test_trains_go_by_their_labels(labelled):
    train = packets([200] * 9)
    result = burst_synchrony(labelled({7: train, 3: train + 2}))
    assert result.span == approx(2)
    assert [label.get_text() for label in result.plot().axes[0].get_yticklabels()] == ["7", "3"]
    assert burst_synchrony(labelled({"AB": train, "PD": [1.0]})).reason.endswith("trains PD")
    with pytest.raises(ValueError, match=r"spike_trains\['PD'\]"):
        burst_synchrony(labelled({"AB": train, "PD": [2, 1]}))


@pytest.mark.parametrize("gap", [None, 0, 0.1125, 1])
@pytest.mark.parametrize("amplitude", [50, 234, 446, 600])
def test_the_artefact_of_a_brief_pulse_is_no_spike(amplitude, gap):
    train = nc.PulseTrain(amplitude, 50, 0.1, start=1, count=3, gap=gap)
    run = nc.simulate(HodgkinHuxley(I=train), 150)
    assert len(run.spikes) == np.count_nonzero(np.diff(1 * (run["V"] > 80)) == 1)
