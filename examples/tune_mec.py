"""Under measurement noise the fastest observer is no longer the best."""

import matplotlib.pyplot as plt
import numpy as np

import neurocontrol as nc
from neurocontrol.controllers import MEC
from neurocontrol.plants import HindmarshRose

clean = nc.ClosedLoop(
    plant=HindmarshRose(I=2.8, initial=(0.2, 0.2, 0.2)),
    reference=HindmarshRose(I=3.2),
    controller=MEC(tau_c=1.0, tau_e=0.01),
    mismatch=nc.Mismatch(0.05),
)
noisy = clean.replace(noise=nc.Noise(measurement=0.05, period=0.02))

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
observers = np.geomspace(0.01, 1, 9)
for (name, loop), ax in zip(
    {"without noise": clean, "with noise": noisy}.items(), axes, strict=False
):
    study = nc.sweep(loop, 200, over={"controller.tau_e": observers}, trials=32)
    print(f"The best tau_e {name} is near {observers[study['ise'].mean(axis=-1).argmin()]:.3g}.")
    study.plot("ise", ax=ax)
    ax.set_title(name, pad=20)

tuning = nc.tune(noisy, 200, bounds={"controller.tau_e": (0.01, 1)}, metric="ise")
print(tuning)
tuning.plot(ax=axes[2])
figure.savefig("tune_mec.png")
