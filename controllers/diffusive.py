"""One-way diffusive coupling."""

from collections.abc import Sequence

import neurocontrol as nc


class Diffusive(nc.Controller):
    """u = −strength·e: a one-way gap junction, or proportional control.

    It needs no model. Identical neurons synchronise above a threshold of strength; different
    ones keep an error. See Van Kan et al., "Synchronization of coupled neurons in a master-slave
    configuration".

    Parameters
    ----------
    strength : float
        The junction's conductance.

    Examples
    --------
    >>> Diffusive(1.1)
    Diffusive(strength=1.1)
    """

    strength: float

    def output(self, t: float, z: Sequence[float], measured: nc.Measured) -> float:
        return -self.strength * measured.e
