"""Evolving weights: time how long each edge's neurons have been in synchrony, and move weight."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from neurocontrol.ir.populations import Connectivity
from neurocontrol.kernel.batch import Batch, Callback, Priority
from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.simd.lanes import Rows, absolute, any_lane, kernel, where
from neurocontrol.kernel.simd.memory import addresses, aligned_zeros, gather
from neurocontrol.kernel.simd.width import lane_count

_SLACK = 1 - 1e-12  # a hold of a whole number of steps ends on that step


class TimerRecord(CallbackRecord):
    rows: int
    threshold: float
    hold: float
    first: Rows  # where each edge's two outputs lie in the state
    second: Rows
    since: Rows  # infinite in the lanes beyond the last edge


@kernel
def tick(s: Frame, timers: TimerRecord) -> None:
    if s.closing or not any_lane(s.accepted):
        return
    for row in range(timers.rows):
        a, b, since = timers.first[row], timers.second[row], timers.since[row]
        gap = absolute(gather(s.work, a, s.accepted) - gather(s.work, b, s.accepted))
        since = where(gap >= timers.threshold, s.end, since)
        timers.since[row] = since
        if any_lane(s.end - since >= timers.hold * _SLACK):
            s.pause = 1


@dataclass(frozen=True, eq=False)
class Pairs:
    """The edges that evolve: no self-loops, and both ways of a symmetric graph as one."""

    forwards: np.ndarray  # indices of the graph's edges
    backwards: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, graph: Connectivity) -> "Pairs":
        sources, targets, size = graph.sources, graph.targets, len(graph.nodes)
        matrix = graph.matrix()
        symmetric = (matrix != matrix.T).nnz == 0
        forwards = np.flatnonzero(sources < targets if symmetric else sources != targets)
        forwards = forwards[np.lexsort((targets[forwards], sources[forwards]))]
        mirrors = np.searchsorted(targets * size + sources, (sources * size + targets)[forwards])
        backwards = mirrors if symmetric else forwards
        return cls(
            forwards, backwards, sources[forwards], targets[forwards], graph.weights[forwards]
        )


def shifted(weights: np.ndarray, due: np.ndarray, step: float) -> np.ndarray:
    """Return the weights after the edges ``due`` have each given up to ``step`` to the others."""
    loss = np.zeros(len(weights))
    loss[due] = np.minimum(weights[due], step)
    return weights - loss + (loss.sum() - loss) / max(len(weights) - 1, 1)


@dataclass(frozen=True, eq=False)
class WeightUpdater(Callback):
    """Runs `EvolvingWeights`, and gives "updates": for each trial, rows (time, edge)."""

    priority = Priority.WEIGHTS

    state: str
    coupling: int
    path: str
    pairs: Pairs

    def _numbers(self, batch: Batch, name: str) -> np.ndarray:
        return np.broadcast_to(batch.inputs[f"{self.path}.{name}"], batch.trials)

    def attach(self, batch: Batch) -> Any:
        count, size = len(self.pairs.weights), len(batch.program.states)
        rows = -(-count // lane_count())
        places = np.zeros((2, rows * lane_count()))
        since = aligned_zeros((batch.trials, rows * lane_count()))
        block, lane = np.divmod([self.pairs.sources, self.pairs.targets], lane_count())
        places[:, :count] = (
            block * size + batch.program.states.index(self.state)
        ) * lane_count() + lane
        since[:, count:] = np.inf
        weights = np.outer(self._numbers(batch, "strength"), batch.layouts[self.coupling].weights)
        batch.wires["weights"][:, self.coupling] = addresses(weights)
        timers = batch.add_kernel(TimerRecord, tick)
        timers["rows"], timers["since"] = rows, addresses(since)
        timers["first"], timers["second"] = addresses(places)
        for name in ("threshold", "hold"):
            timers[name] = self._numbers(batch, f"adaptation.{name}")
        return timers, since, weights, [[np.empty((0, 2))] for _ in since], places

    def tend(self, batch: Batch, attached: Any) -> None:
        timers, since, weights, updates, _ = attached
        places, now = batch.layouts[self.coupling].places, batch.of_frames("t")
        forwards, backwards = places[self.pairs.forwards], places[self.pairs.backwards]
        elapsed = now[:, None] - since >= timers["hold"][:, None] * _SLACK
        for trial in np.flatnonzero(elapsed.any(axis=1)):
            due = np.flatnonzero(elapsed[trial])
            step = self._numbers(batch, "adaptation.step")[trial]
            own = weights[trial]
            own[forwards] = own[backwards] = shifted(own[forwards], due, step)
            since[trial, due] = now[trial]
            updates[trial].append(np.column_stack([np.full(len(due), now[trial]), due]))

    def read(self, batch: Batch, attached: Any) -> dict[str, np.ndarray]:
        return {"updates": np.fromiter(map(np.vstack, attached[3]), object)}
