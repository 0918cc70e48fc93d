"""A graph laid out for lanes: each block of neurons reads its inputs one slot at a time."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.compile.lanes import WIDTH, Lanes, Rows, kernel
from neurocontrol.compile.memory import gather, lanes_at, number_at
from neurocontrol.compile.structs import Struct
from neurocontrol.errors import refuse_if_too_large
from neurocontrol.model.adjacency import Graph
from neurocontrol.model.all_to_all import AllToAll


class Wires(Struct):
    bounds: Rows  # each block's first slot
    starts: Rows  # a slot's first source, if its sources are consecutive; else -1
    sources: Rows
    weights: Rows  # 0 where a lane has fewer inputs than its block has slots


wires_at = Wires.caster()
WIRES_BYTES = Wires.dtype.itemsize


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


NO_EDGES = Layout(*np.zeros((5, 1)))


def lay_out(graph: Graph | AllToAll) -> Layout:
    """Give each block as many slots as its best-connected neuron has inputs."""
    size, sources, targets = len(graph.nodes), graph.sources, graph.targets
    blocks = -(-size // WIDTH)
    degrees = np.bincount(targets, minlength=blocks * WIDTH)
    bounds = np.r_[0, np.cumsum(degrees.reshape(blocks, WIDTH).max(axis=1))]
    refuse_if_too_large(2 * WIDTH * bounds[-1], f"A graph of {len(sources):,} edges", "Use fewer.")
    order = np.lexsort(((sources - targets) % size, targets))
    rank = np.empty(len(order), int)
    rank[order] = np.arange(len(order)) - (np.cumsum(degrees) - degrees)[targets[order]]
    places = (bounds[targets // WIDTH] + rank) * WIDTH + targets % WIDTH
    index, weights = np.zeros((2, bounds[-1] + 1, WIDTH))
    index.flat[places], weights.flat[places] = sources, graph.weights
    starts = np.where((np.diff(index) == 1).all(axis=1), index[:, 0], -1.0)
    return Layout(bounds.astype(float), starts, index, weights, places)
