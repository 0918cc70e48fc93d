"""Spikes from the kernel's logs: a plant's own event, else its threshold, else its peaks."""

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.execution.experiment import Experiment
from neurocontrol.kernel.batch import Callback
from neurocontrol.kernel.observers.event_log import EventLog
from neurocontrol.kernel.observers.excursions import ExcursionLog
from neurocontrol.kernel.observers.peaks import PeakLog, Peaks
from neurocontrol.model.components.events import SPIKE
from neurocontrol.model.components.plant import Plant, neurons_of, stated_scale, stated_threshold
from neurocontrol.model.components.ports import output_name
from neurocontrol.model.values.immutable import join
from neurocontrol.spikes.levels import warn_of_doubt
from neurocontrol.spikes.peaks import Membrane, spikes_among


def spike_event(experiment: Experiment, output: str) -> str | None:
    """Return the event that defines the spikes of the neuron with that output, if it has one."""
    guards, event = experiment.program.guards, join(output.rpartition(".")[0], SPIKE)
    return event if guards and event in guards.events else None


def spike_log(
    experiment: Experiment, output: str, threshold: float | None = None
) -> PeakLog | ExcursionLog:
    """Return the callback for a neuron's output; a ``threshold`` replaces the neuron's own."""
    if threshold is not None:
        return ExcursionLog(output, threshold)
    neuron = neurons_of(experiment.system)[output]
    if (stated := stated_threshold(neuron)) is None:
        return PeakLog(output, stated_scale(neuron))
    path = join(experiment.outline.neuron_paths()[output], "spike_threshold")
    return ExcursionLog(output, path if path in experiment.values else stated)


def warn_of_idle_threshold(neuron: Plant) -> None:
    """Warn if a neuron whose event defines its spikes also states a threshold."""
    if stated_threshold(neuron) is not None:
        warn(
            f"The spike_threshold of {type(neuron).__name__} has no effect: the plant's event "
            '"spike" defines its spikes. Leave the threshold out.'
        )


def spike_logs(experiment: Experiment) -> list[Callback]:
    """Return the callbacks for all events and spikes."""
    guards = experiment.program.guards
    callbacks: list[Callback] = [EventLog()] if guards and guards.events else []
    for output, neuron in neurons_of(experiment.system).items():
        if spike_event(experiment, output):
            warn_of_idle_threshold(neuron)
        else:
            callbacks.append(spike_log(experiment, output))
    return callbacks


def spike_keys(experiment: Experiment) -> list[str]:
    """Return which result of those callbacks has each neuron's spikes."""
    events = {output: spike_event(experiment, output) for output in neurons_of(experiment.system)}
    return [
        f"events.{event}" if event else spike_log(experiment, output).key
        for output, event in events.items()
    ]


def membrane_of(plant: Plant) -> Membrane:
    """Return what a plant states about its output."""
    output = output_name(plant)
    units = (plant.units.get(name, "") for name in (output, "t"))
    return Membrane(stated_scale(plant), plant.states.get(output), *units)


def spikes_in(log: Peaks | np.ndarray, membrane: Membrane) -> tuple[np.ndarray, np.ndarray]:
    """Return the spike times in a log, and a second opinion that differs where there is doubt."""
    return spikes_among(log, membrane) if isinstance(log, Peaks) else (log, log)


def resolved(
    found: Peaks | np.ndarray | list[np.ndarray], plant: Plant
) -> np.ndarray | list[np.ndarray]:
    """Return spike times from `Peaks`, or from a list of them; times stay as they are."""
    is_many = isinstance(found, list) or (isinstance(found, np.ndarray) and found.dtype == object)
    logs: list[Peaks | np.ndarray] = list(found) if is_many else [found]  # type: ignore[arg-type,list-item]
    membrane = membrane_of(plant)
    opinions = [spikes_in(log, membrane) for log in logs]
    if doubted := [(len(a), len(b)) for a, b in opinions if len(a) != len(b)]:
        where = f"{len(doubted):,} of {len(logs):,} trains" if is_many else "this run"
        count, other = np.sum(doubted, axis=0)
        warn_of_doubt(where, count, other, "Give the plant a spike_threshold=")
    return [times for times, _ in opinions] if is_many else opinions[0][0]
