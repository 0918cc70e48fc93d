"""The closed loops that every release can run."""

import neurocontrol as nc
from neurocontrol.controllers import MEC
from neurocontrol.plants import HindmarshRose, HodgkinHuxley

W1 = nc.ClosedLoop(
    plant=HindmarshRose(I=2.8, initial=(0.2, 0.2, 0.2)),
    reference=HindmarshRose(I=3.2, initial=(0.1, 0.1, 0.1)),
    controller=MEC(tau_c=1.0, tau_e=0.5),
    saturation=(-2.8, None),
    switch_on=400.0,
    mismatch=nc.Mismatch(0.05),
)
W2 = nc.ClosedLoop(
    plant=HodgkinHuxley(I=80, initial=(50, 0.5, 0.2, 0.5)),
    reference=HodgkinHuxley(g_K=12, E_K=7.2, I=3.18, initial=(0.1, 0.1, 0.01, 0.1)),
    controller=MEC(tau_c=0.2, tau_e=0.1),
    saturation=(0, 500),
    switch_on=40.0,
    mismatch=nc.Mismatch(0.05, only=["g_K", "g_Na", "g_L"]),
)
W3 = W1.replace(noise=nc.Noise(process=0.05))
W7 = W1.replace(noise=nc.Noise(measurement=0.01, period=0.1))
