"""Silence a firing Hodgkin–Huxley neuron with a gain designed in python-control."""

import control
import numpy as np

import neurocontrol as nc
from neurocontrol.controllers import StateFeedback
from neurocontrol.plants import HodgkinHuxley

neuron = HodgkinHuxley(I=12)  # above the Hopf point at 9.78, so rest is unstable
linear = nc.linearize(neuron)
K, _, poles = control.lqr(linear, np.diag([1.0, 0, 0, 0]), 0.1)
print(f"Equilibrium: {linear.at.round(4)}")
print(
    f"Largest real part of a pole: {linear.poles().real.max():+.4f} without control, "
    f"{poles.real.max():+.4f} with it"
)

loop = nc.ClosedLoop(
    plant=neuron,
    reference=linear.at[0],
    controller=StateFeedback(K, at=linear.at),
    saturation=(-10, 10),
    switch_on=47,
)
run = nc.simulate(loop, 150)
print(run.metrics)
run.plot().savefig("lqr_design.png")
