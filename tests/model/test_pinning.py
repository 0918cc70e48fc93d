"""Weights in `pinned`, against the linear equations that they give."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import solve_ivp
from systems import Leak

import neurocontrol as nc
from neurocontrol.command.scenario_system import SystemBuilder, classes_with
from neurocontrol.controllers import Diffusive, External
from neurocontrol.plants import FitzHughNagumo

GRAPH = nx.path_graph("cab")
LAPLACIAN = nx.laplacian_matrix(GRAPH).toarray()
START = np.array([1.0, -2.0, 3.0])
CELLS = nc.Network(Leak(), nc.GapJunction(GRAPH, 0.3), initial={"x": START})
WEIGHTS = {"b": -0.4, "c": 1.5}


def solved(weights, common):
    """Return the final states, and the effort."""

    def rates(t, y):
        x = y[:3]
        u = np.clip(-2 * (np.full(3, x.mean()) if common else x), -1, 1)
        effort = u[0] ** 2 if common else np.mean((u * (weights != 0)) ** 2)
        return [*(-x - 0.3 * LAPLACIAN @ x + weights * u), effort]

    *x, effort = solve_ivp(rates, (0, 2), [*START, 0], rtol=1e-11, atol=1e-12).y[:, -1]
    return x, effort


def loop_with(pinned, **options):
    return nc.ClosedLoop(CELLS, 0, Diffusive(2), pinned=pinned, saturation=(-1, 1), **options)


@pytest.mark.parametrize("common", [False, True])
def test_a_node_gets_its_weight_times_u(common):
    loop = loop_with(WEIGHTS, common=common)
    run, (x, effort) = nc.simulate(loop, 2), solved(np.array([1.5, 0, -0.4]), common)
    assert run["plant.x"][:, -1] == approx(x, abs=1e-6)
    assert run.metrics.effort == approx(effort, rel=1e-4)

    values = [0.0, 1.0, 2.5]
    efforts = [solved(np.array([1.5, 0, each]), common)[1] for each in values]
    assert nc.sweep(loop, 2, {"pinned.b": values})["effort"] == approx(efforts, rel=1e-4)


def test_a_weight_is_mismatched():
    loop = loop_with(WEIGHTS, mismatch=nc.Mismatch({"pinned.c": stats.uniform(1, 2)}))
    run = nc.simulate(loop, 2, trial=2)
    x, effort = solved(np.array([run.drawn["pinned.c"], 0, -0.4]), common=False)
    assert run["plant.x"][:, -1] == approx(x, abs=1e-6)
    assert nc.monte_carlo(loop, 2, trials=3)["effort"][2] == approx(effort, rel=1e-4)


def test_a_law_in_python_is_weighted():
    loop = loop_with(WEIGHTS, sample_period=0.5)
    in_python = loop.replace(controller=External(lambda t, measured: -2 * measured.e))
    first, second = (nc.simulate(each, 2, times=[2])["plant.x"] for each in (loop, in_python))
    assert first == approx(second)


def test_weights_in_a_file_and_in_a_scenario(tmp_path):
    cells = nc.Network(FitzHughNagumo(), nc.GapJunction(nx.path_graph(3), 0.1))
    loop = nc.ClosedLoop(cells, 0, Diffusive(1), pinned={2: 0.5, 0: -1})
    run = nc.simulate(loop, 1, times=[1])
    run.save(tmp_path / "run.nc")
    loaded = nc.load(tmp_path / "run.nc").system
    assert loaded == loop
    assert np.array_equal(nc.simulate(loaded, 1, times=[1])["plant.v"], run["plant.v"])
    coupling = {"type": "GapJunction", "graph": {"generator": "chain", "n": 3}, "strength": 0.1}
    table = {
        "plant": {"neuron": {"type": "FitzHughNagumo"}, "coupling": coupling},
        "reference": 0,
        "controller": {"type": "Diffusive", "strength": 1},
        "pinned": {"2": 0.5, "0": -1},
    }
    assert SystemBuilder(tmp_path, classes_with([]))(table, "loop").pinned == loop.pinned


def test_a_series_of_whole_numbers_gives_weights_if_it_can():
    def pinned(series, nodes=range(3)):
        cells = nc.Network(Leak(), nc.GapJunction(nx.path_graph(nodes), 1))
        return nc.ClosedLoop(cells, 0, Diffusive(1), pinned=series).pinned

    for doubtful in (pd.Series({0: 2, 1: 1}), pd.Series([2, 1, 0])):
        with pytest.warns(UserWarning, match="taken as weights"):
            assert pinned(doubtful) == doubtful.to_dict()
    assert pinned(pd.Series({2: 5})) == {2: 5}
    assert pinned(pd.Series([2.0, 1.0, 0.0])) == {0: 2, 1: 1, 2: 0}
    assert pinned(pd.Series([2, 1, 3]), "cab") == {"c": 2, "a": 1, "b": 3}
    assert pinned(pd.Series([2, 1], index=[7, 8])) == (2, 1)
    assert pinned(pd.Series([30, 10]), [10, 20, 30]) == (30, 10)
    assert pinned(pd.Series(["b", "c"]), "cab") == ("b", "c")


def test_the_forms_of_pinned():
    assert loop_with(pd.Series(WEIGHTS)).pinned == WEIGHTS
    assert loop_with(pd.Series({"a": 2, "b": 1})).pinned == {"a": 2, "b": 1}
    assert loop_with({"a": 1}).pinned == {"a": 1}
    assert loop_with({"a": 1, "b": 0, "c": 1}).pinned == ("c", "a")
    assert loop_with(GRAPH.nodes).pinned == ("c", "a", "b")
    assert loop_with(["a", "b"]).replace({"pinned.b": 2}).pinned == {"a": 1, "b": 2}
    dotted = nc.Network(Leak(), nc.GapJunction(nx.path_graph(["L2.3", "L5"]), 1))
    loop = nc.ClosedLoop(dotted, 0, Diffusive(1)).replace({"pinned.L2.3": 2})
    assert loop.pinned == {"L2.3": 2, "L5": 1}
    for wrong, message in [({"d": 0.5}, "no node 'd'"), ({"a": np.nan}, r"pinned\['a'\]")]:
        with pytest.raises(ValueError, match=message):
            loop_with(wrong)
    rows = nc.Network(Leak(), nc.GapJunction(1 - np.eye(3), 1))
    for doubtful in ([1, 0, 1], np.array([1.0, 2.0, 0.0])):
        with pytest.warns(UserWarning, match="looks like their weights"):
            nc.ClosedLoop(rows, 0, Diffusive(1), pinned=doubtful)
