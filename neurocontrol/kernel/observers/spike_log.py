"""The buffer in which a callback logs what it finds in a neuron's output."""

from collections.abc import Callable

import numpy as np

from neurocontrol.kernel.batch import Batch
from neurocontrol.kernel.frame import CallbackRecord
from neurocontrol.kernel.observers.output import output_rows
from neurocontrol.kernel.simd.memory import addresses, row_bytes
from neurocontrol.kernel.simd.width import lane_count


class SpikeLog:
    """Adds a callback that follows an output, and collects its entries.

    The callback has the rows of `OutputRows`, and ``log``, ``room`` and ``source``. Its log holds
    the number of entries, and then the entries: ``fields`` numbers each, of which the first is the
    source. It writes at most two for each lane in a step, and pauses the driver past ``room``.
    """

    def __init__(
        self,
        batch: Batch,
        kind: type[CallbackRecord],
        function: Callable[..., None],
        state: str,
        fields: int,
    ) -> None:
        lanes = batch.lanes // batch.chunks + lane_count()
        room = max(2**10 * lane_count(), lanes)
        self._logs = np.zeros((batch.chunks, 1 + fields * (room + 2 * lanes)))
        self._entries = [np.empty((0, fields))]
        self._fields, self._sources = fields, int(np.prod(batch.shape))
        records = self.records = batch.add_kernel(kind, function, each_block=True, in_chunks=True)
        rows = self._rows = output_rows(batch, state)
        for name in ("before", "after", "first_slope", "last_slope"):
            first = np.reshape(getattr(rows, name), (-1, 1))
            records[name] = first + rows.stride * row_bytes() * np.arange(batch.blocks)
        records["log"], records["room"] = addresses(self._logs)[batch.chunk_of_blocks()], room
        records["source"] = batch.by_lane(np.arange(self._sources).reshape(batch.shape), padding=-1)

    def empty(self) -> None:
        """Move the entries out of the kernel's buffer."""
        for log in self._logs:
            count = self._fields * int(log[0])
            self._entries.append(log[1 : 1 + count].reshape(-1, self._fields).copy())
            log[0] = 0

    def by_source(self) -> list[np.ndarray]:
        """Return the entries of each trial, or of each node of each trial, as (field, entry)."""
        entries = np.concatenate(self._entries)
        entries = entries[entries[:, 0].argsort(kind="stable")]
        edges = np.searchsorted(entries[:, 0], np.arange(1, self._sources))
        return np.split(entries[:, 1:].T, edges, axis=1)
