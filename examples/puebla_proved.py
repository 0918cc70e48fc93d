"""Proofs for the Hindmarsh–Rose pair that Puebla et al., "Robust master-slave synchronization of
neuronal systems", only simulate. It needs the extra "prove". Pass --quick for fewer trials."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import uniform

import neurocontrol as nc
from neurocontrol.controllers import MEC
from neurocontrol.plants import HindmarshRose
from neurocontrol.plotting.style import BLUE, ORANGE, SKY

QUICK = "--quick" in sys.argv
free = nc.ClosedLoop(
    plant=HindmarshRose(I=2.8, initial=(0.2, 0.2, 0.2)),
    reference=HindmarshRose(I=3.2, initial=(0.1, 0.1, 0.1)),
    controller=MEC(1, 0.5),
)
region = {"plant.x": (-3, 3), "reference.x": (-3, 3)}
print(nc.certify(free, "auto", region, time_limit=60), end="\n\n")

basin = nc.region_of_attraction(
    free.replace(saturation=(-2.8, None)), "auto", region, time_limit=60
)
print(basin, end="\n\n")
figure, axes = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
basin.plot(ax=axes[0])

# Every b within 5 %. The trials say how far the proved bound lies above what runs show.
low, high = 2.85, 3.15
region = {"plant.x": (-1.5, 2.6), "reference.x": (-1.5, 2.6)}
for law, ax in zip([MEC(1, 0.5), MEC(0.2, 0.1)], axes[1:], strict=True):
    loop = free.replace(controller=law, mismatch=nc.Mismatch({"plant.b": uniform(low, high - low)}))
    found = nc.ultimate_bound(
        loop, region=region, uncertain={"plant.b": (low, high)}, time_limit=60
    )
    reach = {"top": nc.measures.Max("plant.x"), "bottom": nc.measures.Min("plant.x")}
    study = nc.monte_carlo(loop, 2000, trials=32 if QUICK else 1000, measure=reach)
    worst = study["steady_peak"].max()
    print(f"{law!r}: {found}")
    print(f"The trials keep x from {study['bottom'].min():.2f} to {study['top'].max():.2f}.")
    print(
        f"The worst ends within {worst:.3g}: the bound is {found.bound / worst:.0f} times that.\n"
    )

    envelope = study.envelope(np.linspace(0, 2000, 10001), quantiles=[0.5])
    median, most = envelope.values[0], envelope.worst
    ax.fill_between(envelope.t, most, color=SKY, linewidth=0, label="all trials")
    ax.semilogy(envelope.t, median, color=BLUE, linewidth=0.3, label="their median")
    ax.axhline(found.bound, color=ORANGE, label="the proved bound")
    ax.set(xlabel="time", ylabel="|e|", ylim=(1e-5, 10), title=f"{law!r}, b within 5 %")
axes[2].legend(frameon=False, loc="upper right", ncols=2)
figure.savefig("puebla_proved.png")
