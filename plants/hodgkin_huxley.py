"""The Hodgkin–Huxley neuron."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

import neurocontrol as nc

# α/(α + β) at rest.
GATES_AT_REST = {"n": 0.3176769140606974, "m": 0.05293248525724958, "h": 0.5961207535084603}


class HodgkinHuxley(nc.Plant):
    """The squid giant axon, with V measured from rest. It starts at rest.

    `HodgkinHuxley.absolute` is the same neuron with rest at −65 mV.

    Parameters
    ----------
    C : float
        The membrane capacitance.
    g_Na, g_K, g_L : float
        The largest sodium and potassium conductances, and the leak.
    E_Na, E_K, E_L : float
        Their reversal potentials.
    I : float or signal
        The applied current. Rest is unstable from 9.78 to 154.5.
    initial : (V, n, m, h), optional
        The initial state.

    Examples
    --------
    >>> run = nc.simulate(HodgkinHuxley(I=10), 100)
    """

    states = {"V": 0.0, **GATES_AT_REST}
    units = {"t": "ms", "V": "mV", "u": "µA/cm²"}
    output_scale = 100.0
    rest: ClassVar[float] = 0.0

    C: float = nc.parameter(1.0, unit="µF/cm²", above=0)
    g_Na: float = nc.parameter(120.0, unit="mS/cm²", at_least=0)
    g_K: float = nc.parameter(36.0, unit="mS/cm²", at_least=0)
    g_L: float = nc.parameter(0.3, unit="mS/cm²", at_least=0)
    E_Na: float = nc.parameter(115.0, unit="mV")
    E_K: float = nc.parameter(-12.0, unit="mV")
    E_L: float = nc.parameter(10.599, unit="mV")
    I: float = nc.parameter(0.0, unit="µA/cm²")

    def dynamics(self, t: float, state: Sequence[float], u: float) -> Sequence[float]:
        V, n, m, h = state
        v = V - self.rest
        alpha_n, beta_n = 0.1 / nc.exprel((10 - v) / 10), 0.125 * np.exp(-v / 80)
        alpha_m, beta_m = 1 / nc.exprel((25 - v) / 10), 4 * np.exp(-v / 18)
        alpha_h, beta_h = 0.07 * np.exp(-v / 20), 1 / (np.exp((30 - v) / 10) + 1)
        ionic = (
            self.g_K * n**4 * (V - self.E_K)
            + self.g_Na * m**3 * h * (V - self.E_Na)
            + self.g_L * (V - self.E_L)
        )
        return (
            (self.I + u - ionic) / self.C,
            alpha_n * (1 - n) - beta_n * n,
            alpha_m * (1 - m) - beta_m * m,
            alpha_h * (1 - h) - beta_h * h,
        )

    @staticmethod
    def absolute(**parameters: Any) -> "HodgkinHuxley":
        """Return the neuron with rest at −65 mV; the ``parameters`` use that convention too."""
        return HodgkinHuxleyAbsolute(**parameters)


class HodgkinHuxleyAbsolute(HodgkinHuxley):
    """The Hodgkin–Huxley neuron with rest at −65 mV, as recordings show it."""

    states = {"V": -65.0, **GATES_AT_REST}
    rest = -65.0

    E_Na = 50.0
    E_K = -77.0
    E_L = -54.401
