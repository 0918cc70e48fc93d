"""Check that the rows of a table are one recording, and not several that are mixed or stacked."""

import itertools
import re
from collections.abc import Callable, Iterator

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.io.tables.text_table import Row, Table, words_of

_ID = "(ids?|idx|index|name|label|no|nr|num|number)?"
_CELL = re.compile(f"(sender|cell|neuron|node|gid|unit|channel|electrode|roi|id|name)s?{_ID}")
_SWEEP = re.compile(f"(sweep|trial|episode|run|trace|recording|repeat)s?{_ID}")
_CURE = (
    "A trace is one recording: keep one a file, or read the table with pandas and make "
    "nc.Trace(times, values) of each."
)
# A smooth trace moves at least twice as far over a round of rows as over one row, noise as far,
# and cells that take turns less far.
_CLEAR, _DOUBTFUL = 0.75, 1.25
_ROUND_OFF = 0.1  # of the movement: a zigzag below this may come from the digits that were written
_TYPED = 20  # the most jumps of a staircase that is typed by hand


def check_labels(
    table: Table,
    header: list[str],
    body: Callable[[], Iterator[Row]],
    chosen: list[int],
    values: np.ndarray,
) -> None:
    """Refuse a table in which another column tells several cells apart.

    ``chosen`` holds the column of the time, if there is one, and that of the value.
    """
    sample = list(itertools.islice(body(), len(table.sample)))
    has_time = len(chosen) == 2
    for column in sorted(set(range(len(sample[0][1]))) - set(chosen)):
        title = header[column] if column < len(header) else ""
        name, called = "".join(words_of(title)), repr(title) if title else column
        # Sweeps on one clock follow each other, and are one recording.
        is_named = _CELL.fullmatch(name) or (_SWEEP.fullmatch(name) and not has_time)
        line = _second_label(body(), column) if is_named else None
        line = line or _second_in_turn(sample, column, chosen[0] if has_time else None, values)
        if line:
            cause = f"the column {called} tells several cells or sweeps apart"
            raise table.error(line, f"{cause}. {_CURE}")


def _second_label(rows: Iterator[Row], column: int) -> int | None:
    """Return the line where a second label starts, unless the column only numbers the rows."""
    seen, second, repeats = set[str](), None, False
    for line, cells in rows:
        if label := "".join(cells[column : column + 1]):
            repeats = repeats or label in seen
            seen.add(label)
            second = second or (line if len(seen) > 1 else None)
        if second and repeats:
            return second
    return None


def _second_in_turn(
    rows: list[Row], column: int, time: int | None, values: np.ndarray
) -> int | None:
    """Return the second line, if labels of any name go round, at one time or with the values."""
    labels = ["".join(cells[column : column + 1]) for _, cells in rows]
    count = len(set(labels))
    goes_round = 1 < count <= len(labels) / 2 and labels[count:] == labels[:-count]
    if not goes_round:
        return None
    at_one_time = time is not None and len({cells[time] for _, cells in rows[:count]}) == 1
    zigzags = _movement(values, count) < _CLEAR * _movement(values, 1)
    return rows[1][0] if at_one_time or zigzags else None


def _movement(values: np.ndarray, rows: int) -> float:
    return float(np.abs(values[rows:] - values[:-rows]).mean())


def check_alternation(table: Table, line: int, t: np.ndarray, values: np.ndarray) -> None:
    """Refuse rows that take turns between cells at each time, though no column says so.

    Time stamps also repeat at the jumps of a staircase, and where they are rounded.
    """
    if np.all(t[1:] > t[:-1]):
        return
    counts = np.unique(t, return_counts=True)[1]
    repeated = counts[counts > 1]
    if len(repeated) < 2 or repeated.sum() < len(t) / 2:
        return
    cells = int(np.bincount(repeated).argmax())
    one_row, one_round = _movement(values, 1), _movement(values, cells)
    cause = f"each time comes {cells} times, as if {cells} cells or sweeps shared the table"
    start_together = counts[0] > 1
    if start_together and one_round < _CLEAR * one_row:
        raise table.error(line, f"{cause}. {_CURE}")
    if (start_together and one_round < _DOUBTFUL * one_row) or _zigzags(t, values, cells):
        warn(f"{table.path}: {cause}; they are read as one. {_CURE}")


def _zigzags(t: np.ndarray, values: np.ndarray, cells: int) -> bool:
    """Tell whether the rows are rougher than the mean at each time, in whatever order they come.

    The mean of several cells is as smooth as they are. That of one recording with rounded times
    is rougher than its rows, or for white noise smoother by the root of their number.
    """
    steps, stays = np.diff(values), np.diff(t) == 0
    jumps = steps[stays]
    # Two cells that lag by one sample look like a staircase too, but one with a jump at its start.
    is_staircase = not steps[~stays].any() and (not stays[0] or len(jumps) <= _TYPED)
    is_sawtooth = not stays[0] and len(np.unique(values[1:][stays])) == 1
    if not jumps.any() or is_staircase or is_sawtooth:
        return False
    starts = np.flatnonzero(np.r_[True, ~stays])
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    # Noise gives a ratio of 1, with a scatter that falls as the root of the number of times.
    limit = max(0.2, _CLEAR - 2 / np.sqrt(len(means)))
    floor = _ROUND_OFF * _movement(values, 1)
    # Each further difference takes more of a smooth course away, and leaves the zigzag.
    for order in range(1, min(5, len(means) // 2 + 1)):
        of_rows, of_means = (np.abs(np.diff(series, order)).mean() for series in (values, means))
        if of_rows > floor and of_means * np.sqrt(cells) < limit * of_rows:
            return True
    return False
