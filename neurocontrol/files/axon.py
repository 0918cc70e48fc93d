"""Read one sweep of one channel from Axon's binary (ABF) and text (ATF) files."""

import csv
import re
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from neurocontrol.files.choices import Choice, PathLike, choose, library, reading
from neurocontrol.files.text_table import FileError, Table, name_and_unit
from neurocontrol.files.trace_reader import read_trace
from neurocontrol.files.units import Recording, quantity_of

_SECTIONS = range(76, 364, 16)  # where the header of ABF 2 lists each section's entries


def _channel(path: PathLike, names: Sequence[str], units: Sequence[str], wanted: Choice) -> int:
    """Without a choice, take the only channel that holds a potential."""
    potentials = [i for i, unit in enumerate(units) if quantity_of(unit) == "potential"]
    if wanted is None and len(potentials) == 1:
        return potentials[0]
    return choose(path, "channel", names, wanted)


def read_abf(path: PathLike, sweep: Choice, channel: Choice) -> Recording:
    """Return a sweep of an ABF file."""
    pyabf, file = library("pyabf", path), Path(path).expanduser()
    with reading(path, "ABF"):
        _check_counts(file)
        abf = pyabf.ABF(str(file), loadData=False)
        names, units = ([s.strip("\0 ") for s in each] for each in (abf.adcNames, abf.adcUnits))
        which = _channel(path, names, units, channel)
        abf.setSweep(choose(path, "sweep", list(map(str, abf.sweepList)), sweep), which)
        values = np.asarray(abf.sweepY, dtype=float)
        return Recording(np.arange(len(values)) * _interval(abf), values, "us", units[which])


def _check_counts(file: Path) -> None:
    """Refuse a header that counts more items than the file has bytes; pyabf would allocate them."""
    with file.open("rb") as stream:
        head = stream.read(512)
    if head.startswith(b"ABF2"):
        counts = [struct.unpack_from("<I", head, 12)]
        counts += [struct.unpack_from("<I", head, place + 8) for place in _SECTIONS]
    else:  # the samples, the sweeps and the tags
        counts = [struct.unpack_from("<I", head, place) for place in (10, 16, 48)]
    if max(counts)[0] > file.stat().st_size:
        raise ValueError("its header counts more than it holds")


def _interval(abf: Any) -> float:
    """Return the sampling interval in µs. pyabf's own is that of a rate cut to whole hertz."""
    if abf.abfVersion["major"] == 1:
        interval = vars(abf)["_headerV1"].fADCSampleInterval * abf.channelCount
    else:
        interval = vars(abf)["_protocolSection"].fADCSequenceInterval
    if not interval > 0:
        raise ValueError(f"its sampling interval is {interval}")
    rate = 1e6 / interval
    is_whole = abs(rate - round(rate)) < 2.0**-23 * rate  # the header has single precision
    return float(1e6 / round(rate) if is_whole else interval)


def is_atf(text: str) -> bool:
    """Tell whether a text starts as an Axon text file does."""
    return bool(re.match(r"ATF[\t ,]+\d\.\d[\t ,]*\n[ \t]*\d+[\t ,]+\d+[\t ,]*\n", text))


def split_atf(path: PathLike, text: str) -> tuple[str, list[str], list[str]]:
    """Return the text with its records blanked out, its columns' titles, and their signals."""
    _, counts, rest = text.split("\n", 2)
    records = int(re.findall(r"\d{1,9}", counts)[0])
    lines = rest.split("\n", records)
    titles = lines[-1][: lines[-1].find("\n")]
    if len(lines) <= records or "=" in titles or not re.search(r"[^\W\deE]", titles):
        raise FileError(
            f"{path}, line 2: this announces {records} header lines, but no column titles follow "
            "them. Export the file again."
        )
    mark = "\t" if "\t" in titles else ","

    def cells(line: str) -> list[str]:
        row = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
        return [cell.strip() for cell in row if cell.strip()]

    with reading(path, "ATF"):
        signals = [
            cells(line)[1:] for line in lines[:-1] if line.lstrip('"').startswith("Signals=")
        ]
        return "\n" * (2 + records) + lines[-1], cells(titles), signals[0] if signals else []


def read_atf(
    table: Table, titles: list[str], signals: list[str], sweep: Choice, channel: Choice
) -> Recording:
    """Return a sweep of an ATF file, whose first column is the time."""
    titles = titles[1:]
    names = [re.sub(r"\s*\([^()]*\)$", "", title) for title in titles]
    units = [name_and_unit(title)[1] for title in titles]
    if len(signals) != len(titles):  # then numbered traces in one unit are one channel's sweeps
        are_sweeps = all(re.match(r"(trace|sweep|section)\W*\d", name, re.I) for name in names)
        signals = units if are_sweeps else names
    channels = list(dict.fromkeys(signals))
    which = _channel(table.path, channels, [units[signals.index(c)] for c in channels], channel)
    columns = [i for i, signal in enumerate(signals) if signal == channels[which]]
    column = columns[choose(table.path, "sweep", [names[i] for i in columns], sweep)]
    found = read_trace(table, 0, column + 1, None)
    return found._replace(t=found.t - found.t[0])
