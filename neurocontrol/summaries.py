"""Plain-text tables, which read the same in a terminal, a log and a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    # What a result's ``plot`` takes as ``ax``: axes for each panel, or for the first alone.
    Panels = Axes | Sequence[Axes] | np.ndarray


def cell(value: object) -> str:
    """Word one value."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Align the columns: text to the left, and numbers to the right."""
    rows = list(rows)
    text = [list(header), *([cell(value) for value in row] for row in rows)]
    columns = []
    for index, column in enumerate(zip(*text, strict=True)):
        is_text = all(isinstance(row[index], str) for row in rows)
        width = max(map(len, column))
        columns.append([item.ljust(width) if is_text else item.rjust(width) for item in column])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def grid_table(columns: Mapping[str, object], most: int = 30) -> str:
    """Tabulate arrays of one shape, a row for each of their first elements."""
    flat = [np.asarray(values).ravel() for values in columns.values()]
    text = table(list(columns), zip(*(values[:most] for values in flat), strict=True))
    return text + (f"\n... and {len(flat[0]) - most:,} more points" if len(flat[0]) > most else "")


class Printed:
    """A result whose ``str`` is a summary, which prompts and notebooks show too."""

    def __repr__(self) -> str:
        return str(self)
