"""The Jansen–Rit model of a cortical column."""

from collections.abc import Mapping, Sequence

import numpy as np

import neurocontrol as nc


class JansenRit(nc.Plant):
    """Pyramidal cells with excitatory and inhibitory interneurons, in seconds and mV.

    y0, y1 and y2 are the three mean synaptic potentials, and y3 to y5 their rates. The output is
    the signal ``eeg`` = y1 − y2, and u adds to p. The defaults give an alpha rhythm; they are from
    Jansen and Rit, "Electroencephalogram and visual evoked potential generation in a mathematical
    model of coupled cortical columns".

    Parameters
    ----------
    A, B : float
        The largest excitatory and inhibitory potentials.
    a, b : float
        Their rates of decay.
    C : float
        The number of synapses; the four connections have 1, 0.8, 0.25 and 0.25 times as many.
    e0, v0, r : float
        Half the largest firing rate, the potential at which that is reached, and the steepness.
    p : float or signal
        The rate of incoming spikes.
    initial : (y0, ..., y5), optional
        The initial state.

    Examples
    --------
    >>> print(nc.simulate(JansenRit(), 3)["eeg"][-1].round(3))
    6.091
    """

    states = {"y0": 0.0, "y1": 0.0, "y2": 0.0, "y3": 0.0, "y4": 0.0, "y5": 0.0}
    units = {"t": "s", "u": "1/s", "eeg": "mV", "y0": "mV", "y1": "mV", "y2": "mV"}
    output_name = "eeg"
    output_scale = 10.0

    A: float = nc.parameter(3.25, unit="mV", at_least=0)
    B: float = nc.parameter(22.0, unit="mV", at_least=0)
    a: float = nc.parameter(100.0, unit="1/s", above=0)
    b: float = nc.parameter(50.0, unit="1/s", above=0)
    C: float = nc.parameter(135.0, at_least=0)
    e0: float = nc.parameter(2.5, unit="1/s", at_least=0)
    v0: float = nc.parameter(6.0, unit="mV")
    r: float = nc.parameter(0.56, unit="1/mV", above=0)
    p: float = nc.parameter(220.0, unit="1/s")

    def firing_rate(self, v: float) -> float:
        """Return the rate of a population whose mean potential is v."""
        rate: float = 2 * self.e0 / (1 + np.exp(self.r * (self.v0 - v)))
        return rate

    def signals(self, t: float, state: Sequence[float]) -> Mapping[str, float]:
        return {"eeg": state[1] - state[2]}

    def dynamics(self, t: float, state: Sequence[float], u: float) -> Sequence[float]:
        y0, y1, y2, y3, y4, y5 = state
        A, B, a, b, C, S = self.A, self.B, self.a, self.b, self.C, self.firing_rate
        return (
            y3,
            y4,
            y5,
            A * a * S(y1 - y2) - 2 * a * y3 - a**2 * y0,
            A * a * (self.p + u + 0.8 * C * S(C * y0)) - 2 * a * y4 - a**2 * y1,
            B * b * 0.25 * C * S(0.25 * C * y0) - 2 * b * y5 - b**2 * y2,
        )
