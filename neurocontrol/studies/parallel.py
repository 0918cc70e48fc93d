"""Run many trials on all cores, in chunks, with memory that does not grow with their number."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from neurocontrol.compile.lanes import WIDTH
from neurocontrol.errors import whole_number
from neurocontrol.solvers.batch import Job
from neurocontrol.studies.progress import Progress


def worker_count(workers: int | None) -> int:
    """Return the number of threads to use: by default, one for each core that we may run on."""
    if workers is not None:
        return whole_number(workers, "workers", at_least=1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def chunks(start: int, stop: int, workers: int, largest: int) -> Iterator[range]:
    """Split the trials into whole groups of lanes, smaller towards the end to share the load."""
    while start < stop:
        size = min(largest, (stop - start) // (2 * workers) if workers > 1 else largest)
        size = max(WIDTH, size - size % WIDTH)
        yield range(start, min(start + size, stop))
        start += size


def run_chunks(
    job: Job,
    parts: Iterator[range],
    inputs: Callable[[range], Mapping[str, Any]],
    workers: int,
    bar: Progress,
) -> Iterator[tuple[range, Mapping[str, Any], dict[str, np.ndarray]]]:
    """Yield each chunk with its inputs and results, as it ends.

    The kernels release the GIL, so plain threads use all cores. Unlike numba's own thread pools,
    they are safe after a fork and under concurrent callers.
    """
    cancelled = threading.Event()
    done: dict[range, float] = {}
    finished = 0

    def work(part: range, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        def report(trials: float) -> None:
            if cancelled.is_set():
                raise CancelledError
            done[part] = trials

        return job.run(values, len(part), report)

    running: dict[Future[Any], tuple[range, Mapping[str, Any]]] = {}
    pool = ThreadPoolExecutor(workers)
    try:
        while True:
            while len(running) < 2 * workers and (part := next(parts, None)):
                values = inputs(part)
                running[pool.submit(work, part, values)] = part, values
            if not running:
                return
            for future in wait(running, timeout=0.1, return_when=FIRST_COMPLETED).done:
                part, values = running.pop(future)
                yield part, values, future.result()
                done.pop(part, None)
                finished += len(part)
            bar.update(finished + sum(list(done.values())))
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)
