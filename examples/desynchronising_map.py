"""Where delayed feedback of the mean field desynchronises 500 cells, after Rosenblum and Pikovsky,
"Delayed feedback control of collective synchrony". It takes a minute or two: pass --quick for a
coarse map of 48 cells."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from scipy.stats import norm

import neurocontrol as nc
from neurocontrol.controllers import DelayedFeedback
from neurocontrol.plants import FitzHughNagumo
from neurocontrol.plotting.style import BLUE, GREY, ORANGE

QUICK = "--quick" in sys.argv
CELLS, ON, LATE, END = 48 if QUICK else 500, 300, 1200, 1500


class MeanField(nc.Coupling):
    def current(self, t, post, pre):
        return pre[0]


cells = nc.Network(
    FitzHughNagumo(epsilon=0.1),
    MeanField(nc.graphs.all_to_all(CELLS), strength=0.03),
    initial={"v": 1, "w": 0},
    parameters={"I": norm(0.6, 0.1).ppf((np.arange(CELLS) + 0.5) / CELLS)},
)
loop = nc.ClosedLoop(cells, 0, DelayedFeedback(0.03, 16), switch_on=ON, common=True)

delays, gains = np.linspace(2, 64, 5 if QUICK else 32), np.linspace(-0.1, 0.1, 5 if QUICK else 21)
study = nc.sweep(
    loop,
    END,
    over={"controller.delay": delays, "controller.gain": gains},
    measure={"swing": nc.measures.Std("e", start=LATE)},
    solver=nc.Auto(rtol=1e-6),
)
swing = study["swing"][..., 0]
free = swing[0, len(gains) // 2]  # at a gain of 0
i, j = np.unravel_index(swing.argmin(), swing.shape)
print(f"Without feedback the mean field has a deviation of {free:.3f}.")
print(f"The least is {swing[i, j]:.3f}, at a delay of {delays[i]:g} and a gain of {gains[j]:.2f}.")
print(f"It falls at least fivefold on {np.mean(swing < free / 5):.0%} of the map.")

run = nc.simulate(loop, END, times=np.arange(0, END, 0.5), nodes=[CELLS // 2])
figure, axes = plt.subplot_mosaic("me;mv", figsize=(12, 4.8), layout="constrained")
mesh = axes["m"].pcolormesh(delays, gains, swing.T, norm=LogNorm())
figure.colorbar(mesh, ax=axes["m"], label="deviation of the mean field")
axes["m"].plot(16, 0.03, "o", color=ORANGE, markeredgecolor="white")
axes["m"].set(xlabel="delay", ylabel="gain", title=f"{CELLS} cells, from t = {LATE} to {END}")
axes["e"].plot(run.t, run["e"], color=BLUE, linewidth=0.8)
axes["e"].set(ylabel="mean of v", title="At the marked point the rhythm fades")
axes["v"].plot(run.t, run["plant.v"][0], color=ORANGE, linewidth=0.8)
axes["v"].set(xlabel="time", ylabel="v of one cell", title="The cells still fire")
for name in "ev":
    axes[name].axvline(ON, color=GREY, linestyle="--", label="switch-on")
axes["e"].legend(frameon=False, loc="upper right")
figure.savefig("desynchronising_map.png")
