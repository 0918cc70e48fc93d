"""Single waits, in seconds: a stiff spectrum, and the first call of a model, which compiles."""

import os
import subprocess
import sys
import tempfile

import numpy as np
from harness import use_one_core
from workloads import best_time

import neurocontrol as nc

FIRST_CALL = """
import time
import neurocontrol as nc
from neurocontrol.controllers import Diffusive, Kalman
from neurocontrol.plants import HodgkinHuxley, Izhikevich

class Neuron({base}):
    def dynamics(self, t, x, u):
        return super().dynamics(t, x, u * {gain})

start = time.perf_counter()
nc.simulate({system}, 100, times=[100])
print(time.perf_counter() - start)
"""
MODELS = {
    "events": ("Izhikevich", "nc.ClosedLoop(Neuron(), -60, Diffusive(0.1))"),
    "Kalman": (
        "HodgkinHuxley",
        "nc.ClosedLoop(Neuron(I=10), 0, Kalman(Diffusive(0.1), measurement=0.5, process=0.1, "
        "estimate=['g_Na', 'g_K']), noise=nc.Noise(measurement=0.5, period=0.05))",
    ),
}


class Cascade(nc.Plant):
    """Its exponents are −0.001, −1 and −1,000."""

    states = {"x": 1.0, "y": 1.0, "z": 1.0}

    def dynamics(self, t, state, u):
        x, y, z = state
        return u - x, x - 1000 * y, y - 0.001 * z


def stiff_spectrum():
    seconds, found = best_time(lambda: nc.analysis.lyapunov_spectrum(Cascade(), 5000, workers=1))
    assert np.allclose(found.exponents, [-0.001, -1, -1000], rtol=1e-4)
    return seconds


def first_calls(name, rounds=3):
    """Return the median wait with an empty cache, and then for another model of the same kind."""
    base, system = MODELS[name]

    def wait(cache, gain):
        code = FIRST_CALL.format(base=base, system=system, gain=gain)
        environment = os.environ | {"NEUROCONTROL_CACHE": cache}
        return float(subprocess.check_output([sys.executable, "-c", code], env=environment))

    waits = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as cache:
            waits.append([wait(cache, gain) for gain in (1.1, 1.2)])
    return np.median(waits, axis=0).tolist()


if __name__ == "__main__":
    use_one_core()
    print("stiff spectrum", stiff_spectrum())
    for model in MODELS:
        print(model, first_calls(model))
