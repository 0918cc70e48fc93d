"""Nguyen, "Dynamic analysis and synchronization of two uncoupled chaotic Hindmarsh-Rose neurons".

All three errors vanish. They do so exponentially, at about the slow rate r, and not in finite
time as the paper has it.
"""

import neurocontrol as nc
from neurocontrol.controllers import LyapunovFeedback
from neurocontrol.plants import HindmarshRose

neuron = HindmarshRose(x_rest=-1.56, I=3.1)
loop = nc.ClosedLoop(
    plant=neuron.replace(initial=(-0.3, 0.4, 3.2)),
    reference=neuron.replace(initial=(0.3, 0.3, 3.0)),
    controller=LyapunovFeedback(k=0.2),
    switch_on=500,
)
run = nc.simulate(loop, 1000)
print(run.metrics)
print(f"The error decays at the rate {run.decay_rate():.5f}; r is {neuron.r}.")
run.plot().savefig("nguyen_feedback.png")
