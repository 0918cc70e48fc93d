"""Three ways to stop a population's 30 Hz rhythm: pulses at 130 Hz, coordinated reset after Tass,
and delayed feedback of the mean field. The first locks all cells to its own pulses, the second
splits them into clusters, and the third scatters them with an input that then all but vanishes.
Pass --quick for 48 cells in place of 400."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import neurocontrol as nc
from neurocontrol.controllers import DelayedFeedback
from neurocontrol.plants import FitzHughNagumo
from neurocontrol.plotting.style import BLUE, GREY, ORANGE, SKY

CELLS, SITES = 48 if "--quick" in sys.argv else 400, 4
ON, LATE, END, CYCLE = 300, 1000, 1500, 32.5  # times in ms; the last is the rhythm's period


class Cell(FitzHughNagumo):
    spike_threshold = 1.0
    stimulus: float = 0.0

    def dynamics(self, t, state, u):
        return super().dynamics(t, state, u + self.stimulus)

    def signals(self, t, state):
        return {"stimulus": self.stimulus}


class MeanField(nc.Coupling):
    def current(self, t, post, pre):
        return pre[0]


def treated(train=None, starts=None, gain=0.0):
    """Return the population under a train of pulses, which may start apart, and under feedback."""
    own = {"I": norm(0.6, 0.1).ppf((np.arange(CELLS) + 0.5) / CELLS)}
    own |= {} if starts is None else {"stimulus.start": starts}
    neuron = Cell(epsilon=0.1, stimulus=train or nc.PulseTrain(0, END, 1))
    coupling = MeanField(nc.graphs.all_to_all(CELLS), strength=0.03)
    cells = nc.Network(neuron, coupling, initial={"v": 1, "w": 0}, parameters=own)
    return nc.ClosedLoop(cells, 0, DelayedFeedback(gain, 16), switch_on=ON, common=True)


site = np.arange(CELLS) % SITES
loops = {
    "none": treated(),
    "130 Hz": treated(nc.PulseTrain(4, 1000 / 130, 1, start=ON, gap=0)),
    "coordinated reset": treated(nc.PulseTrain(2, CYCLE, 2, gap=4), ON + CYCLE * site / SITES),
    "delayed feedback": treated(gain=0.03),
}
solver = nc.Auto(rtol=1e-6)
# Both inputs have a mean of 0, so their deviation is their RMS.
measure = {name: nc.measures.Std(name, start=LATE) for name in ("u", "plant.stimulus")}

figure, axes = plt.subplots(len(loops), 2, figsize=(12, 8), sharex=True, layout="constrained")
print(f"From {LATE} ms on      slow rhythm     R  spikes/s   mean square input")
for (name, loop), (left, right) in zip(loops.items(), axes, strict=True):
    run = nc.simulate(loop, END, times=np.arange(0, END, 0.25), record=["e"], solver=solver)
    study = nc.monte_carlo(loop, END, trials=1, measure=measure, solver=solver)
    effort = sum(study[each][0] ** 2 for each in measure)
    # A few cells fall silent without the common rhythm, and then have no phase.
    firing = [train for train in run.spikes if train[-1] > END - 3 * CYCLE]
    order, late = nc.analysis.order_parameter(firing, run.t), run.t >= LATE
    slow = np.convolve(run["e"], np.full(31, 1 / 31), "same")  # over one period of 130 Hz
    slow[:15] = slow[-15:] = np.nan
    rate = 1000 * np.mean([np.sum(train >= LATE) for train in run.spikes]) / (END - LATE)
    scores = f"{np.nanstd(slow[late]):>12.2f}{np.nanmean(order[late]):>6.2f}{rate:>10.1f}"
    print(f"{name:<20}{scores}{effort:>20.2g}")
    left.plot(run.t, run["e"], color=SKY, linewidth=0.5, label="mean field")
    left.plot(run.t, slow, color=BLUE, linewidth=1, label="its slow part")
    left.set(ylabel="mean of v", ylim=(-3, 3), title=f"{name}: mean square input {effort:.2g}")
    right.plot(run.t, order, color=ORANGE)
    right.set(ylabel="order parameter R", ylim=(0, 1.05))
    for ax in (left, right):
        ax.axvline(ON, color=GREY, linestyle="--", label="switch-on")
figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
for ax in axes[-1]:
    ax.set_xlabel("t (ms)")
figure.savefig("stimulation_compared.png")
