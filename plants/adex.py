"""The adaptive exponential integrate-and-fire neuron."""

from collections.abc import Mapping, Sequence

import numpy as np

import neurocontrol as nc


class AdEx(nc.Plant):
    """A leaky membrane with an exponential upstroke, and an adaptation current w.

    At V_peak it spikes: V ← V_reset, and w ← w + b. The defaults are those of Brette and Gerstner,
    "Adaptive exponential integrate-and-fire model as an effective description of neuronal
    activity". It starts at E_L.

    Parameters
    ----------
    C, g_L, E_L : float
        The capacitance, the leak and its reversal potential.
    V_T, Delta_T : float
        Where the upstroke begins, and how sharply.
    a, tau_w, b : float
        How strongly w follows V, its time constant, and its step at a spike.
    V_reset, V_peak : float
        The potential after a spike, and at which it counts as one.
    I : float or signal
        The applied current. It fires steadily above some 630 pA.
    initial : (V, w), optional
        The initial state. The default is (E_L, 0); a sweep or `replace` of E_L leaves it as it is.

    Examples
    --------
    >>> len(nc.simulate(AdEx(I=1000), 100).spikes)
    5
    """

    units = {"t": "ms", "V": "mV", "w": "pA", "u": "pA"}
    output_scale = 100.0

    C: float = nc.parameter(281.0, unit="pF", above=0)
    g_L: float = nc.parameter(30.0, unit="nS", at_least=0)
    E_L: float = nc.parameter(-70.6, unit="mV")
    V_T: float = nc.parameter(-50.4, unit="mV")
    Delta_T: float = nc.parameter(2.0, unit="mV", above=0)
    a: float = nc.parameter(4.0, unit="nS")
    tau_w: float = nc.parameter(144.0, unit="ms", above=0)
    b: float = nc.parameter(80.5, unit="pA")
    V_reset: float = nc.parameter(-70.6, unit="mV")
    V_peak: float = nc.parameter(20.0, unit="mV")
    I: float = nc.parameter(0.0, unit="pA")

    @property
    def states(self) -> dict[str, float]:  # type: ignore[override]
        return {"V": self.E_L(0.0) if callable(self.E_L) else self.E_L, "w": 0.0}

    def dynamics(self, t: float, state: Sequence[float], u: float) -> Sequence[float]:
        V, w = state
        upstroke = self.g_L * self.Delta_T * np.exp((V - self.V_T) / self.Delta_T)
        return (
            (upstroke - self.g_L * (V - self.E_L) - w + self.I + u) / self.C,
            (self.a * (V - self.E_L) - w) / self.tau_w,
        )

    def events(self, t: float, state: Sequence[float]) -> Mapping[str, object]:
        V, w = state
        return {"spike": nc.when(V >= self.V_peak, {"V": self.V_reset, "w": w + self.b})}
