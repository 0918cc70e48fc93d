"""Read a recorded trace from the columns of a table."""

import array
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import cast

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.io.recordings.one_cell import check_alternation, check_labels
from neurocontrol.io.recordings.units import Samples, is_unusual, quantity_of
from neurocontrol.io.tables.regular_text import regular_columns
from neurocontrol.io.tables.text_table import (
    Row,
    Table,
    is_numeral,
    is_whole,
    name_and_unit,
    numbers_columns,
)

_TIME = {"t", "time", "times", "timestamp", "time stamp"}
_VALUE = {"v", "vm", "voltage", "potential", "membrane potential", "membrane voltage", "value"}
_INDEX = {"", "index", "sample", "#"}
_CELL_NUMBER = {"sender", "senders", "gid", "id", "cell id", "neuron id", "node id"}
_STATED = re.compile(r"(.*?)(?:[ _]units?)?\s*(?:[:=,;\t]|\sin\s|(?=[(\[]))\W*(\w+)\W*", re.I)
_LEAP = 10  # times the steps that follow it: no sample is so far from the next
_ENOUGH = 10  # rows from which to judge how a column is written, and how fast it moves
_AT_REST = -30  # mV: a neuron at rest lies below this
_KEPT = "is read as a sample. If it only numbers the columns, remove it, or give them names."
Column = str | int | None


def read_trace(table: Table, time: Column, value: Column, dt: float | None) -> Samples:
    """Return the times and the values, with the units of the header; see `Trace.read`."""
    start, header, filled = _layout(table)
    width = filled[-1] + 1
    when, what = _columns(table, start, header, filled, time, value, dt)
    chosen = [what] if when is None else [when, what]

    def body() -> Iterator[Row]:
        for line, cells in itertools.dropwhile(lambda row: row[0] < start, table):
            if len(cells) > max(width, len(header)) or len(cells) <= max(chosen):
                expected = max(width, max(chosen) + 1)
                raise table.error(
                    line, f"expected {expected} values, but found {len(cells)}: {cells[:6]}."
                )
            yield line, cells

    numerals = ((line, cells[i]) for line, cells in body() for i in chosen)
    columns = regular_columns(table, start, chosen, max(width, len(header)), numerals)
    lines: Sequence[int]
    if columns is None:
        lines, columns = _row_by_row(table, body, chosen)
    else:
        lines = range(start, start + len(columns[0]))
    first = next(body())[1]
    top = np.array([column[: len(table.sample) + 1] for column in columns])
    if not header and numbers_columns(first) and _is_header(table, start, chosen, top):
        lines, columns = lines[1:], [column[1:] for column in columns]
    elif not header and not numbers_columns(first) and _starts_like_a_header(top):
        # A spreadsheet may have formatted the column numbers like the samples, as 0.0 and 1.0.
        warn(f"{table.path}, line {start} {_KEPT}")
    check_labels(table, header, body, chosen, columns[-1])
    units = [name_and_unit(header[i])[1] if i < len(header) else "" for i in chosen]
    for place, quantity in enumerate(["time", "potential"][-len(chosen) :]):
        name = name_and_unit(header[chosen[place]])[0] if chosen[place] < len(header) else ""
        units[place] = units[place] or _unit_above(table, start, header, name, quantity)
    if when is None:
        gaps = np.diff(lines[:1] if isinstance(lines, range) else lines)
        if len(gaps) and np.ptp(gaps):
            line = lines[int(gaps.argmax())] + 1
            warn(f"{table.path}, line {line}: an empty row is not counted as a sample.")
        times = cast(float, dt) * np.arange(len(lines))
        return Samples(times, columns[0], None, units[0])
    t = columns[0]
    check_alternation(table, start, t, columns[1])
    if (wrong := t[1:] < t[:-1]).any():
        i = int(wrong.argmax())
        cause = f"the time runs backwards, from {t[i]:g} to {t[i + 1]:g}"
        raise table.error(
            lines[i + 1], f"{cause}. Keep one cell and one sweep a file, or choose the time column."
        )
    if t[0] == t[-1]:
        raise table.error(start, "the time never advances: a trace needs two instants or more.")
    return Samples(t, columns[1], *units)


def _unit_above(table: Table, start: int, header: list[str], name: str, quantity: str) -> str:
    """Return a column's unit from a comment or title such as "time: s"; warn of any less plain."""
    titles = [(n, ",".join(cells)) for n, cells in table.sample if n < start and cells != header]
    above = [(n, text[:200]) for n, text in [*table.comments, *titles] if n < start]
    usual = _TIME if quantity == "time" else _VALUE
    names = {name, *usual} if not name or name in usual else {name}
    stated = {
        found[2]
        for _, text in above
        if (found := _STATED.fullmatch(text)) and name_and_unit(found[1])[0] in names - {""}
        if quantity_of(found[2]) == quantity and found[2] != "v"  # which names a column
    }
    if len(stated) == 1:
        return stated.pop()
    for line, text in above:
        place = r"(?<![\w.])(?<!\d )" if "unit" in text.casefold() else r"(?:[:=(\[]\s*|\bin\s+)"
        for unit in re.findall(rf"{place}([^\W\d]+)\b(?![./]\w)", text):
            if quantity_of(unit) == quantity and is_unusual(unit) and unit not in ("v", "S"):
                warn(
                    f"{table.path}, line {line} mentions the unit {unit!r}, which is not read. If "
                    'it is that of a column, name it in a header such as "Time (s),Vm (V)".'
                )
                return ""
    return ""


def _row_by_row(
    table: Table, body: Callable[[], Iterator[Row]], chosen: list[int]
) -> tuple[Sequence[int], list[np.ndarray]]:
    """Return each row's line, and the chosen columns."""
    table.settle_decimal((line, cells[i]) for line, cells in body() for i in chosen)
    lines, numbers = array.array("q"), array.array("d")
    for line, cells in body():
        lines.append(line)
        for i in chosen:
            numbers.append(table.number(cells[i], line))
    return lines, list(np.frombuffer(numbers).reshape(-1, len(chosen)).T)


def _is_header(table: Table, line: int, chosen: list[int], columns: np.ndarray) -> bool:
    """Tell whether a first row of 0, 1, ... numbers the columns; it could be the sample (0, 1)."""
    if columns.shape[1] < 3:
        return False
    below = [cells[chosen[-1]] for number, cells in table.sample if number > line]
    steps = np.diff(columns[:, :_ENOUGH])
    time_step = steps[0, 0] if len(chosen) == 2 else np.inf
    leaps = bool(np.any(np.abs(steps[:, 0]) > _LEAP * np.abs(steps[:, 1:]).max(axis=1)))
    is_long, has_fractions = len(below) >= _ENOUGH, not any(map(is_whole, below))
    # What writes 2.0 further down would not have written a sample as 1.
    spells_out = is_long and bool(np.any(columns[-1, 1 : len(below)] % 1 == 0))
    # A few rows are typed by hand, and may well leap, though not as far as to a potential in mV.
    leaps = leaps and (is_long or abs(steps[-1, 0]) > _LEAP)
    if time_step < 0 or sum([time_step == 0, leaps, has_fractions]) >= 2:
        return True
    if (has_fractions and spells_out) or _lies_apart(columns[-1, :_ENOUGH], len(chosen) == 2):
        return True
    if time_step == 0 or (leaps and is_long):
        warn(f"{table.path}, line {line} {_KEPT}")
    return False


def _starts_like_a_header(columns: np.ndarray) -> bool:
    is_0_1 = columns.shape[1] > 2 and columns[:, 0].tolist() == [0, 1]
    return is_0_1 and _lies_apart(columns[1, :_ENOUGH], has_time=True)


def _lies_apart(values: np.ndarray, has_time: bool) -> bool:
    """Tell whether the first value is too far from those that follow it to be one of them."""
    rest = values[1:]
    rests = max(rest[0], np.median(rest)) < _AT_REST
    if not has_time:  # a lone 0 may well be where a step starts
        return bool(rests and np.ptp(rest) and np.ptp(rest) < -_AT_REST)
    return bool(rests or np.abs(rest - values[0]).min() > _LEAP * max(1, np.ptp(rest)))


def _layout(table: Table) -> tuple[int, list[str], list[int]]:
    """Return the first line of data, the header (empty if there is none) and the columns in use."""
    numeric = [(line, cells) for line, cells in table.sample if any(map(is_numeral, cells))]
    if not numeric:
        raise table.error(table.sample[-1][0], "no numbers were found up to here.")
    patterns = [tuple(map(is_numeral, cells)) for _, cells in numeric[len(numeric) // 2 :]]
    usual = max(dict.fromkeys(patterns), key=patterns.count)
    start = next(line for line, cells in numeric if tuple(map(is_numeral, cells)) == usual)
    above = [row for row in table.sample if row[0] < start]
    header: list[str] = []
    if above:
        line, cells = above[-1]
        is_title = len(cells) != len(usual) and not is_numeral(cells[0])
        numbers = cells[1:] if cells[0] in _INDEX else cells  # above an index there is no number
        if numbers and numbers_columns(numbers) and usual[1:] == (True,) * (len(cells) - 1):
            return start, cells, [i for i, is_filled in enumerate(usual) if is_filled]
        if any(map(is_numeral, cells)) and not is_title:
            raise table.error(line, f"{cells[:6]} is neither a header nor a full row of numbers.")
        header = cells if len(cells) >= len(usual) and not any(map(is_numeral, cells)) else []
        if len(usual) == 1 and len(cells) > 1 and table.delimiter == " ":
            header = [" ".join(cells)]
        if len(cells) == 1 and len(usual) == 2 and table.named(cells, _VALUE):
            above = []  # with one name above them, these are numbers with decimal commas
        units = [cell.strip("()[] ") for cell in header]
        only_units = all(unit in ("", "-") or quantity_of(unit) for unit in units)
        if header and only_units and len(above) > 1 and len(above[-2][1]) == len(header):
            header = [
                name if unit in ("", "-", name_and_unit(name)[1]) else f"{name} ({unit})"
                for name, unit in zip(above[-2][1], units, strict=True)
            ]
    header = header or (table.commented_header(start, len(usual)) or (0, []))[1]
    if table.delimiter == "," and table.chose_delimiter and not header and usual == (True, True):
        rows = [cells for line, cells in table.sample if line >= start]
        if all(len(cells) == 1 or ("." not in cells[0] and cells[1].isdigit()) for cells in rows):
            raise table.error(
                start,
                f'{",".join(rows[0])} may be one number or two: give decimal="," or delimiter=",".',
            )
    return start, header, [i for i, is_filled in enumerate(usual) if is_filled]


def _columns(
    table: Table,
    line: int,
    header: list[str],
    filled: list[int],
    time: Column,
    value: Column,
    dt: float | None,
) -> tuple[int | None, int]:
    """Return the columns of the time, if there is one, and of the value."""
    width = max(filled[-1] + 1, len(header))
    times = (
        table.named(header, _TIME) if time is None else [table.column(time, header, width, line)]
    )
    values = (
        table.named(header, _VALUE) if value is None else [table.column(value, header, width, line)]
    )
    others = [i for i in filled if i not in [*times, *values, *table.named(header, _INDEX)]]
    others = [i for i in others if i not in table.named(header, _CELL_NUMBER)]
    is_pair = len(filled) == 2 or (len(filled) == 3 and header[1:] == ["0", "1"])
    if dt is None and not times and len(others) == 2 - len(values) and is_pair:
        times = others[:1]
    values = values or [i for i in others if i not in times]
    names = ", ".join(header) or f"{len(filled)} columns without names"
    if dt is not None and times:
        raise table.error(line, "the file has a column of times, so leave dt out.")
    if len(values) != 1 or len(times) > 1 or values == times:
        raise table.error(line, f"which columns are meant ({names})? Give time and value.")
    if dt is None and not times:
        raise table.error(line, "no column of times was found: give the sampling interval, dt.")
    return times[0] if times else None, values[0]
