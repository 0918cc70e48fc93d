"""Graphs without edges, one controller for all nodes, and stimuli that differ from node to node."""

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ndtri

import neurocontrol as nc
from neurocontrol.controllers import PID, DelayedFeedback, Diffusive, External
from neurocontrol.graphs import all_to_all
from neurocontrol.measures import Final, Max, Mean, Std
from neurocontrol.plants import FitzHughNagumo, HindmarshRose

N = 21  # the second block of lanes is partly empty
START = np.random.default_rng(0).uniform(-1, 2, N)
RATES = np.linspace(0.5, 2, N)
TIMES = np.linspace(0, 4, 17)


class Leak(nc.Plant):
    states = {"x": 1.0}
    output_scale = 1.0
    a: float = 1.0
    I: float = 0.0

    def dynamics(self, t, x, u):
        return (self.I + u - self.a * x[0],)


class Field(nc.Coupling):
    def current(self, t, post, pre):
        return pre[0]


class Mixed(nc.Coupling):
    def current(self, t, post, pre):
        gap, gate = pre[0] - post[0], np.where(post[0] > 0.4, pre[0], 0.4)
        return np.sin(2 * pre[0] - post[0] + t) + np.cos(gap) + gap**3 + (post[0] - 0.4) * gate


class Saturating(nc.Coupling):
    def current(self, t, post, pre):
        return np.tanh(pre[0] - post[0])


def leaks(neuron=None, strength=0.0, start=START, **options):
    coupling = nc.GapJunction(all_to_all(len(start)), strength)
    return nc.Network(neuron or Leak(), coupling, initial={"x": start}, **options)


def scipy_path(rates, start, times=TIMES):
    span = 0, times[-1]
    return solve_ivp(rates, span, start, "DOP853", times, rtol=1e-12, atol=1e-12).y


@pytest.mark.parametrize("kind", [nc.GapJunction, nc.ChemicalSynapse, Mixed, Saturating])
def test_all_to_all_against_scipy(kind):
    coupling = kind(all_to_all(N), 0.7)
    network = nc.Network(Leak(), coupling, initial={"x": START}, parameters={"a": RATES})

    def rates(t, x):
        return 0.7 * coupling.current(t, [x[:, None]], [x[None]]).mean(axis=1) - RATES * x

    run = nc.simulate(network, 4, times=TIMES)
    assert run["x"] == pytest.approx(scipy_path(rates, START), abs=2e-7)


def test_only_a_current_that_separates_may_have_many_nodes():
    start = np.linspace(0, 2, 50_000)
    run = nc.simulate(leaks(strength=2, start=start), 1, times=[1])
    assert run["x"][:, 0] == pytest.approx(np.exp(-1) + (start - 1) * np.exp(-3), abs=1e-8)
    many = all_to_all(1001)
    nc.simulate(nc.Network(Leak(), Mixed(many, 0.7), initial={"x": 0}), 0.1)
    with pytest.raises(ValueError, match=r"Saturating is not a sum of products.*1,000 nodes"):
        nc.simulate(nc.Network(Leak(), Saturating(many, 1)), 1)
    with pytest.raises(ValueError, match="stores no edges"):
        nc.GapJunction(many, 1, adaptation=nc.EvolvingWeights())


def test_a_delayed_mean_field_has_its_closed_form():
    coupling = Field(all_to_all(1001), -1, delay=1)
    start = np.linspace(0, 2, 1001)
    run = nc.simulate(nc.Network(Leak(a=0), coupling, initial={"x": start}), 4, times=[1, 2, 3, 4])
    assert run["x"] == pytest.approx(start[:, None] - 1 + [0, -1 / 2, -1 / 6, 5 / 24], abs=1e-8)


def test_beside_another_graph_it_takes_the_names_of_the_nodes():
    chain = nc.GapJunction(nx.path_graph("cab", nx.DiGraph), 0.5)
    runs = [
        nc.simulate(
            nc.Network(Leak(), {"all": Field(graph, 0.3), "chain": chain}, initial=START[:3, None]),
            4,
            times=TIMES,
        )
        for graph in (all_to_all(3), np.full((3, 3), 1 / 3))
    ]
    assert runs[0].nodes == ("c", "a", "b")
    assert runs[0]["x"] == pytest.approx(runs[1]["x"], abs=1e-12)


def test_the_modes_of_all_to_all():
    network = nc.Network(Leak(), nc.GapJunction(all_to_all(5), 2))
    assert nc.analysis.transverse_exponent(network, 50).value == pytest.approx(-3, abs=1e-6)


class Counter(Leak):
    def events(self, t, x):
        return {"spike": nc.when(x[0] >= 1, {"x": x[0] - 1})}


@pytest.mark.parametrize("solver", [None, nc.RK4(0.5)])
@pytest.mark.parametrize("kind", [Leak, Counter])
def test_each_node_gets_its_own_pulses(kind, solver):
    starts = np.random.default_rng(1).permutation(np.linspace(0.1, 2.9, N))
    train = nc.PulseTrain(300, period=1, width=0.001)
    network = leaks(kind(a=0, I=train), start=np.zeros(N), parameters={"I.start": starts})
    run = nc.simulate(network, 4.05, times=[4.05], solver=solver)
    charge = 0.3 * np.ceil(4.05 - starts)
    assert run["x"][:, 0] == pytest.approx(charge % 1 if kind is Counter else charge, abs=1e-9)


def test_a_delay_hands_on_the_edge_of_every_node():
    starts = np.linspace(0.9, 0.1, N)
    coupling, neuron = Field(all_to_all(N), 1, delay=1), Leak(a=0, I=nc.Step(1))
    network = nc.Network(neuron, coupling, initial={"x": 0}, parameters={"I.start": starts})
    run = nc.simulate(network, 2, times=[2], solver=nc.RK4(0.5))
    assert run["x"][:, 0] == pytest.approx(2 - starts + np.mean((1 - starts) ** 2) / 2, abs=1e-12)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"I.width": [0.1, 0.6, 0.9, 0.5], "I.period": [0.2, 0.5, 2, 1]}, "node 1.*its period"),
        ({"I.count": [1, 2, 2.5, 3]}, "node 2.*count"),
        ({"I.begin": [1, 2, 3, 4]}, "no parameter"),
    ],
)
def test_each_nodes_train_is_checked(own, message):
    with pytest.raises((ValueError, TypeError), match=message):
        leaks(Leak(I=nc.PulseTrain(1, 1, 0.1, count=2)), start=np.zeros(4), parameters=own)


def test_a_sweep_checks_each_nodes_train():
    neuron, own = Leak(I=nc.PulseTrain(1, 1, 0.1)), {"I.period": [1, 0.5, 2]}
    network = leaks(neuron, start=np.zeros(3), parameters=own)
    with pytest.raises(ValueError, match="period"):
        nc.sweep(network, 1, over={"neuron.I.width": [0.1, 0.6]})


def test_delayed_feedback_desynchronises_500_cells():
    currents = 0.6 + 0.1 * ndtri((np.arange(500) + 0.5) / 500)
    cells = nc.Network(
        FitzHughNagumo(epsilon=0.1),
        Field(all_to_all(500), 0.03),
        initial={"v": 1, "w": 0},
        parameters={"I": currents},
    )
    loop = nc.ClosedLoop(cells, 0, DelayedFeedback(0.03, 16), switch_on=300, common=True)
    times = np.arange(0, 1500, 0.5)
    run = nc.simulate(loop, 1500, times=times)
    assert run["e"][800] == pytest.approx(-0.3263224, abs=1e-5)
    assert run["e"][2400:].std() == pytest.approx(0.02088, abs=1e-5)
    assert run["e"] == pytest.approx(run["plant.v"].mean(axis=0), abs=1e-12)
    assert np.median(np.ptp(run["plant.v"][:, 2400:], axis=1)) > 3
    free = nc.simulate(loop.replace({"controller.gain": 0}), 1500, times=times, record=["e"])
    assert free["e"][1000:2000].std() == pytest.approx(1.10265, abs=1e-5)


@pytest.mark.parametrize("solver", [None, nc.Stiff(), nc.RK4(0.005)])
def test_a_common_law_with_a_state_on_some_nodes(solver):
    network, pinned = leaks(strength=0.3, parameters={"a": RATES}), np.arange(N) % 3 == 1
    loop = nc.ClosedLoop(network, 0.2, PID(2, 3), pinned=np.flatnonzero(pinned), common=True)

    def rates(t, state):
        x, e = state[:N], state[:N].mean() - 0.2
        u = -2 * e - 3 * state[N]
        return np.r_[0.3 * (x.mean() - x) - RATES * x + pinned * u, e, e * e, u * u]

    run, exact = (
        nc.simulate(loop, 4, times=TIMES, solver=solver),
        scipy_path(rates, [*START, 0, 0, 0]),
    )
    assert run["plant.x"] == pytest.approx(exact[:N], abs=1e-7)
    assert run["u"] == pytest.approx(-2 * (exact[:N].mean(axis=0) - 0.2) - 3 * exact[N], abs=1e-7)
    assert (run.metrics.ise, run.metrics.effort) == pytest.approx(exact[-2:, -1], rel=1e-6)
    assert not hasattr(run, "node_metrics")


class Triggered(nc.Controller):
    states = {"held": 0.0}

    def output(self, t, z, measured):
        return -2 * z[0]

    def events(self, t, z, measured):
        return {"update": nc.when(abs(measured.e - z[0]) >= 0.05, {"held": measured.e})}


class Relay(nc.Controller):
    def output(self, t, z, measured):
        return np.where(measured.e > 0, -0.1, 0.05)


ALIKE = {
    "limits and a delay": {"saturation": (-0.5, 0.5), "delay": 0.3, "switch_on": 0.5},
    "noisy samples": {"sample_period": 0.1, "delay": 0.2, "noise": nc.Noise(measurement=0.1)},
    "a lagged neuron": {"reference": Leak(I=nc.Sine(1, 2)), "reference_lag": 0.4},
    "events": {"controller": Triggered()},
    "a relay": {"controller": Relay(), "reference": nc.Sine(1, 2)},
    "Python": {"controller": External(lambda t, m: -m.e - m.u / 2), "sample_period": 0.25},
}


@pytest.mark.parametrize("options", ALIKE.values(), ids=list(ALIKE))
@pytest.mark.slow
def test_the_mean_of_linear_nodes_acts_as_one_plant(options):
    parts = {"reference": 0.2, "controller": Diffusive(2)} | options
    loops = (
        nc.ClosedLoop(leaks(strength=0.3), common=True, **parts),
        nc.ClosedLoop(Leak(initial=[START.mean()]), **parts),
    )
    run, alone = (nc.simulate(each, 4, times=TIMES, trial=3) for each in loops)
    for name in set(alone) - {"plant.x"}:
        assert run[name] == pytest.approx(alone[name], abs=1e-7)
    assert run["plant.x"].mean(axis=0) == pytest.approx(alone["plant.x"], abs=1e-7)
    assert run.events.keys() == alone.events.keys()
    for name, times in alone.events.items():
        assert run.events[name] == pytest.approx(times, abs=1e-6)
    scores = {name: value for name, value in vars(run.metrics).items() if value is not None}
    assert scores == pytest.approx({k: alone.metrics[k] for k in scores}, rel=1e-5, abs=1e-7)
    assert (run.metrics.state_error is None) == (alone.metrics.state_error is None)


def test_a_relay_that_would_slide_is_sampled():
    loop = nc.ClosedLoop(leaks(Leak(a=0)), START.mean() - 0.1, Relay(), common=True)
    with pytest.warns(UserWarning, match="could not be located"):
        run = nc.simulate(loop, 2, times=[0.5, 1.5, 2])
    assert run["e"] == pytest.approx([0.05, 0, 0], abs=1e-5)
    assert run["plant.x"][:, -1] == pytest.approx(START - 0.1, abs=1e-5)


def test_a_law_in_python_is_called_once_a_sample():
    calls = []
    law = External(lambda t, measured: calls.append(t) or -measured.e)
    loop = nc.ClosedLoop(leaks(), 0, law, sample_period=0.25, common=True)
    measure = {"end": Final("e")}
    study = nc.sweep(loop, 1, over={"reference": [0, 1]}, measure=measure, workers=1)
    assert sorted(calls) == [0, 0, 0.25, 0.25, 0.5, 0.5, 0.75, 0.75]
    factor = 2 * np.exp(-0.25) - 1
    exact = [(START.mean() - r / 2) * factor**4 - r / 2 for r in (0, 1)]
    assert study["end"].ravel() == pytest.approx(exact, abs=1e-8)


def test_the_mean_takes_the_resets_of_its_nodes():
    start = np.linspace(0.013, 0.9, N)
    network = leaks(Counter(a=0, I=1), start=start)
    loop = nc.ClosedLoop(network, 0, DelayedFeedback(1, 0.3), pinned=[], common=True)
    run = nc.simulate(loop, 4, times=TIMES)

    def mean(t):
        return ((start[:, None] + np.maximum(t, 0)) % 1).mean(axis=0)

    assert run["e"] == pytest.approx(mean(TIMES), abs=1e-9)
    assert run["u"] == pytest.approx(mean(TIMES - 0.3) - mean(TIMES), abs=1e-9)
    assert [len(train) for train in run.spikes] == [4] * N


class Squared(Leak):
    output_name = "power"

    def signals(self, t, x):
        return {"power": x[0] ** 2 + self.I}


class Gated(Leak):
    output_name = "active"

    def signals(self, t, x):
        return {"active": np.where(x[0] > 0.5, 1.0, 0.0)}


def test_the_mean_of_an_output_is_not_the_output_of_the_mean():
    network = leaks(Squared(I=nc.Step(0.5, start=1.1)), parameters={"a": RATES})
    run = nc.simulate(nc.ClosedLoop(network, 0, Diffusive(0.5), common=True), 4, times=TIMES)

    def rates(t, x):
        return 0.5 * (t >= 1.1) - 0.5 * (np.mean(x**2) + 0.5 * (t >= 1.1)) - RATES * x

    exact = np.mean(scipy_path(rates, START) ** 2, axis=0) + 0.5 * (TIMES >= 1.1)
    assert run["e"] == pytest.approx(exact, abs=1e-7)
    coarse = nc.simulate(run.system, 4, solver=nc.Heun(0.1))
    assert coarse["e"][:-1] == pytest.approx(coarse["plant.power"].mean(axis=0)[:-1], abs=1e-12)


def test_a_mean_that_is_0_by_symmetry_does_not_shorten_the_steps():
    currents = np.array([0.1, 0.2, -0.3, 0.7, -0.7])
    network = leaks(start=np.zeros(5), parameters={"I": currents})
    loop = nc.ClosedLoop(network, 0, Diffusive(2), common=True)
    run = nc.simulate(loop, 4, times=[4], solver=nc.Auto(max_steps=500))
    assert run["plant.x"][:, 0] == pytest.approx(currents * (1 - np.exp(-4)), abs=1e-8)


@pytest.mark.slow
def test_white_noise_on_the_mean_shrinks_with_the_root_of_the_nodes():
    start, measure = np.zeros(N), {"spread": Std("e", start=2), "top": Max("e")}
    loop = nc.ClosedLoop(
        leaks(start=start, noise=nc.Noise(process=1)), 0, Diffusive(3), common=True
    )
    alone = nc.ClosedLoop(Leak(initial=[0]), 0, Diffusive(3), noise=nc.Noise(process=N**-0.5))
    study, other = (nc.monte_carlo(each, 50, trials=100, measure=measure) for each in (loop, alone))
    assert np.mean(study["steady_rms"] ** 2) == pytest.approx(1 / (8 * N), rel=0.08)
    assert study["spread"].mean() == pytest.approx((8 * N) ** -0.5, rel=0.03)
    for name in ("peak_error", "top"):
        assert study[name].mean() == pytest.approx(other[name].mean(), rel=0.04)


def test_measures_of_the_mean_and_of_the_nodes_in_a_sweep():
    loop, gains = nc.ClosedLoop(leaks(), 0, Diffusive(1), common=True), np.array([0.0, 1.0, 3.0])
    mean = START.mean() * (1 - np.exp(-4 * (1 + gains))) / (4 * (1 + gains))
    for more in ({}, {"top": Max("plant.x"), "own": lambda run: run["e"][0]}):
        measure = {"mean": Mean("e"), "u": Mean("u")} | more
        study = nc.sweep(loop, 4, over={"controller.strength": gains}, measure=measure)
        assert study["mean"].ravel() == pytest.approx(mean, rel=1e-7)
        assert study["u"].ravel() == pytest.approx(-gains * mean, rel=1e-7)
    assert study["top"] == pytest.approx(START.max())
    assert study["own"] == pytest.approx(START.mean())


def test_mismatch_is_each_nodes_own_and_a_trial_replays(tmp_path):
    mismatch = nc.Mismatch(0.2, only=["a"])
    loop = nc.ClosedLoop(leaks(), 0, Diffusive(0), mismatch=mismatch, common=True)
    study = nc.monte_carlo(loop, 4, trials=3, measure={"end": Final("e")})
    rates = study["plant.neuron.a"]
    assert len(np.unique(rates)) == 3 * N
    assert study["end"] == pytest.approx((START * np.exp(-4 * rates)).mean(axis=1), rel=1e-7)
    study.save(tmp_path / "study.nc")
    assert nc.load(tmp_path / "study.nc", system=loop).replay(2).metrics.ise == study["ise"][2]


@pytest.mark.slow
def test_threads_give_the_same_bits():
    network = leaks(strength=0.3, start=np.linspace(0, 1, 20_001))
    loop = nc.ClosedLoop(network, 0, DelayedFeedback(1, 0.3), common=True)
    one, two = (nc.simulate(loop, 1, times=[1], workers=count) for count in (1, 2))
    assert np.array_equal(one["plant.x"], two["plant.x"])
    assert one.metrics == two.metrics


def test_a_run_is_saved_and_drawn(tmp_path):
    network = nc.Network(HindmarshRose(), nc.GapJunction(all_to_all(N), 0.1))
    run = nc.simulate(nc.ClosedLoop(network, 0, PID(2, 3), common=True), 20)
    run.save(tmp_path / "run.nc")
    loaded = nc.load(tmp_path / "run.nc")
    assert loaded.system == run.system
    assert loaded.metrics == run.metrics
    assert np.array_equal(loaded.plot().axes[1].lines[0].get_ydata(), run["e"])
    assert loaded.to_pandas().loc[3, "u"].tolist() == run["u"].tolist()


def test_refusals():
    with pytest.raises(ValueError, match="plant is one neuron"):
        nc.ClosedLoop(Leak(), 0, Diffusive(1), common=True)
    with pytest.raises(ValueError, match="at least 1"):
        all_to_all(0)
    with pytest.raises(Exception, match="common=True cannot take an output that holds"):
        nc.simulate(nc.ClosedLoop(leaks(Gated()), 0, Diffusive(1), common=True), 1)


def test_a_subclass_keeps_its_own_field_named_common():
    class Own(nc.ClosedLoop):
        common: bool = True

        def label(self):
            return "usual" if self.common else "rare"

    assert nc.simulate(Own(leaks(), 0, Diffusive(1)), 1, times=[1])["e"].shape == (N, 1)


@pytest.mark.parametrize(("power", "offset"), [(7, -65), (3, 1e5)])
@pytest.mark.parametrize("delay", [0, 1e3])
def test_a_power_of_a_small_gap_keeps_its_digits(power, offset, delay):
    class Steep(nc.Coupling):
        def current(self, t, post, pre):
            return (pre[0] - post[0]) ** power

    start = START / 2
    network = nc.Network(
        Leak(a=0), Steep(all_to_all(N), 1, delay=delay), initial={"x": start + offset}
    )
    exact = scipy_path(
        lambda t, x: (((start if delay else x) - x[:, None]) ** power).mean(1), start
    )
    run = nc.simulate(network, 4, times=TIMES, solver=nc.RK4(0.002))
    assert run["x"] - offset == pytest.approx(exact, abs=1e-7)


def test_coloured_noise_in_a_neuron_that_states_no_scale():
    class Plain(nc.Plant):
        states = {"x": 0.0}
        I: float = 0.0

        def dynamics(self, t, x, u):
            return (self.I + u - x[0],)

    coupling = nc.GapJunction(all_to_all(400), 0)
    run = nc.simulate(nc.Network(Plain(I=nc.OrnsteinUhlenbeck(1, 1)), coupling), 10, times=[10])
    assert run["x"].var() == pytest.approx(0.5, rel=0.25)
