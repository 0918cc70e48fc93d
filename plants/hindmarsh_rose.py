"""The Hindmarsh–Rose neuron."""

from collections.abc import Sequence

import neurocontrol as nc


class HindmarshRose(nc.Plant):
    """A dimensionless neuron that spikes, bursts and, at the default current, is chaotic.

    x is the membrane potential, y a fast recovery current and z a slow adaptation current.

    Parameters
    ----------
    a, b, c, d : float
        The shape of the fast dynamics.
    r, s, x_rest : float
        The rate and strength of adaptation, and the potential at which it vanishes.
    I : float or signal
        The applied current.
    initial : (x, y, z), optional
        The initial state.

    Examples
    --------
    >>> run = nc.simulate(HindmarshRose(I=2.0), 1000)
    """

    states = {"x": 0.1, "y": 0.1, "z": 0.1}
    output_scale = 1.0

    a: float = nc.parameter(1.0, above=0)
    b: float = 3.0
    c: float = 1.0
    d: float = 5.0
    r: float = nc.parameter(0.006, at_least=0)
    s: float = 4.0
    x_rest: float = -1.6
    I: float = 3.2

    def dynamics(self, t: float, state: Sequence[float], u: float) -> Sequence[float]:
        x, y, z = state
        return (
            y - self.a * x**3 + self.b * x**2 - z + self.I + u,
            self.c - self.d * x**2 - y,
            self.r * (self.s * (x - self.x_rest) - z),
        )
