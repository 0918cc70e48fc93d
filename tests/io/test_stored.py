"""Files that earlier releases wrote. Never write them again: add new ones for a new format."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy import stats
from systems import ROOT, Leak, proportional

import neurocontrol as nc
from neurocontrol.controllers import MEC
from neurocontrol.plants import FitzHughNagumo, HodgkinHuxley

FOLDER = ROOT / "tests" / "stored"
LOOP = nc.ClosedLoop(
    plant=HodgkinHuxley.absolute(I=2 + nc.Pulse(5, 1, 1) + nc.Trace([0, 9], [0, 1])),
    reference=HodgkinHuxley.absolute(I=10),
    controller=MEC(0.2, 0.1),
    saturation=(None, 200),
    switch_on=1,
    mismatch=nc.Mismatch({"plant.g_K": stats.uniform(30, 12)}),
    noise=nc.Noise(measurement=0.1),
    disturbance=nc.Sine(1, 3),
    sample_period=0.02,
    delay=0.02,
)
NETWORK = nc.Network(
    FitzHughNagumo(),
    {
        "gap": nc.GapJunction(nx.path_graph("abc"), 1, nc.EvolvingWeights(0.1, 20, 0.01)),
        "chemical": nc.ChemicalSynapse(np.eye(3, k=1), 0.01),
    },
    parameters={"I": [0.5, 0.51, 0.52]},
)
OWN = proportional(1, Leak(I=1), mismatch=nc.Mismatch(0.1))
SOLVER = nc.Adaptive()  # the default of the release that wrote format 1
SOURCES = {
    "run": lambda: nc.simulate(LOOP, 10, times=np.arange(11), seed=5, trial=2, solver=SOLVER),
    "sweep": lambda: nc.sweep(
        LOOP, 10, over={"controller.tau_c": [0.2, 0.4]}, trials=3, seed=5, solver=SOLVER
    ),
    "network": lambda: nc.simulate(
        NETWORK, 100, times=[0, 50, 100], nodes=["c", "a"], solver=SOLVER
    ),
    "pinned": lambda: nc.monte_carlo(
        nc.ClosedLoop(NETWORK, 0, MEC(1, 0.5), pinned=["b"], mismatch=nc.Mismatch(0.05)),
        20,
        trials=2,
        solver=SOLVER,
    ),
    "own": lambda: nc.monte_carlo(OWN, 5, trials=3, solver=SOLVER, band=0.01),
}


@pytest.mark.parametrize("name", SOURCES)
def test_format_1_opens_whole_and_still_means_the_same(name):
    path = FOLDER / f"format1_{name}.nc"
    stored, fresh = nc.load(path, system=OWN if name == "own" else None), SOURCES[name]()
    assert (stored.system, stored.solver, stored.seed) == (fresh.system, fresh.solver, fresh.seed)
    assert list(stored)
    for column in stored:
        assert stored[column] == approx(fresh[column], rel=1e-5, abs=1e-6)
    if isinstance(stored, nc.Run):
        assert np.hstack(stored.spikes) == approx(np.hstack(fresh.spikes), rel=1e-5)
        assert vars(stored.metrics) == approx(vars(fresh.metrics), rel=0.02)
    else:
        assert stored.replay(stored.worst()).metrics.ise == approx(stored["ise"].max(), rel=1e-5)
    nc.load(path).plot()


def test_format_1_keeps_a_networks_nodes_and_weights():
    run = nc.load(FOLDER / "format1_network.nc")
    assert run.nodes == ("c", "a")
    assert {edge for _, edge in run.weights.updates} == {("a", "b"), ("b", "c")}
