"""Networks on the engine: against SciPy and closed forms, under control, and in studies."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse, stats
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from systems import PUEBLA, Leak, Quadratic, same

import neurocontrol as nc
from neurocontrol.controllers import MEC, Diffusive, LyapunovFeedback
from neurocontrol.execution.experiment import Experiment
from neurocontrol.plants import FitzHughNagumo, HindmarshRose, HodgkinHuxley
from neurocontrol.testing import assert_converges

PAIR = nx.path_graph(2)


def gap(graph=PAIR, strength=1.0, neuron=None, **options):
    return nc.Network(neuron or Leak(g=0), nc.GapJunction(graph, strength), **options)


class Gated(nc.Coupling):
    gain: float = 2.0

    def current(self, t, post, pre):
        return np.tanh(self.gain * pre[0] - post[1]) * pre[2] * np.sin(t) + 0.1 * post[0]


def test_three_couplings_against_scipy():
    rng, n = np.random.default_rng(0), 21
    A, B, C = rng.random((3, n, n)) * (rng.random((3, n, n)) < 0.2)
    start, currents = rng.normal(size=(n, 3)), rng.uniform(2, 3.5, n)
    couplings = {
        "gap": nc.GapJunction(A, 0.3),
        "chemical": nc.ChemicalSynapse(sparse.csr_array(B), 0.2, threshold=0.1),
        "own": Gated(nx.from_numpy_array(C, create_using=nx.DiGraph), 0.1),
    }
    network = nc.Network(HindmarshRose(), couplings, initial=start, parameters={"I": currents})

    def rates(t, flat):
        x, y, z = flat.reshape(3, n)
        u = 0.3 * (A.T @ x - A.sum(0) * x) + 0.5 * (2 - x) * (B.T @ (1 / (1 + np.exp(1 - 10 * x))))
        u += 0.1 * (C * (np.tanh(2 * x[:, None] - y) * z[:, None] * np.sin(t) + 0.1 * x)).sum(0)
        return np.ravel(HindmarshRose(I=0).dynamics(t, (x, y, z), u + currents))

    times = np.linspace(0, 10, 11)
    exact = solve_ivp(rates, (0, 10), start.T.ravel(), "DOP853", times, rtol=1e-12, atol=1e-12).y
    run = nc.simulate(network.replace({"chemical.strength": 0.5}), 10, times=times)
    assert np.vstack([run[name] for name in "xyz"]) == approx(exact, abs=1e-6)


@given(st.integers(1, 70), st.floats(0, 1), st.booleans(), st.integers(0, 99))
def test_diffusion_on_any_graph(size, density, lattice, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.random((size, size)) * (rng.random((size, size)) < density)  # with self-loops
    matrix = np.roll(np.eye(size), 3, axis=1) if lattice else matrix
    start = rng.normal(size=size)
    run = nc.simulate(gap(matrix, 0.1, initial={"x": start}), 2, times=[2])
    assert run["x"][:, 0] == approx(
        expm(0.2 * (matrix.T - np.diag(matrix.sum(0)))) @ start, abs=1e-7
    )


def test_the_coupling_is_evaluated_at_every_stage():
    network = gap(neuron=HindmarshRose(), initial=[[1, 0, 3], [-1, -2, 3]])
    exact, coarse, fine = (
        nc.simulate(network, 2, times=[2], solver=nc.RK4(dt))["x"] for dt in (1e-4, 0.004, 0.002)
    )
    assert np.abs(coarse - exact).max() / np.abs(fine - exact).max() == approx(16, rel=0.1)


def test_one_kernel_serves_every_size():
    small, large = (Experiment(gap(nx.cycle_graph(n)), 1).program for n in (10, 5000))
    assert small == large


def test_names_directions_and_what_is_recorded():
    graph = nx.DiGraph([("b", "a", {"weight": 2})])
    graph.add_node((0, 1))
    other = nx.empty_graph([(0, 1), "a", "b"])
    couplings = {"one": nc.GapJunction(graph, 1), "two": nc.GapJunction(other, 1)}
    network = nc.Network(Leak(g=0), couplings, initial=[[1], [0], [5]])
    run = nc.simulate(network, 1, nodes=[(0, 1), "a"])
    assert (network.nodes, run.nodes) == (("b", "a", (0, 1)), ((0, 1), "a"))
    assert run["x"][:, -1] == approx([5, 1 - np.exp(-2)])
    assert run.to_xarray()["x"].sel(recorded_node="a")[-1] == run.to_pandas()["x"].iloc[-1]
    spiking = gap(
        nx.empty_graph(40), neuron=FitzHughNagumo(), initial={}, parameters={"I": [0, 0.5] * 20}
    )
    run = nc.simulate(spiking, 200, record=[])
    assert (list(run), len(run.spikes[38])) == ([], 0)
    assert run.spikes[39] == approx(nc.simulate(FitzHughNagumo(), 200).spikes, abs=1e-3)
    run.plot().canvas.draw()


@pytest.mark.parametrize("solver", [nc.RK4(0.02), nc.Heun(0.02), None])
def test_noise_is_independent_in_each_neuron(solver):
    network = gap(nx.empty_graph(2000), neuron=Leak(), initial={}, noise=nc.Noise(process=0.5))
    x = nc.simulate(network, 20, times=[10, 20], solver=solver)["x"]
    assert stats.kstest(x.ravel(), stats.norm(0, 0.125**0.5).cdf).pvalue > 0.01
    assert abs(np.corrcoef(x[16:, 0], x[:-16, 0])[0, 1]) < 0.08


def test_starts_come_from_the_seed():
    def start(network, **options):
        return nc.simulate(network, 1e-9, times=[0], **options)["x"][:, 0]

    network = gap(nx.empty_graph(1000), initial={"x": stats.norm(3, 2)})
    assert stats.kstest(start(network), stats.norm(3, 2).cdf).pvalue > 0.01
    default = network.replace(initial=None)
    assert np.array_equal(start(default), start(default))
    assert len({*start(default), *start(default, seed=1), *start(default, trial=1)}) == 3000


def test_the_metrics_of_synchrony():
    metrics = nc.simulate(gap(initial=[[1], [0]]), 5, solver=nc.RK4(0.001)).metrics
    assert metrics.settling_time == approx(np.log(100) / 2, abs=0.001)
    assert metrics.longest_synchrony == approx(5 - metrics.settling_time)
    assert metrics.steady_peak == approx(np.exp(-8), rel=0.003)
    assert metrics.steady_rms == approx(np.sqrt((np.exp(-16) - np.exp(-20)) / 16), rel=1e-4)
    apart = nc.simulate(
        gap(nx.Graph([(0, 1), (2, 3), (3, 4)]), initial={"x": range(5)}), 20
    ).metrics
    assert (apart.converged, apart.clusters, apart.largest_cluster) == (False, 2, 3)


def test_studies_of_a_network(tmp_path):
    network = gap(nx.complete_graph(3), neuron=HindmarshRose(), noise=nc.Noise(process=1e-4))
    options = {"over": {"coupling.strength": [0.02, 1]}, "solver": nc.RK4(0.05), "band": 0.1}
    study = nc.sweep(network, 1500, trials=6, checkpoint=tmp_path / "a.nc", **options)
    assert study.success_rate.tolist() == [0, 1]
    assert study["clusters"].tolist() == [[3] * 6, [1] * 6]
    assert same(study, nc.sweep(network, 1500, trials=6, workers=1, **options))
    loaded = nc.load(tmp_path / "a.nc")
    assert loaded.system == network
    assert loaded.replay((0, 4)).metrics.steady_rms == study["steady_rms"][0, 4]
    assert "clusters" in str(loaded)
    loaded.plot().canvas.draw()


def test_a_network_that_blows_up():
    network = gap(
        nx.empty_graph("abc"), neuron=Quadratic(), initial={}, parameters={"a": [-1, 1, 0]}
    )
    for solver in (None, nc.RK4(0.01)):
        with pytest.raises(nc.DivergenceError, match="in the node 'b'"):
            nc.simulate(network, 2, solver=solver)
    study = nc.monte_carlo(network, 2, trials=2)
    assert (study["diverged"].all(), study.success_rate) == (True, 0)
    study.plot().canvas.draw()


def test_the_two_plants_of_puebla():
    starts = [[0.2] * 3, [0.15] * 3]
    plants = gap(nx.empty_graph(2), 0, HindmarshRose(), initial=starts, parameters={"I": [2.8, 3]})
    run = nc.simulate(PUEBLA.replace(plant=plants), 2000)
    assert np.abs(run["e"][:, -1]).max() < 1e-6
    assert run["u"][:, -1] == approx([0.4, 0.2], abs=5e-5)
    assert run["reference.x"].shape == run.t.shape
    alone = nc.simulate(PUEBLA, 2000)
    assert run.node_metrics["ise"][0] == approx(alone.metrics.ise, rel=1e-4)
    assert run.reference_spikes[:30] == approx(alone.reference_spikes[:30], abs=1e-3)
    assert run.metrics.ise == approx(run.node_metrics["ise"].mean())
    assert run.metrics.settling_time == run.node_metrics["settling_time"].max()
    assert_converges(run, by=450)
    with pytest.raises(AssertionError, match="not within"):
        assert_converges(run, by=405)
    run.plot().canvas.draw()


def test_pinning():
    network = gap(nx.path_graph(20), 5, initial={"x": 1})
    loop = nc.ClosedLoop(network, 0, Diffusive(2), pinned=[0, 18], saturation=(-100, -1e-9))
    run = nc.simulate(loop, 5, times=[5])
    gains = np.diag([2.0 * (node in loop.pinned) for node in range(20)])
    exact = expm(-5 * (5 * nx.laplacian_matrix(nx.path_graph(20)).toarray() + gains)).sum(axis=1)
    assert run["e"][:, 0] == approx(exact, rel=1e-6)
    assert np.flatnonzero(run.node_metrics["effort"]).tolist() == [0, 18]


@pytest.mark.slow
def test_each_node_has_its_own_mismatch_noise_model_and_delay_line(tmp_path):
    network = gap(nx.empty_graph(20), neuron=Leak(), initial={}, parameters={"I": np.arange(1, 21)})
    loop = nc.ClosedLoop(
        network, Leak(), LyapunovFeedback(2), mismatch=nc.Mismatch(0.1, only=["I"])
    )
    study = nc.monte_carlo(loop.replace(sample_period=0.05, delay=0.1), 30, trials=5)
    drawn = study["plant.neuron.I"]
    assert len(np.unique(drawn / np.arange(1, 21))) == 100
    assert study["node.steady_peak"] == approx(np.abs(drawn - np.arange(1, 21)) / 2, abs=1e-6)
    assert np.array_equal(study.replay(3).node_metrics["ise"], study["node.ise"][3])
    assert study.envelope([30]).worst[0] == approx(study["steady_peak"].max())
    for result in (study, study.replay(1)):
        result.save(tmp_path / "a.nc")
        assert same(nc.load(tmp_path / "a.nc"), result)
        nc.load(tmp_path / "a.nc").plot().canvas.draw()
    noisy = nc.ClosedLoop(network, 0, MEC(1, 1), noise=nc.Noise(measurement=1, period=1))
    assert len(np.unique(nc.simulate(noisy, 1, times=[0])["measured"])) == 20


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gap(nx.Graph()), "no nodes"),
        (lambda: gap(np.ones((2, 3))), "must be square"),
        (lambda: gap([[0, np.nan], [0, 0]]), r"edge \(0, 1\)"),
        (lambda: gap("ring"), "networkx"),
        (lambda: gap(initial=[[0, 1]]), r"shape \(1, 2\), not \(2, 1\)"),
        (lambda: gap(initial={"X": 0}), "Did you mean 'x'"),
        (lambda: gap(parameters={"I": [1, 2, 3]}), "2 numbers"),
        (lambda: gap(neuron=HodgkinHuxley(), parameters={"C": [1, -1]}), "node 1, must be above 0"),
        (lambda: gap(noise=nc.Noise(measurement=1)), "only nc.Noise"),
        (lambda: gap().replace({"I": 1}), "Did you mean 'neuron.I'"),
        (
            lambda: nc.Network(
                Leak(), {"a": nc.GapJunction(PAIR, 1), "b": nc.GapJunction([[0]], 1)}
            ),
            "1 nodes",
        ),
        (lambda: nc.ClosedLoop(gap(), 0, MEC(1, 1), pinned=[2]), "no node 2"),
        (lambda: PUEBLA.replace(pinned=[0]), "one neuron"),
        (lambda: nc.certify(nc.ClosedLoop(gap(), Leak(), MEC(1, 1))), "one neuron"),
        (lambda: nc.sweep(gap(parameters={"I": [1, 2]}), 1, over={"neuron.I": [1]}), "no effect"),
        (lambda: nc.simulate(gap(nx.empty_graph(9999)), 1, times=np.linspace(0, 1, 99999)), "GiB"),
    ],
)
def test_refusals(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
