"""Puebla et al.'s case of two different plants that follow one reference."""

import networkx as nx

import neurocontrol as nc
from neurocontrol.controllers import MEC
from neurocontrol.plants import HindmarshRose

plants = nc.Network(
    HindmarshRose(),
    nc.GapJunction(nx.empty_graph(["first", "second"]), strength=0),
    initial=[(0.2, 0.2, 0.2), (0.15, 0.15, 0.15)],
    parameters={"I": [2.8, 3.0]},
)
loop = nc.ClosedLoop(
    plants, HindmarshRose(I=3.2), MEC(1, 0.5), saturation=(-2.8, None), switch_on=400
)
run = nc.simulate(loop, 2000)
print(run.metrics)
print(f"Each input ends at the current that its plant lacks: {run['u'][:, -1].round(4)}")
run.plot(["plant.x", "e", "u"]).savefig("puebla_three_neurons.png")
