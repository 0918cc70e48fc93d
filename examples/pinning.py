"""Make a small world of 100 chaotic neurons follow a reference, by controlling a few of them."""

import networkx as nx

import neurocontrol as nc
from neurocontrol.controllers import MEC
from neurocontrol.plants import HindmarshRose

graph = nx.connected_watts_strogatz_graph(100, k=6, p=0.2, seed=1)
network = nc.Network(HindmarshRose(I=3.2), nc.GapJunction(graph, strength=4))
hubs = sorted(graph, key=graph.degree, reverse=True)
loop = nc.ClosedLoop(network, HindmarshRose(initial=(-1, -4, 3)), MEC(0.2, 0.1), switch_on=500)

for count in (5, 15, 30):
    run = nc.simulate(loop.replace(pinned=hubs[:count]), 2000, record=["e", "u"])
    followers = run.node_metrics["converged"].sum()
    print(f"{count} pinned: {followers} nodes follow, largest error {run.metrics.steady_peak:.2g}")
run.plot().savefig("pinning.png")

rough = run.system.replace(mismatch=nc.Mismatch(0.01))
print(nc.monte_carlo(rough, 1500, trials=8, band=0.1))
