"""A Dask cluster, whose workers come and go and whose scheduler may be lost."""

import math
import time
from concurrent.futures import Executor
from typing import Any, Protocol

_SECONDS_BETWEEN_COUNTS = 0.5
# An adaptive cluster grows only while it sees more than five seconds of work for each thread.
_TASKS_TO_GROW = 40
_MOST_TASKS_TO_GROW = 1000  # each task holds memory while it waits


class Client(Protocol):
    """What is used of ``dask.distributed.Client``, which need not be installed."""

    def nthreads(self) -> dict[str, int]: ...

    def get_executor(self, **options: Any) -> Executor: ...


class Cluster:
    """Follows how many threads a client's workers have."""

    def __init__(self, client: Client) -> None:
        self._client, self._threads, self._due = client, 0, -math.inf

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
        return max(self._threads, 1)

    def backlog(self) -> int:
        """Return how many more tasks should wait, so that an adaptive cluster sees the work."""
        # Dask has no public way to ask whether adapt() was called.
        adaptive = getattr(getattr(self._client, "cluster", None), "_adaptive", None)
        return min(_TASKS_TO_GROW * max(self._threads, 1), _MOST_TASKS_TO_GROW) if adaptive else 0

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
