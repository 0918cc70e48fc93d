"""Values go to the node that they are labelled with, whatever the order."""

import pickle
from contextlib import nullcontext

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm
from systems import Leak, plant_of

import neurocontrol as nc
from neurocontrol.controllers import Diffusive, LyapunovFeedback
from neurocontrol.execution.default_starts import warn_if_scattered_too_far
from neurocontrol.execution.experiment import Experiment
from neurocontrol.model.networks.node_labels import positions
from neurocontrol.plants import FitzHughNagumo

BAC = nx.empty_graph("BAC")
SHUFFLED = nx.DiGraph([(0, 2), (2, 1)])
STARTS = pd.DataFrame({"w": [10, 20, 30], "v": [1, 2, 3]}, index=list("ABC"))
CURRENTS = pd.Series({"A": 1, "B": 2, "C": 3})
ONE_EDGE = np.array([[0, 5, 0], [0, 0, 0], [0, 0, 0]])


def network(graph=BAC, neuron=None, **options):
    return nc.Network(neuron or Leak(), nc.GapJunction(graph, 1), **options)


def by_node(built, values):
    return dict(zip(built.nodes, values, strict=True))


def edges(graph):
    ends = zip(graph.sources, graph.targets, strict=True)
    return {(graph.nodes[a], graph.nodes[b]) for a, b in ends}


def beside(graph, matrix):
    couplings = {"first": nc.GapJunction(graph, 1), "second": nc.GapJunction(matrix, 1)}
    return edges(nc.Network(Leak(), couplings).coupling["second"].graph)


NAMINGS = [lambda i: i, lambda i: 7 * i + 1, "cell {}".format, lambda i: (i // 2, i % 2)]


@given(st.integers(2, 20), st.sampled_from(NAMINGS), st.integers(0, 99))
def test_no_answer_depends_on_the_names_or_order_of_the_nodes(size, name, seed):
    rng = np.random.default_rng(seed)
    A, B = rng.random((2, size, size)) * (rng.random((2, size, size)) < 0.3)
    start, drive = rng.normal(size=(2, size))
    pinned = rng.random(size) < 0.5
    names = pd.Index([name(i) for i in range(size)], tupleize_cols=False)

    def shuffled(table):
        return table.iloc[rng.permutation(size)]

    graph = nx.empty_graph(names[rng.permutation(size)], nx.DiGraph)
    graph.add_weighted_edges_from((names[j], names[i], A[j, i]) for j, i in np.argwhere(A))
    frame = shuffled(shuffled(pd.DataFrame(B, names, names)).T).T
    built = nc.Network(
        Leak(),
        {"graph": nc.GapJunction(graph, 1), "frame": nc.GapJunction(frame, 1)},
        initial=shuffled(pd.DataFrame({"x": start}, names)),
        parameters={"I": shuffled(pd.Series(drive, names))},
    )
    loop = nc.ClosedLoop(built, 0, Diffusive(2), pinned=names[pinned])
    run = nc.simulate(loop, 1, times=[1], band=0.01)

    M = (A + B).T - np.diag((A + B).sum(0) + 1 + 2 * pinned)
    rest = -np.linalg.solve(M, drive)
    exact = dict(zip(names, rest + expm(M) @ (start - rest), strict=True))
    assert by_node(run, run["e"][:, 0]) == approx(exact, abs=1e-6)


def test_random_draws_follow_the_place_and_not_the_name():
    def starts(nodes):
        built = network(nx.empty_graph(nodes))
        drawn = Experiment(built, 1).inputs(np.arange(2))[0]
        return drawn["neuron.initial.x"].tolist()

    assert starts("ABC") == starts("CAB") == starts(3)


@pytest.mark.parametrize(
    "initial",
    [
        STARTS,
        STARTS.T,
        STARTS.to_dict(),
        STARTS.to_dict("series"),
        STARTS.to_dict("index"),
        {"C": (3, 30), "A": (1, 10), "B": (2, 20)},
        [STARTS.loc[node] for node in "BAC"],
        xarray.DataArray(STARTS),
        pd.DataFrame([[2, 20], [1, 10], [3, 30]]),
    ],
)
def test_initial_states_in_any_labelled_form(initial):
    built = network(neuron=FitzHughNagumo(), initial=initial)
    assert (list(built.initial["v"]), list(built.initial["w"])) == ([2, 1, 3], [20, 10, 30])


@pytest.mark.parametrize(
    ("graph", "values", "expected"),
    [
        (BAC, CURRENTS, [2, 1, 3]),
        (BAC, CURRENTS.to_dict(), [2, 1, 3]),
        (BAC, CURRENTS.to_xarray(), [2, 1, 3]),
        (BAC, pd.Series([1, 2, 3]), [1, 2, 3]),
        (SHUFFLED, pd.Series([1, 2, 3]), [1, 3, 2]),
        (SHUFFLED, [1, 2, 3], [1, 2, 3]),
        (SHUFFLED, {"0": 1, "1": 2, "2": 3}, [1, 3, 2]),
        (nx.empty_graph([1, 2, 3]), pd.Series([1, 2, 3]), [1, 2, 3]),
        (ONE_EDGE, pd.Series([1, 2, 3], [2, 0, 1]), [2, 3, 1]),
    ],
)
def test_parameters_by_label_or_in_order(graph, values, expected):
    assert list(network(graph, parameters={"I": values}).parameters["I"]) == expected


def test_values_stay_with_their_nodes_when_the_graph_is_replaced():
    built = network(parameters=CURRENTS.to_frame("I"), initial=CURRENTS)
    changed = pickle.loads(pickle.dumps(built)).replace({"coupling.graph": nx.path_graph("CBA")})
    assert by_node(changed, changed.parameters["I"]) == CURRENTS.to_dict()
    assert by_node(changed, changed.initial["x"]) == CURRENTS.to_dict()
    with pytest.raises(ValueError, match="lacks 'D'"):
        built.replace({"coupling.graph": nx.path_graph("ABD")})
    loop = nc.ClosedLoop(changed, Leak(), LyapunovFeedback(1), model=built)
    assert list(Experiment(loop, 1).inputs(np.arange(1))[0]["model.neuron.I"][0]) == [3, 2, 1]


def test_a_matrix_beside_a_graph():
    labelled = pd.DataFrame(ONE_EDGE, list("ABC"), list("ABC"))
    assert beside(SHUFFLED, ONE_EDGE) == beside(nx.empty_graph([2, 0, 1]), ONE_EDGE) == {(0, 1)}
    assert beside(BAC, ONE_EDGE) == {("B", "A")}
    assert beside(BAC, labelled[list("CAB")]) == {("A", "B")}
    assert beside(BAC, labelled.reset_index(drop=True)) == {("A", "B")}
    assert beside(SHUFFLED, pd.DataFrame(ONE_EDGE).rename(columns=str)[["2", "1", "0"]]) == {(0, 1)}
    from_one = nx.relabel_nodes(SHUFFLED, lambda i: i + 1)
    assert beside(from_one, nx.to_numpy_array(from_one)) == set(from_one.edges)
    assert len(beside(from_one, 1 - np.eye(3))) == 6


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: beside(SHUFFLED, nx.to_numpy_array(SHUFFLED)), "as if it had the graph's order"),
        (lambda: beside(nx.empty_graph([3, 1, 2]), ONE_EDGE), "taken in the graph's order"),
        (lambda: network(ONE_EDGE, parameters={"I": CURRENTS}), "matrix have none"),
        (
            lambda: network(nx.empty_graph([3, 1, 2]), initial={"x": pd.Series([1] * 3)}),
            "no labels",
        ),
    ],
)
def test_a_doubtful_order_is_reported(build, message):
    with pytest.warns(UserWarning, match=message):
        build()


def test_choosing_nodes():
    nodes = network(pd.DataFrame(ONE_EDGE, list("BAC"), list("BAC"))).nodes
    assert positions(CURRENTS > 1, nodes) == positions({"A": 0, "B": 1, "C": 1}, nodes) == [0, 2]
    assert positions(pd.Series(["B", "C"]), nodes) == positions([0, 2], nodes) == [0, 2]
    graph = pd.DataFrame(ONE_EDGE, list("BAC"), list("BAC"))
    mask = {"A": False, "B": True, "C": False}
    assert nc.ClosedLoop(network(graph), 0, Diffusive(1), pinned=mask).pinned == ("B",)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: network(parameters={"I": CURRENTS[:2]}), "lacks 'C'"),
        (lambda: network(parameters={"I": CURRENTS.rename({"C": "D"})}), "'D', which is no node"),
        (lambda: network(parameters={"I": CURRENTS[list("ABCA")]}), "repeats 'A'"),
        (lambda: network(ONE_EDGE, parameters={"I": pd.Series(1, [1, 2, 3])}), "lacks 0"),
        (lambda: network(initial=STARTS), "no state"),
        (lambda: network(initial=[{"y": 1}] * 3), "labelled y"),
        (lambda: network(initial=STARTS.set_axis(["x", "x"], axis=1)), "several columns"),
        (lambda: network(pd.DataFrame(ONE_EDGE, list("ABC"), list("ABD"))), "lacks 'C'"),
        (lambda: network(pd.DataFrame(ONE_EDGE, list("ABA"), list("ABA"))), "repeats 'A'"),
        (lambda: network(nx.to_pandas_edgelist(nx.path_graph(3))), "from_pandas_edgelist"),
        (lambda: beside(BAC, nx.empty_graph("ABD")), "lacks 'C'"),
        (lambda: nc.ClosedLoop(network(), 0, Diffusive(1), pinned=[0]), "no node 0"),
        (lambda: nc.ClosedLoop(network(ONE_EDGE), 0, Diffusive(1), pinned=[True] * 3), "by name"),
    ],
)
def test_labels_that_do_not_match(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.parametrize(
    ("dynamics", "start", "is_small"),
    [
        (lambda t, x, u: ((-0.07 - x) / 0.02 + u,), -0.065, True),
        (lambda t, x, u: (1e-9 - x + u,), 0, True),
        (lambda t, x, u: (-x * np.exp(-x / 0.018) + u,), 0, True),
        (lambda t, x, u: (u - x,), 0, False),
        (lambda t, x, u: (u - x + x**2,), -0.1, False),
        (lambda t, x, u: (u - x**5,), 0, False),
        (lambda t, x, u: (x - x**3 + u,), 1e-6, False),
        (lambda t, x, u: (np.tanh(100 * x - 5) - x + u,), 0.01, False),
        (lambda t, x, u: (-65 - x + u,), -65, False),
    ],
)
def test_default_starts_that_do_not_suit_the_neuron(dynamics, start, is_small):
    neuron = plant_of(dynamics, x=start)
    built = network(neuron=neuron)
    with pytest.warns(UserWarning, match="no output_scale") if is_small else nullcontext():
        warn_if_scattered_too_far(built)
    type(neuron).output_scale = 0.1
    warn_if_scattered_too_far(built)
