"""A thread team (fork–join) for the loops of one large network's step.

The thread that drives the run posts each loop, and takes its first chunk. Every other chunk goes to
a thread of its own or, if that one is late, to the driver too. The turns of such a loop are
independent, and nothing is summed across chunks, so the bits do not depend on who takes which.
"""

import contextlib
import ctypes
import os
import threading
from collections.abc import Iterator

import numpy as np
from numba.core import types

from neurocontrol.kernel.simd.atomics import give_way, publish, read_number, replace_number
from neurocontrol.kernel.simd.cache import entry_point
from neurocontrol.kernel.simd.lanes import Rows, kernel
from neurocontrol.kernel.simd.memory import aligned_zeros
from neurocontrol.kernel.simd.structs import Struct, call
from neurocontrol.kernel.simd.width import MOST_LANES, in_lanes, padded

LEAST_NODES = 1024  # of a chunk: with fewer, posting a loop costs more than it saves
_PATIENCE = 4096  # looks at a number before a waiting thread offers its core to others
_DISMISSED = -1
_Serve = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)  # a call releases the GIL


class Team(Struct):
    chunks: int
    posted: Rows  # the number of the latest loop
    claimed: Rows  # for each chunk: the last loop of which a thread took it, and finished it
    finished: Rows
    task: int  # f(closure, first, last) runs those turns of the loop
    closure: int
    turns: int


@kernel
def post(team: Team, task: int, closure: int, turns: int) -> None:
    """Run a loop on the whole team."""
    team.task, team.closure, team.turns = task, closure, turns
    number = read_number(team.posted) + 1
    publish(team.posted, number)
    for chunk in range(team.chunks):
        _take(team, chunk, number)
    for chunk in range(team.chunks):
        _wait_for_change(team.finished + chunk, number - 1)


@kernel
def serve(team: Team, chunk: int) -> None:
    """Take one chunk of each loop, until the team is dismissed."""
    number = 0
    while True:
        number = _wait_for_change(team.posted, number)
        if number == _DISMISSED:
            return
        _take(team, chunk, number)


@kernel
def _take(team: Team, chunk: int, number: int) -> None:
    if replace_number(team.claimed + chunk, number - 1, number):
        first, last = team.turns * chunk // team.chunks, team.turns * (chunk + 1) // team.chunks
        call(team.task, team.closure, first, last)
        publish(team.finished + chunk, number)


@kernel
def _wait_for_change(row: Rows, old: int) -> int:
    looks = 0
    while read_number(row) == old:
        looks += 1
        if looks > _PATIENCE:
            give_way()
    return int(read_number(row))


def chunks_for(nodes: int, workers: int) -> int:
    """Return how many threads are worth using for a network of so many nodes."""
    return max(1, min(workers, padded(nodes) // LEAST_NODES)) if hasattr(os, "sched_yield") else 1


@contextlib.contextmanager
def team_for(frames: np.ndarray, chunks: int) -> Iterator[None]:
    """Keep threads ready for the frames' loops, if there is more than one chunk."""
    if chunks == 1:
        yield
        return
    record, numbers = Team.allocate(1), aligned_zeros((1 + 2 * chunks, MOST_LANES), np.int64)
    record["chunks"], record["posted"] = chunks, numbers.ctypes.data
    record["claimed"] = numbers[1:].ctypes.data
    record["finished"] = numbers[1 + chunks :].ctypes.data
    with in_lanes(MOST_LANES):  # such rows never share a cache line
        function = _Serve(entry_point(serve, Team.pointer, types.int64))
        frames["post"] = entry_point(post, Team.pointer, types.int64, types.int64, types.int64)

    def work(chunk: int, kept: np.ndarray) -> None:  # a thread keeps its memory alive
        function(record.ctypes.data, chunk)

    threads = [
        threading.Thread(target=work, args=(chunk, numbers), daemon=True)
        for chunk in range(1, chunks)
    ]
    try:
        frames["team"] = record.ctypes.data
        # The driver takes the chunk of a thread that cannot start.
        with contextlib.suppress(RuntimeError):
            for thread in threads:
                thread.start()
        yield
    finally:
        frames["team"], numbers[0, 0] = 0, _DISMISSED
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()
