"""Proportional, integral and derivative control."""

from collections.abc import Sequence

import numpy as np

import neurocontrol as nc


class PID(nc.Controller):
    """u = −(kp + ki/s + kd·s/(τf s + 1))·e, with anti-windup by back-calculation.

    The derivative's filter runs from t = 0, so that switching on gives no kick. The integral
    starts at switch-on.

    Parameters
    ----------
    kp, ki, kd : float
        The gains.
    tau_f : float, optional
        The time constant of the derivative's filter, in the plant's unit of time.
    tau_aw : float, optional
        The time constant with which the integral unwinds while the input is clipped. Both
        defaults suit a neuron whose time is in ms: in seconds, make them 1,000 times smaller.

    Examples
    --------
    >>> PID(kp=3, ki=2)
    PID(kp=3.0, ki=2.0)
    """

    states = {"integral": 0.0, "filtered": 0.0}
    observer = True

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    tau_f: float = nc.parameter(0.1, above=0)
    tau_aw: float = nc.parameter(1.0, above=0)

    def start(self, measured: nc.Measured) -> Sequence[float]:
        return 0.0, measured.e

    def output(self, t: float, z: Sequence[float], measured: nc.Measured) -> float:
        integral, filtered = z
        return -self.kp * measured.e - integral - self.kd * (measured.e - filtered) / self.tau_f

    def dynamics(
        self, t: float, z: Sequence[float], measured: nc.Measured, u: float
    ) -> Sequence[float]:
        wanted = self.output(t, z, measured)
        unwinding = (self.ki != 0) * (wanted - np.clip(wanted, *measured.saturation)) / self.tau_aw
        return measured.on * (self.ki * measured.e + unwinding), (measured.e - z[1]) / self.tau_f
