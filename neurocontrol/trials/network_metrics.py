"""The metrics of networks: of their synchrony, and of their control."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.execution.experiment import Experiment
from neurocontrol.kernel.batch import Inputs, Results
from neurocontrol.kernel.frame import FINISHED
from neurocontrol.kernel.observers.recorder import Recorder
from neurocontrol.kernel.observers.spread import SpreadMonitor
from neurocontrol.model.loops.wiring import TAIL
from neurocontrol.trials.metrics import LoopScorer, PlantScorer, Scorer, Scores

_CLUSTER_SAMPLES = 32
MEANINGS = {
    "steady_rms": "RMS distance of the outputs from their mean, over the last fifth",
    "steady_peak": "largest distance between two outputs, over the last fifth",
    "converged": "steady_peak is within the band",
    "settling_time": "until all outputs stay within the band of each other",
    "longest_synchrony": "longest time for which they do",
    "clusters": "groups that are synchronised over the last fifth",
    "largest_cluster": "nodes in the largest group",
}


@dataclass(frozen=True)
class Synchrony(Scores):
    """How far a network's outputs are from complete synchrony, at the solver's steps.

    Attributes
    ----------
    steady_rms, steady_peak : float
        Over the last fifth: the RMS distance from their mean, and the largest between two.
    converged : bool
        Whether ``steady_peak <= band``: the network is synchronised.
    settling_time, longest_synchrony : float
        When synchrony began for good (infinite if it did not), and its longest spell.
    clusters, largest_cluster : float
        The groups within the band at 32 instants of the last fifth, and the largest's size.
    """

    _meanings = MEANINGS

    steady_rms: float
    steady_peak: float
    converged: bool
    settling_time: float
    longest_synchrony: float
    clusters: float
    largest_cluster: float
    band: float = 0.0


def cluster_labels(samples: np.ndarray, band: float) -> np.ndarray:
    """Label the rows of (node, time) so that those with one label stay in the band throughout."""
    labels = np.zeros(len(samples), int)
    # Split at gaps first. What then is still wider than the band is a continuum, and is cut evenly.
    for at_gaps in (True, False):
        for values in samples.T:
            if labels.max() == len(labels) - 1:
                return labels
            order = np.lexsort((values, labels))
            ordered, new = values[order], np.diff(labels[order], prepend=-1) != 0
            if at_gaps:
                new[1:] |= np.diff(ordered) >= band
            else:
                new[1:] |= np.diff((ordered - ordered[new][np.cumsum(new) - 1]) // band) != 0
            labels[order] = np.cumsum(new) - 1
    return labels


class SynchronyScorer(Scorer):
    """For a network without a controller."""

    result = Synchrony

    def __init__(self, experiment: Experiment, band: float | None) -> None:
        super().__init__(experiment, band)
        self.window, output = float(TAIL) * self.duration, experiment.outline.output
        # Instants at multiples of the golden ratio cannot keep step with a rhythm.
        shares = np.sort(np.arange(_CLUSTER_SAMPLES) * 0.6180339887 % 1)[::-1]
        samples = Recorder(self.duration - self.window * shares, (output,), name="samples")
        self.callbacks = SpreadMonitor(output, self.band, self.duration - self.window), samples
        self.kinds = dict.fromkeys(MEANINGS, float) | {"converged": bool, "diverged": bool}

    def __call__(self, totals: Results, inputs: Inputs) -> Results:
        diverged = totals["status"] != FINISHED
        samples = np.nan_to_num(totals["samples"][:, :, 0])
        sizes = [np.bincount(cluster_labels(trial, self.band)) for trial in samples]
        converged = (totals["peak"] <= self.band) & ~diverged
        scores = {
            "steady_rms": np.where(diverged, np.inf, np.sqrt(totals["integral"] / self.window)),
            "steady_peak": np.where(diverged, np.inf, totals["peak"]),
            "converged": converged,
            "settling_time": np.where(converged, totals["outside_at"], np.inf),
            "longest_synchrony": np.where(diverged, 0.0, totals["longest"]),
            "clusters": np.where(diverged, np.inf, list(map(len, sizes))),
            "largest_cluster": np.where(diverged, 0.0, list(map(max, sizes))),
        }
        return scores | {"diverged": diverged}


class NodeScorer(LoopScorer):
    """For a controlled network: each node's metrics as "node.NAME", and the overall ones."""

    def __init__(self, experiment: Experiment, band: float | None) -> None:
        super().__init__(experiment, band)
        self.kinds |= {
            f"node.{name}": kind for name, kind in self.kinds.items() if name != "diverged"
        }

    def __call__(self, totals: Results, inputs: Inputs) -> Results:
        switch_on = np.reshape(inputs["switch_on"], (-1, 1))
        nodes = super().__call__(
            {**totals, "status": totals["status"][:, None]}, {**inputs, "switch_on": switch_on}
        )
        overall = {name: values.max(axis=1) for name, values in nodes.items()}
        overall |= {
            n: nodes[n].mean(axis=1) for n in ("ise", "iae", "effort", "saturated_fraction")
        }
        overall["steady_rms"] = np.sqrt(np.mean(nodes["steady_rms"] ** 2, axis=1))
        overall["converged"] = nodes["converged"].all(axis=1)
        return overall | {f"node.{name}": v for name, v in nodes.items() if name != "diverged"}


class CommonScorer(LoopScorer):
    """For one controller on a network's means: the metrics of a loop around one plant."""

    def __call__(self, totals: Results, inputs: Inputs) -> Results:
        first = {
            name: values[:, 0] if values.ndim > 1 else values for name, values in totals.items()
        }
        with np.errstate(all="ignore"):  # a trial that diverged may hold anything
            return super().__call__(first | {"state": totals["state"].mean(axis=1)}, inputs)


def scorer_for(experiment: Experiment, band: float | None) -> Scorer:
    """Return the scorer for a system."""
    outline = experiment.outline
    if outline.is_common:
        return CommonScorer(experiment, band)
    if outline.is_controlled:
        return (LoopScorer if outline.nodes is None else NodeScorer)(experiment, band)
    if outline.nodes is not None:
        return SynchronyScorer(experiment, band)
    if band is not None:
        raise ValueError("band applies to a ClosedLoop or a Network: a plant alone has no error.")
    return PlantScorer(experiment)
