"""Count and word the trials that did not finish, by their cause."""

from collections.abc import Mapping

import numpy as np

from neurocontrol.errors import warn

Causes = Mapping[str, np.ndarray | int]  # by cause, how many trials failed at each point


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


def worded(counts: Causes) -> str:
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


def failure_name(counts: Causes) -> str:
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
            "discontinuity, be undefined or have events that accumulate; replaying or simulating "
            "such a trial says which. If the run is just long, raise the solver's max_steps."
        )
