"""A Dask cluster, whose workers come and go and whose scheduler may be lost."""

import math
import time
from concurrent.futures import Executor
from typing import Any, Protocol

from neurocontrol.errors import warn

_SECONDS_BETWEEN_COUNTS = 0.5
_SECONDS_TO_RESTART = 60  # Dask may close a worker for good, if it restarts slowly
# An adaptive cluster grows only while it sees more than five seconds of work for each thread.
_TASKS_TO_GROW = 40
_MOST_TASKS_TO_GROW = 1000  # each task holds memory while it waits
# Dask gives a task up at the fourth death of a worker that held it, even if it only waited there.
# It is then submitted again, but not for ever, since it may be what ends the workers.
_MOST_SUBMISSIONS = 5


class Client(Protocol):
    """What is used of ``dask.distributed.Client``, which need not be installed."""

    def nthreads(self) -> dict[str, int]: ...

    def get_executor(self, **options: Any) -> Executor: ...


class Cluster:
    """Follows how many threads a client's workers have."""

    def __init__(self, client: Client) -> None:
        self._client, self._threads, self._due = client, 0, -math.inf
        self._last_worker_seen = math.inf

    def threads(self) -> int:
        """Return the present count, or 1 without workers, so that some tasks wait for the first."""
        if self.is_lost():
            raise self.error()
        if time.monotonic() >= self._due:
            try:
                self._threads = sum(self._client.nthreads().values())
            except OSError as error:
                raise self.error() from error
            self._due = time.monotonic() + _SECONDS_BETWEEN_COUNTS
            self._warn_if_deserted()
        return max(self._threads, 1)

    def _warn_if_deserted(self) -> None:
        if self._threads:
            self._last_worker_seen = time.monotonic()
        elif time.monotonic() - self._last_worker_seen >= _SECONDS_TO_RESTART:
            self._last_worker_seen = math.inf
            warn(
                "The Dask cluster has lost all its workers, and the call waits for a new one: "
                "start one, or interrupt the call. A checkpoint keeps the finished trials."
            )

    def backlog(self) -> int:
        """Return how many more tasks should wait, so that an adaptive cluster sees the work."""
        # Dask has no public way to ask whether adapt() was called.
        adaptive = getattr(getattr(self._client, "cluster", None), "_adaptive", None)
        return min(_TASKS_TO_GROW * max(self._threads, 1), _MOST_TASKS_TO_GROW) if adaptive else 0

    def should_resubmit(self, error: BaseException | None, submissions: int) -> bool:
        """Tell whether a task failed only because workers died, and deserves another try."""
        from distributed import KilledWorker

        if not isinstance(error, KilledWorker):
            return False
        if submissions >= _MOST_SUBMISSIONS:
            error.add_note(
                f"neurocontrol submitted these trials {submissions} times, so they may be what "
                "ends the workers, as by using up their memory: see the workers' logs. With "
                "checkpoint=..., the finished trials are kept in that file."
            )
        return submissions < _MOST_SUBMISSIONS

    def is_lost(self) -> bool:
        """Tell whether the client has no scheduler to talk to."""
        return getattr(self._client, "status", "running") != "running"

    def error(self) -> ConnectionError:
        """Return the error for work that the scheduler can no longer finish."""
        return ConnectionError(
            "The Dask scheduler was lost: it stopped, restarted or cannot be reached, or the "
            "client was closed. Connect a new Client and make the same call again. With "
            "checkpoint=..., the finished trials are kept in that file and are not run again."
        )
