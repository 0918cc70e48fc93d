"""Modelling-error compensation."""

from collections.abc import Mapping, Sequence

import neurocontrol as nc


class MEC(nc.Controller):
    """Estimates all that drives the error as one signal η, where e' = η + u, and cancels it.

    η̂ = (w + e)/τe,  w' = −u − η̂,  u = −e/τc − η̂.

    It needs only the two outputs, so the neurons may be different models. The observer takes the
    applied input, which prevents wind-up. From Puebla et al., "Robust master-slave synchronization
    of neuronal systems", with the signs of their eqs. 9–11 corrected.

    Parameters
    ----------
    tau_c : float
        The time constant with which the error should decay.
    tau_e : float
        The time constant of the estimate: smaller is more accurate, and amplifies more noise.

    Examples
    --------
    >>> MEC(tau_c=1.0, tau_e=0.5)
    MEC(tau_c=1.0, tau_e=0.5)
    """

    states = {"w": 0.0}
    observer = True

    tau_c: float = nc.parameter(above=0)
    tau_e: float = nc.parameter(above=0)

    def start(self, measured: nc.Measured) -> Sequence[float]:
        return (-measured.e,)

    def signals(self, t: float, z: Sequence[float], measured: nc.Measured) -> Mapping[str, float]:
        return {"eta": (z[0] + measured.e) / self.tau_e}

    def output(self, t: float, z: Sequence[float], measured: nc.Measured) -> float:
        return -measured.e / self.tau_c - self.signals(t, z, measured)["eta"]

    def dynamics(
        self, t: float, z: Sequence[float], measured: nc.Measured, u: float
    ) -> Sequence[float]:
        return (-u - self.signals(t, z, measured)["eta"],)
