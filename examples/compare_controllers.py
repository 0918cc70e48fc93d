"""Three laws on the same imperfect plants and the same noise."""

import matplotlib.pyplot as plt

import neurocontrol as nc
from neurocontrol.controllers import MEC, Diffusive, LyapunovFeedback
from neurocontrol.plants import HindmarshRose

loop = nc.ClosedLoop(
    plant=HindmarshRose(I=2.8, initial=(0.2, 0.2, 0.2)),
    reference=HindmarshRose(I=3.2),
    controller=MEC(1, 0.5),
    saturation=(-10, 10),
    switch_on=100,
    mismatch=nc.Mismatch(0.05),
    noise=nc.Noise(measurement=0.01, period=0.1),
)
laws = {"MEC": MEC(1, 0.5), "Lyapunov feedback": LyapunovFeedback(3), "diffusive": Diffusive(3)}
loops = {name: loop.replace(controller=law) for name, law in laws.items()}
comparison = nc.compare(loops, 300, trials=300, band=0.2)
print(comparison, end="\n\n")

print("Under MEC:")
margin = nc.margin(loop, 300, "mismatch.level", (0, 0.2), band=0.2, trials=100)
print(margin, end="\n\n")
causes = nc.sensitivity(loop, 300, "steady_rms", trials=128)
print(causes)

figure, axes = plt.subplot_mosaic("ABCD;EEEE", figsize=(16, 7), layout="constrained")
comparison.plot(ax=[axes["A"], axes["B"]])
margin.plot(ax=axes["C"])
causes.plot(ax=axes["D"])
comparison["MEC"].envelope().plot(ax=axes["E"])
figure.savefig("compare_controllers.png")
