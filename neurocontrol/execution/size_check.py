"""Warn where a default or a tolerance does not suit the size that runs turn out to have."""

from collections.abc import Mapping

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.execution.experiment import Experiment
from neurocontrol.kernel.frame import FINISHED
from neurocontrol.kernel.steppers.adaptive import Adaptive
from neurocontrol.model.components.plant import neurons_of, stated_scale

# With no output scale the default band is meant for an output of size 1. Outside this range it
# is taken to make no sense.
_SMALLEST_OUTPUT, _LARGEST_OUTPUT = 0.2, 1000.0


class SizeCheck:
    """Gathers the largest sizes over the trials that finish, and then warns at most once.

    ``default_band`` is the band, if one is in use that the user did not choose.
    """

    def __init__(self, experiment: Experiment, default_band: float | None = None) -> None:
        self._experiment, self._band = experiment, default_band
        self._sizes = np.zeros(len(experiment.program.states))
        self._peak_error = self._late_error = 0.0
        self._least_late_error, self._has_warned = np.inf, False

    def add(self, totals: Mapping[str, np.ndarray]) -> None:
        """Take in what the engine gave for some trials."""
        finished = totals["status"] == FINISHED
        sizes = totals["size"][finished].reshape(-1, len(self._sizes))
        self._sizes = np.maximum(self._sizes, sizes.max(axis=0, initial=0.0))
        if "peak_error" in totals:
            self._peak_error = totals["peak_error"][finished].max(initial=self._peak_error)
        for name in totals.keys() & {"steady_peak", "peak"}:  # a loop's, or a network's
            late = totals[name][finished]
            self._late_error = late.max(initial=self._late_error)
            self._least_late_error = late.min(initial=self._least_late_error)

    def warn(self) -> None:
        """Say what does not suit the sizes so far."""
        if not self._has_warned:
            for message in filter(None, (self._about_tolerance(), self._about_band())):
                self._has_warned = True
                warn(message)

    def _about_tolerance(self) -> str | None:
        solver = self._experiment.solver
        if not isinstance(solver, Adaptive) or solver.atol is None:
            return None
        # Whoever asks for a loose rtol is content with a loose atol too, or wants no error control.
        if solver.rtol >= 0.1:
            return None
        share = min(1e4 * max(solver.rtol, 1e-8), 0.1)
        variables = self._experiment.equations.variables
        neurons = {x.name for x, v in variables.items() if v.owner in ("plant", "reference")}
        for name, size in zip(self._experiment.program.states, self._sizes, strict=True):
            # A controller's state may rightly hold nothing but round-off.
            if 0 < share * size < solver.atol and name in neurons:
                return (
                    f"atol = {solver.atol:g} is large beside {name}, which reaches only about "
                    f"{size:.2g}, so its accuracy is not controlled. Lower atol, or use nc.Auto(), "
                    "which takes each state's tolerance from its size."
                )
        return None

    def _about_band(self) -> str | None:
        output, plant = next(iter(neurons_of(self._experiment.system).items()))
        if self._band is None or stated_scale(plant):
            return None
        states = self._experiment.program.states
        own = self._sizes[states.index(output)] if output in states else self._late_error
        size = max(own, self._peak_error)
        # A trial that fails a band that is too wide would fail the right one too.
        too_wide = 0 < size < _SMALLEST_OUTPUT and self._least_late_error <= self._band
        # An output that is large because the loop is unstable says nothing about its units.
        if too_wide or size > max(_LARGEST_OUTPUT, 2 * self._late_error):
            return (
                f"{type(plant).__name__} states no output_scale, so the default band is "
                f"{self._band:g}; but its output is of size {size:.2g} here, and `converged` and "
                "`settling_time` may mean little. Pass band=..., or give the class the size of "
                f"its swings, as in output_scale = {size:.1g}."
            )
        return None
