"""The papers' loops, and small systems whose solutions are known."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np

import neurocontrol as nc
from neurocontrol.controllers import MEC, Diffusive, LyapunovFeedback
from neurocontrol.plants import HindmarshRose, HodgkinHuxley

ROOT = Path(__file__).parent.parent

PUEBLA = nc.ClosedLoop(
    plant=HindmarshRose(I=2.8, initial=(0.2, 0.2, 0.2)),
    reference=HindmarshRose(I=3.2, initial=(0.1, 0.1, 0.1)),
    controller=MEC(1, 0.5),
    saturation=(-2.8, None),
    switch_on=400,
)
PUEBLA_HH = nc.ClosedLoop(
    plant=HodgkinHuxley(I=80, initial=(50, 0.5, 0.2, 0.5)),
    reference=HodgkinHuxley(g_K=12, E_K=7.2, I=3.18, initial=(0.1, 0.1, 0.01, 0.1)),
    controller=MEC(0.2, 0.1),
    saturation=(0, 500),
    switch_on=40,
)
NGUYEN = nc.ClosedLoop(
    plant=HindmarshRose(x_rest=-1.56, I=3.1, initial=(-0.3, 0.4, 3.2)),
    reference=HindmarshRose(x_rest=-1.56, I=3.1, initial=(0.3, 0.3, 3.0)),
    controller=LyapunovFeedback(0.2),
    switch_on=500,
)
ROUGH = PUEBLA.replace(
    switch_on=10, mismatch=nc.Mismatch(0.05), noise=nc.Noise(measurement=0.01, period=0.1)
)


class Leak(nc.Plant):
    """x' = I + u − gx, which is an integrator for g = 0."""

    states = {"x": 0.0}
    g: float = 1.0
    I: float = 0.0

    def dynamics(self, t, x, u):
        return (self.I + u - self.g * x[0],)


class Quadratic(nc.Plant):
    """x = 1/(1 − at), which blows up at t = 1/a."""

    states = {"x": 1.0}
    a: float = 1.0

    def dynamics(self, t, x, u):
        return (self.a * x[0] ** 2 + u,)


class Washout(nc.Controller):
    states = {"w": 0.0}
    k: float = 0.5

    def output(self, t, z, measured):
        return -self.k * (measured.plant[0] - 0.1 * z[0])

    def dynamics(self, t, z, measured, u):
        return (measured.plant[0] - 0.1 * z[0],)


def proportional(gain=0.0, plant=None, reference=0.0, **options):
    return nc.ClosedLoop(plant or Leak(), reference, Diffusive(gain), **options)


def plant_of(function, **states):
    """Return a plant whose dynamics are ``function(t, *states, u)``."""

    class Custom(nc.Plant):
        def dynamics(self, t, x, u):
            return function(t, *x, u)

    Custom.states = states
    return Custom()


def family(function, **states):
    """Return a plant whose dynamics are ``function(p, *states)``."""

    class Custom(nc.Plant):
        p: float = 0.0

        def dynamics(self, t, x, u):
            return function(self.p, *x)

    Custom.states = states
    return Custom()


def same(a, b, count=None):
    """Tell whether two results hold the same bits, in their first ``count`` trials."""
    return list(a) == list(b) and all(np.array_equal(a[n][:count], b[n][:count]) for n in a)


def python(code, **environment):
    """Start a fresh interpreter that can import this module."""
    return subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=os.environ | {"PYTHONPATH": str(ROOT / "tests")} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output_of(code, **environment):
    with python(code, **environment) as process:
        out, errors = process.communicate(timeout=900)
    assert process.returncode == 0, errors
    return out


class Actuated(HindmarshRose):
    """Hindmarsh–Rose with an input on each state."""

    input_names = ("x", "y", "z")

    def dynamics(self, t, x, u):
        return tuple(f + each for f, each in zip(super().dynamics(t, x, 0.0), u, strict=True))


class Pair(nc.Plant):
    """Two leaks, each with an input of its own."""

    states = {"a": 1.0, "b": -2.0}
    input_names = ("left", "right")
    g: float = 0.0

    def dynamics(self, t, x, u):
        return u[0] - self.g * x[0], u[1] - self.g * x[1]


class Rotor(nc.Plant):
    """The output is the signal y = a + b = √2 sin(t + π/4), while there is no input."""

    states = {"a": 0.0, "b": 1.0}
    output_name = "y"

    def signals(self, t, x):
        return {"y": x[0] + x[1], "radius": np.sqrt(x[0] ** 2 + x[1] ** 2)}

    def dynamics(self, t, x, u):
        return x[1] + u, -x[0]


class Geometric(nc.Plant):
    """dx = (u − x) dt + σx dW."""

    states = {"x": 1.0}
    noise_sense = "ito"
    sigma: float = 0.5

    def dynamics(self, t, x, u):
        return (u - x[0],)

    def diffusion(self, t, x):
        return {"x": self.sigma * x[0]}
