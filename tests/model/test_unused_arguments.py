"""What is given and cannot be used gets a word."""

import networkx as nx
import numpy as np
import pytest
from systems import Leak

import neurocontrol as nc
from neurocontrol.controllers import Diffusive, Kalman

PAIR = nc.Network(Leak(), nc.GapJunction(nx.path_graph(2), 1))
LOOP = nc.ClosedLoop(Leak(), 0, Diffusive(1))


def edge(**attributes):
    return nx.Graph([(0, 1, attributes)])


@pytest.mark.parametrize(
    "give",
    [
        lambda: nc.GapJunction(edge(delay=2), 1),
        lambda: nc.GapJunction(edge(delay=2), 1, delay=3),
        lambda: nc.ChemicalSynapse(nx.MultiDiGraph(edge(Delay_ms="2")), 1),
        lambda: PAIR.replace({"coupling.graph": edge(delay=2)}),
        lambda: nc.GapJunction(edge(Weight=2), 1),
        lambda: nc.Mismatch(0.1, only={"g": 0.3}),
        lambda: Kalman(Diffusive(1), measurement=1, process=1, estimate={"g": 2.0}),
        lambda: nc.simulate(PAIR, 1, band=1, record={"x": False}),
        lambda: nc.simulate(PAIR, 1, band=1, nodes={0: 0.5}),
        lambda: nc.ClosedLoop(PAIR, 0, Diffusive(1), pinned={0: nc.Sine(1, 1)}),
        lambda: nc.when(True, {"v": 0}, refractory=1, hold={"v": -65}),
        lambda: nc.when(True, {"v": 0}, hold=["v"]),
        lambda: PAIR.replace(parameters={"g": [1, 2]}).replace({"neuron.g": 3}),
        lambda: LOOP.replace(mismatch=nc.Mismatch({"plant.g": 2})).replace({"plant.g": 3}),
        lambda: PAIR.replace(noise=nc.Noise(process=1, period=0.1)),
        lambda: Diffusive(1).to_control(reference=Leak()),
        lambda: nc.Trace([0, 1, 2], np.ma.masked_greater([1, 99, 1], 50)),
    ],
)
def test_what_has_no_effect_is_reported(give):
    with pytest.warns(UserWarning, match="no effect"):
        give()


def test_a_masked_entry_is_no_edge():
    matrix = np.ma.masked_equal([[0, -999], [2, 0]], -999)
    assert list(nc.GapJunction(matrix, 1).graph.weights) == [2]


def test_attributes_that_agree_or_mean_something_else_are_not():
    assert nc.GapJunction(edge(delay=2, colour="red"), 1, delay=2).delay == 2
    assert nc.GapJunction(edge(delay=0, weight=3, strength="high"), 1).graph.weights[0] == 3
