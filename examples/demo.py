"""Synchronise two chaotic neurons, then ask how well that survives mismatch and noise."""

import matplotlib.pyplot as plt

import neurocontrol as nc
from neurocontrol.controllers import MEC
from neurocontrol.plants import HindmarshRose

loop = nc.ClosedLoop(
    plant=HindmarshRose(I=2.8, initial=(0.2, 0.2, 0.2)),
    reference=HindmarshRose(I=3.2, initial=(0.1, 0.1, 0.1)),
    controller=MEC(tau_c=1.0, tau_e=0.5),
    saturation=(-2.8, None),
    switch_on=400.0,
)
print("The first run compiles the solver, which takes some seconds.\n")
run = nc.simulate(loop, 1000.0)
print(run.metrics, end="\n\n")

rough = loop.replace(mismatch=nc.Mismatch(0.05), noise=nc.Noise(measurement=0.01, period=0.1))
study = nc.monte_carlo(rough, 1000.0, trials=2000, seed=0, band=0.2)
print(study)

figure = plt.figure(figsize=(10, 7), layout="constrained")
top, bottom = figure.subfigures(2, 1, height_ratios=(5, 3))
run.plot(ax=top.subplots(3, sharex=True))
study.plot(ax=bottom.subplots(1, 3))
bottom.suptitle("With 5 % mismatch and measurement noise")
figure.savefig("demo.png", dpi=110)
print("\nSaved demo.png")
