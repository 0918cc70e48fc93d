"""The Hindmarsh–Rose neuron, in the coordinates used for networks with chemical synapses."""

from collections.abc import Sequence

import neurocontrol as nc


class HindmarshRoseTransformed(nc.Plant):
    """A dimensionless regular burster, with nine spikes a burst by default.

    It is the model of Corson, Balev and Aziz-Alaoui, "Detection of synchronization phenomena in
    networks of Hindmarsh-Rose neuronal models". Their eq. 3 prints +y in the first equation; with
    that sign the neuron only rests.

    Parameters
    ----------
    a, alpha : float
        The shape of the fast dynamics.
    b, c, r : float
        The slope, offset and rate of adaptation.
    initial : (x, y, z), optional
        The initial state.

    Examples
    --------
    >>> run = nc.simulate(HindmarshRoseTransformed(), 1000)
    """

    states = {"x": -1.0, "y": 4.4, "z": -0.6}
    output_scale = 1.0

    a: float = 2.8
    alpha: float = 1.6
    b: float = 9.0
    c: float = 5.0
    r: float = nc.parameter(0.001, at_least=0)

    def dynamics(self, t: float, state: Sequence[float], u: float) -> Sequence[float]:
        x, y, z = state
        return (
            self.a * x**2 - x**3 - y - z + u,
            (self.a + self.alpha) * x**2 - y,
            self.r * (self.b * x + self.c - z),
        )
