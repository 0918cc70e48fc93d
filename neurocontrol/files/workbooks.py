"""Read a sheet of an xlsx workbook as a text table, so that both follow the same rules."""

import contextlib
import io
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from neurocontrol.files.choices import Choice, PathLike, choose, library, reading
from neurocontrol.files.text_table import FileError, Table, check_size

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_EXACT = 1e15  # a workbook rounds a number to fewer digits than this has
_LAST_ROW = 2**20  # that a workbook can have


def read_sheet(path: PathLike, sheet: Choice, decimal: str | None, *, trim: bool = False) -> Table:
    """Return a sheet, with its rows as lines; ``trim`` drops empty columns at the left."""
    openpyxl, data = library("openpyxl", path), io.BytesIO(Path(path).expanduser().read_bytes())

    def opened(*, data_only: bool) -> Any:
        return contextlib.closing(openpyxl.load_workbook(data, read_only=True, data_only=data_only))

    with reading(path, "xlsx"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl remarks on styles and extensions
        with zipfile.ZipFile(data) as archive:
            check_size(path, sum(part.file_size for part in archive.infolist()), "what is unpacked")
            parts = [name for name in archive.namelist() if "worksheets/" in name]
            has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts)
        with opened(data_only=True) as book:
            place = _place(path, book.worksheets, sheet)
            rows = _rows(book.worksheets[place])
            if has_formulas:
                with opened(data_only=False) as formulas:
                    _check_formulas(path, rows, _rows(formulas.worksheets[place]))
                rows = _rows(book.worksheets[place])
            lines = _lines(path, rows)
    margin = min((len(s) - len(s.lstrip("\t")) for s in lines if s.strip() and trim), default=0)
    text = "\n".join(line[margin:] for line in lines)
    return Table(path, "\t", decimal, text=(text, False))


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    return itertools.islice(sheet.iter_rows(values_only=True), _LAST_ROW)


def _place(path: PathLike, sheets: list[Any], wanted: Choice) -> int:
    """Without a choice, take the only sheet that is not empty."""
    if wanted is None:
        filled = [
            i
            for i, sheet in enumerate(sheets)
            if any(c is not None for r in _rows(sheet) for c in r)
        ]
        if len(filled) <= 1:
            return sum(filled)
    return choose(path, "sheet", [sheet.title for sheet in sheets], wanted)


def _check_formulas(path: PathLike, values: Iterator[Any], formulas: Iterator[Any]) -> None:
    """Refuse a formula that was never worked out, which would read as an empty cell."""
    has_results, first_gap = False, None
    for number, rows in enumerate(zip(values, formulas, strict=True), 1):
        for value, formula in zip(*rows, strict=True):
            has_results = has_results or (value is not None and value != formula)
            if value is None and formula is not None:
                first_gap = first_gap or number
    if first_gap and not has_results:  # beside results, a gap is a formula that gave ""
        raise FileError(
            f"{path}, line {first_gap}: a formula has no stored result. Open the workbook in a "
            "spreadsheet program, and save it."
        )


def _lines(path: PathLike, rows: Iterator[tuple[Any, ...]]) -> list[str]:
    lines, size = [], 0
    for row in rows:
        lines.append("\t".join(map(_text, row)))
        size += len(lines[-1])
        check_size(path, size, "the sheet that is unpacked")
    return lines


def _text(cell: Any) -> str:
    if isinstance(cell, float) and math.isfinite(cell):
        # Without a decimal mark, a number is read rightly whatever mark the cells of text use.
        sign, digits, exponent = Decimal(repr(cell)).normalize().as_tuple()
        if cell.is_integer() and abs(cell) < _EXACT:
            return str(int(cell))
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    text = "" if cell is None else re.sub(r"[\t\r\n]+", " ", str(cell))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
