"""One large network on several threads has the bits that it has on one."""

import threading

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from scipy.sparse.linalg import expm_multiply
from systems import Leak

import neurocontrol as nc
from neurocontrol.controllers import MEC, External
from neurocontrol.kernel import thread_team
from neurocontrol.plants import HindmarshRose, Izhikevich

GRAPH = nx.watts_strogatz_graph(150, 4, 0.3, seed=1)
CHAOTIC = nc.Network(HindmarshRose(), nc.GapJunction(GRAPH, 0.05))


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(thread_team, "LEAST_NODES", 16)


def test_the_threads_run_and_give_the_right_answer(monkeypatch):
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: (started.append(self), start(self)))
    first = np.random.default_rng(0).normal(size=150)
    network = nc.Network(Leak(g=0), nc.GapJunction(GRAPH, 1), initial={"x": first})
    run = nc.simulate(network, 1, times=[1], workers=3)
    assert run["x"][:, 0] == approx(expm_multiply(-1.0 * nx.laplacian_matrix(GRAPH), first))
    assert len(started) == 2
    assert not any(thread.is_alive() for thread in started)


slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("system", "solver"),
    [
        (CHAOTIC, None),
        (nc.ClosedLoop(CHAOTIC, HindmarshRose(), MEC(1, 0.5), pinned=range(0, 150, 3)), None),
        (CHAOTIC.replace({"coupling.delay": 0.01}), None),
        pytest.param(CHAOTIC, nc.Stiff(), marks=slow),
        pytest.param(CHAOTIC.replace(neuron=Izhikevich()), nc.RK4(0.05), marks=slow),
        pytest.param(CHAOTIC.replace(noise=nc.Noise(process=0.1)), nc.Heun(0.01), marks=slow),
    ],
)
def test_the_bits_do_not_depend_on_the_workers(system, solver):
    times = np.linspace(0, 15, 4)
    alone, *others = (
        nc.simulate(system, 15, times=times, solver=solver, workers=count) for count in (1, 2, 7)
    )
    assert sum(map(len, alone.spikes)) > 100
    for run in others:
        assert run.metrics == alone.metrics
        assert run.to_xarray().equals(alone.to_xarray())
        assert all(map(np.array_equal, run.spikes, alone.spikes))


def test_an_error_dismisses_the_threads():
    law, before = External(lambda t, measured: 1 / (t < 0.5)), threading.active_count()
    with pytest.raises(ZeroDivisionError):
        nc.simulate(nc.ClosedLoop(CHAOTIC, 0, law, sample_period=0.1), 1, workers=2)
    assert threading.active_count() == before


def test_bad_workers():
    with pytest.raises(ValueError, match="workers"):
        nc.simulate(CHAOTIC, 1, workers=0)
