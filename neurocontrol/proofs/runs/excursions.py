"""Look through every step of a run for the errors' largest values from some time on."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from neurocontrol.kernel.observers.scanner import Scanner, Steps
from neurocontrol.model.system import outline_of
from neurocontrol.proofs.runs.replay import Replay, grid, summits


@dataclass
class Excursion:
    """The largest ``size`` of an error, its time ``t``, and about when it was ``last`` outside.

    In a network, ``node`` is the one that has that size.
    """

    size: float = 0.0
    t: float = 0.0
    last: float = 0.0
    node: Hashable = None


def excursions(
    replay: Replay, errors: dict[str, dict[str, float]], band: float, start: float
) -> dict[str, Excursion]:
    """Return those of the errors that leave the band after ``start``.

    Each is a sum of signals, given with their weights, and counts in every node.
    """
    found: dict[str, Excursion] = {}

    seen, nodes = 0, outline_of(replay.run.system).nodes or (None,)

    def look(steps: Steps, name: str) -> None:
        def excess(rows: np.ndarray, fractions: np.ndarray) -> np.ndarray:
            signals = steps.at(list(errors[name]), rows, np.maximum(fractions, low[rows]))
            error = np.tensordot(list(errors[name].values()), signals, 1)
            return np.asarray(np.where(low[rows] <= 1, np.abs(error) - band, -band))

        low, fractions = np.maximum((start - steps.t) / steps.h, 0)[:, None], grid(seen)
        heights = excess(np.arange(len(steps.t)), fractions)
        places, tops = summits(excess, fractions, heights)
        if tops.max() <= 0:
            return
        times = np.maximum(steps.t + places * steps.h, start)
        latest = steps.t + np.maximum(places, np.where(heights > 0, fractions, 0).max(1)) * steps.h
        excursion, worst = found.setdefault(name, Excursion()), tops.argmax()
        excursion.last = max(start, latest[tops > 0].max())
        if band + tops[worst] > excursion.size:
            excursion.size, excursion.t = band + tops[worst], times[worst]
            excursion.node = nodes[worst % len(nodes)]

    def visit(steps: Steps) -> None:
        nonlocal seen
        seen += len(steps.t)
        for name in errors if steps.t[-1] + steps.h[-1] >= start else ():
            look(steps, name)

    replay.watched(Scanner(visit))
    return {name: found[name] for name in errors if name in found}
