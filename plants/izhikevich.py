"""Izhikevich's neuron."""

from collections.abc import Mapping, Sequence

import neurocontrol as nc


class Izhikevich(nc.Plant):
    """A quadratic potential v with a recovery w. At 30 mV it spikes: v ← c, and w ← w + d.

    The defaults are the regular-spiking cell of Izhikevich, "Simple model of spiking neurons".
    There the recovery is called u, which here is the input.

    Parameters
    ----------
    a, b : float
        The rate of recovery, and how strongly it follows v.
    c, d : float
        The potential after a spike, and the recovery's step.
    I : float or signal
        The applied current.
    initial : (v, w), optional
        The initial state.

    Examples
    --------
    >>> nc.simulate(Izhikevich(), 100).spikes.round(3)
    array([ 3.127, 26.226, 71.057])
    """

    states = {"v": -65.0, "w": -13.0}
    units = {"t": "ms", "v": "mV"}
    output_scale = 100.0

    a: float = nc.parameter(0.02, unit="1/ms")
    b: float = 0.2
    c: float = nc.parameter(-65.0, unit="mV", below=30)
    d: float = 8.0
    I: float = 10.0

    def dynamics(self, t: float, state: Sequence[float], u: float) -> Sequence[float]:
        v, w = state
        return (
            0.04 * v**2 + 5 * v + 140 - w + self.I + u,
            self.a * (self.b * v - w),
        )

    def events(self, t: float, state: Sequence[float]) -> Mapping[str, object]:
        v, w = state
        return {"spike": nc.when(v >= 30, {"v": self.c, "w": w + self.d})}
