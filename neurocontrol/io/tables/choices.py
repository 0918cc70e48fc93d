"""What the readers of the field's formats share: their libraries, their errors and the choices."""

import contextlib
import importlib
import numbers
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from neurocontrol.errors import UnknownNameError, unknown
from neurocontrol.io.tables.text_table import FileError

PathLike = str | os.PathLike[str]
Choice = str | int | None
_LISTED = 40


class MissingLibraryError(ImportError):
    """A format needs a library that is not installed."""


def library(name: str, path: PathLike) -> Any:
    """Import one of the extra's libraries, or say how to install it."""
    try:
        # pyabf changes how NumPy prints as it is imported.
        with np.printoptions(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return importlib.import_module(name)
    except ImportError:
        raise MissingLibraryError(
            f'Reading {path} needs {name}, from the extra "formats": pip install ".[formats]" in '
            f"a clone of neurocontrol, or pip install {name}."
        ) from None


@contextlib.contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one message."""
    try:
        yield
    except (FileError, UnknownNameError, PermissionError, MissingLibraryError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise FileError(
            f"{path} is damaged, or is no {kind} file ({cause}): copy or export it again."
        ) from None


def check_choices(**choices: object) -> None:
    """Refuse a choice that is neither a name nor a number."""
    for what, wanted in choices.items():
        if isinstance(wanted, bool) or not isinstance(wanted, str | numbers.Integral | None):
            raise TypeError(f"{what} must be one name, or one number from 0, not {wanted!r}.")


def refuse_options(path: PathLike, kind: str, **options: object) -> None:
    """Refuse options that mean nothing for this kind of file."""
    if given := [name for name, value in options.items() if value is not None]:
        raise FileError(f"{path} is {kind}, for which {given[0]}= has no meaning: leave it out.")


def choose(path: PathLike, what: str, names: Sequence[str], wanted: Choice) -> int:
    """Return the place of the wanted sweep, channel or sheet; without a choice, list them."""
    if not names:
        raise FileError(f"{path} holds no {what}.")
    if isinstance(wanted, str):
        found = [i for i, name in enumerate(names) if name == wanted]
        plain = wanted.strip().casefold()
        found = found or [i for i, name in enumerate(names) if name.strip().casefold() == plain]
        if not found:
            raise unknown(wanted, names, f"{path} has no {what}")
        if len(found) > 1:
            raise FileError(f"{path} has {len(found)} {what}s named {wanted!r}: give its number.")
        return found[0]
    if wanted is None and len(names) == 1:
        return 0
    if wanted is not None and 0 <= wanted < len(names):
        return int(wanted)
    labels = [name if name == str(i) else f"{i} ({name!r})" for i, name in enumerate(names)]
    if len(labels) > _LISTED:
        labels[_LISTED - 1 : -1] = ["..."]
    count = f"{len(names)} {what}s" if wanted is None else f"no {what} {wanted}"
    raise FileError(f"{path} has {count}. Choose with {what}= from: {', '.join(labels)}.")
