"""Blow-up detection: was a trial that stopped escaping to infinity, or did the solver give up?"""

import ctypes

import numpy as np

from neurocontrol.kernel.batch import Batch, Callback
from neurocontrol.kernel.frame import COLLAPSED, TOO_SLOW, ZENO
from neurocontrol.kernel.simd.memory import aligned_zeros

_Rates = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


# Near a blow-up the step collapses once a state changes by its own size within some 1e-13 of the
# time that has passed. This leaves room for tight tolerances and slow escapes, as of x' = exp(x).
_SUDDEN = 1e-9


# Extrapolating by this many times a state's size carries it past a pole at or beside its value.
_EXTRAPOLATION = 3.0


class Cause(Callback[None]):
    """Gives "gave_up" for each trial: the solver stopped although nothing blew up.

    A step collapses both where a state escapes to infinity and where the equations are singular.
    No size tells these apart in all units, so the rates do: an escaping state changes by its own
    size all but at once, and does so faster still further along its way.
    """

    def attach(self, batch: Batch) -> None:
        """Add no kernel, since the final states say enough."""

    def read(self, batch: Batch, attached: None) -> dict[str, np.ndarray]:
        status = batch.of_frames("status")
        collapsed = status == COLLAPSED
        if collapsed.any():
            collapsed &= ~_escapes(batch)
        return {"gave_up": collapsed | (status == TOO_SLOW) | (status == ZENO)}


def _escapes(batch: Batch) -> np.ndarray:
    """Tell for each trial whether some state is on its way to infinity."""
    batch.frames["now"] = batch.frames["t"]
    rates = _rates(batch, batch.x)
    with np.errstate(all="ignore"):
        times = np.abs(batch.by_trial(batch.x / rates)).reshape(batch.trials, -1)
        sudden = (times > 0) & (times < _SUDDEN * batch.of_frames("t")[:, None])
        ahead_by = _EXTRAPOLATION * np.where(sudden, times, np.inf).min(axis=1)
        ahead = aligned_zeros(batch.x.shape)
        ahead[:] = batch.x + batch.by_lane(ahead_by)[:, :, None] * rates
        gain = batch.by_trial(_rates(batch, ahead) / rates).reshape(batch.trials, -1)
    return np.asarray(np.any(sudden & (gain > 2), axis=1))


def _rates(batch: Batch, states: np.ndarray) -> np.ndarray:
    """Evaluate the compiled equations at states that are laid out as the batch's are."""
    rates, function = aligned_zeros(states.shape), _Rates(int(batch.frames["rates"][0]))
    for group in range(batch.groups):
        function(
            batch.frames[group:].ctypes.data, states[group].ctypes.data, rates[group].ctypes.data
        )
    return rates
