"""Threads that share out the loops of one large network's step.

The thread that drives the run posts each loop, and takes its first share. Every other share goes to
a thread of its own or, if that one is late, to the driver too. The turns of such a loop are
independent, and nothing is summed across shares, so the bits do not depend on who takes which.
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

LEAST_NODES = 1024  # of a share: with fewer, posting a loop costs more than it saves
_PATIENCE = 4096  # looks at a number before a waiting thread offers its core to others
_DISMISSED = -1
_Serve = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)  # a call releases the GIL


class Crew(Struct):
    shares: int
    posted: Rows  # the number of the latest loop
    claimed: Rows  # for each share: the last loop of which a thread took it, and finished it
    finished: Rows
    task: int  # f(closure, first, last) runs those turns of the loop
    closure: int
    turns: int


@kernel
def post(crew: Crew, task: int, closure: int, turns: int) -> None:
    """Run a loop on the whole crew."""
    crew.task, crew.closure, crew.turns = task, closure, turns
    number = read_number(crew.posted) + 1
    publish(crew.posted, number)
    for share in range(crew.shares):
        _take(crew, share, number)
    for share in range(crew.shares):
        _wait_for_change(crew.finished + share, number - 1)


@kernel
def serve(crew: Crew, share: int) -> None:
    """Take one share of each loop, until the crew is dismissed."""
    number = 0
    while True:
        number = _wait_for_change(crew.posted, number)
        if number == _DISMISSED:
            return
        _take(crew, share, number)


@kernel
def _take(crew: Crew, share: int, number: int) -> None:
    if replace_number(crew.claimed + share, number - 1, number):
        first, last = crew.turns * share // crew.shares, crew.turns * (share + 1) // crew.shares
        call(crew.task, crew.closure, first, last)
        publish(crew.finished + share, number)


@kernel
def _wait_for_change(row: Rows, old: int) -> int:
    looks = 0
    while read_number(row) == old:
        looks += 1
        if looks > _PATIENCE:
            give_way()
    return int(read_number(row))


def shares_for(nodes: int, workers: int) -> int:
    """Return how many threads are worth using for a network of so many nodes."""
    return max(1, min(workers, padded(nodes) // LEAST_NODES)) if hasattr(os, "sched_yield") else 1


@contextlib.contextmanager
def team_for(frames: np.ndarray, shares: int) -> Iterator[None]:
    """Keep threads ready for the frames' loops, if there is more than one share."""
    if shares == 1:
        yield
        return
    record, numbers = Crew.allocate(1), aligned_zeros((1 + 2 * shares, MOST_LANES), np.int64)
    record["shares"], record["posted"] = shares, numbers.ctypes.data
    record["claimed"], record["finished"] = (
        numbers[1:].ctypes.data,
        numbers[1 + shares :].ctypes.data,
    )
    with in_lanes(MOST_LANES):  # such rows never share a cache line
        function = _Serve(entry_point(serve, Crew.pointer, types.int64))
        frames["post"] = entry_point(post, Crew.pointer, types.int64, types.int64, types.int64)

    def work(share: int, kept: np.ndarray) -> None:  # a thread keeps its memory alive
        function(record.ctypes.data, share)

    threads = [
        threading.Thread(target=work, args=(share, numbers), daemon=True)
        for share in range(1, shares)
    ]
    try:
        frames["crew"] = record.ctypes.data
        with contextlib.suppress(
            RuntimeError
        ):  # the driver takes the share of one that cannot start
            for thread in threads:
                thread.start()
        yield
    finally:
        frames["crew"], numbers[0, 0] = 0, _DISMISSED
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()
