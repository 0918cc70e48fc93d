"""A graph in sliced ELLPACK format: each block of neurons reads its inputs one slot at a time."""

from dataclasses import dataclass, field

import numpy as np

from neurocontrol.errors import refuse_if_too_large
from neurocontrol.ir.populations import Connectivity
from neurocontrol.kernel.simd.lanes import Lanes, Rows, kernel
from neurocontrol.kernel.simd.memory import gather, lanes_at, number_at
from neurocontrol.kernel.simd.structs import Struct
from neurocontrol.kernel.simd.width import lane_count, padded


class Wires(Struct):
    bounds: Rows  # each block's first slot
    starts: Rows  # a slot's first source, if its sources are consecutive; else -1
    sources: Rows
    weights: Rows  # 0 where a lane has fewer inputs than its block has slots


wires_at = Wires.caster()
WIRES_BYTES = Wires.dtype().itemsize  # at any width


@kernel
def slots(wires: Wires, block: int) -> tuple[int, int]:
    """Return the range of a block's slots."""
    return int(number_at(wires.bounds, block)), int(number_at(wires.bounds, block + 1))


@kernel
def received(wires: Wires, slot: int, sent: Rows) -> Lanes:
    """Return what each lane's source sent. On a lattice that is one load, and not a gather."""
    start = number_at(wires.starts, slot)
    if start >= 0:
        return lanes_at(sent, int(start))
    sources = wires.sources[slot]
    return gather(sent, sources, sources == sources)


@dataclass(frozen=True, eq=False)
class Layout:
    """The arrays behind `Wires`; ``places`` is where each edge's weight lies in ``weights``."""

    bounds: np.ndarray
    starts: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    places: np.ndarray


@dataclass(frozen=True, eq=False)
class Edges:
    """A graph as plain arrays. It is laid out where it runs, since the width is that machine's."""

    size: int
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    _layouts: dict[int, Layout] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, graph: Connectivity) -> "Edges":
        return cls(len(graph.nodes), graph.sources, graph.targets, graph.weights)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Edges, (self.size, self.sources, self.targets, self.weights)

    def layout(self) -> Layout:
        """Return the layout at the width in force."""
        if lane_count() not in self._layouts:
            self._layouts[lane_count()] = self._laid_out(lane_count())
        return self._layouts[lane_count()]

    def _laid_out(self, width: int) -> Layout:
        """Give each block as many slots as its best-connected neuron has inputs."""
        sources, targets = self.sources, self.targets
        degrees = np.bincount(targets, minlength=padded(self.size))
        degrees = np.pad(degrees, (0, -len(degrees) % width))
        bounds = np.r_[0, np.cumsum(degrees.reshape(-1, width).max(axis=1))]
        what = f"A graph of {len(sources):,} edges"
        refuse_if_too_large(2 * width * bounds[-1], what, "Use fewer.")
        order = np.lexsort(((sources - targets) % self.size, targets))
        rank = np.empty(len(order), int)
        rank[order] = np.arange(len(order)) - (np.cumsum(degrees) - degrees)[targets[order]]
        places = (bounds[targets // width] + rank) * width + targets % width
        index, weights = np.zeros((2, bounds[-1] + 1, width))
        index.flat[places], weights.flat[places] = sources, self.weights
        starts = np.where((np.diff(index) == 1).all(axis=1), index[:, 0], -1.0)
        return Layout(bounds.astype(float), starts, index, weights, places)


NO_EDGES = Edges(1, np.zeros(0, int), np.zeros(0, int), np.zeros(0))
