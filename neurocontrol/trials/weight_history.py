"""The history of a network's evolving weights."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.errors import refuse_if_too_large
from neurocontrol.kernel.coupling.plasticity import Pairs, shifted
from neurocontrol.model.networks.network import couplings_of, network_of
from neurocontrol.model.system import System
from neurocontrol.summaries import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels


@dataclass(frozen=True, eq=False, repr=False)
class WeightHistory(Printed):
    """Each edge's strength × weight.

    Attributes
    ----------
    edges : list
        Pairs of node names.
    t, values : array
        0 and each time at which weights changed; and (edge, time), the weights from then on.
    updates : list
        (time, edge) for each time that an edge gave up weight.
    """

    edges: list[tuple[Hashable, Hashable]]
    t: np.ndarray
    values: np.ndarray
    updates: list[tuple[float, tuple[Hashable, Hashable]]]
    _duration: float

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the weights against time, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.network_figures import plot_weights

        return plot_weights(self.t, self.values, self._duration, ax)

    def __str__(self) -> str:
        final = self.values[:, -1]
        span = f", which end between {final.min():.6g} and {final.max():.6g}" if len(final) else ""
        return f"{len(self.updates):,} updates of {len(self.edges):,} weights{span}"


def weight_history(
    system: System, extras: Mapping[str, np.ndarray], drawn: Mapping[str, float], duration: float
) -> WeightHistory:
    """Apply the run's logged updates again: they take far less room than every weight would."""
    network = network_of(system)
    couplings = couplings_of(network).items() if network else ()
    evolving = [(name, each, each.adaptation) for name, each in couplings if each.adaptation]
    if not evolving:
        raise AttributeError("Only a network with an adaptation has a history of weights.")
    ((name, coupling, rule),), (times, due) = evolving, extras["updates"].T
    pairs, nodes = Pairs.of(coupling.graph), coupling.graph.nodes
    strength = drawn.get(f"plant.{name}.strength", coupling.strength)
    step = drawn.get(f"plant.{name}.adaptation.step", rule.step)
    t, first = np.unique(times, return_index=True)
    refuse_if_too_large(
        len(pairs.weights) * (len(t) + 1), "The history of weights", "Run for less time."
    )
    values = [strength * pairs.weights]
    for edges in np.split(due.astype(int), first)[1:]:
        values.append(shifted(values[-1], edges, step))
    names = [(nodes[a], nodes[b]) for a, b in zip(pairs.sources, pairs.targets, strict=True)]
    updates = [(time, names[int(edge)]) for time, edge in zip(times.tolist(), due, strict=True)]
    return WeightHistory(names, np.r_[0, t], np.transpose(values), updates, duration)
