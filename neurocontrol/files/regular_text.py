"""Read the columns of a long, regular table without going through its rows in Python.

With each digit turned into 0, millions of lines have only a few shapes. `Table` splits those, and
if all are plain, a library reads the numbers. This never reports an error: it declines, and the
rows are then read one by one.
"""

import io
import re
from collections.abc import Iterable

import numpy as np

from neurocontrol.files.text_table import Table, blocks_of, is_content

_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_PLAIN = {mark: re.compile(rf"[-+]?(0+[{mark}]?0*|[{mark}]0+)([eE][-+]?0+)?") for mark in ".,"}


def regular_columns(
    table: Table, start: int, chosen: list[int], most: int, cells: Iterable[tuple[int, str]]
) -> np.ndarray | None:
    """Return (column, row) if each line from ``start`` on is a row of at most ``most`` cells.

    The chosen ``cells`` are looked at only where a comma may be a decimal mark.
    """
    offset = 0
    for _ in range(start - 1):
        offset = table.text.index("\n", offset) + 1
    parts, rows = list[np.ndarray](), dict[bytes, list[str]]()
    for block in blocks_of(table.text, offset):
        data = block.encode("utf-8", "replace")
        count, shapes = _shapes(data.translate(_ZEROS))
        for shape in shapes - rows.keys():
            row = rows[shape] = _cells(table, shape.decode())
            if not max(chosen) < len(row) <= most:
                return None
            if table.decimal is None and any("," in row[i] for i in chosen):
                table.settle_decimal(cells)
                if parts:  # they were read with another mark
                    return None
        part = _numbers(table, data, count, [rows[shape] for shape in shapes], chosen)
        if part is None:
            return None
        parts.append(part)
    columns = np.concatenate(parts, axis=1)
    return columns if np.isfinite(columns).all() else None


def _shapes(text: bytes) -> tuple[int, set[bytes]]:
    """Return the number of lines, and the distinct ones."""
    first = text[: text.find(b"\n") + 1]
    count = (len(text) + 1) // max(1, len(first))
    if first and text + b"\n" == first * count:  # a fixed format needs no splitting
        return count, {first[:-1]}
    lines = text.split(b"\n")
    return len(lines), set(lines)


def _cells(table: Table, line: str) -> list[str]:
    try:
        return table.split(line) if is_content(line) else []
    except ValueError:
        return []


def _numbers(
    table: Table, data: bytes, count: int, shapes: list[list[str]], chosen: list[int]
) -> np.ndarray | None:
    """Return the chosen columns of a block of ``count`` lines, rounded as ``float`` rounds them."""
    mark, width = table.decimal or ".", len(shapes[0])
    is_plain = _PLAIN[mark].fullmatch
    if mark == table.delimiter or not all(is_plain(row[i]) for row in shapes for i in chosen):
        return None
    data = data.replace(b",", b".") if mark == "," else data
    try:
        if all(len(row) == width and all(map(is_plain, row)) for row in shapes):
            return _all_numbers(data, table.delimiter, count * width).reshape(-1, width).T[chosen]
        if any(sign in data for sign in b'"([') or not data.isascii():
            return None
        delimiter = None if table.delimiter == " " else table.delimiter
        lines = data.decode().split("\n")
        return np.loadtxt(lines, comments=None, delimiter=delimiter, usecols=chosen, ndmin=2).T
    except (TypeError, ValueError, OverflowError):
        return None


def _all_numbers(data: bytes, delimiter: str, count: int) -> np.ndarray:
    """Use SciPy's reader of Matrix Market: NumPy's is slower, and pandas rounds some wrongly."""
    import scipy.io

    gaps = f' \t"{delimiter}'.encode()
    column = data.translate(bytes.maketrans(gaps, b"\n" * len(gaps)), b"+")
    if not column.isascii():
        raise ValueError("There are unusual spaces.")
    header = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % count
    return np.asarray(scipy.io.mmread(io.BytesIO(header + column + b"\n")))
