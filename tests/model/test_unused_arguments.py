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
        lambda: nc.GapJunction(edge(conductance=2), 1),
        lambda: nc.GapJunction(edge(weight=3, g=2), 1, delay=2),
        lambda: Leak().replace({"g": 1}, g=2),
        lambda: LOOP.replace({"switch_on": 1}, switch_on=2),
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


def test_events_as_a_property_are_told_to_be_a_method():
    class Resetting(Leak):
        @property
        def events(self):
            return lambda t, x: {"spike": nc.when(x[0] >= 1, {"x": 0})}

    with pytest.warns(UserWarning, match="is a property, and must be a method"):
        nc.simulate(Resetting(), 1)


def test_a_masked_entry_is_no_edge():
    matrix = np.ma.masked_equal([[0, -999], [2, 0]], -999)
    assert list(nc.GapJunction(matrix, 1).graph.weights) == [2]


def test_attributes_that_agree_or_mean_something_else_are_not():
    nc.GapJunction(nx.karate_club_graph(), 1)
    nc.GapJunction(edge(weight=3, synapses=3, id=7, edgeId="8", seen=True), 1)
    LOOP.replace({"sample_period": None, "noise": nc.Noise(), "noise.process": 1})
    assert nc.GapJunction(edge(delay=2, colour="red"), 1, delay=2).delay == 2
    assert nc.GapJunction(edge(delay=0, weight=3, strength="high"), 1).graph.weights[0] == 3
