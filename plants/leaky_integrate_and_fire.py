"""The leaky integrate-and-fire neuron."""

from collections.abc import Mapping, Sequence

import neurocontrol as nc


class LeakyIntegrateAndFire(nc.Plant):
    """τV' = V_rest − V + R(I + u). At V_threshold it spikes, and V is reset.

    Parameters
    ----------
    tau, R : float
        The membrane's time constant and resistance.
    V_rest, V_threshold, V_reset : float
        The potential at rest, at which it fires, and after it has fired.
    refractory : float
        For this time after a spike, V stays at V_reset.
    I : float or signal
        The applied current. With the defaults it fires above 15.
    initial : (V,), optional
        The initial state. The default is V_rest; a sweep or `replace` of V_rest leaves it as it is.

    Examples
    --------
    >>> nc.simulate(LeakyIntegrateAndFire(I=30), 20).spikes.round(3)
    array([ 6.931, 13.863])
    """

    units = {"t": "ms", "V": "mV", "u": "nA"}

    tau: float = nc.parameter(10.0, unit="ms", above=0)
    R: float = nc.parameter(1.0, unit="MΩ", above=0)
    V_rest: float = nc.parameter(-65.0, unit="mV")
    V_threshold: float = nc.parameter(-50.0, unit="mV")
    V_reset: float = nc.parameter(-65.0, unit="mV")
    refractory: float = nc.parameter(0.0, unit="ms", at_least=0)
    I: float = nc.parameter(0.0, unit="nA")

    @property
    def states(self) -> dict[str, float]:  # type: ignore[override]
        return {"V": _at_start(self.V_rest)}

    @property
    def output_scale(self) -> float:  # type: ignore[override]
        return abs(_at_start(self.V_threshold) - _at_start(self.V_reset)) or 1.0

    def dynamics(self, t: float, state: Sequence[float], u: float) -> Sequence[float]:
        (V,) = state
        return ((self.V_rest - V + self.R * (self.I + u)) / self.tau,)

    def events(self, t: float, state: Sequence[float]) -> Mapping[str, object]:
        (V,) = state
        reset = {"V": self.V_reset}
        return {"spike": nc.when(V >= self.V_threshold, reset, refractory=self.refractory)}


def _at_start(value: float) -> float:
    return value(0.0) if callable(value) else value  # any parameter may be a signal
