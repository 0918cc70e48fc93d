"""Sliding-mode control with, or without, a boundary layer."""

from collections.abc import Sequence
from typing import cast

import numpy as np

import neurocontrol as nc


class SlidingMode(nc.Controller):
    """u = −gain·sat(e/width): a relay, made linear near e = 0 so that it does not chatter.

    If e' = η + u with |η| < gain, the error reaches the layer in finite time, and ends within
    width·sup|η|/gain.

    Parameters
    ----------
    gain : float
        The size of the input outside the layer.
    width : float
        The layer's half-width, in the output's unit. A thin one makes the loop stiff. With 0 it is
        the ideal relay, which slides along e = 0.

    Examples
    --------
    >>> SlidingMode(gain=5, width=0.05)
    SlidingMode(gain=5.0, width=0.05)
    """

    gain: float = nc.parameter(at_least=0)
    width: float = nc.parameter(at_least=0)

    def output(self, t: float, z: Sequence[float], measured: nc.Measured) -> float:
        layer = np.clip(measured.e / np.where(self.width > 0, self.width, 1), -1, 1)
        return -self.gain * cast(float, np.where(self.width > 0, layer, np.sign(measured.e)))
