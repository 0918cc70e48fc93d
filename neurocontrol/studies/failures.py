"""Why a trial did not finish: the system diverged, or the solver gave up."""

import ctypes
from collections.abc import Mapping

import numpy as np

from neurocontrol.cautions import warn
from neurocontrol.compile.frame import COLLAPSED, TOO_SLOW
from neurocontrol.compile.memory import aligned_zeros
from neurocontrol.solvers.batch import Batch, Watcher

_Rates = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
# Near a blow-up the step collapses once a state changes by its own size within some 1e-13 of the
# time that has passed. This leaves room for tight tolerances and slow escapes, as of x' = exp(x).
_SUDDEN = 1e-9
# A leap of this many times a state's size carries it past a pole at or beside its value.
_LEAP = 3.0


class Cause(Watcher):
    """Gives "gave_up" for each trial: the solver stopped although nothing blew up.

    A step collapses both where a state escapes to infinity and where the equations are singular.
    No size tells these apart in all units, so the rates do: an escaping state changes by its own
    size all but at once, and does so faster still further along its way.
    """

    def attach(self, batch: Batch) -> None:
        """Add no hook, since the final states say enough."""

    def read(self, batch: Batch, attached: None) -> dict[str, np.ndarray]:
        status = batch.of_frames("status")
        collapsed = status == COLLAPSED
        if collapsed.any():
            collapsed &= ~_escapes(batch)
        return {"gave_up": collapsed | (status == TOO_SLOW)}


def _escapes(batch: Batch) -> np.ndarray:
    """Tell for each trial whether some state is on its way to infinity."""
    batch.frames["now"] = batch.frames["t"]
    rates = _rates(batch, batch.x)
    with np.errstate(all="ignore"):
        times = np.abs(batch.by_trial(batch.x / rates)).reshape(batch.trials, -1)
        sudden = (times > 0) & (times < _SUDDEN * batch.of_frames("t")[:, None])
        leap = _LEAP * np.where(sudden, times, np.inf).min(axis=1)
        ahead = aligned_zeros(batch.x.shape)
        ahead[:] = batch.x + batch.by_lane(leap)[:, :, None] * rates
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


def causes(
    failed: np.ndarray | int, gave_up: np.ndarray | int | None
) -> dict[str, np.ndarray | int]:
    """Split counts of failed trials by cause; ``gave_up`` is None if no cause was recorded."""
    if gave_up is None:
        return {"did not finish" if np.any(failed) else "diverged": failed}
    return {"diverged": failed - gave_up} | ({"solver gave up": gave_up} if np.any(gave_up) else {})


def causes_in(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray | int]:
    """Return how many trials failed for each cause, at each point."""
    gave_up = columns["gave_up"].sum(axis=-1) if "gave_up" in columns else None
    return causes(columns["diverged"].sum(axis=-1), gave_up)


def worded(counts: Mapping[str, np.ndarray | int]) -> str:
    """Return the totals as in "3 diverged, and the solver gave up on 2"."""
    phrases = {
        "diverged": "{:,} diverged",
        "solver gave up": "the solver gave up on {:,}",
        "did not finish": "{:,} did not finish (the cause is not recorded)",
    }
    totals = {cause: int(np.sum(count)) for cause, count in counts.items()}
    return ", and ".join(
        phrases[cause].format(total) for cause, total in totals.items() if total or len(totals) == 1
    )


def failure_name(counts: Mapping[str, np.ndarray | int]) -> str:
    """Return what to call all the failed trials together, as a figure's marks do."""
    found = [cause for cause, count in counts.items() if np.any(count)]
    return found[0] if len(found) == 1 else "did not finish"


def warn_of_giving_up(count: int, trials: int) -> None:
    """Warn if the solver gave up at all; each public function calls this once."""
    if count:
        warn(
            f"The solver gave up on {count:,} of {trials:,} trials: it met its step limit, or "
            "could not go on although nothing blew up. They count as failures with infinite "
            "costs, but the system may be stable there. The equations may be stiff, chatter on a "
            "discontinuity or be undefined; replaying or simulating such a trial says which. If "
            "the run is just long, raise the solver's max_steps."
        )
