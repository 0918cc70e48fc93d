"""One proportional law, updated when the error has moved or by the clock, equally often.
Pass --quick for fewer thresholds."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import neurocontrol as nc
from neurocontrol.controllers import Diffusive
from neurocontrol.plants import FitzHughNagumo
from neurocontrol.plotting.style import BLUE, GREY, ORANGE

GAIN, END = 3, 100


class SendOnDelta(nc.Controller):
    """u = −gain·held, where ``held`` takes the value of e whenever they are ``delta`` apart."""

    states = {"held": 0.0}
    gain: float
    delta: float

    def output(self, t, z, measured):
        return -self.gain * z[0]

    def dynamics(self, t, z, measured, u):
        return (0.0,)

    def events(self, t, z, measured):
        return {"update": nc.when(abs(measured.e - z[0]) >= self.delta, {"held": measured.e})}


# A neuron that would spike is held at its unstable equilibrium, against a kick now and then.
rest = nc.linearize(FitzHughNagumo()).at
loop = nc.ClosedLoop(
    plant=FitzHughNagumo(initial=rest),
    reference=rest[0],
    controller=Diffusive(GAIN),
    disturbance=nc.PulseTrain(0.5, period=10 * np.pi, width=3, start=10),  # in step with no clock
)


def both(delta):
    """Return the times of the triggered updates, that run, and a periodic one with as many."""
    triggered = nc.simulate(loop.replace(controller=SendOnDelta(GAIN, delta)), END)
    updates = triggered.events["controller.update"]
    return updates, triggered, nc.simulate(loop.replace(sample_period=END / len(updates)), END)


deltas = np.geomspace(0.04, 0.005, 4 if "--quick" in sys.argv else 13)
results = [both(delta) for delta in deltas]
counts = [len(updates) for updates, _, _ in results]
costs = np.array([[run.metrics.ise for run in runs] for _, *runs in results])
continuous = nc.simulate(loop, END).metrics.ise
for i in (0, len(deltas) // 3, -1):
    print(
        f"{counts[i]} updates: ise is {costs[i, 0]:.4g} triggered and {costs[i, 1]:.4g} periodic."
    )
print(f"Updated continuously, it is {continuous:.4g}.")
print(
    f"The clock needs a period below about 2/gain, or {GAIN * END / 2:.0f} updates, to be stable."
)

updates, *runs = results[0]
instants = updates, np.arange(len(updates)) * END / len(updates)
styles = {"color": BLUE, "label": "triggered"}, {"color": ORANGE, "label": "periodic", "ls": "--"}
figure, axes = plt.subplot_mosaic(
    "ec;tc", figsize=(12, 5), width_ratios=(3, 2), height_ratios=(4, 1), layout="constrained"
)
for run, cost, style, width in zip(runs, costs.T, styles, (1.8, 0.7), strict=True):
    axes["e"].semilogy(run.t, np.abs(run["e"]), linewidth=width, **style)
    axes["c"].semilogy(counts, cost, marker="o", **style)
axes["e"].set(
    ylabel="|e|",
    ylim=(1e-4, None),
    title=f"With {len(updates)} updates each, the periodic loop is unstable",
)
axes["t"].eventplot(instants, colors=(BLUE, ORANGE), linelengths=0.8, linewidths=1)
axes["t"].set(xlabel="t (dimensionless)", yticks=(0, 1), yticklabels=("triggered", "periodic"))
axes["t"].sharex(axes["e"])
axes["c"].axhline(continuous, color=GREY, linestyle=":", label="continuous")
axes["c"].set(xlabel="number of updates", ylabel="ise, ∫e² dt", title="The error for each budget")
axes["c"].legend(frameon=False)
figure.savefig("event_triggered.png")
