"""Channel noise makes spike times wander; feedback towards a noiseless neuron holds them.
Pass --quick for fewer trials."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import neurocontrol as nc
from neurocontrol.controllers import Diffusive
from neurocontrol.plants import HodgkinHuxley
from neurocontrol.plotting.style import BLUE, GREY, ORANGE

CURRENT, END, SPIKES = 15, 200, 12
TRIALS = 6 if "--quick" in sys.argv else 40


class Patch(HodgkinHuxley):
    """A patch with finitely many channels, whose gates are noisy as Fox and Lu derive."""

    noise_sense = "ito"

    area: float = nc.parameter(1000.0, unit="µm²", above=0)

    def diffusion(self, t, state):
        # A gate's rate is α(1 − x) − βx, so it is α where x is 0, and −β where x is 1.
        V, *gates = state
        opening, closing = (self.dynamics(t, (V, x, x, x), 0)[1:] for x in (0, 1))
        channels = 18 * self.area, 60 * self.area, 60 * self.area
        return {
            name: np.sqrt(np.maximum(alpha * (1 - x) - minus_beta * x, 0) / count)
            for name, x, alpha, minus_beta, count in zip(
                "nmh", gates, opening, closing, channels, strict=True
            )
        }


figure, axes = plt.subplot_mosaic(
    [["free", "jitter"], ["controlled", "jitter"]],
    figsize=(11, 5.5),
    width_ratios=(2, 1),
    layout="constrained",
)
for name, strength, colour in (("free", 0, ORANGE), ("controlled", 0.5, BLUE)):
    loop = nc.ClosedLoop(Patch(I=CURRENT), HodgkinHuxley(I=CURRENT), Diffusive(strength))
    runs = [
        nc.simulate(loop, END, solver=nc.Heun(0.01), times=[END], trial=trial)
        for trial in range(TRIALS)
    ]
    jitter = np.std([run.spikes[:SPIKES] for run in runs], axis=0, ddof=1)
    print(f"Spike {SPIKES} of the {name} neuron has a jitter of {jitter[-1]:.2g} ms.")
    axes[name].eventplot([run.spikes for run in runs], colors=colour, linewidths=1.5)
    for time in runs[0].reference_spikes:
        axes[name].axvline(time, color=GREY, linewidth=0.5, zorder=0)
    axes[name].set(xlim=(0, END), ylabel="trial", title=f"{name}; the reference's spikes are grey")
    axes["jitter"].semilogy(np.arange(1, SPIKES + 1), jitter, "o-", color=colour, label=name)
axes["controlled"].set(xlabel="t (ms)")
axes["jitter"].set(xlabel="number of the spike", ylabel="standard deviation of its time (ms)")
axes["jitter"].legend(frameon=False)
figure.savefig("spike_jitter.png")
