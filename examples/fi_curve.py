"""The f–I curve of Hodgkin–Huxley, in one sweep. Firing sets in abruptly, at about 50 Hz, and its
spikes shrink as the current grows. Pass --quick for fewer currents."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import neurocontrol as nc
from neurocontrol.measures import FirstSpike, Max, Min, SpikeCount
from neurocontrol.plants import HodgkinHuxley
from neurocontrol.plotting.style import BLUE, ORANGE

SETTLED, END = 200, 1200  # in ms, so that the count is a rate in Hz

currents = np.linspace(0, 60, 31 if "--quick" in sys.argv else 241)
measure = {
    "rate": SpikeCount(start=SETTLED),
    "latency": FirstSpike(),
    "highest": Max("V", start=SETTLED),
    "lowest": Min("V", start=SETTLED),
}
study = nc.sweep(HodgkinHuxley(), END, over={"I": currents}, measure=measure)
rate, latency, highest, lowest = (study[name][:, 0] for name in measure)

onset = np.argmax(rate > 0)
print(f"A step gives a spike from I = {currents[np.isfinite(latency)][0]:g} µA/cm² on.")
print(f"Firing lasts from I = {currents[onset]:g} µA/cm² on, where it has {rate[onset]:g} Hz.")

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharex=True, layout="constrained")
axes[0].plot(currents, rate, ".", color=BLUE)
axes[0].set(ylabel="firing rate (Hz)", title="The f–I curve")
axes[1].plot(currents, latency, ".", color=BLUE)
axes[1].set(ylabel="time of the first spike (ms)", title="Latency", ylim=(0, None))
axes[2].plot(currents, highest, ".", color=BLUE, label="highest")
axes[2].plot(currents, lowest, ".", color=ORANGE, label="lowest")
axes[2].set(ylabel="V from rest (mV)", title=f"The range of V after {SETTLED} ms")
axes[2].legend(frameon=False)
for ax in axes:
    ax.set_xlabel("I (µA/cm²)")
figure.savefig("fi_curve.png")
