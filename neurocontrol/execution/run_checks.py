"""Warn, once, of what finished runs show about how they were computed."""

from collections.abc import Mapping

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.size_check import SizeCheck


class RunChecks:
    """Gathers the results of any number of trials; ``default_band`` is as for `SizeCheck`."""

    def __init__(self, experiment: Experiment, default_band: float | None = None) -> None:
        self._sizes = SizeCheck(experiment, default_band)
        self._due: set[str] = set()
        self._messages = {
            "sampled": (
                "The switching could not be located, since it accumulates or is in a network. "
                f"There the run went on with a step of {experiment.dwell:g}, at which each switch "
                "is sampled as by a digital relay, and its error is of that order. A solver's "
                "max_step shortens that step."
            ),
            "stuck": (
                "A spike's reset left its condition true, so the neuron cannot fire again until "
                "the condition has been false. Check that the reset lies below the threshold, "
                "also under any mismatch."
            ),
        }

    def add(self, totals: Mapping[str, np.ndarray]) -> None:
        """Take in what the engine gave for some trials."""
        self._sizes.add(totals)
        self._due |= {name for name in self._messages if np.any(totals.get(name, False))}

    def warn(self) -> None:
        """Say what has not been said yet."""
        self._sizes.warn()
        while self._due:
            warn(self._messages.pop(self._due.pop()))
