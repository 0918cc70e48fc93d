"""Hodgkin–Huxley's phase response, and the inputs of least effort for an earlier and a later
spike, with and without a limit on the current."""

import matplotlib.pyplot as plt

import neurocontrol as nc
from neurocontrol.controllers import Diffusive
from neurocontrol.plants import HodgkinHuxley

neuron = HodgkinHuxley(I=10)
cycle = nc.analysis.limit_cycle(neuron)
print(cycle, end="\n\n")
figure, axes = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
cycle.phase_response().plot("V", ax=axes[0])

just_fired = neuron.replace(initial={name: cycle[name][0] for name in neuron.states})
for at, limits in [(14, None), (15.5, None), (15.5, (-0.55, 0.55))]:
    timing = nc.time_spike(neuron, at, saturation=limits)
    print(timing, end="\n\n")
    label = f"at {at} ms" + (f", |u| ≤ {limits[1]}" if limits else "")
    axes[1].plot(timing.signal.t, timing.signal.values, label=label)
    run = nc.simulate(nc.ClosedLoop(just_fired, 0, Diffusive(0), disturbance=timing.signal), 18)
    axes[2].plot(run.t, run["plant.V"])
axes[2].axvline(cycle.period, color="grey", linestyle=":", label="the free spike")
axes[1].set(xlabel="time since the spike (ms)", ylabel="u (µA/cm²)")
axes[2].set(xlabel="time since the spike (ms)", ylabel="V (mV)")
for ax in axes[1:]:
    ax.legend(frameon=False)
figure.savefig("spike_timing.png")
