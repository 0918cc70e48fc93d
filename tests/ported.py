"""Plants with several inputs, another output or noise of their own, for the tools on equations."""

import numpy as np
from systems import Actuated

import neurocontrol as nc
from neurocontrol.controllers import ActiveControl, Diffusive, External, Kalman
from neurocontrol.plants import HindmarshRose


class Mixed(nc.Plant):
    """x' = Ax + Bu, with the output Cx."""

    states = {"p": 1.0, "q": -0.5}
    input_names = ("a", "b")
    output_name = "y"

    c: float = -2.0

    def signals(self, t, x):
        return {"y": x[0] + self.c * x[1]}

    def dynamics(self, t, x, u):
        return (0.5 * x[0] + x[1] + u[0] + 0.3 * u[1], -x[0] - x[1] + 2 * u[1])


A, B, C = np.array([[0.5, 1], [-1, -1]]), np.array([[1, 0.3], [0, 2]]), np.array([[1, -2]])


class Squared(Mixed):
    """Its output is not linear, so scaled states do not give a scaled output."""

    def signals(self, t, x):
        return {"y": x[0] ** 2 + x[1]}


class Shaky(nc.Plant):
    """dx = (I + u − x)dt + σx dW."""

    states = {"x": 1.0}
    noise_sense = "ito"

    sigma: float = 0.5
    I: float = 0.0

    def diffusion(self, t, x):
        return {"x": self.sigma * x[0]}

    def dynamics(self, t, x, u):
        return (self.I + u - x[0],)


def active(gain, **options):
    plant = Actuated(I=2.8, initial=(1, 0, 3))
    law = ActiveControl((1, 2, 3))
    return nc.ClosedLoop(plant, HindmarshRose(), law, reference_gain=gain, **options)


def without_equations():
    """Return loops that are no one deterministic equation, by a word that a refusal must hold."""
    quiet = Shaky(sigma=0)
    loop = nc.ClosedLoop(quiet, quiet.replace(initial=2), Diffusive(1))
    kalman = Kalman(Diffusive(1), measurement=0.1, process=0.1)
    return [
        ("noise", loop.replace({"plant.sigma": 0.5})),
        ("noise", loop.replace({"reference.sigma": 0.5})),
        ("noise", loop.replace(disturbance=nc.OrnsteinUhlenbeck(1, 1))),
        ("noise", loop.replace(noise=nc.Noise(), mismatch=nc.Mismatch({"noise.process": 0.1}))),
        ("External", loop.replace(controller=External(lambda t, m: -m.e), sample_period=0.1)),
        ("Kalman", loop.replace(controller=kalman, noise=nc.Noise(period=0.1))),
        ("Kalman", loop.replace(controller=kalman, noise=nc.Noise(measurement=0.1, period=0.1))),
    ]
