"""The metrics of a closed loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, cast

import numpy as np

from neurocontrol.errors import unknown
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.run_checks import RunChecks
from neurocontrol.kernel.batch import Callback, Inputs, Results
from neurocontrol.kernel.frame import FINISHED
from neurocontrol.kernel.observers.metrics import MetricsMonitor
from neurocontrol.kernel.observers.recorder import Recorder
from neurocontrol.model.components.plant import moves_alike, neuron_of
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.loops.wiring import TAIL
from neurocontrol.model.values.parameters import POSITIVE
from neurocontrol.summaries import table

MEANINGS = {
    "ise": "integral of e^2",
    "iae": "integral of |e|",
    "effort": "integral of u^2",
    "peak_error": "largest |e|",
    "peak_input": "largest |u|",
    "steady_rms": "RMS of e over the last fifth",
    "steady_peak": "largest |e| over the last fifth",
    "converged": "steady_peak is within the band",
    "settling_time": "from switch-on until |e| stays within the band",
    "saturated_fraction": "share of the time that u is clipped",
    "state_error": "distance between the two neurons' final states",
    "sliding_time": "spent sliding, where u is the equivalent control",
}


def badness(columns: Mapping[str, np.ndarray], metric: str) -> np.ndarray:
    """Return a metric as a cost: failing to converge is 1, converging 0, and NaN the worst."""
    more_is_better = metric in ("converged", "longest_synchrony", "largest_cluster")
    values = 1.0 - columns[metric] if more_is_better else columns[metric]
    return np.where(np.isnan(values), np.inf, values)


class Scores:
    """Named results of a run, which print as a table."""

    _meanings: ClassVar[dict[str, str]]
    band: float
    steady_peak: float
    converged: bool
    settling_time: float

    def __getitem__(self, name: str) -> float:
        if name not in vars(self) and name not in self._meanings:
            raise unknown(name, vars(self), "There is no metric")
        return cast(float, getattr(self, name))

    def __str__(self) -> str:
        meanings = self._meanings | {
            "converged": f"steady_peak is within the band of {self.band:g}"
        }
        if not vars(self).get("sliding_time"):
            meanings.pop("sliding_time", None)
        rows = [(name, self[name], meaning) for name, meaning in meanings.items()]
        return table(("metric", "value", ""), [row for row in rows if row[1] is not None])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def meanings_of(kind: type[Scores]) -> dict[str, str]:
    """Return the names of the scores of one kind, each with its meaning."""
    return kind._meanings


@dataclass(frozen=True)
class Metrics(Scores):
    """How well a run tracked its reference, from switch-on to the end.

    The tail is the last fifth of that time. A diverged run has infinite costs.

    Attributes
    ----------
    ise, iae, effort : float
        ∫e², ∫|e| and ∫u².
    peak_error, peak_input : float
        The largest |e| and |u|.
    steady_rms, steady_peak : float
        The RMS and the largest value of |e| over the tail.
    converged : bool
        Whether ``steady_peak <= band``.
    settling_time : float
        From switch-on to the last instant with |e| > band; infinite if not converged.
    saturated_fraction : float
        The share of the time that u is clipped.
    state_error : float or None
        The norm of plant state − reference_gain × reference state at the end, if both are the same
        model. Under a ``reference_lag`` that is the lagged state.
    band : float
        The error band that was used.
    sliding_time : float or None
        For how long the motion slid along a switching surface, if it has one. There u and the
        metrics hold the equivalent control, and a real relay spends more.
    """

    _meanings = MEANINGS

    ise: float
    iae: float
    effort: float
    peak_error: float
    peak_input: float
    steady_rms: float
    steady_peak: float
    converged: bool
    settling_time: float
    saturated_fraction: float
    state_error: float | None = None
    band: float = 0.0
    sliding_time: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.sliding_time is None:  # vars(metrics) lists only what the loop has
            del vars(self)["sliding_time"]


class Scorer:
    """Turns what its ``callbacks`` gathered into an array for each result, typed by ``kinds``."""

    result: ClassVar[type[Scores] | None]
    callbacks: tuple[Callback, ...]
    kinds: dict[str, type]

    def __init__(self, experiment: Experiment, band: float | None) -> None:
        default = 0.01 * neuron_of(experiment.system).output_scale
        self.band = POSITIVE.number(default if band is None else band, "band")
        self.duration = experiment.duration
        self.checks = RunChecks(experiment, self.band if band is None else None)

    @property
    def metrics(self) -> list[str]:
        """The names of the metrics that this system has."""
        return [name for name in self.kinds if self.result and name in meanings_of(self.result)]

    def __call__(self, totals: Results, inputs: Inputs) -> Results:
        raise NotImplementedError


class PlantScorer(Scorer):
    """For a plant alone, which has no metrics and no band."""

    result = None

    def __init__(self, experiment: Experiment) -> None:
        self.band, self.duration, self.checks = 0.0, experiment.duration, RunChecks(experiment)
        self.callbacks, self.kinds = (), {"diverged": bool}

    def __call__(self, totals: Results, inputs: Inputs) -> Results:
        return {"diverged": totals["status"] != FINISHED}


class LoopScorer(Scorer):
    """For a closed loop."""

    result = Metrics

    def __init__(self, experiment: Experiment, band: float | None) -> None:
        super().__init__(experiment, band)
        loop = cast(ClosedLoop, experiment.system)
        self.callbacks, self.pairs = (MetricsMonitor(self.band),), None
        if moves_alike(neuron_of(loop), loop.reference):
            row = experiment.program.states.index
            self.pairs = [(row(f"plant.{n}"), row(f"reference.{n}")) for n in loop.plant.states]
            lagged = tuple(f"lagged.{name}" for name in loop.plant.states)
            if lagged[0] in experiment.program.signals:
                self.callbacks += (Recorder(np.array([self.duration]), lagged, name="lagged"),)
        guards = experiment.program.guards
        self.slides = bool(guards and guards.slides)
        optional = {"state_error": bool(self.pairs), "sliding_time": self.slides}
        names = [name for name in MEANINGS if optional.get(name, True)]
        self.kinds = dict.fromkeys(names, float) | {"converged": bool, "diverged": bool}

    def __call__(self, totals: Results, inputs: Inputs) -> dict[str, np.ndarray]:
        switch_on = inputs["switch_on"]
        window = self.duration - switch_on
        costs = {name: totals[name] for name in MEANINGS if name in totals}
        costs["steady_rms"] = np.sqrt(totals["steady_ise"] / (float(TAIL) * window))
        costs["saturated_fraction"] = np.minimum(totals["saturated_time"] / window, 1.0)
        if self.pairs:
            state = totals["state"]
            gain = np.reshape(inputs["reference_gain"], (-1, *[1] * (state.ndim - 2)))
            ends = [(state[..., p], state[..., r]) for p, r in self.pairs]
            if "lagged" in totals:
                ends = [(x, totals["lagged"][..., i, 0]) for i, (x, _) in enumerate(ends)]
            costs["state_error"] = np.sqrt(sum((x - gain * aim) ** 2 for x, aim in ends))
        diverged = (totals["status"] != FINISHED) | ~np.isfinite(list(costs.values())).all(axis=0)
        costs = {name: np.where(diverged, np.inf, values) for name, values in costs.items()}
        converged = costs["steady_peak"] <= self.band
        settled = np.maximum(totals["outside_at"] - switch_on, 0.0)
        costs |= {"sliding_time": np.where(diverged, np.inf, totals["slid"])} if self.slides else {}
        costs |= {"converged": converged, "settling_time": np.where(converged, settled, np.inf)}
        return {name: costs[name] for name in MEANINGS if name in costs} | {"diverged": diverged}
