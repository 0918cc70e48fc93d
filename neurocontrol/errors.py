"""The library's exceptions and warnings, and the checks that word most of its messages."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

MEMORY_LIMIT = 2 * 2**30  # bytes in one recording, or in one table of results
KEEP_IN_A_STATE = (
    "Keep what must be remembered in `states`; a controller's `update` can hold past samples."
)


class ModelError(TypeError, ValueError):
    """The equations of a plant or controller cannot be used as they are written."""


class DivergenceError(RuntimeError):
    """A run blew up, or could not go on.

    Attributes
    ----------
    time : float
        The last instant that was reached.
    state : dict
        The state at that instant, by signal name.
    run : Run or None
        What was recorded until then.
    """

    def __init__(
        self,
        message: str,
        time: float = math.nan,
        state: dict[str, float] | None = None,
        run: Any = None,
    ) -> None:
        super().__init__(message)
        self.time, self.state, self.run = time, state or {}, run


class UnknownNameError(KeyError, TypeError, ValueError):
    """A name is not among the valid ones, be it a key, a keyword or a path."""

    def __str__(self) -> str:
        return str(self.args[0])


def unknown(name: object, valid: Iterable[str], what: str) -> UnknownNameError:
    """Return the error for a wrong name; ``what`` reads like "MEC has no parameter"."""
    valid = list(valid)
    text = str(name)
    alike = [v for v in valid if _leaf(v) == _leaf(text)]
    nearest = difflib.get_close_matches(
        text, alike or valid[:5000], n=1, cutoff=0 if alike else 0.5
    )
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = ", ".join(valid[:40]) + (", ..." if len(valid) > 40 else "")
    choices = f" Choose from: {listing}." if valid else " It has none."
    return UnknownNameError(f"{what} {name!r}.{hint}{choices}")


def _leaf(path: str) -> str:
    return path.lower().rpartition(".")[2]


def is_number(value: object) -> bool:
    """Tell whether the value is one real number; True and False are not."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "fiu"
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole_number(value: Any, name: str, at_least: int = 0) -> int:
    """Return the value as an int, or say why it is not a count."""
    if not is_number(value):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if not math.isfinite(value) or value != int(value) or value < at_least:
        raise ValueError(f"{name} must be a whole number of at least {at_least}, not {value!r}.")
    return int(value)


def listed(names: Any, what: str) -> tuple[Any, ...]:
    """Return one name or several as a tuple, and say so if a dict's values are left unused."""
    is_table = isinstance(names, Mapping) and not isinstance(names, Set)  # as graph.nodes is
    if is_table and any(value is not None and value is not True for value in names.values()):
        warn(f"{what} takes a list of names, so the values of this dict have no effect.")
    return (names,) if isinstance(names, str) else tuple(names)


def refuse_if_too_large(count: float, what: str, cure: str) -> None:
    """Raise before ``count`` numbers are allocated, if they would pass the memory limit."""
    if 8 * count > MEMORY_LIMIT:
        raise ValueError(
            f"{what} would take {8 * count / 2**30:,.1f} GiB of memory, and the limit is "
            f"{MEMORY_LIMIT / 2**30:g} GiB. {cure}"
        )


def warn(message: str) -> None:
    """Issue a ``UserWarning`` from the nearest caller outside the library."""
    frame, level = inspect.currentframe(), 1
    inside = __package__, "functools"  # which lies between a cached property and its caller
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in inside:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
