"""Active control makes a neuron the mirror image of a chaotic one, in every state."""

import matplotlib.pyplot as plt
import numpy as np

import neurocontrol as nc
from neurocontrol.controllers import ActiveControl
from neurocontrol.plants import HindmarshRose
from neurocontrol.plotting.style import BLUE, COLOURS, GREY, ORANGE, legend_above, mark_switch_on

SWITCH_ON, END = 100, 250
RATES = {"x": 0.1, "y": 0.2, "z": 0.3}
FLOOR = 1e-8  # the solver's tolerance: smaller errors are drawn here


class Actuated(HindmarshRose):
    """The same neuron with an input on each state."""

    input_names = ("x", "y", "z")

    def dynamics(self, t, state, u):
        return [rate + push for rate, push in zip(super().dynamics(t, state, 0), u, strict=True)]


loop = nc.ClosedLoop(
    plant=Actuated(I=2.8, initial=(1, 0, 3)),
    reference=HindmarshRose(initial=(0.1, -1, 2.8)),
    controller=ActiveControl(RATES),
    reference_gain=-1,
    switch_on=SWITCH_ON,
)
print(nc.certify(loop))
run = nc.simulate(loop, END, times=np.linspace(0, END, 5001))
print(run.metrics)

figure, (outputs, errors, inputs) = plt.subplots(
    3, figsize=(9, 7), sharex=True, layout="constrained"
)
outputs.plot(run.t, run["reference.x"], color=ORANGE, linewidth=1, label="reference")
outputs.plot(run.t, run["plant.x"], color=BLUE, linewidth=1, label="plant")
for (name, rate), colour in zip(RATES.items(), COLOURS, strict=False):
    error = np.abs(run[f"plant.{name}"] + run[f"reference.{name}"])
    errors.semilogy(run.t, np.maximum(error, FLOOR), color=colour, label=f"{name}, at rate {rate}")
    inputs.plot(run.t, run[f"u.{name}"], color=colour, linewidth=1, label=f"on {name}")
outputs.axhline(0, color=GREY, linewidth=0.5)
outputs.set(ylabel="x")
errors.set(ylabel=f"|plant + reference|,\ndrawn down to {FLOOR:g}")
inputs.set(xlabel="t (dimensionless)", ylabel="input")
mark_switch_on([outputs, errors, inputs], SWITCH_ON)
for ax in figure.axes:
    legend_above(ax)
figure.savefig("anti_synchronisation.png")
