"""Plain-text tables, which read the same in a terminal, a log and a notebook."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


def cell(value: Any) -> str:
    """Word one value."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Align the columns: text to the left, and numbers to the right."""
    rows = list(rows)
    text = [list(header), *([cell(value) for value in row] for row in rows)]
    columns = []
    for index, column in enumerate(zip(*text, strict=True)):
        is_text = all(isinstance(row[index], str) for row in rows)
        width = max(map(len, column))
        columns.append([item.ljust(width) if is_text else item.rjust(width) for item in column])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


class Printed:
    """A result whose ``str`` is a summary, which prompts and notebooks show too."""

    def __repr__(self) -> str:
        return str(self)
