"""A neuron of your own, under a law that is derived from its equations."""

import numpy as np

import neurocontrol as nc
from neurocontrol.controllers import LyapunovFeedback


class PersistentSodium(nc.Plant):
    """A persistent sodium current against a delayed potassium current."""

    states = {"V": -65.0, "n": 0.0}
    units = {"t": "ms", "V": "mV", "u": "µA/cm²"}
    output_scale = 100.0

    g_Na: float = nc.parameter(20.0, unit="mS/cm²", at_least=0)
    g_K: float = nc.parameter(10.0, unit="mS/cm²", at_least=0)
    I: float = nc.parameter(10.0, unit="µA/cm²")

    def dynamics(self, t, x, u):
        V, n = x
        m_steady = 1 / (1 + np.exp((-20 - V) / 15))
        n_steady = 1 / (1 + np.exp((-25 - V) / 5))
        ionic = 8 * (V + 80) + self.g_Na * m_steady * (V - 60) + self.g_K * n * (V + 90)
        return self.I + u - ionic, n_steady - n


loop = nc.ClosedLoop(
    plant=PersistentSodium(I=0),
    reference=PersistentSodium(I=10),
    controller=LyapunovFeedback(k=1.0),
    switch_on=30,
)
run = nc.simulate(loop, 80)
print(run.metrics, end="\n\n")
print(nc.monte_carlo(loop.replace(mismatch=nc.Mismatch(0.005)), 80, trials=200, band=10))
run.plot().savefig("own_neuron.png")
