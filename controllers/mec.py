"""Modelling-error compensation."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import neurocontrol as nc

if TYPE_CHECKING:
    import control


class MEC(nc.Controller):
    """Estimates all that drives the error as one signal η, where e' = η + g·u, and cancels it.

    η̂ = (w + e)/τe,  w' = −g·u − η̂,  g·u = −e/τc − η̂.

    It needs only the two outputs, so the neurons may be different models. The observer takes the
    applied input, which prevents wind-up. From Puebla et al., "Robust master-slave synchronization
    of neuronal systems", with the signs of their eqs. 9–11 corrected.

    Parameters
    ----------
    tau_c : float
        The time constant with which the error should decay.
    tau_e : float
        The time constant of the estimate: smaller is more accurate, and amplifies more noise.
    input_gain : float, optional
        g, by keyword: the rate of the output for a unit of input, such as 1/C for a membrane.
        ``plant.input_gain()`` gives it. The default suits a plant only if its g is near 1.

    Examples
    --------
    >>> MEC(tau_c=1.0, tau_e=0.5)
    MEC(tau_c=1.0, tau_e=0.5)
    """

    states = {"w": 0.0}
    observer = True

    tau_c: float = nc.parameter(above=0)
    tau_e: float = nc.parameter(above=0)
    input_gain: float = 1.0

    # The law reads it as __input_gain, since a subclass may have its own use for the plain name.
    _added = ("input_gain",)
    __input_gain: ClassVar[float]

    def check(self, plant: nc.Plant, reference: object) -> None:
        if self.__input_gain == 0:
            raise ValueError("MEC.input_gain must not be 0: the law divides by it.")

    def start(self, measured: nc.Measured) -> Sequence[float]:
        return (-measured.e,)

    def signals(self, t: float, z: Sequence[float], measured: nc.Measured) -> Mapping[str, float]:
        return {"eta": (z[0] + measured.e) / self.tau_e}

    def output(self, t: float, z: Sequence[float], measured: nc.Measured) -> float:
        eta = self.signals(t, z, measured)["eta"]
        return (-measured.e / self.tau_c - eta) / self.__input_gain

    def dynamics(
        self, t: float, z: Sequence[float], measured: nc.Measured, u: float
    ) -> Sequence[float]:
        return (self.__input_gain * (-u - self.signals(t, z, measured)["eta"] / self.__input_gain),)

    def transfer_function(self) -> "control.TransferFunction":
        """Return the PI law, from −e to u, that MEC equals without saturation or delay."""
        import control

        gains = 1 / self.tau_c + 1 / self.tau_e, 1 / (self.tau_c * self.tau_e)
        return control.tf([gain / self.__input_gain for gain in gains], [1, 0], dt=0)

    def error_bound(self, eta_rate: float) -> float:
        """Return τc·τe·|eta_rate|, the bound on |e| after transients if |η'| ≤ |eta_rate|.

        It holds without saturation. So e → 0 only if η tends to a constant.
        """
        return self.tau_c * self.tau_e * abs(eta_rate)

    def obeys_tuning_rule(self, period: float) -> bool:
        """Check Puebla's period > τc/2 > τe/2, given the reference's dominant period.

        The rule is necessary at best: on Hindmarsh–Rose τc = 3 obeys it and does badly.
        """
        return bool(period > self.tau_c / 2 > self.tau_e / 2)
