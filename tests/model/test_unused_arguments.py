"""What is given and cannot be used gets a word."""

import networkx as nx
import pytest
from systems import Leak

import neurocontrol as nc
from neurocontrol.controllers import Diffusive, Kalman

PAIR = nc.Network(Leak(), nc.GapJunction(nx.path_graph(2), 1))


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
        lambda: nc.Mismatch(0.1, only={"a": 0.3}),
        lambda: Kalman(Diffusive(1), measurement=1, process=1, estimate={"a": 2.0}),
        lambda: nc.simulate(PAIR, 1, band=1, record={"x": False}),
        lambda: nc.simulate(PAIR, 1, band=1, nodes={0: 0.5}),
        lambda: nc.ClosedLoop(PAIR, 0, Diffusive(1), pinned={0: nc.Sine(1, 1)}),
        lambda: nc.when(True, {"v": 0}, refractory=1, hold={"v": -65}),
        lambda: nc.when(True, {"v": 0}, hold=["v"]),
    ],
)
def test_what_has_no_effect_is_reported(give):
    with pytest.warns(UserWarning, match="no effect"):
        give()


def test_attributes_that_agree_or_mean_something_else_are_not():
    assert nc.GapJunction(edge(delay=2, colour="red"), 1, delay=2).delay == 2
    assert nc.GapJunction(edge(delay=0, weight=3, strength="high"), 1).graph.weights[0] == 3
