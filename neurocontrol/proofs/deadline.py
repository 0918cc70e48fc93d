"""The time that a proof may take.

A search is handed a `Deadline`, and returns what it has when that passes. The algebra around it has
no partial result, so its smallest steps call `check_time`, which ends the proof at the limit.
"""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from time import monotonic


class OutOfTimeError(Exception):
    """The user's time limit has passed."""


class Deadline:
    """The time that some work may take, which may be a part ``of_limit``, the user's own."""

    def __init__(self, seconds: float, of_limit: float | None = None) -> None:
        self.seconds, self.end = of_limit or seconds, monotonic() + seconds

    @property
    def left(self) -> float:
        """The seconds that are left; negative once it has passed."""
        return self.end - monotonic()

    @property
    def ran_out(self) -> str:
        """The reason to give once it has passed."""
        return f"the time_limit of {self.seconds:g} s ran out."


_LIMIT: ContextVar[Deadline | None] = ContextVar("time_limit", default=None)


@contextlib.contextmanager
def time_limited(seconds: float) -> Iterator[Deadline]:
    """Set the limit that `check_time` keeps to."""
    token = _LIMIT.set(deadline := Deadline(seconds))
    try:
        yield deadline
    finally:
        _LIMIT.reset(token)


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    """Let some work finish, and give back the time that it took."""
    deadline, start = _LIMIT.get(), monotonic()
    with time_limited(math.inf):
        yield
    if deadline:
        deadline.end += monotonic() - start


def time_left() -> float:
    """Return the seconds until the limit."""
    return deadline.left if (deadline := _LIMIT.get()) else math.inf


def check_time() -> None:
    """Raise `OutOfTimeError` if the limit has passed."""
    if (deadline := _LIMIT.get()) and deadline.left < 0:
        raise OutOfTimeError(deadline.ran_out)
