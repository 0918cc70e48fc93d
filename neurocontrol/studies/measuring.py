"""Turn a study's measures into callbacks, and what those gathered into columns."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import ArrayLike

from neurocontrol import measures
from neurocontrol.errors import warn
from neurocontrol.execution.experiment import Experiment
from neurocontrol.execution.store.measure_definitions import definition_of
from neurocontrol.ir.model import Model
from neurocontrol.ir.symbols import TIME, WHITE
from neurocontrol.kernel.batch import Batch, Callback, Results
from neurocontrol.kernel.frame import FINISHED
from neurocontrol.kernel.observers.event_count import EventCounter
from neurocontrol.kernel.observers.excursions import ExcursionLog
from neurocontrol.kernel.observers.peaks import PeakLog, Peaks
from neurocontrol.kernel.observers.reducers import Reducer
from neurocontrol.kernel.observers.spike_log import SpikeLog
from neurocontrol.measures import Final, Measure, OfSignal, OfSpikes
from neurocontrol.model.components.plant import neurons_of
from neurocontrol.model.uncertainty import WHITE_LEVELS
from neurocontrol.spikes.levels import warn_of_doubt
from neurocontrol.spikes.peaks import Membrane
from neurocontrol.studies.measure_checks import SHORTEST_WINDOW, Measures
from neurocontrol.studies.run import Run
from neurocontrol.trials.logged_spikes import (
    membrane_of,
    spike_event,
    spike_log,
    spikes_in,
    warn_of_idle_threshold,
)


@dataclass(frozen=True)
class _SpikeCounter(Callback[SpikeLog]):
    """Picks the spikes from a log where the trials run, so that the log stays there.

    For each start it gives their count, the first time, and the count by the second opinion.
    """

    reads_stages = True

    log: PeakLog | ExcursionLog
    membrane: Membrane
    threshold: float | None  # the measures' own
    starts: tuple[float, ...]

    def key(self, start: float) -> str:
        """Return the name of a result."""
        return f"spikes.{start!r}.{self.threshold!r}"

    def attach(self, batch: Batch) -> SpikeLog:
        return self.log.attach(batch)

    def tend(self, batch: Batch, attached: SpikeLog) -> None:
        self.log.tend(batch, attached)

    def read(self, batch: Batch, attached: SpikeLog) -> Results:
        (logs,) = self.log.read(batch, attached).values()
        # The rule for spikes must know of a trial's own noise, whatever its neighbours have.
        noisy = np.full(batch.trials, bool(set(batch.program.noises) - {WHITE.name}))
        for path in WHITE_LEVELS:
            noisy |= np.reshape(batch.inputs.get(path, 0.0), -1) != 0
        found = np.full((len(self.starts), *batch.shape, 3), np.nan)
        finished = batch.of_frames("status") == FINISHED
        for place, log in np.ndenumerate(logs):
            if finished[place[0]]:
                if isinstance(log, Peaks):
                    log = dataclasses.replace(log, noisy=log.noisy and bool(noisy[place[0]]))
                times, others = spikes_in(log, self.membrane)
                for values, start in zip(found, self.starts, strict=True):
                    late = times[times >= start]
                    values[place] = len(late), late.min(initial=np.inf), np.sum(others >= start)
        return dict(zip(map(self.key, self.starts), found, strict=True))


def _is_free(signal: str, equations: Model) -> bool:
    """Tell whether a signal can do anything within a step that the solver would not notice."""
    value = sympy.sympify(equations.signals[signal])
    moving = {TIME, *equations.rates}
    parts = (term.as_independent(*moving, as_Add=False)[1] for term in sympy.Add.make_args(value))
    if all(part in equations.rates or not part.has(*moving) for part in parts):
        return False
    return not any(rate.has(value) for rate in equations.rates.values())


def _mean(values: np.ndarray) -> np.ndarray:
    """Return the mean over the nodes; if all have one value, exactly that."""
    return np.where((values == values[:, :1]).all(axis=1), values[:, 0], values.mean(axis=1))


class Measurer:
    """Computes checked measures. Its ``callbacks`` need the probes of its ``signals``."""

    def __init__(self, experiment: Experiment, measure: Measures) -> None:
        self._experiment, self.names = experiment, list(measure)
        self.definitions = {name: definition_of(each) for name, each in measure.items()}
        self._built_in = {k: v for k, v in measure.items() if isinstance(v, Measure)}
        self.functions: dict[str, Callable[[Run], ArrayLike]] = {
            k: v for k, v in measure.items() if not isinstance(v, Measure)
        }
        self._unresolved: set[str] = set()
        self._warned: set[str] = set()
        # By measure, over the trials in doubt: their number, and the spikes by each opinion.
        self._opinions: dict[str, np.ndarray] = {}
        self._has_doubted = False
        reducers = {
            name: self._reducer(each)
            for name, each in self._built_in.items()
            if isinstance(each, Final | OfSignal)
        }
        self._keys = {name: reducer.key for name, reducer in reducers.items()}
        self.signals = tuple(sorted({reducer.signal for reducer in reducers.values()}))
        self.callbacks = (*dict.fromkeys(reducers.values()), *self._spike_callbacks())

    def _reducer(self, measure: Final | OfSignal) -> Reducer:
        if isinstance(measure, Final):
            last = self._experiment.duration * (1 - SHORTEST_WINDOW)
            return Reducer("last", measure.signal, last, is_free=False)
        kind = "greatest" if isinstance(measure, measures.Max) else "moments"
        kind = "least" if isinstance(measure, measures.Min) else kind
        is_free = _is_free(measure.signal, self._experiment.equations)
        return Reducer(kind, measure.signal, measure.start, is_free)

    def _spike_callbacks(self) -> tuple[Callback, ...]:
        wanted = {k: v for k, v in self._built_in.items() if isinstance(v, OfSpikes)}
        if not wanted:
            return ()
        system = self._experiment.system
        output, neuron = next(iter(neurons_of(system).items()))
        if event := spike_event(self._experiment, output):
            warn_of_idle_threshold(neuron)
            for name in (name for name, each in wanted.items() if each.threshold is not None):
                warn(
                    f"The threshold of the measure {name!r} has no effect: the plant's event "
                    '"spike" defines its spikes. Leave the threshold out.'
                )
            tallies = {name: EventCounter(event, each.start) for name, each in wanted.items()}
            self._keys |= {name: tally.key for name, tally in tallies.items()}
            return tuple(dict.fromkeys(tallies.values()))
        callbacks = []
        for threshold in dict.fromkeys(each.threshold for each in wanted.values()):
            starts = {k: v.start for k, v in wanted.items() if v.threshold == threshold}
            log = spike_log(self._experiment, output, threshold)
            tally = _SpikeCounter(log, membrane_of(neuron), threshold, tuple(set(starts.values())))
            callbacks.append(tally)
            for name, start in starts.items():
                self._keys[name] = tally.key(start)
                if isinstance(log, PeakLog):
                    self._opinions[name] = np.zeros(3, int)
                elif not isinstance(log.threshold, str):
                    # No path holds a constant of the class, yet a checkpoint must see it change.
                    self.definitions[name] = {**self.definitions[name], "threshold": log.threshold}
        return tuple(callbacks)

    def columns(self, totals: Results, diverged: np.ndarray) -> Results:
        """Return the built-in measures of some trials."""
        columns = {}
        for name, measure in self._built_in.items():
            key = self._keys[name]
            by_node = totals[key] if self._experiment.nodes else totals[key][:, None]
            outline = self._experiment.outline
            if outline.is_common and outline.is_shared(getattr(measure, "signal", outline.output)):
                by_node = by_node[:, :1]
            with np.errstate(all="ignore"):  # a trial that diverged may hold anything
                columns[name] = np.where(diverged, np.nan, self._reduced(measure, by_node))
            if np.any(totals.get(f"{key}.unresolved", diverged)[~diverged]):
                self._unresolved.add(name)
            if name in self._opinions:
                counts = by_node[~diverged][..., [0, 2]]
                counts = counts[(counts[..., 0] != counts[..., 1]).any(axis=1)].astype(int)
                self._opinions[name] += [len(counts), *counts.sum(axis=(0, 1))]
        return columns

    def _reduced(self, measure: Measure, values: np.ndarray) -> np.ndarray:
        """Return a measure from its callback's result, which is (trial, node, ...)."""
        match measure:
            case measures.Max():
                return np.asarray(values.max(axis=1))
            case measures.Min():
                return np.asarray(values.min(axis=1))
            case measures.Mean() | measures.SpikeCount():
                return _mean(values[..., 0])
            case measures.Integral(start=start):
                return _mean(values[..., 0]) * (self._experiment.duration - start)
            case measures.Std():
                return np.asarray(np.sqrt(_mean(values[..., 1])))
            case measures.FirstSpike():
                return np.asarray(values[..., 1].min(axis=1))
        return _mean(values)

    def of_run(self, run: Run, place: str) -> Results:
        """Return what the functions give for one run; ``place`` words which trial that is."""
        columns = {}
        for name, function in self.functions.items():
            try:
                result = function(run)
            except Exception as error:
                error.add_note(f"Raised by the measure {name!r} in {place}.")
                raise
            is_one = np.array(result, dtype=object).size == 1
            if not is_one or np.asarray(result).dtype.kind not in "biuf":
                raise TypeError(
                    f"The measure {name!r} must return one real number, but in {place} it returned "
                    f"{repr(result)[:80]}. Use one measure for each number, and np.nan for none."
                )
            columns[name] = np.asarray(result, dtype=float).reshape(1)
        return columns

    def warn(self) -> None:
        """Say, once, which measures could not follow their signals, or tell what is a spike."""
        for name, (trials, count, other) in self._opinions.items():
            if trials and not self._has_doubted:
                self._has_doubted = True
                cure = "Give the measure a threshold=, or the plant a spike_threshold="
                warn_of_doubt(f"{trials:,} of the trials of {name!r}", count, other, cure)
        for name in sorted(self._unresolved - self._warned):
            self._warned.add(name)
            warn(
                f"The measure {name!r} may be inaccurate: its signal varies far faster than the "
                "states, which set the solver's steps. Give the solver a max_step, or a smaller dt."
            )
