"""MPC and LQR with one cost, under a tight limit that only MPC knows of.

From this start MPC reverses its input in time to prevent a spike, and LQR does not. Both rest on
the linearisation, so neither is the better from every start.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import neurocontrol as nc
from neurocontrol.controllers import MPC, StateFeedback
from neurocontrol.plants import FitzHughNagumo
from neurocontrol.plotting.style import BLUE, GREY, ORANGE, legend_above

PERIOD, EFFORT, LIMIT, END = 0.5, 0.1, 0.05, 80

# The neuron's rest is unstable, and it starts below it.
linear = nc.linearize(FitzHughNagumo())
neuron = FitzHughNagumo(initial=linear.at + np.array([-0.4, 0.0]))
K, _, _ = control.dlqr(linear.sample(PERIOD), linear.C.T @ linear.C, EFFORT)
laws = {"MPC": MPC(30, effort=EFFORT), "LQR, clipped": StateFeedback(K, at=linear.at)}

figure, (voltage, errors, inputs) = plt.subplots(
    3, figsize=(8, 7), sharex=True, layout="constrained"
)
for (name, law), colour, dashes in zip(laws.items(), (BLUE, ORANGE), ("-", "--"), strict=True):
    loop = nc.ClosedLoop(
        neuron, linear.at[0], law, saturation=(-LIMIT, LIMIT), sample_period=PERIOD
    )
    run = nc.simulate(loop, END, times=np.linspace(0, END, 3201))
    cost = run.metrics.ise + EFFORT * run.metrics.effort
    print(f"{name}: the cost is {cost:.4g}; the neuron fires {len(run.spikes)} spikes.")
    style = {"color": colour, "linestyle": dashes, "label": name}
    voltage.plot(run.t, run["plant.v"], **style)
    errors.semilogy(run.t, np.abs(run["e"]), **style)
    inputs.plot(run.t, run["u"], **style)
voltage.axhline(linear.at[0], color=GREY, linewidth=0.8, label="rest")
for limit in (-LIMIT, LIMIT):
    inputs.axhline(limit, color=GREY, linestyle=":", linewidth=0.8)
voltage.set(ylabel="v")
errors.set(ylabel="|e|")
inputs.set(xlabel="t (dimensionless)", ylabel="u, between its limits")
legend_above(voltage)
figure.savefig("mpc_and_lqr.png")
