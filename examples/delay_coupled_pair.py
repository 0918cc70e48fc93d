"""Where two Hindmarsh–Rose neurons synchronise through a gap junction with a delay, after Dhamala,
Jirsa and Ding, "Enhancement of neural synchrony by time delay". Pass --quick for a coarse map."""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import TwoSlopeNorm

import neurocontrol as nc
from neurocontrol.plants import HindmarshRose
from neurocontrol.plotting.style import BLUE, ORANGE

QUICK = "--quick" in sys.argv
WEAK, LATE = 0.1, 8.0
starts = {"x": [-1.0, -0.99], "y": -5.0, "z": 3.0}
pair = nc.Network(HindmarshRose(), nc.GapJunction([[0, 1], [1, 0]], WEAK), initial=starts)

delays, strengths = (
    np.linspace(0, 16, 5 if QUICK else 33),
    np.linspace(0.025, 0.6, 4 if QUICK else 24),
)
with warnings.catch_warnings(action="ignore"):  # a few points on a border have not settled
    exponents = nc.analysis.transverse_exponent(
        pair, 2e4, over={"coupling.delay": delays, "coupling.strength": strengths}
    )
together = exponents.value < -2 * exponents.stderr
print(f"Synchrony is stable on {together.mean():.0%} of the map.")

figure, axes = plt.subplot_mosaic("ma;mb", figsize=(12, 4.8), layout="constrained")
mesh = axes["m"].pcolormesh(
    delays, strengths, exponents.value.T, norm=TwoSlopeNorm(0), cmap="RdBu_r"
)
figure.colorbar(mesh, ax=axes["m"], label="transverse exponent")
axes["m"].set(xlabel="delay", ylabel="strength", title="Synchrony is stable where it is blue")
for name, delay, colour in (("a", 0.0, ORANGE), ("b", LATE, BLUE)):
    marked = pair.replace({"coupling.delay": delay})
    run = nc.simulate(marked, 3000, times=np.arange(0, 3000, 0.5))
    gap = np.abs(run["x"][0] - run["x"][1])
    print(f"At strength {WEAK} and delay {delay:g}, the gap ends below {gap[-999:].max():.2g}.")
    axes["m"].plot(delay, WEAK, "o", color=colour, markeredgecolor="black", clip_on=False)
    axes[name].semilogy(run.t, gap, color=colour, linewidth=0.6)
    axes[name].set(ylabel="|x₁ − x₂|", ylim=(1e-9, 10), title=f"Strength {WEAK}, delay {delay:g}")
axes["b"].set(xlabel="time")
figure.savefig("delay_coupled_pair.png")
