"""W5 with Brian2: Cython code, and gap junctions as a summed variable, updated once a step."""

import brian2 as b
import numpy as np
from protocol import REQUEST, stand_by

b.prefs.codegen.target = "cython"
START = np.array(REQUEST["parameters"])
EQUATIONS = """
dx/dt = (y - x**3 + 3*x**2 - z + 3.2 + gap) / ms : 1
dy/dt = (1 - 5*x**2 - y) / ms : 1
dz/dt = 0.006 * (4*(x + 1.6) - z) / ms : 1
gap : 1
"""


def prepare(setting):
    method, dt = setting
    size = len(START)
    neurons = b.NeuronGroup(size, EQUATIONS, method=method, dt=dt * b.ms, name="neurons")
    junctions = b.Synapses(
        neurons, neurons, "gap_post = 0.05 * (x_pre - x_post) : 1 (summed)", name="junctions"
    )
    targets = np.repeat(np.arange(size), 10)
    junctions.connect(i=(targets + np.tile([*range(-5, 0), *range(1, 6)], size)) % size, j=targets)
    network = b.Network(neurons, junctions)
    network.run(dt * b.ms)

    def work():
        neurons.x, neurons.y, neurons.z = START, 0, 3
        network.run(20 * b.ms)
        return neurons.x[:]

    return work


stand_by("brian2", prepare)
