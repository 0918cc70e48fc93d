"""Figures 1, 3 to 5, 7 and 8 of Corson, Balev and Aziz-Alaoui, "Detection of synchronization
phenomena in networks of Hindmarsh-Rose neuronal models". Pass --quick for a coarse version."""

import sys

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import neurocontrol as nc
from neurocontrol.plants import HindmarshRoseTransformed

quick = "--quick" in sys.argv
neuron, transient, end = HindmarshRoseTransformed(), *((4000, 7000) if quick else (20_000, 30_000))
figure, axes = plt.subplot_mosaic("aabcc;defgh;ijkll", figsize=(18, 11), layout="constrained")


def network(graph, strength):
    return nc.Network(neuron, nc.ChemicalSynapse(graph, strength))


def bursting(graph, strength):
    run = nc.simulate(network(graph, strength), end, record=[], solver=nc.Adaptive(1e-6, 1e-6))
    return nc.analysis.burst_synchrony(run.spikes, transient=transient)


last = np.arange(end - 1500, end, 0.2)
lone = nc.simulate(neuron, end, times=last)
lone.plot(["x"], ax=axes["a"])
ratio = nc.analysis.bursts(lone.spikes[lone.spikes > transient]).ratio
print(f"Interval ratio of a lone neuron: published about 4.2, computed {ratio:.3f}")

sizes = np.arange(2, 5 if quick else 11)
options = {"duration": 2e4, "points": 16} if quick else {}
thresholds = [
    nc.analysis.sync_threshold(
        network(nx.complete_graph(n), 1),
        "coupling.strength",
        np.array([1, 1.6]) / (n - 1),
        **options,
    ).value
    for n in sizes
]
axes["b"].plot(sizes, thresholds[0] / (sizes - 1), label="g*/d")
axes["b"].plot(sizes, thresholds, "o", label="computed")
axes["b"].set(xlabel="nodes", ylabel="threshold of complete synchrony")
axes["b"].legend()
print(f"Threshold × in-degree: published constant, computed {(thresholds * (sizes - 1)).round(3)}")

bursting(nx.path_graph(5, nx.DiGraph), 1.5).plot(ax=axes["c"])
axes["c"].set_xlim(end - 1500, end)
for strength, key in zip((0.1, 0.5, 1.0, 1.3, 3.0), "defgh", strict=True):
    nc.simulate(network(nx.path_graph(2), strength), end, times=last, nodes=[0]).plot(
        ["x"], ax=axes[key]
    )
    axes[key].set_title(f"g = {strength}", loc="left")
    axes[key].set_ylim(-2.3, 2)

strengths = np.arange(1, 4.01, 1.0 if quick else 0.1)
sizes = (5, 20) if quick else (5, 10, 20, 30)
builders = {
    "chain": lambda n: nx.path_graph(n, nx.DiGraph),
    "oriented": nc.graphs.complete_oriented_graph,
}
for name, build in builders.items():
    results = {n: [bursting(build(n), g) for g in strengths] for n in sizes}
    for key, indicator in zip("ijk", ("ratio", "matched", "span"), strict=True):
        axes[key].plot(strengths, [getattr(r, indicator) for r in results[20]], ".-", label=name)
        axes[key].set(xlabel="strength", ylabel=indicator)
    failures = [
        [g for g, r in zip(strengths, results[n], strict=True) if not r.synchronized] for n in sizes
    ]
    onsets = [
        min(strengths[strengths > max(failed, default=0)], default=np.inf) for failed in failures
    ]
    axes["l"].plot(sizes, onsets, "o-", label=name)
    print(f"Onset of burst synchrony, {name}, sizes {sizes}: {np.round(onsets, 2)}")
axes["l"].set(xlabel="nodes", ylabel="onset of burst synchrony")
axes["l"].legend()
print("Published: it grows with a chain's length, and is constant in a complete oriented graph.")
print("The published loss of synchrony at large strengths does not appear. At g = 20:")
print(bursting(nc.graphs.complete_oriented_graph(5 if quick else 20), 20))

for key, number in zip("abcdil", (1, 3, 4, 5, 7, 8), strict=True):
    axes[key].set_title(f"Fig. {number}", loc="right")
figure.savefig("corson_figures.png")
