"""Clusters, evolving weights, bursts and master stability, with Corson's and Kanazawa's values."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from systems import Leak, plant_of

import neurocontrol as nc
from neurocontrol.analysis import (
    burst_synchrony,
    bursts,
    clusters,
    master_stability,
    sync_threshold,
    transverse_exponent,
)
from neurocontrol.graphs import complete_oriented_graph, one_way_ring
from neurocontrol.plants import HindmarshRose, HindmarshRoseTransformed, HodgkinHuxley
from neurocontrol.spikes.burst_gaps import two_means
from neurocontrol.spikes.bursts import matching

START = [(-0.80, -2.36), (-0.79, -2.36), (-0.66, -1.39), (-0.81, -2.36), (-0.65, -1.39)]
KANAZAWA = nc.Network(
    HindmarshRose(r=0.0021, I=3.281),
    nc.GapJunction(nx.complete_graph(range(1, 6)), 0.2),
    initial=np.column_stack([START, [3.352, 3.352, 3.354, 3.352, 3.354]]),
)
EVOLVING = KANAZAWA.replace({"coupling.adaptation": nc.EvolvingWeights()})
PAPER = nc.RK4(0.05)


def corson(graph, strength):
    return nc.Network(HindmarshRoseTransformed(), nc.ChemicalSynapse(graph, strength))


def verdict(graph, strength):
    return burst_synchrony(
        nc.simulate(corson(graph, strength), 30_000, record=[]).spikes, transient=20_000
    )


def drawn(result):
    result.plot().canvas.draw()
    return str(result)


@pytest.mark.slow
def test_kanazawa_with_fixed_weights():
    run = nc.simulate(KANAZAWA, 10_000, solver=PAPER, record=["x"])
    expected = [-1.62486995, -1.62492453, -1.68789481, -1.62481725, -1.68816863]
    assert run["x"][:, 2000] == approx(expected, abs=1e-6)
    found = clusters(run, hold=6500)
    assert found.groups == [[1, 2, 4], [3, 5]]
    assert found.confirmed.max() == approx(6535.3, abs=0.2)
    assert "1, 2, 4" in drawn(found)


def test_kanazawa_with_the_rule(tmp_path):
    nc.simulate(EVOLVING, 20_000, solver=PAPER, record=[]).save(tmp_path / "run.nc")
    history = nc.load(tmp_path / "run.nc").weights
    inside = [edge in {(1, 2), (1, 4), (2, 4), (3, 5)} for edge in history.edges]
    assert history.values[:, -1] == approx(np.where(inside, 0.198, 0.201333), abs=1e-6)
    assert history.values.sum(axis=0) == approx(2)
    assert "12 updates" in drawn(history)


@pytest.mark.slow
def test_full_synchrony_of_kanazawa_is_weakly_unstable():
    assert transverse_exponent(KANAZAWA, 5e5).value == approx(0.0009, abs=0.0003)
    assert sync_threshold(KANAZAWA, "coupling.strength", (0.1, 0.3)).value == approx(
        0.203, abs=0.002
    )


@pytest.mark.slow
def test_the_rule_breaks_up_the_three_and_two():
    ranges = {
        "x": stats.uniform(-1.5, 3),
        "y": stats.uniform(-10, 10),
        "z": stats.uniform(2.8, 0.6),
    }
    options = {"initial": ranges, "noise": nc.Noise(process=1e-9 / 0.05**0.5)}
    counts = []
    for network in (KANAZAWA, EVOLVING):
        study = nc.monte_carlo(network.replace(options), 1e5, trials=10, solver=PAPER)
        counts.append(np.sum((study["clusters"] == 2) & (study["largest_cluster"] == 3)))
        assert study.success_rate == 0
    # Of 200 runs, 117 and 3 end that way.
    assert counts[0] >= 3
    assert counts[1] <= 1


def test_evolving_weights_act_on_the_dynamics_and_never_go_negative():
    # Nodes 0 and 1 are alike, and give their weight to the edge that drives node 3 from node 2.
    graph = nx.DiGraph([(0, 1), (2, 3)])
    coupling = nc.GapJunction(graph, 0.1, nc.EvolvingWeights(threshold=1e-3, hold=1, step=0.04))
    run = nc.simulate(
        nc.Network(Leak(g=0), coupling, initial={"x": [0, 0, 0, 1]}), 4.5, solver=nc.RK4(0.01)
    )
    assert run.weights.values[0] == approx([0.1, 0.06, 0.02, 0, 0])
    assert run.weights.updates[1] == (approx(2), (0, 1))
    assert run["x"][3, -1] == approx(np.exp(-(0.1 + 0.14 + 0.18 + 1.5 * 0.2)))


def test_clusters_in_a_continuum_and_between_the_first_samples():
    plant = plant_of(lambda t, x, k, u: (0, 0), x=0, k=0)
    line = nc.Network(
        plant, nc.GapJunction(nx.empty_graph(50), 0), initial={"x": 0.004 * np.arange(50)}
    )
    assert max(map(len, clusters(nc.simulate(line, 1)).groups)) == 3
    kicks = {"I.amplitude": [0, 20]}
    neuron = Leak(g=50, I=nc.Pulse(1, 9.51, 0.001))
    pair = nc.Network(neuron, nc.GapJunction(nx.empty_graph(2), 0), initial={}, parameters=kicks)
    assert len(clusters(nc.simulate(pair, 10, solver=nc.RK4(0.001))).groups) == 2


@pytest.mark.slow
def test_one_neuron_of_corson():
    spikes = nc.simulate(HindmarshRoseTransformed(), 30_000, record=[]).spikes
    found = bursts(spikes[spikes > 20_000])
    assert set(found.sizes[1:-1]) == {9}
    assert np.diff(found.starts[1:]) == approx(254.245, abs=0.05)
    assert found.ratio == approx(4.333, abs=0.02)
    assert "bursts of" in drawn(found)


@pytest.mark.slow
def test_the_pair_of_corson():
    pair = nx.path_graph(2)
    assert 1.23 < sync_threshold(corson(pair, 1), "coupling.strength", (1, 1.5)).value < 1.26
    assert transverse_exponent(corson(pair, 1.3), 1e5).value == approx(-0.009, abs=0.001)
    assert [verdict(pair, g).ratio for g in (0.5, 1)] == approx([1.02, 1.47], abs=0.05)
    synchronous = verdict(pair, 1.3)
    assert synchronous.synchronized
    assert np.diff(synchronous.groups[:, 0]) == approx(699.3, abs=0.1)
    assert verdict(pair, 3).synchronized is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("graph", "degree"),
    [
        (nx.complete_graph(4), 3),
        (nx.cycle_graph(6), 2),
        (one_way_ring(5), 1),
        (one_way_ring(8, 2), 2),
    ],
)
def test_the_threshold_falls_with_the_in_degree(graph, degree):
    bounds = 1.1 / degree, 1.5 / degree
    threshold = sync_threshold(
        corson(graph, 1), "coupling.strength", bounds, duration=3e4, points=16
    )
    assert threshold.value * degree == approx(1.29, abs=0.02)


@pytest.mark.slow
def test_burst_synchrony_of_corson():
    chain = nx.path_graph(20, nx.DiGraph)
    strong, weak, oriented = (
        verdict(chain, 3),
        verdict(chain, 1),
        verdict(complete_oriented_graph(20), 3),
    )
    assert (strong.synchronized, weak.synchronized, oriented.synchronized) == (True, False, True)
    assert (strong.matched, oriented.matched) == (1, 1)
    assert (strong.ratio, oriented.ratio) == approx((3.47, 4.06), abs=0.3)
    assert (strong.span, oriented.span) == approx((17.4, 12.6), abs=1)
    assert weak.ratio == approx(1.03, abs=0.05)
    assert "span 1" in drawn(strong)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "onset"), [(5, 1.85), (10, 2.1), (20, 2.4), (30, 2.9)])
def test_the_onset_in_a_chain(size, onset):
    chain = nx.path_graph(size, nx.DiGraph)
    assert verdict(chain, onset + 0.2).synchronized
    assert not all(verdict(chain, onset - gap).synchronized for gap in (0.15, 0.25, 0.35, 0.45))


@given(st.lists(st.integers(1, 1000), min_size=2, max_size=30))
def test_two_means_against_brute_force(intervals):
    d = np.sort(intervals).astype(float)
    costs = [d[:i].var() * i + d[i:].var() * (len(d) - i) for i in range(1, len(d))]
    best = {(d[i], d[i + 1]) for i, cost in enumerate(costs) if cost <= min(costs) + 1e-6}
    assert two_means(np.array(intervals, float)) in best


@given(st.lists(st.sets(st.integers(0, 60), min_size=1, max_size=5), min_size=2, max_size=4))
def test_matching_against_brute_force(trains):
    trains = [np.array(sorted(train), float) for train in trains]
    expected = [
        list(group)
        for group in itertools.product(*trains)
        if all(
            own[np.abs(own - b).argmin()] == a
            for own, a in zip(trains, group, strict=True)
            for b in group
        )
    ]
    assert matching(trains).tolist() == expected


@pytest.mark.slow
def test_tonic_silent_and_lone_trains():
    tonic = np.arange(0, 1000, 10.0)
    assert (len(bursts(tonic)), len(bursts([5])), len(bursts([]))) == (0, 0, 0)
    assert "tonically" in drawn(burst_synchrony([tonic, tonic]))
    resting = nc.Network(HodgkinHuxley(), nc.GapJunction(nx.path_graph(2), 1), initial={})
    for trains in (nc.simulate(resting, 100).spikes, [tonic, [5]], [tonic], []):
        result = burst_synchrony(trains)
        assert result.synchronized is None
        assert drawn(result).startswith("undefined: fewer")
    with pytest.raises(ValueError, match="sampled voltage"):
        bursts([3, 2, 1])


def test_a_thousand_trains_with_a_known_span_and_a_missed_burst():
    pattern = (np.arange(0, 8200, 200)[:, None] + np.arange(0, 50, 10)).ravel()
    trains = [pattern + lag for lag in np.linspace(0, 12, 1000)]
    result = burst_synchrony(trains)
    assert (result.ratio, result.matched, result.span) == approx((16, 1, 12))
    trains[7] = trains[7][(pattern < 4000) | (pattern >= 4200)]
    assert burst_synchrony(trains).matched == approx(39_000 / 39_999)


def test_master_stability_of_a_linear_oscillator_at_complex_eigenvalues():
    plant = plant_of(lambda t, x, y, u: (0.1 * x + y + u, -x), x=0, y=0)
    network = nc.Network(plant, nc.GapJunction(one_way_ring(7), 0.5))
    modes = 1 - np.exp(2j * np.pi * np.arange(1, 7) / 7)
    exact = [np.linalg.eigvals([[0.1 - 0.5 * mode, 1], [-1, 0]]).real.max() for mode in modes]
    result = master_stability(network, modes, 2000)
    assert result.value == approx(exact, abs=1e-4)
    assert "eigenvalue" in drawn(result)
    assert transverse_exponent(network, 2000).value == approx(max(exact), abs=1e-4)
    both = network.replace(
        coupling={
            "a": nc.GapJunction(one_way_ring(7), 0.2),
            "b": nc.GapJunction(one_way_ring(7), 0.3),
        }
    )
    assert transverse_exponent(both, 2000).value == approx(max(exact), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("graph", [nx.star_graph(3), one_way_ring(4)])
def test_the_threshold_agrees_with_direct_simulation(graph):
    network = nc.Network(HindmarshRose(), nc.GapJunction(graph, 1), noise=nc.Noise(process=1e-9))
    threshold = sync_threshold(
        network.replace(noise=None), "coupling.strength", (0.3, 2), duration=3e4
    )
    over = {"coupling.strength": threshold.value * np.array([0.9, 1.1])}
    assert nc.sweep(
        network, 1e4, over=over, trials=2, solver=nc.RK4(0.02)
    ).success_rate.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (corson(nx.path_graph(3), 1), "cannot exist.*in-degrees differ, from 1 to 2"),
        (KANAZAWA.replace(parameters={"I": range(5)}), "cannot exist.*differ in I"),
        (KANAZAWA.replace(noise=nc.Noise(process=1)), "noise"),
        (corson([[0]], 1), "2 to 4,000 nodes"),
        (
            nc.Network(
                Leak(),
                {
                    "a": nc.GapJunction(nx.path_graph(4), 1),
                    "b": nc.GapJunction(nx.star_graph(3), 1),
                },
            ),
            "commute",
        ),
    ],
)
def test_where_the_exponent_is_refused(network, message):
    with pytest.raises(ValueError, match=message):
        transverse_exponent(network, 100)
