"""Oscillators on the unit circle, whose periods are known, for the row "Cycles and phase"."""

import numpy as np
from pytest import approx

import neurocontrol as nc


class Ring(nc.Plant):
    states = {"x": 0.5, "y": 0.1}
    pull: float = 1.0

    def speed(self, y):
        return 1.0

    def dynamics(self, t, state, u):
        x, y = state
        inward, turn = self.pull * (1 - x**2 - y**2), self.speed(y)
        return inward * x - turn * y + u, inward * y + turn * x


class Uneven(Ring):
    """It takes 2π/3 for the upper half, and 2π for the lower."""

    def speed(self, y):
        return 1 + np.sign(y) / 2


class Steered(Ring):
    input_names = ("push", "other")

    def dynamics(self, t, state, u):
        dx, dy = super().dynamics(t, state, u[0])
        return dx, dy + u[1]


class Summed(Ring):
    output_name = "total"

    def signals(self, t, x):
        return {"total": x[0] + x[1]}


def has_period(plant, period=2 * np.pi):
    assert nc.analysis.limit_cycle(plant).period == approx(period, rel=1e-7)


def of_loop(feature):
    nc.analysis.limit_cycle(feature.loop)
