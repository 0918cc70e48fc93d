"""The charge that a train of biphasic pulses needs to make Hodgkin–Huxley fire. The second phase
takes back the first one's charge, so a gap between them helps. Pass --quick for fewer gaps."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import neurocontrol as nc
from neurocontrol.plants import HodgkinHuxley
from neurocontrol.plotting.style import BLUE, GREY, ORANGE

WIDTH, PERIOD, START, COUNT = 0.1, 50.0, 1.0, 3  # times in ms


class Axon(HodgkinHuxley):
    """A pulse itself lifts V by up to 45 mV here, and a spike by about 100. Only spikes pass 70."""

    def events(self, t, state):
        # A second phase can push a spike back below 70 for a moment: it counts once.
        return {"spike": nc.when(state[0] >= 70, refractory=10)}


def respond(charge, gap):
    """Run a train with this charge a phase, in nC/cm². With no gap given, it is monophasic."""
    train = nc.PulseTrain(charge / WIDTH, PERIOD, WIDTH, start=START, count=COUNT, gap=gap)
    return nc.simulate(Axon(I=train), COUNT * PERIOD, times=np.linspace(0, 12, 1201))


def threshold(gap):
    """Return the least charge at which every pulse gives a spike, within 1e-5 of itself."""
    low, high = 0.0, 60.0
    while high - low > 1e-5 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if len(respond(middle, gap).spikes) < COUNT else (low, middle)
    return high


gaps = np.array([0, 0.5, 2, 5]) if "--quick" in sys.argv else 5 * np.linspace(0, 1, 21) ** 2
charges, monophasic = np.array([threshold(gap) for gap in gaps]), threshold(None)
print(f"Monophasic pulses of {WIDTH} ms need {monophasic:.3f} nC/cm² each.")
for gap, charge in zip(
    gaps[[0, len(gaps) // 2, -1]], charges[[0, len(gaps) // 2, -1]], strict=True
):
    print(
        f"A gap of {gap:g} ms needs {charge:.3f} nC/cm², or {charge / monophasic:.2f} times that."
    )

figure, axes = plt.subplot_mosaic(
    "qi;qv", figsize=(12, 5), height_ratios=(1, 2), layout="constrained"
)
axes["q"].plot(gaps, charges, "o-", color="black", label="biphasic")
axes["q"].axhline(monophasic, color=GREY, linestyle="--", label="monophasic")
axes["q"].set(
    xlabel="gap between the phases (ms)", ylabel="charge a phase (nC/cm²)", ylim=(0, None)
)
axes["q"].set_title("The least charge for a spike at every pulse")
axes["q"].legend(frameon=False)
for gap, colour, line in ((2, BLUE, "-"), (0, ORANGE, "--")):
    run = respond(10, gap)
    axes["i"].plot(run.t, run.system.I(run.t), line, color=colour)
    axes["v"].plot(run.t, run["V"], line, color=colour, label=f"gap of {gap} ms")
axes["i"].set(ylabel="I (µA/cm²)", title="The first pulse, at 10 nC/cm²")
axes["v"].set(xlabel="t (ms)", ylabel="V from rest (mV)")
axes["v"].legend(frameon=False)
figure.savefig("biphasic_gap.png")
