"""Van Kan et al., "Synchronization of coupled neurons in a master-slave configuration".

Synchrony begins near a strength of 0.94, so the paper's 0.95 is marginal and slow.
"""

import matplotlib.pyplot as plt

import neurocontrol as nc
from neurocontrol.controllers import Diffusive
from neurocontrol.plants import HindmarshRose

figure, axes = plt.subplots(3, 3, figsize=(14, 7), sharex=True, layout="constrained")
for strength, column in zip((0.2, 0.95, 1.1), axes.T, strict=True):
    loop = nc.ClosedLoop(
        plant=HindmarshRose(initial=(0.2, 0.2, 0.2)),
        reference=HindmarshRose(initial=(0.1, 0.1, 0.1)),
        controller=Diffusive(strength),
    )
    run = nc.simulate(loop, 4000)
    print(f"\nStrength {strength}\n{run.metrics}")
    run.plot(ax=column)
    column[0].set_title(f"strength {strength}", pad=24)
figure.savefig("van_kan_coupling.png")
