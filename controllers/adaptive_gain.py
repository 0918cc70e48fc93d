"""Diffusive coupling that finds its own strength."""

from collections.abc import Sequence

import neurocontrol as nc


class AdaptiveGain(nc.Controller):
    """u = −k·e, with k' = rate·e² − leak·k: the gain grows until the error vanishes.

    Parameters
    ----------
    rate : float
        How fast the gain grows.
    leak : float, optional
        Without it, noise or mismatch make the gain grow for ever.
    k0 : float, optional
        The gain at switch-on.

    Examples
    --------
    >>> AdaptiveGain(rate=1)
    AdaptiveGain(rate=1.0)
    """

    states = {"k": 0.0}

    rate: float = nc.parameter(above=0)
    leak: float = nc.parameter(0.0, at_least=0)
    k0: float = 0.0

    def start(self, measured: nc.Measured) -> Sequence[float]:
        return (self.k0,)

    def output(self, t: float, z: Sequence[float], measured: nc.Measured) -> float:
        return -z[0] * measured.e

    def dynamics(
        self, t: float, z: Sequence[float], measured: nc.Measured, u: float
    ) -> Sequence[float]:
        return (self.rate * measured.e**2 - self.leak * z[0],)
