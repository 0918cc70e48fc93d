"""Time-delayed feedback."""

from collections.abc import Sequence

import neurocontrol as nc


class DelayedFeedback(nc.Controller):
    """u = gain·(e(t − delay) − e(t)).

    It needs no model, and vanishes at rest or on a cycle whose period is the delay, so it can
    stabilise either without moving it. On a population's mean field it can break up synchrony. See
    Pyragas, "Continuous control of chaos by self-controlling feedback", and Rosenblum and Pikovsky,
    "Delayed feedback control of collective synchrony: an approach to suppression of pathological
    brain rhythms".

    Parameters
    ----------
    gain : float
        The strength of the feedback.
    delay : float
        How far it looks back. It remembers the time before switch-on too.

    Examples
    --------
    >>> DelayedFeedback(gain=0.5, delay=1)
    DelayedFeedback(gain=0.5, delay=1.0)
    """

    gain: float
    delay: float = nc.parameter(at_least=0)

    def output(self, t: float, z: Sequence[float], measured: nc.Measured) -> float:
        return self.gain * (nc.delayed(measured.e, self.delay) - measured.e)
