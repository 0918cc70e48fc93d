"""Run many trials in chunks, on threads or an executor, with a bounded amount in flight."""

import dataclasses
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from typing import cast

import numpy as np

from neurocontrol.errors import whole_number
from neurocontrol.execution.dask_cluster import Client, Cluster
from neurocontrol.execution.progress import Progress
from neurocontrol.kernel.batch import Inputs, Job, Results
from neurocontrol.version import __version__

_CHUNK_SECONDS = 0.3  # long enough to hide the cost of a task, and short enough to lose

AnyExecutor = Executor | Client


def _work(
    job: Job, inputs: Inputs, count: int, version: str, *report: Callable[[float], None]
) -> tuple[Results, float]:
    if version != __version__:
        raise RuntimeError(
            f"A worker has neurocontrol {__version__}, and the client {version}: install the same."
        )
    start = time.perf_counter()
    return job.run(inputs, count, *report), time.perf_counter() - start


def checked_workers(workers: int | None) -> int:
    """Return a user's ``workers``; None stands for all the cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return whole_number(cores or 1 if workers is None else workers, "workers", 1)


class Pool:
    """Where trials run.

    By default that is plain threads, since the kernels release the GIL. A task holds generated
    source and numbers, and never a user's class, so any executor can take it.
    """

    def __init__(self, workers: int | None = None, executor: AnyExecutor | None = None) -> None:
        size = getattr(executor, "_max_workers", None)
        client = getattr(executor, "_client", executor)  # Dask's own executor wraps its client
        self._cluster = Cluster(cast(Client, client)) if hasattr(client, "get_executor") else None
        if hasattr(executor, "get_executor"):
            executor = cast(Client, executor).get_executor()
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise TypeError(
                f"executor must be a concurrent.futures executor or a Dask Client: {executor!r}."
            )
        self.workers = checked_workers(size if workers is None else workers)
        self.executor = cast(Executor | None, executor)
        self._seconds_each = np.inf
        self._follows_cluster = workers is None

    def _most_in_flight(self) -> int:
        """Return two tasks for each worker, counting a cluster's workers afresh."""
        if self._cluster is not None:
            threads = self._cluster.threads()
            if self._follows_cluster:
                self.workers = threads
                return 2 * threads + self._cluster.backlog()
        return 2 * self.workers

    def _chunk_size(self, left: int, group: int, largest: int) -> int:
        """Return whole groups of lanes: few until their cost is known, and fewer near the end."""
        share = left // (2 * self.workers) if self.workers > 1 else left
        size = int(
            min(largest, share, max(4 * group * (group > 1), _CHUNK_SECONDS / self._seconds_each))
        )
        return max(group, size - size % group)

    def run(
        self,
        job: Job,
        done: np.ndarray,
        inputs: Callable[[np.ndarray], Inputs],
        largest: int,
        bar: Progress,
    ) -> Iterator[tuple[np.ndarray, Inputs, Results]]:
        """Run the trials that the mask ``done`` lacks; yield indices, inputs and results."""
        cancelled, position, finished = threading.Event(), 0, int(np.count_nonzero(done))
        partial: dict[int, float] = {}
        running: dict[Future[tuple[Results, float]], tuple[np.ndarray, Inputs, int]] = {}
        job = dataclasses.replace(job, total=len(done) - finished)
        executor = self.executor or ThreadPoolExecutor(self.workers)

        def reporter(key: int) -> Callable[[float], None]:
            def report(trials: float) -> None:
                if cancelled.is_set():
                    raise CancelledError
                partial[key] = trials

            return report

        def submit(part: np.ndarray, values: Inputs, submissions: int) -> None:
            hook = () if self.executor else (reporter(part[0]),)
            # Dask would take a pure task for the one that it has given up.
            options = {"pure": False} if self._cluster else {}
            task = executor.submit(_work, job, values, len(part), __version__, *hook, **options)
            running[task] = part, values, submissions

        try:
            while position < len(done) or running:
                most = self._most_in_flight()
                while position < len(done) and len(running) < most:
                    size = self._chunk_size(len(done) - position, job.group, largest)
                    part = position + np.flatnonzero(~done[position : position + size])
                    position += size
                    if len(part):
                        submit(part, inputs(part), 1)
                ended = wait(running, timeout=0.1, return_when=FIRST_COMPLETED).done
                # Results come before errors, so that a checkpoint keeps them.
                for task in sorted(ended, key=lambda t: t.cancelled() or bool(t.exception())):
                    part, values, submissions = running.pop(task)
                    failure = task.exception()
                    if self._cluster and self._cluster.should_resubmit(failure, submissions):
                        submit(part, values, submissions + 1)
                        continue
                    results, seconds = task.result()
                    self._seconds_each = max(seconds, 1e-6) / len(part)
                    partial.pop(part[0], None)
                    finished += len(part)
                    yield part, values, results
                bar.update(finished + sum(list(partial.values())))
        except Exception as error:  # Dask reports a lost scheduler in many ways
            cluster = self._cluster
            if cluster and (cluster.is_lost() or isinstance(error, CancelledError)):
                raise cluster.error() from None
            raise
        finally:
            cancelled.set()
            for task in () if self._cluster and self._cluster.is_lost() else running:
                task.cancel()
            if not self.executor:
                executor.shutdown(wait=False)
