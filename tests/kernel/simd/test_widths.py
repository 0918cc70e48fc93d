"""Every result keeps its bits at every number of lanes."""

import networkx as nx
import numpy as np
import pytest
from systems import ROUGH, same

import neurocontrol as nc
from neurocontrol.controllers import DelayedFeedback, SlidingMode
from neurocontrol.kernel import batch
from neurocontrol.kernel.simd.width import FULL_WIDTH, MOST_LANES, padded, width_for
from neurocontrol.plants import FitzHughNagumo, HodgkinHuxley, Izhikevich

LOOPS = {
    "mismatch and held noise": ROUGH,
    "white noise": ROUGH.replace({"noise.process": 0.1}),
    "stiff gates": nc.ClosedLoop(
        HodgkinHuxley(I=-100), 0, DelayedFeedback(0.1, 2), mismatch=nc.Mismatch(0.05)
    ),
    "resets and sliding": nc.ClosedLoop(
        Izhikevich(I=10), -60, SlidingMode(20, width=0), switch_on=30, mismatch=nc.Mismatch(0.05)
    ),
}


def at_widths(work, widths, monkeypatch):
    results = []
    for width in widths:
        monkeypatch.setattr(batch, "width_for", lambda *work, width=width: width)
        results.append(work())
    return results


def test_no_work_pays_for_many_idle_lanes():
    assert [width_for(n) for n in (1, 2, 8, 1000)] == [1, 4, 4, FULL_WIDTH]
    for nodes in range(1, 100):
        assert nodes <= padded(nodes) < nodes + MOST_LANES
        assert padded(nodes) % width_for(padded(nodes)) == 0


@pytest.mark.slow
@pytest.mark.parametrize("loop", LOOPS.values(), ids=LOOPS)
def test_trials(loop, monkeypatch):
    first, *rest = at_widths(
        lambda: nc.monte_carlo(loop, 60, trials=19), (1, 4, 8, 16), monkeypatch
    )
    assert all(same(first, other) for other in rest)


@pytest.mark.slow
@pytest.mark.parametrize("count", [13, 48, 70])
@pytest.mark.parametrize("kind", ["edges", "stiff", "common", "noise"])
def test_networks(kind, count, monkeypatch):
    graph = nx.watts_strogatz_graph(count, 4, 0.3, seed=1) if kind != "common" else None
    coupling = nc.GapJunction(graph or nc.graphs.all_to_all(count), 0.1)
    noise = nc.Noise(process=0.1) if kind == "noise" else None
    cell = FitzHughNagumo(I=0.5, epsilon=1e5 if kind == "stiff" else 0.08)
    system = nc.Network(cell, coupling, noise=noise)
    if kind == "common":
        system = nc.ClosedLoop(system, 0, DelayedFeedback(0.1, 3), common=True)
    times = np.arange(40)
    narrow, wide = at_widths(lambda: nc.simulate(system, 40, times=times), (4, 16), monkeypatch)
    assert narrow.metrics == wide.metrics
    assert all(np.array_equal(narrow[name], wide[name]) for name in narrow)
