"""Synchrony from a noisy voltage alone: Lyapunov feedback on a Kalman filter's states, beside MEC.
The efforts depend on the instant of switch-on, at which Lyapunov feedback can spend far more.
Pass --quick for fewer trials."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import neurocontrol as nc
from neurocontrol.controllers import MEC, Kalman, LyapunovFeedback
from neurocontrol.plants import HindmarshRose
from neurocontrol.plotting.style import BLUE, GREEN, GREY, ORANGE, legend_above, mark_switch_on

NOISE, SWITCH_ON, END = 0.05, 150, 600
TRIALS = 4 if "--quick" in sys.argv else 32
# The filter's model is exact, so it can assume little process noise. MEC needs no model.
LAWS = {
    "Kalman and Lyapunov feedback": Kalman(
        LyapunovFeedback(2), measurement=NOISE, process={"x": 1e-3, "y": 1e-3, "z": 1e-4}
    ),
    "MEC": MEC(1, 0.5),
}

# The filter starts from the model's initial state, which is not the plant's.
loop = nc.ClosedLoop(
    plant=HindmarshRose(initial=(1, -2, 3.3)),
    reference=HindmarshRose(initial=(-1, -4, 3)),
    controller=LAWS["MEC"],
    model=HindmarshRose(initial=(0.5, -1, 2.5)),
    noise=nc.Noise(measurement=NOISE, period=0.1),
    switch_on=SWITCH_ON,
)

figure, (voltage, hidden, errors, inputs) = plt.subplots(
    4, figsize=(9, 9), sharex=True, layout="constrained"
)
runs = []
for (name, law), colour, order in zip(LAWS.items(), (BLUE, ORANGE), (3, 2), strict=True):
    study = nc.monte_carlo(loop.replace(controller=law), END, trials=TRIALS)
    error, effort = np.median(study["steady_rms"]), np.median(study["effort"])
    print(f"{name}: the median steady rms error is {error:.2g}, and the effort {effort:.3g}.")
    run = nc.simulate(loop.replace(controller=law), END, times=np.linspace(0, END, 6001))
    style = {"color": colour, "linewidth": 0.6, "label": name, "zorder": order}
    errors.semilogy(run.t, np.abs(run["e"]), **style)
    inputs.plot(run.t, run["u"], **style)
    runs.append(run)

run = runs[0]
voltage.plot(run.t, run["measured"], color=GREY, linewidth=0.5, label="measured")
voltage.plot(run.t, run["reference.x"], color=GREEN, linewidth=0.7, label="reference")
hidden.plot(run.t, run["plant.z"], color=GREY, linewidth=2, label="true")
hidden.plot(run.t, run["controller.z"], color=BLUE, linewidth=0.8, label="the filter's estimate")
voltage.set(ylabel="x, under the filter")
hidden.set(ylabel="z, which is not measured")
errors.set(ylabel="|e|", ylim=(1e-4, 10))
inputs.set(xlabel="t (dimensionless)", ylabel="u")
mark_switch_on(figure.axes, SWITCH_ON)
for ax in figure.axes:
    legend_above(ax)
figure.savefig("voltage_only.png")
