"""Figures 1 to 6 of Nguyen, "Dynamic analysis and synchronization of two uncoupled chaotic
Hindmarsh-Rose neurons"."""

import matplotlib.pyplot as plt
import numpy as np

import neurocontrol as nc
from neurocontrol.controllers import LyapunovFeedback
from neurocontrol.plants import HindmarshRose

neuron = HindmarshRose(x_rest=-1.56, I=3.1, initial=(0.3, 0.3, 3.0))
figure, axes = plt.subplot_mosaic(
    "abc;def;ghi",
    figsize=(15, 12),
    layout="constrained",
    per_subplot_kw={"g": {"projection": "3d"}},
)

dissection = nc.analysis.fast_slow(neuron.replace(I=2.2), slow="z")
dissection.plot(ax=[axes["a"], axes["b"]])
dissection.burst.plot(["x", "z"], ax=[axes["c"], axes["f"]])
print(f"Bursting: published fold/homoclinic, computed {dissection.kind}\n{dissection}\n")

diagram = nc.analysis.isi_diagram(neuron, over={"I": np.arange(1, 3.6, 0.005)}, duration=5000)
diagram.plot(ax=axes["d"])
print("regime    published  computed onset")
regimes = ["period 1", "period 2", "period 3", "period 4", "chaos", "period 2", "period 1"]
start = 0
for regime, published in zip(regimes, (1.15, 1.41, 1.98, 2.49, 2.75, 3.25, 3.32), strict=True):
    # The first stretch of three values passes over narrow windows.
    start = next(i for i in range(start, 520) if diagram.regimes[i : i + 3] == [regime] * 3)
    print(f"{regime:10}{published:6.2f}{diagram.values[start]:12.3f}")

chaos = nc.simulate(neuron, 3000)
chaos.plot(["x"], ax=axes["e"])
nc.analysis.phase_portrait(chaos, transient=500, ax=axes["g"])
print(f"\nAt I = 3.1, published as chaotic:\n{nc.analysis.lyapunov_spectrum(neuron, 5e4)}")

plant = neuron.replace(initial=(-0.3, 0.4, 3.2))
run = nc.simulate(nc.ClosedLoop(plant, neuron, LyapunovFeedback(0.2), switch_on=500), 1000)
for name in "xyz":
    axes["h"].plot(run.t, run[f"plant.{name}"] - run[f"reference.{name}"], lw=0.7, label=name)
axes["h"].set(xlabel="time", ylabel="error")
axes["h"].legend()
nc.analysis.sync_portrait(run, ax=axes["i"])
print(f"\nConvergence: published in finite time, computed at the rate {run.decay_rate():.5f}")

for key, number in zip("abcdeghi", ("1", "2", "3", "4", "5a", "5b", "6a", "6b"), strict=True):
    axes[key].set_title(f"Fig. {number}", loc="right")
figure.savefig("nguyen_figures.png")
