"""Figures 2, 3 and 5 to 7 of Van Kan et al., "Synchronization of coupled neurons in a
master-slave configuration". Pass --quick for shorter runs."""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import neurocontrol as nc
from neurocontrol.controllers import Diffusive
from neurocontrol.plants import HindmarshRose

quick = "--quick" in sys.argv
duration, count = (5e3, 16) if quick else (1e5, 64)
figure, axes = plt.subplot_mosaic("abcd;efgh;ijkl;mnoo", figsize=(17, 13), layout="constrained")

for current, key in zip((1.3, 2.0, 3.2, 3.5), "abcd", strict=True):
    nc.simulate(HindmarshRose(I=current), 2000).plot(["x"], ax=axes[key])
    axes[key].set_title(f"Fig. 2: I = {current}")
nc.simulate(HindmarshRose(), 1500).plot(ax=[axes[key] for key in "efg"])
axes["e"].set_title("Fig. 3: I = 3.2")

loop = nc.ClosedLoop(HindmarshRose(initial=(0.2, 0.2, 0.2)), HindmarshRose(), Diffusive(0.2))
for strength, key in ((0.2, "i"), (0.95, "j")):
    nc.simulate(loop.replace(controller=Diffusive(strength)), 3000).plot(ax=axes[key])
    axes[key].set(xlim=(2400, 3000))
    axes[key].set_title(f"Fig. 5: {strength}", loc="right")

currents = {"I": np.linspace(1, 4, 2 * count)}
strengths = {"controller.strength": np.linspace(0, 1, 11 if quick else 21)}
with warnings.catch_warnings(action="ignore" if quick else "default"):  # short runs are rough
    nc.analysis.lyapunov_spectrum(HindmarshRose(), duration, over=currents).plot(ax=axes["k"])
    nc.analysis.isi_diagram(HindmarshRose(), over=currents, duration=5000).plot(ax=axes["l"])
    spectrum = nc.analysis.lyapunov_spectrum(loop, duration, over=strengths)
threshold = nc.analysis.sync_threshold(loop, "controller.strength", (0, 1.5), duration=2 * duration)
spectrum.plot(ax=[axes["m"], axes["n"]])
threshold.plot(ax=axes["o"])
nc.analysis.phase_portrait(
    nc.simulate(HindmarshRose(), 3000), ["z", "x"], transient=500, ax=axes["h"]
)
for key, title in zip("kln", ("Fig. 6a", "Fig. 6b", "Fig. 7"), strict=True):
    axes[key].set_title(title, loc="right")
figure.savefig("van_kan_figures.png")

peak = spectrum.mean_positive.argmax()
print("                                     published  computed")
print(f"synchrony from a strength of           0.95      {threshold.value:.3f}")
print(f"largest mean positive exponent         0.0148    {spectrum.mean_positive[peak]:.4f}")
print(
    f"  at a strength of                     0.45      {strengths['controller.strength'][peak]:.2f}"
)
print(f"mean positive exponent at strength 1   near 0    {spectrum.mean_positive[-1]:.4f}")
print("It cannot fall to 0, since the reference stays chaotic; the transverse exponent does.")
