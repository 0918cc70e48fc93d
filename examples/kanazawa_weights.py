"""Kanazawa, Uwate and Nishio, "Synchronization of Hindmarsh Rose neurons by temporal evolution of
coupling strengths". Pass --quick for a smaller study."""

import sys

import matplotlib.pyplot as plt
import networkx as nx
from scipy.stats import uniform

import neurocontrol as nc
from neurocontrol.plants import HindmarshRose

trials, duration = (2, 2e4) if "--quick" in sys.argv else (200, 1e5)
solver = nc.RK4(0.05)
fixed = nc.Network(
    HindmarshRose(r=0.0021, I=3.281),
    nc.GapJunction(nx.complete_graph(range(1, 6)), strength=0.2),
    initial={
        "x": [-0.80, -0.79, -0.66, -0.81, -0.65],
        "y": [-2.36, -2.36, -1.39, -2.36, -1.39],
        "z": [3.352, 3.352, 3.354, 3.352, 3.354],
    },
)
evolving = fixed.replace({"coupling.adaptation": nc.EvolvingWeights()})

figure, axes = plt.subplots(3, figsize=(9, 8), layout="constrained")
groups = nc.analysis.clusters(nc.simulate(fixed, 1e4, solver=solver, record=["x"]), hold=6500)
print(f"Fixed weights, published as the groups 1, 2, 4 and 3, 5:\n{groups}")
groups.plot(ax=axes[0])
run = nc.simulate(evolving, 6e4, solver=solver, record=["x"])
nc.analysis.clusters(run).plot(ax=axes[1])
run.weights.plot(ax=axes[2])
axes[0].set_title("fixed", loc="right")
axes[1].set_title("evolving", loc="right")
figure.savefig("kanazawa_weights.png")

print("\nThe paper finds that the rule leads to full synchrony. At this total weight, though:")
print(nc.analysis.transverse_exponent(fixed, 5 * duration))

# Without noise, states become equal to the last bit and can never part again.
starts = {"x": uniform(-1.5, 3), "y": uniform(-10, 10), "z": uniform(2.8, 0.6)}
noise = nc.Noise(process=1e-9 / 0.05**0.5)
print(f"\nOf {trials} random starts: end as 3 + 2, have a spell of full synchrony, end in it")
for name, network in {"fixed": fixed, "evolving": evolving}.items():
    varied = network.replace(initial=starts, noise=noise)
    study = nc.monte_carlo(varied, duration, trials=trials, solver=solver)
    split = (study["clusters"] == 2) & (study["largest_cluster"] == 3)
    print(
        f"{name:10}",
        split.sum(),
        (study["longest_synchrony"] >= 6500).sum(),
        study["converged"].sum(),
    )
