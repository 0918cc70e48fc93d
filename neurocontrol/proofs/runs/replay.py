"""Run a given run again, bit for bit, to see what was not recorded."""

import warnings
from collections.abc import Callable, Mapping

import numpy as np
from sympy import Expr

from neurocontrol.errors import DivergenceError
from neurocontrol.execution.experiment import Experiment
from neurocontrol.kernel.batch import Callback
from neurocontrol.model.networks.network import network_of
from neurocontrol.trials.trajectory import Trajectory, run_details
from neurocontrol.trials.trial import run_trial

Height = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of steps and fractions of each

_AGREEMENT = 1e-9  # of a signal's largest value; another machine may round differently
_ENOUGH = 10  # recorded instants after the start, for the states to tell two systems apart
_POINTS = 2**16  # a run of few steps is still looked at in about this many places
_FEWEST, _MOST = 8, 1024  # the parts into which a step is divided
_ZOOMS = 6


class Replay:
    """The trial that a run holds, or else a ValueError.

    It uses the equations that the run was made with, since tracing the system again would read
    today's globals. A file holds only their text, so a loaded run is traced again and compared.
    """

    def __init__(self, run: Trajectory) -> None:
        self.run = run
        self.experiment = Experiment(
            run.system, run.duration, run.solver, run.seed, run_details(run).equations
        )
        self.inputs, _ = self.experiment.inputs(np.array([run.trial]))
        if difference := self._difference():
            raise ValueError(
                f"The system does not give this run any more: {difference}. A global or a class "
                "that it reads may have changed. Restore that, or simulate again."
            )

    def _difference(self) -> str:
        run, equations = self.run, self.experiment.equations
        if missing := set(run) - equations.signals.keys():
            return f"it has no signal {min(missing)}"
        # Another version may word the same equations differently: then the states must tell.
        states = {state.name for state in equations.rates}
        has_states = states <= set(run) and np.count_nonzero(run.t) >= _ENOUGH
        stored = (
            run_details(run).origin.get("equations") if run_details(run).equations is None else None
        )
        if stored is not None and stored != equations.text() and not has_states:
            return "its equations differ from those in the file"
        again = self.recorded(run.t, list(run))
        if again.diverged != run.diverged or len(again.t) != len(run.t):
            return "it ends at another time"
        pairs = {name: (run[name], again[name]) for name in run}
        if not run.diverged:
            pairs["ise"] = run.metrics.ise, again.metrics.ise
        for name, (given, found) in pairs.items():
            size = np.abs(given).max(initial=0, where=np.isfinite(given))
            if not np.allclose(found, given, rtol=0, atol=_AGREEMENT * size, equal_nan=True):
                return f"{name} differs"
        return ""

    def recorded(self, times: np.ndarray, signals: list[str] | None = None) -> Trajectory:
        """Return the run with another recording."""
        run = self.run
        nodes = run.nodes if network_of(run.system) else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the run gave its warnings when it was made
            try:
                return run_trial(
                    Trajectory, self.experiment, run.trial, times, run.metrics.band, signals, nodes
                )
            except DivergenceError as error:
                partial: Trajectory = error.run
                return partial

    def watched(
        self, *callbacks: Callback, more: Mapping[str, Expr] | None = None
    ) -> dict[str, np.ndarray]:
        """Return what the callbacks find, with ``more`` signals beside the run's own."""
        # The run's own signals stay, since an edge in time within one of them ends a step.
        signals = {**self.experiment.equations.signals, **more} if more else None
        return self.experiment.job(*callbacks, signals=signals).run(self.inputs, 1)


def grid(count: int) -> np.ndarray:
    """Return the fractions at which to look at a step, if there have been ``count`` so far."""
    return np.linspace(0, 1, int(np.clip(_POINTS // count, _FEWEST, _MOST)) + 1)


def summits(
    height: Height, fractions: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return where in each step a height is greatest, and that height.

    It starts from ``heights`` on a grid, and looks closer wherever a summit may pass 0.
    """
    heights = np.where(np.isnan(heights), -np.inf, heights)
    places, tops = fractions[heights.argmax(axis=1)], heights.max(axis=1)
    with np.errstate(invalid="ignore"):
        steps = np.flatnonzero(tops + np.abs(np.diff(heights)).max(axis=1) > 0)
    width = fractions[1] - fractions[0]
    for _ in range(_ZOOMS if len(steps) else 0):
        near = np.clip(places[steps, None] + width * np.linspace(-1, 1, _FEWEST + 1), 0, 1)
        found = height(steps, near)
        best = np.arange(len(steps)), np.where(np.isnan(found), -np.inf, found).argmax(axis=1)
        places[steps], tops[steps] = near[best], found[best]
        width *= 2 / _FEWEST
    return places, tops
