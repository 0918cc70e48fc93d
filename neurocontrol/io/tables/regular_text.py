"""Read the columns of a long, regular table with pandas.

This never reports an error. It declines whatever pandas might read differently from `Table`, and
the rows are then read one by one.
"""

import io
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from neurocontrol.io.tables.text_table import Table

SHORTEST = 100_000  # characters: a shorter table is read before pandas is imported
_COMMENTS = "#%/="  # these may start a line that is no row


def regular_columns(
    table: Table, start: int, chosen: list[int], most: int, cells: Iterable[tuple[int, str]]
) -> list[np.ndarray] | None:
    """Return the columns, if each line from ``start`` on is a row of at most ``most`` cells.

    The chosen ``cells`` are looked at only where a comma may be a decimal mark.
    """
    text, offset, end = table.text, 0, len(table.text)
    for _ in range(start - 1):
        offset = text.index("\n", offset) + 1
    while text[end - 1] == "\n":
        end -= 1

    def holds(marks: str) -> bool:
        return any(text.find(mark, offset) >= 0 for mark in marks)

    is_spaced, first = table.delimiter == " ", text[offset : text.find("\n", offset)]
    brackets = '"([' if is_spaced else ""
    if end < SHORTEST or holds(_COMMENTS + "\v\f\x1c\x1d\x1e\x1f" + brackets):
        return None
    if not text.isascii() and not text[offset:].isascii():
        return None
    if table.delimiter != "," and holds(","):
        table.settle_decimal(cells)
    if table.decimal == "," and (table.delimiter == "," or holds(".")):
        return None
    frame = _frame(table, start, offset, end, chosen)
    width = len(first.split(None if is_spaced else table.delimiter))
    if frame is None or frame.shape[1] != width or width <= max(chosen):
        return None
    if holds('"') and len(frame) != text.count("\n", offset, end) + 1:  # a quote spans two lines
        return None
    if any(frame[i].ne("").any() for i in range(most, width)):
        return None
    if holds("uUlL") and re.compile("true|false", re.I).search(text, offset):
        return None  # pandas may take these for 1 and 0
    columns = [frame[i].to_numpy() for i in chosen]
    return columns if all(np.isfinite(column).all() for column in columns) else None


def _frame(table: Table, start: int, offset: int, end: int, chosen: list[int]) -> Any:
    import pandas as pd

    text, file = table.text, Path(table.path).expanduser()
    # pandas is fastest on a file, which serves if it plainly holds this very text.
    with file.open("rb") as stream:
        head = stream.read(4 * offset + 1000).replace(b"\r\n", b"\n")
    is_same = head.startswith(text[: offset + 100].encode()) and len(text) <= end + 1
    is_same = is_same and all(line.count('"') % 2 == 0 for line in text[:offset].split("\n"))
    source = str(file.resolve()) if is_same else io.BytesIO(text[offset:end].encode())
    version = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
    exact = {"float_precision": "round_trip"} if version < (3, 1) else {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the types in columns that are not wanted
            return pd.read_csv(
                source,
                sep=r"\s+" if table.delimiter == " " else table.delimiter,
                decimal=table.decimal or ".",
                header=None,
                skiprows=start - 1 if is_same else 0,
                dtype=dict.fromkeys(chosen, float),
                na_filter=False,
                skip_blank_lines=False,
                compression=None,
                **exact,
            )
    except (ValueError, TypeError, OverflowError):
        return None
