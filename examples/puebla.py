"""Puebla et al., "Robust master-slave synchronization of neuronal systems": both case studies.

Each has three tunings, then the first of them under 5 % mismatch and under a 10 % fluctuation of
the measured potential. On Hodgkin–Huxley the error stays bounded but, unlike in the paper's
account, does not vanish, and the smallest time constants do best.
"""

import matplotlib.pyplot as plt

import neurocontrol as nc
from neurocontrol.controllers import MEC
from neurocontrol.plants import HindmarshRose, HodgkinHuxley


def case_study(name, loop, duration, other_tunings, noise_period):
    fluctuation = nc.Noise(relative=0.1, period=noise_period)
    cases = {repr(law): loop.replace(controller=law) for law in [loop.controller, *other_tunings]}
    cases["5 % mismatch"] = loop.replace(mismatch=nc.Mismatch(0.05))
    cases["10 % fluctuation"] = loop.replace(noise=fluctuation)

    figure, axes = plt.subplots(5, 3, figsize=(16, 11), sharex=True, layout="constrained")
    for (title, case), row in zip(cases.items(), axes, strict=True):
        run = nc.simulate(case, duration)
        print(f"\n{name}, {title}\n{run.metrics}")
        run.plot(ax=row)
        row[1].set_title(title)
    figure.savefig(f"puebla_{name}.png")

    band = 0.2 * loop.plant.output_scale
    print(f"\n{name}, 5 % mismatch, many draws")
    print(nc.monte_carlo(cases["5 % mismatch"], duration, trials=500, band=band))


hindmarsh_rose = nc.ClosedLoop(
    plant=HindmarshRose(I=2.8, initial=(0.2, 0.2, 0.2)),
    reference=HindmarshRose(I=3.2, initial=(0.1, 0.1, 0.1)),
    controller=MEC(1, 0.5),
    saturation=(-2.8, None),
    switch_on=400,
)
case_study("hindmarsh_rose", hindmarsh_rose, 1000, [MEC(3, 1.5), MEC(0.1, 0.05)], 0.1)

hodgkin_huxley = nc.ClosedLoop(
    plant=HodgkinHuxley(I=80, initial=(50, 0.5, 0.2, 0.5)),
    reference=HodgkinHuxley(g_K=12, E_K=7.2, I=3.18, initial=(0.1, 0.1, 0.01, 0.1)),
    controller=MEC(0.2, 0.1),
    saturation=(0, 500),
    switch_on=40,
)
case_study("hodgkin_huxley", hodgkin_huxley, 200, [MEC(0.5, 0.2), MEC(0.1, 0.05)], 0.1)
