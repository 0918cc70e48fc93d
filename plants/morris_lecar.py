"""The Morris–Lecar neuron."""

from collections.abc import Sequence

import numpy as np

import neurocontrol as nc


class MorrisLecar(nc.Plant):
    """A barnacle muscle fibre: an instantaneous calcium current and a delayed potassium gate w.

    The defaults are the usual set in which firing begins at a Hopf bifurcation. It starts at rest.

    Parameters
    ----------
    C : float
        The membrane capacitance.
    g_Ca, g_K, g_L : float
        The largest calcium and potassium conductances, and the leak.
    E_Ca, E_K, E_L : float
        Their reversal potentials.
    V1, V2, V3, V4 : float
        The midpoint and width of calcium activation, then of potassium activation.
    phi : float
        The rate of the potassium gate.
    I : float or signal
        The applied current. Rest is unstable from 93.9 to 212.
    initial : (V, w), optional
        The initial state.

    Examples
    --------
    >>> run = nc.simulate(MorrisLecar(I=100), 500)
    """

    states = {"V": -60.8554, "w": 0.014915}
    units = {"t": "ms", "V": "mV", "u": "µA/cm²"}
    output_scale = 100.0

    C: float = nc.parameter(20.0, unit="µF/cm²", above=0)
    g_Ca: float = nc.parameter(4.4, unit="mS/cm²", at_least=0)
    g_K: float = nc.parameter(8.0, unit="mS/cm²", at_least=0)
    g_L: float = nc.parameter(2.0, unit="mS/cm²", at_least=0)
    E_Ca: float = nc.parameter(120.0, unit="mV")
    E_K: float = nc.parameter(-84.0, unit="mV")
    E_L: float = nc.parameter(-60.0, unit="mV")
    V1: float = nc.parameter(-1.2, unit="mV")
    V2: float = nc.parameter(18.0, unit="mV", above=0)
    V3: float = nc.parameter(2.0, unit="mV")
    V4: float = nc.parameter(30.0, unit="mV", above=0)
    phi: float = nc.parameter(0.04, unit="1/ms", above=0)
    I: float = nc.parameter(0.0, unit="µA/cm²")

    def dynamics(self, t: float, state: Sequence[float], u: float) -> Sequence[float]:
        V, w = state
        m_steady = (1 + np.tanh((V - self.V1) / self.V2)) / 2
        w_steady = (1 + np.tanh((V - self.V3) / self.V4)) / 2
        ionic = (
            self.g_Ca * m_steady * (V - self.E_Ca)
            + self.g_K * w * (V - self.E_K)
            + self.g_L * (V - self.E_L)
        )
        return (
            (self.I + u - ionic) / self.C,
            self.phi * (w_steady - w) * np.cosh((V - self.V3) / (2 * self.V4)),
        )
