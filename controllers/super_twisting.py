"""The super-twisting law."""

from collections.abc import Sequence

import numpy as np

import neurocontrol as nc


class SuperTwisting(nc.Controller):
    """u = −k₁√|e|·sign e + w, with w' = −k₂·sign e: sliding with an input that is continuous.

    If e' = η + u with |η'| ≤ L, then e and e' reach 0 in finite time for k₁ = 1.5√L and k₂ = 1.1L
    (Levant, "Robust exact differentiation via sliding mode technique"). Its switches accumulate
    there, so a run goes on with a small step, and warns of it.

    Parameters
    ----------
    k1, k2 : float
        The gains of the root and of the integral.

    Examples
    --------
    >>> SuperTwisting(k1=1.5, k2=1.1)
    SuperTwisting(k1=1.5, k2=1.1)
    """

    states = {"w": 0.0}

    k1: float = nc.parameter(at_least=0)
    k2: float = nc.parameter(at_least=0)

    def output(self, t: float, z: Sequence[float], measured: nc.Measured) -> float:
        root: float = np.sqrt(abs(measured.e)) * np.sign(measured.e)
        return z[0] - self.k1 * root

    def dynamics(
        self, t: float, z: Sequence[float], measured: nc.Measured, u: float
    ) -> Sequence[float]:
        return (-self.k2 * np.sign(measured.e),)
