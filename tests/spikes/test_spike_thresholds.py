"""Spikes by a threshold, and without one by level and under stimulation."""

import pickle
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.signal import lfilter

import neurocontrol as nc
from neurocontrol.analysis import spike_times
from neurocontrol.controllers import Diffusive
from neurocontrol.measures import FirstSpike, SpikeCount
from neurocontrol.plants import FitzHughNagumo, HodgkinHuxley, Izhikevich, LeakyIntegrateAndFire


class Circle(nc.Plant):
    """x = sin t, which peaks at π/2 + 2πk."""

    states = {"x": 0.0, "y": 1.0}

    def dynamics(self, t, s, u):
        return s[1] + u, -s[0]


class Passive(nc.Plant):
    states = {"V": -65.0}
    I: float = 0.0

    def dynamics(self, t, x, u):
        return (self.I + u - (x[0] + 65) / 3,)


def crests(count, first=0):
    return np.pi / 2 + 2 * np.pi * np.arange(first, first + count)


def rises(v, level):
    return np.count_nonzero((v[1:] >= level) & (v[:-1] < level))


def action_potentials(t, onsets, size, width=1.0):
    """Return spikes with a sharp onset, whose upstroke gains no more speed than a sinusoid's."""
    age = np.maximum(t - np.c_[onsets], 0) / width
    shape = np.where(age < 0.5, np.sin(np.pi * age) ** 2, np.exp(-(np.abs(age - 0.5) ** 1.4)))
    return size * shape.sum(axis=0)


def wandering(rng, t, tau):
    noise = lfilter([1], [1, -np.exp(-t[1] / tau)], rng.normal(size=len(t)))
    return noise / noise.std()


def stimulation(amplitude, width, gap):
    return nc.PulseTrain(amplitude, period=1000 / 130, width=width, start=1, count=8, gap=gap)


@given(st.lists(st.integers(-3, 3), min_size=1, max_size=30), st.integers(-3, 3))
def test_a_threshold_gives_one_spike_for_each_rise_at_its_highest_point(samples, threshold):
    v = np.array(samples, float)
    times = spike_times(np.arange(len(v)), v, threshold=threshold)
    starts = [i for i in range(1, len(v)) if v[i - 1] < threshold <= v[i]]
    assert len(times) == len(starts)
    for time, start, end in zip(times, starts, [*starts[1:], len(v)], strict=False):
        assert start - 0.5 <= time < end
        assert v[round(time)] == v[start:end].max()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"threshold": np.nan}, "finite"), ({"threshold": 0, "prominence": 1}, "not both")],
)
def test_a_bad_threshold_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        spike_times([0, 1, 2], [0, 1, 0], **options)
    with pytest.raises(TypeError, match="SpikeCount.threshold"):
        SpikeCount(threshold="high")
    with pytest.raises(TypeError, match="spike_threshold must be a number"):
        Circle(spike_threshold=nc.Sine(1, 1))


@settings(max_examples=25, derandomize=True)
@given(
    st.sets(st.integers(1, 18), max_size=8),
    st.floats(75, 110),
    st.floats(0.5, 3),
    st.floats(0, 25),
    st.sampled_from([1, 1e-3]),
    st.integers(0, 99),
)
def test_a_count_does_not_change_with_the_sampling_rate(slots, size, width, step, unit, seed):
    t, rng = np.arange(0, 500, 0.01), np.random.default_rng(seed)
    onsets = 25.0 * np.array(sorted(slots)) + rng.uniform(0, 5, len(slots))
    plateau = np.exp(-np.maximum(t - 400, 0) / 20) - np.exp(-np.maximum(t - 50, 0) / 20)
    v = -65 + step * plateau + action_potentials(t, onsets, size, width)
    v += 0.5 * wandering(rng, t, 20) + rng.normal(0, 0.1, len(t))
    for every in (1, 2, 5, 10):
        trace = unit * t[::every], unit * v[::every]
        for threshold in (None, -10 * unit):
            found = spike_times(*trace, threshold=threshold) / unit
            if threshold is None:
                assert found == approx(onsets + width / 2, abs=0.3)
            else:
                assert len(found) == rises(v[::every], -10) >= len(onsets)


@pytest.mark.parametrize("seed", range(3))
def test_overshoots_are_spikes_among_fluctuations_of_their_size(seed):
    t, rng = np.arange(0, 2000, 0.1), np.random.default_rng(seed)
    drive = -55 + 25 * np.tanh(0.6 * wandering(rng, t, 4))
    onsets = np.arange(20, 1980, 40) + rng.uniform(0, 20, 49)
    v = drive + action_potentials(t, onsets, 1, 0.4) * (15 - drive)
    assert spike_times(t, v) == approx(onsets + 0.2, abs=0.15)


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_small_swings_at_rest_are_no_spikes(unit):
    t, rng = np.arange(0, 5000, 0.1), np.random.default_rng(0)
    for swing in (3 * np.sin(t / 20), 4 * np.sin(t**2 / 5e4), np.round(wandering(rng, t, 400))):
        assert len(spike_times(unit * t, unit * (swing - 60))) == 0


def test_a_doubt_gives_one_warning_with_both_counts():
    t = np.arange(0, 1000, 0.02)
    doubts = {
        "[78] are counted.* may be 0.*threshold=": 9 * np.sin(t / 20) - 60,
        "0 are counted.* may be 1.*threshold=": action_potentials(t, [500], 55, 2) - 65,
    }
    for message, v in doubts.items():
        with pytest.warns(UserWarning, match=message) as caught:
            spike_times(t, v)
        assert len(caught) == 1


@pytest.mark.parametrize(("rest", "size"), [(-55, 30), (-55, 80), (-55, 200), (0, 30), (0, 150)])
def test_artefacts_among_spikes_are_in_doubt(rest, size):
    t = np.arange(0, 400, 0.05)
    v = rest + action_potentials(t, 1000 / 130 * np.arange(3.4, 50, 10), 85)
    with pytest.warns(UserWarning, match="in doubt.*threshold=") as caught:
        spike_times(t, v + size * np.exp(-(t % (1000 / 130)) / 0.2))
    assert len(caught) == 1


@pytest.mark.parametrize("amplitude", [300, 400])
def test_pulses_that_fail_to_fire_are_in_doubt_in_a_trace(amplitude):
    train = nc.PulseTrain(amplitude, period=1000 / 130, width=0.1, gap=0.1)
    run = nc.simulate(HodgkinHuxley(I=8 + train), 100)
    with pytest.warns(UserWarning, match=f"may be {rises(run['m'], 0.9)}\\..*threshold="):
        spike_times(run.t, run["V"])


@pytest.mark.parametrize(
    ("bias", "amplitude", "width"), [(0, 50, 0.1), (0, -900, 0.1), (8, 900, 0.1)]
)
@pytest.mark.parametrize(("interval", "noise"), [(0.01, 0), (0.05, 0.3)])
def test_a_trace_under_130_hz_is_counted_rightly_or_in_doubt(
    bias, amplitude, width, interval, noise
):
    train = nc.PulseTrain(amplitude, period=1000 / 130, width=width)
    run = nc.simulate(HodgkinHuxley(I=bias + train), 200, times=np.arange(0, 200, interval))
    v = run["V"] + np.random.default_rng(0).normal(0, noise, len(run.t))
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", ".*in doubt.*threshold=")
        count = len(spike_times(run.t, v))
    assert len(caught) == 1 or count == rises(run["m"], 0.9)


@pytest.mark.parametrize("size", [80, 150])
@pytest.mark.parametrize("is_biphasic", [False, True])
def test_artefacts_alone_are_in_doubt(size, is_biphasic):
    t = np.arange(0, 400, 0.05)
    age = t % (1000 / 130)
    shape = np.sign(0.2 - age) * (age < 0.4) if is_biphasic else np.exp(-age / 0.2)
    v = np.random.default_rng(0).normal(-70, 0.1, len(t)) + size * shape
    with pytest.warns(UserWarning, match="in doubt.*threshold=") as caught:
        spike_times(t, v)
    assert len(caught) == 1


def test_pulses_that_are_plainly_no_spikes_raise_no_doubt():
    for amplitude, count in [(50, 0), (200, 13)]:
        train = nc.PulseTrain(amplitude, period=1000 / 130, width=0.1)
        run = nc.simulate(HodgkinHuxley.absolute(I=train), 200)
        assert len(spike_times(run.t, run["V"])) == rises(run["m"], 0.9) == count


@pytest.mark.parametrize("plant", [HodgkinHuxley(I=10), Izhikevich(I=10), Izhikevich(I=30)])
@pytest.mark.parametrize("interval", [0.01, 0.1])
def test_regular_firing_is_not_taken_for_a_stimulator(plant, interval):
    run = nc.simulate(plant, 300, times=np.arange(0, 300, interval))
    found = spike_times(run.t, run[next(iter(plant.states))])
    assert found == approx(run.spikes[run.spikes < run.t[-1]], abs=2 * interval)


@pytest.mark.parametrize("make", [HodgkinHuxley, HodgkinHuxley.absolute])
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("wait", [0.02, 0.05, 0.2, 0.5, 1])
def test_a_spike_counts_though_the_end_cuts_its_fall_short(make, count, wait):
    plant = make(I=nc.Pulse(10, 5, 60))
    expected = nc.simulate(plant, 60).spikes[:count]
    end = expected[-1] + wait
    run = nc.simulate(plant, end, times=np.arange(0, end, 0.005))
    assert rises(run["m"], 0.5) == count
    assert run.spikes == approx(expected, abs=1e-3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", ".*0 are counted.*may be 1.*threshold=")
        found = spike_times(run.t, run["V"])
    assert (caught and count == 1) or found == approx(expected, abs=0.01)
    study = nc.sweep(plant, end, {"I.amplitude": [10, 0]}, measure={"n": SpikeCount()})
    assert study["n"][:, 0].tolist() == [count, 0]


@pytest.mark.parametrize("gap", [None, 0])
def test_an_artefact_that_the_end_cuts_short_is_no_spike(gap):
    run = nc.simulate(Passive(I=stimulation(1000, 0.1, gap)), 1.12 + 3000 / 130)
    assert len(run.spikes) == 0


def test_arrays_with_units_are_taken_in_milliseconds_and_millivolts():
    pq = pytest.importorskip("quantities")
    t = np.arange(0, 50, 0.05)
    seconds, volts = t / 1e3 * pq.s, (0.1 * np.exp(-((t - 20) ** 2)) - 0.07) * pq.V
    for threshold in (None, 25, 0.025 * pq.V):
        assert spike_times(seconds, volts, threshold=threshold) == approx([20])
    assert len(spike_times(seconds, volts, threshold=0.035 * pq.V)) == 0
    with pytest.raises(ValueError, match="cannot be converted to mV"):
        spike_times(seconds, t * pq.pA)
    with pytest.raises(ValueError, match="the potential has none"):
        spike_times(t, t, threshold=1 * pq.mV)


@pytest.mark.parametrize("solver", [None, nc.RK4(0.1)])
def test_the_kernel_finds_excursions_that_begin_and_end_within_a_step(solver):
    def spikes(duration, threshold, **options):
        plant = Circle(spike_threshold=threshold, **options)
        return nc.simulate(plant, duration, times=[], solver=solver).spikes

    for threshold in (0.5, 0.9999, -0.9999):
        first = int(threshold < 0)  # the run starts above that one
        assert spikes(22, threshold) == approx(crests(4 - first, first), abs=1e-3)
    assert len(spikes(22, 1.0001)) == 0
    assert spikes(1, 0.5) == approx([1])


def test_a_threshold_is_a_path_and_a_measure_may_replace_it():
    measure = {"own": SpikeCount(), "low": SpikeCount(threshold=0.2, start=5)}
    measure |= {"first": FirstSpike(threshold=0.2, start=5)}
    over = {"spike_threshold": [0.5, 1.5]}
    study = nc.sweep(Circle(spike_threshold=0), 22, over, measure=measure)
    assert (study["own"][:, 0].tolist(), study["low"][:, 0].tolist()) == ([4, 0], [3, 3])
    assert study["first"][:, 0] == approx(crests(1, 1)[0], abs=1e-3)


def test_nodes_and_references_have_their_own_thresholds():
    apart, levels = nc.GapJunction(nx.empty_graph(3), 0), {"spike_threshold": [0.5, 2, 0.9]}
    network = nc.Network(Circle(spike_threshold=0), apart, initial={}, parameters=levels)
    assert list(map(len, nc.simulate(network, 22).spikes)) == [4, 0, 4]
    loop = nc.ClosedLoop(Circle(spike_threshold=2), Circle(spike_threshold=0.5), Diffusive(1))
    run = nc.simulate(loop, 22)
    assert (len(run.spikes), len(run.reference_spikes)) == (0, 4)


def test_a_mismatch_of_all_parameters_leaves_the_threshold_alone():
    plant = Passive(I=1, spike_threshold=-20)
    loop = nc.ClosedLoop(plant, -60, Diffusive(1), mismatch=nc.Mismatch(0.1))
    assert list(nc.simulate(loop, 1).drawn) == ["plant.I"]


def test_a_class_may_state_its_threshold_or_keep_the_name_for_itself():
    class Stated(Circle):
        spike_threshold = 2

    class Declared(Circle):
        spike_threshold: float = 2
        other: float = 0

    class Own(Circle):
        spike_threshold = 2

        def dynamics(self, t, s, u):
            return s[1] + u, -s[0] * self.spike_threshold / 2

    plants = Stated(), Declared(), Declared(0.5, 3), Own()
    assert [len(nc.simulate(plant, 22).spikes) for plant in plants] == [0, 0, 4, 4]


def test_a_checkpoint_sees_a_class_change_its_threshold(tmp_path):
    def study(threshold):
        plant = type("Cell", (Circle,), {"spike_threshold": threshold})()
        options = {"measure": {"n": SpikeCount()}, "checkpoint": tmp_path / "study.nc"}
        return nc.sweep(plant, 22, {"initial.y": [1, 3]}, **options)["n"][:, 0].tolist()

    assert study(2) == study(2) == [0, 4]
    with pytest.raises(ValueError, match="the measure 'n'"):
        study(0.5)


def test_a_saved_run_keeps_its_threshold_and_an_older_pickle_has_none(tmp_path):
    run = nc.simulate(HodgkinHuxley(I=10, spike_threshold=100), 50)
    run.save(tmp_path / "run.nc")
    loaded = nc.load(tmp_path / "run.nc")
    assert (loaded.system, len(loaded.spikes)) == (run.system, rises(run["V"], 100))
    old = HodgkinHuxley()
    del vars(old)["spike_threshold"]
    assert pickle.loads(pickle.dumps(old)) == HodgkinHuxley()


def test_an_event_comes_before_a_threshold():
    plain, high = LeakyIntegrateAndFire(I=30), LeakyIntegrateAndFire(I=30, spike_threshold=99)
    count = len(nc.simulate(plain, 100).spikes)
    with pytest.warns(UserWarning, match="spike_threshold of Leaky.* has no effect") as caught:
        assert len(nc.simulate(high, 100).spikes) == count > 0
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="spike_threshold of Leaky.* has no effect"):
        nc.sweep(high, 100, {"I": [30]}, measure={"n": SpikeCount()})
    with pytest.warns(UserWarning, match="has no effect"):
        study = nc.sweep(plain, 100, {"I": [30]}, measure={"n": SpikeCount(threshold=99)})
    assert study["n"][0, 0] == count


@pytest.mark.parametrize("make", [HodgkinHuxley, HodgkinHuxley.absolute])
@pytest.mark.parametrize(("width", "gap"), [(0.1, None), (0.1, 0), (0.06, 0.3), (0.2, 1)])
def test_counts_at_130_hz_are_those_of_the_sodium_gate(make, width, gap):
    amplitudes, times = [100, 450, 900, 1400], np.arange(0, 70, 0.01)
    plant, over = make(I=stimulation(1, width, gap)), {"I.amplitude": amplitudes}
    study = nc.sweep(plant, 70, over, measure={"n": SpikeCount()})
    for amplitude, count in zip(amplitudes, study["n"][:, 0], strict=True):
        run = nc.simulate(make(I=stimulation(amplitude, width, gap)), 70, times=times)
        opened = run.t[run["m"] > 0.9]
        assert count == len(run.spikes) == np.sum(np.diff(opened, prepend=-9) > 2)


@pytest.mark.parametrize(("amplitude", "gap"), [(300, 0), (900, None), (1500, 0)])
def test_counts_at_130_hz_where_the_pulses_are_samples(amplitude, gap):
    t = np.arange(0, 66, 0.02)
    samples = stimulation(amplitude, 0.1, gap)(t + 0.01)
    run = nc.simulate(HodgkinHuxley(I=nc.Trace(t, samples)), 66, times=t)
    assert len(run.spikes) == rises(run["m"], 0.9)


@pytest.mark.parametrize("gap", [None, 0])
def test_counts_at_130_hz_under_white_noise(gap):
    apart = nc.GapJunction(nx.empty_graph(4), 0)
    neuron = HodgkinHuxley(I=stimulation(900, 0.1, gap))
    network = nc.Network(neuron, apart, initial={}, noise=nc.Noise(process=2))
    run = nc.simulate(network, 66, solver=nc.RK4(0.01))
    assert list(map(len, run.spikes)) == [rises(m, 0.9) for m in run["m"]]


@pytest.mark.parametrize("gap", [None, 0, 0.5])
def test_a_rise_that_pulses_alone_make_is_no_spike_however_high(gap):
    run = nc.simulate(Passive(I=stimulation(1000, 0.1, gap)), 70)
    assert run["V"].max() > 20
    assert len(run.spikes) == 0


def test_swings_that_follow_wide_pulses_are_in_doubt():
    run = nc.simulate(FitzHughNagumo(I=0.6 + stimulation(4, 1, 0), epsilon=0.1), 66)
    with pytest.warns(UserWarning, match="threshold=") as caught:
        assert np.sum(run.spikes > 15) == rises(run["v"][run.t > 15], 1) == 6
    assert caught[0].filename == __file__


def test_a_study_warns_once_of_its_doubts():
    plant, over = Passive(I=nc.Sine(1, 20)), {"I.amplitude": [1, 35, 40]}
    with pytest.warns(UserWarning, match="2 of the trials.*0 are counted.*threshold=") as caught:
        nc.sweep(plant, 100, over, measure={"n": SpikeCount(), "first": FirstSpike()})
    assert len(caught) == 1
