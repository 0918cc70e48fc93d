"""Events: their times, their changes, their log, and what is refused."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad, solve_ivp
from scipy.special import erfcx
from systems import Leak, plant_of, proportional, same

import neurocontrol as nc
from neurocontrol.controllers import Diffusive
from neurocontrol.kernel.observers import event_log
from neurocontrol.plants import AdEx, Izhikevich, LeakyIntegrateAndFire

LIF = LeakyIntegrateAndFire(I=22.5)
INTERVAL = 10 * np.log(3)
SOLVERS = [None, nc.Adaptive(), nc.Stiff(), nc.RK4(0.01)]


def with_events(rates, events, **states):
    class Custom(type(plant_of(rates, **states))):
        def events(self, t, x):
            return events(t, *x)

    return Custom()


class Ball(nc.Plant):
    states = {"y": 1.0, "v": 0.0}
    floor: float = 0.0
    bounce: float = 0.5

    def dynamics(self, t, x, u):
        return x[1], u - 2

    def events(self, t, x):
        return {"bounce": nc.when(x[0] <= self.floor, {"v": -self.bounce * x[1]})}


class OnDemand(nc.Controller):
    """u = −3·e(tₖ), with a new tₖ once e has moved by half of itself."""

    states = {"held": 0.0}

    def start(self, measured):
        return (measured.e,)

    def output(self, t, z, measured):
        return -3 * z[0]

    def events(self, t, z, measured):
        e = measured.e
        return {"update": nc.when(abs(e - z[0]) >= abs(e) / 2, {"held": e})}


def spikes_by_scipy(rates, peak, reset, state, end):
    def reaches(t, x):
        return x[0] - peak

    reaches.terminal, times = True, [0.0]
    while True:
        part = solve_ivp(
            rates, (times[-1], end), state, "DOP853", events=reaches, rtol=1e-12, atol=1e-12
        )
        if part.status != 1:
            return np.array(times[1:])
        times.append(part.t[-1])
        state = reset(*part.y[:, -1])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("refractory", [0, 2])
def test_the_intervals_of_a_leaky_neuron(solver, refractory):
    run = nc.simulate(LIF.replace(refractory=refractory), 100, solver=solver)
    expected = np.arange(INTERVAL, 100, INTERVAL + refractory)
    assert run.events["spike"] == approx(expected, abs=1e-5)
    assert np.array_equal(run.spikes, run.events["spike"])
    since = (run.t + refractory) % (INTERVAL + refractory) - refractory
    assert run["V"] == approx(-65 + 22.5 * (1 - np.exp(-np.maximum(since, 0) / 10)), abs=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_izhikevich_against_scipy(solver):
    expected = spikes_by_scipy(
        lambda t, x: [0.04 * x[0] ** 2 + 5 * x[0] + 150 - x[1], 0.02 * (0.2 * x[0] - x[1])],
        30,
        lambda v, w: [-65, w + 8],
        [-65, -13],
        1000,
    )
    assert len(expected) == 23
    assert nc.simulate(Izhikevich(), 1000, solver=solver, times=[]).spikes == approx(
        expected, rel=1e-6
    )


@pytest.mark.parametrize(
    ("solver", "error"),
    [(None, 1e-5), (nc.Stiff(), 1e-4), (nc.RK4(0.01), 0.1), (nc.Heun(0.01), 0.1)],
)
def test_an_exponential_neuron_escapes_to_its_peak(solver, error):
    def rates(t, x):
        V, w = x
        current = 60 * np.exp(min(V + 50.4, 60) / 2) - 30 * (V + 70.6) - w + 1000
        return current / 281, (4 * (V + 70.6) - w) / 144

    # From −10 mV the rest of the upstroke takes 2e-8 ms.
    expected = spikes_by_scipy(rates, -10, lambda V, w: [-70.6, w + 80.5], [-70.6, 0], 100)
    run = nc.simulate(AdEx(I=1000), 100, solver=solver)
    assert run.spikes == approx(expected, abs=error)
    assert -71 < run["V"].min() < run["V"].max() <= 20


@pytest.mark.parametrize(
    ("solver", "order", "dt"),
    [
        (nc.Heun, 2, 0.02),
        (nc.RK4, 4, 0.2),
        (lambda dt: nc.Adaptive(0.9, 1e6, max_step=dt), 5, 1.0),
        (lambda dt: nc.Stiff(0.9, 1e6, max_step=dt), 5, 1.0),
    ],
)
def test_the_order_of_event_times(solver, order, dt):
    def error(step):  # over many thresholds, so that every place in a step occurs
        levels = np.linspace(10, 15, 23)
        runs = (LIF.replace(V_threshold=level - 65) for level in levels)
        found = [nc.simulate(run, 12, times=[], solver=solver(step)).spikes[0] for run in runs]
        return np.abs(found + 10 * np.log(1 - levels / 22.5)).mean()

    assert np.log2(error(dt) / error(dt / 4)) / 2 == approx(order, abs=0.35)


@given(st.floats(-9, 6), st.floats(-6, 6))
def test_units_change_no_spike(volts, seconds):
    v, s = 10**volts, 10**seconds
    values = {"V_rest": -65 * v, "V_threshold": -50 * v, "V_reset": -65 * v, "I": 22.5 * v}
    neuron = LeakyIntegrateAndFire(tau=10 * s, refractory=2 * s, initial=[-65 * v], **values)
    spikes = nc.simulate(neuron, 50 * s, times=[]).spikes
    assert spikes / s == approx(np.arange(INTERVAL, 50, INTERVAL + 2), abs=1e-4)


@pytest.mark.parametrize("depth", [1e-2, 1e-6])
def test_a_brief_crossing_within_one_step(depth):
    def events(t, x, y):
        return {"top": nc.when(x > 1 - depth), "near": nc.when(abs(x - 0.5) < 1e-9)}

    circle = with_events(lambda t, x, y, u: (y, -x), events, x=0, y=1)
    found = nc.simulate(circle, 20, times=[], solver=nc.Auto(1e-10)).events
    assert found["top"] == approx(np.arcsin(1 - depth) + 2 * np.pi * np.arange(3), abs=1e-5)
    assert np.sin(found["near"]) == approx([0.5] * 7)


def test_changes_are_made_at_once_and_a_true_condition_fires_at_the_start():
    def events(t, x, y):
        return {"swap": nc.when(x >= 1, {"x": y, "y": x}), "seen": nc.when(x >= 1)}

    run = nc.simulate(with_events(lambda t, x, y, u: (0, 0), events, x=2, y=0), 1)
    assert (run["x"][0], run["y"][0]) == (0, 2)
    assert {name: list(times) for name, times in run.events.items()} == {"swap": [0], "seen": [0]}


def test_what_is_held_and_an_event_that_waits_for_its_refractory_time():
    def events(t, x, y):
        return {"a": nc.when(x >= 1, {"x": 0, "y": 0}, refractory=2.5, hold=["y"])}

    run = nc.simulate(with_events(lambda t, x, y, u: (1, 1), events, x=0, y=0), 5, times=[3])
    assert run.events["a"] == approx([1, 3.5])
    assert (run["x"][0], run["y"][0]) == approx((2, 0))


def test_events_in_time_and_on_a_phase():
    def events(t, phase):
        return {"tick": nc.when(t % 2 >= 1.5), "turn": nc.when(phase % 1 < 1e-6)}

    for solver in None, nc.RK4(0.3):
        run = nc.simulate(with_events(lambda t, x, u: (0.4,), events, phase=0.1), 6, solver=solver)
        assert run.events["tick"] == approx([1.5, 3.5, 5.5])
        assert run.events["turn"] == approx([2.25, 4.75])


def test_event_triggered_control_begins_at_switch_on():
    loop = nc.ClosedLoop(Leak(g=-1, initial=[1]), 0, OnDemand())
    updates = nc.simulate(loop, 3).events["controller.update"]
    assert updates == approx(np.log(7 / 6) * np.arange(1, 20))
    late = nc.simulate(loop.replace(switch_on=1), 3).events["controller.update"]
    assert late == approx(1 + np.log(7 / 6) * np.arange(13))


def test_a_sampled_law_acts_on_the_sample_that_fired_its_event():
    loop = nc.ClosedLoop(Leak(g=-1, initial=[1]), 0, OnDemand(), sample_period=0.1)
    run = nc.simulate(loop, 0.35, times=[0.15, 0.25])
    assert run.events["controller.update"] == approx([0.2])
    assert run["u"] == approx([-3, -3 * (3 - 2 * np.exp(0.2))])


def test_the_metrics_of_a_loop_with_resets():
    loop = nc.ClosedLoop(LIF, LIF.replace(I=0), Diffusive(0))
    run = nc.simulate(loop, 3 * INTERVAL + 1e-3)
    each = quad(lambda t: (22.5 * (1 - np.exp(-t / 10))) ** 2, 0, INTERVAL)[0]
    assert (run.metrics.ise, run.metrics.peak_error) == approx((3 * each, 15), rel=1e-5)
    assert (len(run.events["plant.spike"]), len(run.reference_spikes)) == (3, 0)


@pytest.mark.parametrize("noise", [None, nc.Noise(process=3)])
def test_a_study_with_events_replays_to_the_bit(noise):
    plant = LIF.replace(refractory=1)
    loop = nc.ClosedLoop(plant, -55, Diffusive(0.1), mismatch=nc.Mismatch(0.02), noise=noise)
    study = nc.monte_carlo(loop, 100, trials=37)
    assert same(study, nc.monte_carlo(loop, 100, trials=5, workers=1), 5)
    for trial in 0, 36:
        metrics = study.replay(trial).metrics
        assert all(metrics[name] == study[name][trial] for name in ("ise", "peak_error", "effort"))


def test_a_network_of_pulse_coupled_neurons_against_scipy():
    class Cell(LeakyIntegrateAndFire):
        states = {"V": -65.0, "s": 0.0}

        def dynamics(self, t, x, u):
            return (*super().dynamics(t, x[:1], u), -x[1] / 3)

        def events(self, t, x):
            return {"spike": nc.when(x[0] >= -50, {"V": -65, "s": x[1] + 1}, refractory=1)}

    class Synapse(nc.Coupling):
        def current(self, t, post, pre):
            return pre[1]

    star = nx.DiGraph([(0, i) for i in range(1, 20)])
    currents = np.r_[22.5, np.linspace(16, 20, 19)]
    network = nc.Network(
        Cell(), Synapse(star, 8), parameters={"I": currents}, initial=[[-65, 0]] * 20
    )
    spikes = nc.simulate(network, 23, times=[]).spikes
    assert spikes[0] == approx([INTERVAL, 2 * INTERVAL + 1])
    for node in 1, 19:
        drive = currents[node]
        start = [-65 + drive * 2 / 3, 1]

        def rates(t, x, drive=drive):
            return (drive + 8 * x[1] - 65 - x[0]) / 10, -x[1] / 3

        first = INTERVAL + spikes_by_scipy(rates, -50, lambda V, s: [-65, s], start, 11)[0]
        assert spikes[node][0] == approx(first)


def mean_interval(current, level):
    """Siegert's formula."""
    spread = level / np.sqrt(10)
    return (
        10
        * np.sqrt(np.pi)
        * quad(lambda x: erfcx(-x), -current / spread, (15 - current) / spread)[0]
    )


@pytest.mark.parametrize(("current", "level"), [(22.5, 5), (12, 25)])
@pytest.mark.parametrize("solver", [nc.RK4(0.5), nc.Heun(0.5)])
def test_noisy_intervals_are_unbiased_at_a_coarse_step(current, level, solver):
    loop = proportional(0, LIF.replace(I=current, refractory=2), noise=nc.Noise(process=level))
    intervals = np.diff(nc.simulate(loop, 2e5, times=[], solver=solver).spikes) - 2
    error = intervals.std() / np.sqrt(len(intervals))
    assert error < 0.01 * intervals.mean()
    assert intervals.mean() == approx(mean_interval(current, level), abs=3.3 * error)


def test_a_noisy_network_fires_half_a_step_late():
    cells = nc.Network(LIF, nc.GapJunction(nx.path_graph(32), 0), noise=nc.Noise(process=5))
    spikes = nc.simulate(cells, 5000, times=[], solver=nc.RK4(0.5)).spikes
    intervals = np.concatenate([np.diff(train) for train in spikes])
    assert intervals.mean() == approx(mean_interval(22.5, 5) + 0.25, abs=0.04)


@pytest.mark.parametrize(
    ("neuron", "expected"),
    [
        (Izhikevich(), [0]),
        (LIF.replace(refractory=2), [0]),
        (LIF.replace(I=2, refractory=2), [-0.1]),
        (AdEx(I=1000), [0]),
    ],
)
@pytest.mark.slow
def test_the_largest_exponent_across_resets(neuron, expected):
    spectrum = nc.analysis.lyapunov_spectrum(neuron, 2e4)
    assert spectrum.exponents[:1] == approx(expected, abs=5e-4)
    assert spectrum.ks_entropy == 0


def test_exponents_of_a_map_made_of_events():
    def events(t, clock, x, y):
        return {"tick": nc.when(clock >= 1, {"clock": 0, "x": 4 * x * (1 - x), "y": 0.5})}

    logistic = with_events(lambda t, c, x, y, u: (1, 0, 0), events, clock=0, x=0.3, y=0)
    exponents = nc.analysis.lyapunov_spectrum(logistic, 5000).exponents
    assert exponents == approx([np.log(2), 0, -np.inf], abs=2e-3)


@pytest.mark.parametrize("bounce", [0.05, 0.5, 0.95])
@pytest.mark.parametrize("floor", [0, -65])
def test_events_that_accumulate_stop_the_run(bounce, floor):
    with pytest.raises(nc.DivergenceError, match="'bounce' accumulate") as caught:
        nc.simulate(Ball(floor, bounce, initial=(floor + 1, 0)), 100)
    assert caught.value.time == approx((1 + bounce) / (1 - bounce), rel=2e-4)


def test_events_that_set_each_other_off_stop_the_run_and_count_in_a_study():
    def events(t, x):
        return {"up": nc.when(x < 0, {"x": 1}), "down": nc.when(x > 0, {"x": -1})}

    with pytest.raises(nc.DivergenceError, match="at t = 0,.*accumulate"):
        nc.simulate(with_events(lambda t, x, u: (u,), events, x=1), 1)
    with pytest.warns(UserWarning, match="events that accumulate"):
        study = nc.sweep(proportional(0, Ball()), 5, over={"plant.bounce": [0.5, 1]}, band=2)
    assert study["gave_up"][:, 0].tolist() == [True, False]


def test_a_reset_above_the_threshold_is_warned_of():
    with pytest.warns(UserWarning, match="reset left its condition true"):
        nc.simulate(LIF.replace(V_reset=-45), 30)


def test_the_log_has_a_limit_and_a_study_keeps_none(monkeypatch):
    assert len(nc.simulate(LIF, 40_000.5 * INTERVAL, times=[]).spikes) == 40_000
    monkeypatch.setattr(event_log, "MOST_EVENTS", 10)
    with pytest.raises(ValueError, match="more than 10 events"):
        nc.simulate(LIF, 1000)
    assert not nc.monte_carlo(proportional(0, LIF), 1000, trials=2)["diverged"].any()


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (lambda t, x: {"a": nc.when(x > 1, {"y": 0})}, "'a' changes an unknown state.*'y'"),
        (lambda t, x: {"a": nc.when(x > 1, refractory=1, hold=["z"])}, "holds an unknown state"),
        (lambda t, x: {"a": nc.when(x - 1, {"x": 0})}, "must be a comparison"),
        (lambda t, x: {"a": nc.when((x > 1) & x)}, "must be a comparison"),
        (lambda t, x: {"a": nc.when(x == 1)}, "Use >= or <="),
        (lambda t, x: {"a": nc.when(x > 1, (0,))}, "must be a dict"),
        (lambda t, x: {"a": nc.when(x > 1, refractory=-1)}, "at least 0"),
        (lambda t, x: [nc.when(x > 1)], "must return a dict"),
        (lambda t, x: {"a.b": nc.when(x > 1)}, "cannot be named"),
    ],
)
def test_bad_events(events, message):
    with pytest.raises(ValueError, match=message):
        nc.simulate(with_events(lambda t, x, u: (1,), events, x=0), 1)


def test_a_field_or_helper_named_events_stays_what_it_was():
    class Counted(Leak):
        events: float = 3.0

    class Helped(Leak):
        def events(self):
            return 2.0

        def dynamics(self, t, x, u):
            return (self.events(),)

    assert nc.simulate(Counted(), 1).events == {}
    assert nc.simulate(Helped(), 1)["x"][-1] == approx(2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_neuron_fires_above_its_rheobase_and_not_at_it(solver):
    assert not len(nc.simulate(LIF.replace(I=15), 3000, times=[], solver=solver).spikes)
    first = nc.simulate(LIF.replace(I=15.001), 100, times=[], solver=solver).spikes
    assert first == approx([10 * np.log(15001)], abs=0.01)


def test_integrate_and_fire_neurons_start_at_their_own_rest():
    assert AdEx(E_L=-58).initial == (-58, 0)
    unit = LeakyIntegrateAndFire(V_rest=0, V_threshold=1, V_reset=0)
    assert (unit.initial, unit.output_scale) == ((0,), 1)
