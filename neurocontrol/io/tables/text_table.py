"""The one reader of text tables: it finds the encoding, the delimiter and the decimal mark."""

import codecs
import csv
import gzip
import io
import itertools
import math
import os
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from neurocontrol.errors import unknown
from neurocontrol.io.hdf5 import is_hdf5

MAX_BYTES = 512 * 2**20
_SAMPLE = 2000  # the lines from which the layout is judged
_BLOCK = 2**18  # characters that are split or unpacked at a time
_SIGNATURES = {b"ABF ": "ABF", b"ABF2": "ABF", b"\x89HDF": "NWB", b"PK\x03\x04": "xlsx"}
_SUFFIXES = {".abf": "ABF", ".nwb": "NWB", ".xlsx": "xlsx"}
_GZIP, _OLD_OFFICE = b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT = re.compile(r'"?(#(?!N/A|[A-Z/0]+[!?])|%|//)')  # but not a spreadsheet's #DIV/0!
_NUMERAL = re.compile(r"[-+−]?(\d([\d.,'’\xa0\u202f ]*\d)?\.?|[.,]\d+)([eE][-+−]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_SPELLED = r"(?:m|u|µ|milli|micro)?(?:secs?|seconds?|volts?)|ms|us|µs|mv|uv|µv"
_UNIT = re.compile(
    rf"\s*(?:[(\[](.*?)[)\]]|(?<!milli)(?<!micro)(?:(?:[_/ ]|\sin\s)({_SPELLED}|s|v)"
    rf"|(?<=[a-z]{{2}})(?-i:(?<=[a-z])(?:In)?(?=[A-Z]))({_SPELLED})))$",  # the last as in TimeSec
    re.I,
)

Row = tuple[int, list[str]]  # the line's number, and its cells


class FileError(ValueError):
    """A file cannot be read without guessing."""


def check_size(path: str | os.PathLike[str], size: float, what: str = "it") -> None:
    """Refuse a file, or what it unpacks to, beyond the limit."""
    if size > MAX_BYTES:
        raise FileError(
            f"{path}: {what} is larger than the limit of {MAX_BYTES >> 20} MiB: split it."
        )


def _file(path: str | os.PathLike[str]) -> Path:
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    return file


def binary_kind(path: str | os.PathLike[str]) -> str | None:
    """Return "ABF", "NWB" or "xlsx" if the file starts as one does, whatever its name."""
    file = _file(path)
    with file.open("rb") as stream:
        head = stream.read(512)
    if head.startswith(_OLD_OFFICE):
        raise FileError(f"{path} is an old or a locked workbook: save it as plain xlsx or as CSV.")
    kinds = [kind for mark, kind in _SIGNATURES.items() if head.startswith(mark) and 0 in head]
    if not kinds and is_hdf5(file):
        kinds = ["NWB"]
    named = _SUFFIXES.get(file.suffix.lower())
    if named and not kinds and (not head or 0 in head) and not head.startswith(tuple(_MARKS)):
        raise FileError(f"{path} is damaged, or is no {named} file: copy or export it again.")
    if kinds != ["NWB"]:  # of which only one series is read
        check_size(path, file.stat().st_size)
    return kinds[0] if kinds else None


def _unpacked(path: str | os.PathLike[str], data: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            size = 0
            while chunk := stream.read(_BLOCK):  # first measure it, and keep nothing
                size += len(chunk)
                check_size(path, size, "what is unpacked")
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"{path} is a damaged gzip file ({error}): copy it again.") from None


def read_text(
    path: str | os.PathLike[str], encoding: str | None = None, *, unpack: bool = False
) -> tuple[str, bool]:
    """Return a file's text with plain line ends, and whether its encoding had to be guessed."""
    file = _file(path)
    check_size(path, file.stat().st_size)
    data, guessed = file.read_bytes(), False
    if unpack and data.startswith(_GZIP):
        data = _unpacked(path, data)
        if data.startswith(tuple(_SIGNATURES)) and 0 in data[:512]:
            raise FileError(f"{path} is a binary file that is packed with gzip: unpack it first.")
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if data.startswith(mark)), None
    )
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if encoding is None and abs(even - odd) > min(len(data), 400) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise FileError(
            f"There is no encoding {encoding!r}: try utf-8, utf-16 or cp1252."
        ) from None
    except UnicodeError as error:
        if encoding:
            raise FileError(f"{path} is not valid {encoding}: {error}.") from None
        text, guessed = data.decode("cp1252", "replace"), True
    if "\0" in text.rstrip("\0"):
        raise FileError(f"{path} is not a text file: export it as CSV.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\0\x1a"), guessed


def _blocks(text: str) -> Iterator[str]:
    """Yield a text in blocks of whole lines, without the line ends that follow them."""
    start = 0
    while (end := text.find("\n", start + _BLOCK)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def _is_content(line: str) -> bool:
    """Tell whether a line is not empty, a comment or a spreadsheet's note of its delimiter."""
    content = line.strip()
    return bool(content) and not _COMMENT.match(content) and not re.fullmatch(r'"?sep=."?', line)


def is_numeral(cell: str) -> bool:
    """Tell whether a cell looks like a number, in any convention."""
    return bool(_NUMERAL.fullmatch(cell))


def name_and_unit(cell: str) -> tuple[str, str]:
    """Split a header such as "Time (ms)" into a plain lower-case name and its unit."""
    found = _UNIT.search(cell[-100:])
    name = cell[: len(cell) - len(found[0])] if found and found[0] != cell else cell
    unit = (found[1] or found[2] or found[3] or "").strip() if found else ""
    return " ".join(re.split(r"[\s_]+", name.casefold())).strip(), unit


def words_of(cell: str) -> list[str]:
    """Split a header such as "bodyId_pre" into its lower-case words and numbers."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell[:100])
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def numbers_columns(cells: Sequence[str]) -> bool:
    """Tell whether a row counts from 0 or 1, as a header does where the columns have no names."""
    return any(list(cells) == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def is_whole(cell: str) -> bool:
    """Tell whether a cell is a whole number written without a decimal mark."""
    return cell.lstrip("+-−").isdecimal()


class Table:
    """Rows of trimmed cells, without comments and empty rows; they are parsed as they are read."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        delimiter: str | None = None,
        decimal: str | None = None,
        *,
        text: tuple[str, bool],
    ) -> None:
        self.path = path
        self.text, self.guessed_encoding = text
        if decimal not in (None, ".", ",") or (delimiter is not None and len(delimiter) != 1):
            raise ValueError('decimal must be "." or ",", and delimiter one character.')
        self.comments: list[tuple[int, str]] = []
        sample = [line for _, line in itertools.islice(self._lines(self.comments), _SAMPLE)]
        if not sample:
            raise FileError(f"{path} holds no data.")
        self.delimiter = delimiter or _delimiter(sample[-200:], decimal)
        self.chose_delimiter, self.decimal = delimiter is None and decimal is None, decimal
        self.sample = list(itertools.islice(self, _SAMPLE))
        if not self.sample:
            raise FileError(f"{path} holds no data.")

    def error(self, line: int, cause: str) -> FileError:
        """Return an error that names the file and the line."""
        return FileError(f"{self.path}, line {line}: {cause}")

    def _lines(self, comments: list[tuple[int, str]] | None = None) -> Iterator[tuple[int, str]]:
        lines = (line for block in _blocks(self.text) for line in block.split("\n"))
        for number, line in enumerate(lines, 1):
            if _is_content(line):
                yield number, line
            elif comments is not None and _COMMENT.match(line.strip()):
                comments.append((number, line.strip().lstrip('"#%/ ')))

    def split(self, line: str, number: int = 0) -> list[str]:
        """Return the cells of a line, without the empty ones at its end."""
        if self.delimiter == " ":
            # A unit in brackets belongs to the word before it.
            found = (
                re.findall(r'"([^"]*)"|(\S+(?:\s+[(\[][^)\]]{0,40}[)\]])?)', line)
                if re.search(r'["(\[]', line)
                else None
            )
            return line.split() if found is None else [(a or b).strip() for a, b in found]
        if '"' not in line:
            cells = line.split(self.delimiter)
        else:
            try:
                cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise self.error(number, f"{error}.") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def __iter__(self) -> Iterator[Row]:
        rows = ((number, self.split(line, number)) for number, line in self._lines())
        return (row for row in rows if row[1])

    def commented_header(self, before: int, width: int) -> Row | None:
        """Return the last comment above a line, if it could name the columns, as NumPy's does."""
        for number, text in [comment for comment in self.comments if comment[0] < before][-1:]:
            cells = self.split(text, number)
            if len(cells) == width and not any(map(is_numeral, cells)):
                return number, cells
        return None

    def column(self, wanted: str | int, header: Sequence[str], width: int, line: int) -> int:
        """Return the index of a column that the user gave by name, or by number from 0."""
        if isinstance(wanted, int):
            if not 0 <= wanted < width:
                raise self.error(
                    line, f"there is no column {wanted}: they run from 0 to {width - 1}."
                )
            return wanted
        found = [i for i, cell in enumerate(header) if cell == wanted]
        found = found or self.named(header, {name_and_unit(str(wanted))[0]})
        if len(found) > 1:
            raise self.error(line, f"{len(found)} columns are named {wanted!r}: give its number.")
        if not found:
            raise self.error(line, str(unknown(wanted, header, "the header has no column")))
        return found[0]

    @staticmethod
    def named(header: Sequence[str], names: set[str]) -> list[int]:
        """Return the columns that have one of the names, whatever their case and unit."""
        return [i for i, cell in enumerate(header) if name_and_unit(cell)[0] in names]

    def settle_decimal(self, cells: Iterable[tuple[int, str]]) -> None:
        """Decide, from all cells to be read as numbers, whether a comma is a decimal mark."""
        if self.decimal or "," not in self.text or (self.delimiter == "," and '"' not in self.text):
            self.decimal = self.decimal or "."
            return
        doubtful, has_points = None, False
        for line, cell in cells:
            if "," not in cell:
                has_points = has_points or "." in cell
            elif not _GROUPED.fullmatch(cell.replace("−", "-")):
                self.decimal = ","
                return
            elif "." in cell or cell.count(",") > 1:
                has_points = True
            else:
                doubtful = doubtful or (line, cell)
        if doubtful and not has_points and self.delimiter != ";":
            cause = f"{doubtful[1]} may hold a decimal comma or a thousands separator"
            raise self.error(doubtful[0], f'{cause}: give decimal="," or decimal=".".')
        self.decimal = "," if doubtful and not has_points else "."

    def number(self, cell: str, line: int) -> float:
        """Return a cell as a finite number."""
        plain = cell if self.decimal == "." else cell.replace(",", ".") if "." not in cell else ""
        try:
            value = float(plain if "_" not in plain else "")
        except ValueError:
            value = self._dressed_number(cell, line)
        if not math.isfinite(value):
            raise self.error(
                line, f"{cell!r} is not a finite number: remove that row, or fill it in."
            )
        return value

    def _dressed_number(self, cell: str, line: int) -> float:
        """Read a number with a typographic minus, or with its thousands set apart."""
        mark = re.escape(self.decimal or ".")
        gap = "[" + ("," if self.decimal == "." else ".") + "'’ \xa0\u202f]"
        pattern = rf"([-+]?)([1-9]\d{{0,2}}(?:{gap}\d{{3}})+|\d*)(?:{mark}(\d*))?([eE][-+]?\d+)?"
        found = re.fullmatch(pattern, cell.replace("−", "-"), re.ASCII)
        if not found or not (found[2] or found[3]):
            what = "a value is missing" if not cell else f"{cell[:40]!r} is not a number"
            style = f" with the decimal mark {self.decimal!r}" if is_numeral(cell) else ""
            raise self.error(line, f"{what}{style}: correct the row, or remove it.")
        return float(f"{found[1]}{re.sub(gap, '', found[2])}.{found[3] or 0}{found[4] or ''}")


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """Return the first mark that most lines have outside quotes; " " is any white space."""
    bare = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines]
    bare = bare[len(bare) // 2 :]  # titles come first

    def usual(mark: str) -> bool:
        return sum(mark in line for line in bare) > len(bare) / 2

    for mark in ";|":
        if usual(mark):
            return mark
    words = [line.split() for line in bare]
    # In "0,1 -65,2" the commas are decimal marks.
    spaced_numbers = all(
        len(row) > 1 and all(is_numeral(word) for word in row if "," in word) for row in words
    )
    if usual("\t") and not all(re.search(r",\s*\t|\t\s*,", line) for line in bare):
        # Numbers may be lined up with runs of tabs and spaces.
        all_numbers = all(is_numeral(word) for row in words for word in row)
        return " " if all_numbers and all("\t\t" in line for line in bare) else "\t"
    quoted = any('"' in line for line in lines)
    return "," if usual(",") and not spaced_numbers and (decimal != "," or quoted) else " "
