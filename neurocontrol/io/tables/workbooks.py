"""Read a sheet of an xlsx workbook as a text table, so that both follow the same rules."""

import collections
import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.io.tables.choices import Choice, PathLike, choose, library, reading
from neurocontrol.io.tables.text_table import FileError, Table, check_size, is_numeral

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=.([A-Z]+\d+:[A-Z]+\d+)")
# With these a workbook says that its formulas were not worked out when it was saved.
_UNCALCULATED = re.compile(rb"fullCalcOnLoad=.(1|true)|calcOnSave=.(0|false)")
_NOTES = re.compile(r"\b(notes?|read ?me|info|information|meta ?data|legend|about|comments?)\b")
_EXACT = 1e15  # a workbook rounds a number to fewer digits than this has
_LAST_ROW = 2**20  # that a workbook can have
_SAMPLE = 100  # the filled rows from which a sheet is judged
_RESAVE = "Open the workbook in a spreadsheet program, recalculate it, and save it."

Rows = Iterator[tuple[Any, ...]]


class _Sheet(Table):
    """A table in which the cells that were stored as numbers have a point, whatever text has."""

    def __init__(self, path: PathLike, decimal: str | None, text: str, stored: set[str]) -> None:
        super().__init__(path, "\t", decimal, text=(text, False))
        self._stored = stored

    def settle_decimal(self, cells: Iterable[tuple[int, str]]) -> None:
        super().settle_decimal((line, cell) for line, cell in cells if cell not in self._stored)

    def number(self, cell: str, line: int) -> float:
        return float(cell) if cell in self._stored else super().number(cell, line)


def read_sheet(path: PathLike, sheet: Choice, decimal: str | None, *, graph: bool = False) -> Table:
    """Return a sheet, with its rows as lines. A ``graph`` loses the empty columns at its left."""
    openpyxl, data = library("openpyxl", path), io.BytesIO(Path(path).expanduser().read_bytes())
    notes: list[str] = []

    def opened(*, data_only: bool) -> Any:
        return contextlib.closing(openpyxl.load_workbook(data, read_only=True, data_only=data_only))

    with reading(path, "xlsx"), warnings.catch_warnings(), zipfile.ZipFile(data) as archive:
        warnings.simplefilter("ignore")  # openpyxl remarks on styles and extensions
        check_size(path, sum(part.file_size for part in archive.infolist()), "what is unpacked")
        with opened(data_only=True) as book:
            place = _place(path, book.worksheets, sheet, graph=graph)
            chosen = book.worksheets[place]
            # openpyxl shows no merged cells in this mode, and takes every book for uncalculated.
            source = archive.read(vars(chosen)["_worksheet_path"])
            if _FORMULA.search(source):
                parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
                is_stale = any(_UNCALCULATED.search(archive.read(name)) for name in parts)
                with opened(data_only=False) as formulas:
                    written = _rows(formulas.worksheets[place])
                    _check_formulas(path, _rows(chosen), written, notes, is_stale=is_stale)
            cell_range = openpyxl.worksheet.cell_range.CellRange
            merged = [cell_range(found.decode()) for found in _MERGED.findall(source)]
            lines, stored = _lines(path, _unmerged(_rows(chosen), merged, notes))
    for note in notes[:3]:
        warn(f"{path}, {note}")
    margin = min((len(s) - len(s.lstrip("\t")) for s in lines if s.strip() and graph), default=0)
    return _Sheet(path, decimal, "\n".join(line[margin:] for line in lines), stored)


def _rows(sheet: Any) -> Rows:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    return itertools.islice(sheet.iter_rows(values_only=True), _LAST_ROW)


def _place(path: PathLike, sheets: list[Any], wanted: Choice, *, graph: bool) -> int:
    """Without a choice, take the only sheet that is neither empty nor one of notes."""
    if wanted is None:
        samples = [list(itertools.islice(_filled(sheet), _SAMPLE)) for sheet in sheets]
        filled = [i for i, sample in enumerate(samples) if sample]
        tables = [i for i in filled if _holds_data(samples[i], graph=graph)]
        titles = [sheet.title.casefold().replace("_", " ") for sheet in sheets]
        for found in (filled or [0], tables, [i for i in tables if not _NOTES.search(titles[i])]):
            if len(found) == 1:
                return found[0]
    return choose(path, "sheet", [sheet.title for sheet in sheets], wanted)


def _filled(sheet: Any) -> Iterator[list[str]]:
    """Yield the cells that are not empty, for each row that has some."""
    return filter(None, ([_text(c) for c in row if c is not None] for row in _rows(sheet)))


def _holds_data(rows: list[list[str]], *, graph: bool) -> bool:
    """Tell whether there may be edges or samples, as opposed to prose or named settings."""
    if len(rows) == _SAMPLE:  # data may follow a long preamble
        return True
    if graph:
        return any(len(row) > 1 for row in rows)
    return sum(is_numeral(row[0]) or sum(map(is_numeral, row)) > 1 for row in rows) > 1


def _check_formulas(
    path: PathLike, values: Rows, formulas: Rows, notes: list[str], *, is_stale: bool
) -> None:
    """Report a formula that was never worked out, which would read as an empty cell or as 0."""
    has_results, first_gap, first_doubt = False, None, None
    for number, rows in enumerate(zip(values, formulas, strict=True), 1):
        for value, formula in zip(*rows, strict=True):
            if value == formula:
                continue
            has_results = has_results or value is not None
            if value is None:
                first_gap = first_gap or number
            if is_stale and not value:
                first_doubt = first_doubt or number
    if first_gap and not has_results:  # beside results, a gap is a formula that gave ""
        raise FileError(f"{path}, line {first_gap}: a formula has no stored result. {_RESAVE}")
    if first_doubt:
        notes.append(
            f"line {first_doubt}: a formula is read as 0 or as empty, which is probably a "
            f"placeholder, since the workbook was saved without being calculated. {_RESAVE}"
        )


def _unmerged(rows: Rows, merged: list[Any], notes: list[str]) -> Rows:
    """Repeat a merged number in each cell that it covers, and a merged name down its column."""
    starting = collections.defaultdict(list)
    for area in merged:
        starting[area.min_row].append(area)
    covering: list[tuple[Any, Any]] = []  # each area on this row, and its value
    for number, row in enumerate(rows, 1):
        cells = dict(enumerate(row, 1))
        covering = [(area, value) for area, value in covering if area.max_row >= number]
        covering += [(area, cells.get(area.min_col)) for area in starting.pop(number, [])]
        if not covering:
            yield row
            continue
        own = {column: cell for column, cell in cells.items() if cell is not None}
        for area, value in covering:
            if value is None or own.keys() <= {area.min_col}:  # a title, or a tall row's lower part
                continue
            is_number = is_numeral(_text(value))
            for column in range(area.min_col, (area.max_col if is_number else area.min_col) + 1):
                cells[column] = own.get(column, value)
            if is_number and number == area.min_row:
                notes.append(
                    f"line {number}: each of the merged cells {area} is read as {_text(value)}. "
                    "Unmerge them to leave no doubt."
                )
        yield tuple(cells.get(column) for column in range(1, max(cells, default=0) + 1))


def _lines(path: PathLike, rows: Rows) -> tuple[list[str], set[str]]:
    """Return the rows as lines, and the texts of the cells that hold numbers with a point."""
    lines, stored, size = [], set[str](), 0
    for row in rows:
        texts = list(map(_text, row))
        stored.update(
            t for c, t in zip(row, texts, strict=True) if isinstance(c, float) and "." in t
        )
        lines.append("\t".join(texts))
        size += len(lines[-1])
        check_size(path, size, "the sheet that is unpacked")
    return lines, stored


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell)) if abs(cell) < _EXACT else np.format_float_scientific(cell, trim="-")
    text = "" if cell is None else re.sub(r"[\t\r\n]+", " ", str(cell))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
