"""The FitzHugh–Nagumo neuron."""

from collections.abc import Sequence

import neurocontrol as nc


class FitzHughNagumo(nc.Plant):
    """The simplest excitable neuron: a dimensionless potential v and a slow recovery w.

    Parameters
    ----------
    a, b : float
        The offset and the leak of recovery.
    epsilon : float
        Its rate.
    I : float or signal
        The applied current. Rest is unstable from 0.33 to 1.42, so the default spikes.
    initial : (v, w), optional
        The initial state. The default is close to rest without current.

    Examples
    --------
    >>> run = nc.simulate(FitzHughNagumo(I=nc.Step(0.5, start=20)), 200)
    """

    states = {"v": -1.2, "w": -0.625}
    output_scale = 1.0

    a: float = 0.7
    b: float = nc.parameter(0.8, at_least=0)
    epsilon: float = nc.parameter(0.08, at_least=0)
    I: float = 0.5

    def dynamics(self, t: float, state: Sequence[float], u: float) -> Sequence[float]:
        v, w = state
        return (
            v - v**3 / 3 - w + self.I + u,
            self.epsilon * (v + self.a - self.b * w),
        )
