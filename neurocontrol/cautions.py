"""Warnings that point at the user's own line, however deep in the library they arise."""

import inspect
import warnings


def warn(message: str) -> None:
    """Issue a ``UserWarning`` from the nearest caller outside the library."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
