"""Read one sweep of one channel from Axon's binary (ABF) and text (ATF) files."""

import csv
import re
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.io.recordings.abf1 import Abf1
from neurocontrol.io.recordings.columns import read_trace
from neurocontrol.io.recordings.units import Samples, quantity_of
from neurocontrol.io.tables.choices import Choice, PathLike, choose, library, reading
from neurocontrol.io.tables.text_table import FileError, Table, name_and_unit

_SECTIONS = range(76, 364, 16)  # where the header of ABF 2 lists each section's entries
_VARIABLE_LENGTH, _GAP_FREE = 1, 3  # values of nOperationMode


def _channel(path: PathLike, names: Sequence[str], units: Sequence[str], wanted: Choice) -> int:
    """Without a choice, take the only channel that holds a potential."""
    potentials = [i for i, unit in enumerate(units) if quantity_of(unit) == "potential"]
    if wanted is None and len(potentials) == 1:
        return potentials[0]
    return choose(path, "channel", names, wanted)


class _Abf2:
    """Version 2 of the format as pyabf reads it, with the members of `Abf1`."""

    has_split_clock = False

    def __init__(self, file: Path, head: bytes) -> None:
        counts = [struct.unpack_from("<I", head, 12)]
        counts += [struct.unpack_from("<I", head, place + 8) for place in _SECTIONS]
        if max(counts)[0] > file.stat().st_size:  # pyabf would allocate them
            raise ValueError("its header counts more than it holds")
        self._abf = abf = library("pyabf", file).ABF(str(file))
        protocol = vars(abf)["_protocolSection"]
        self.mode, self.total, self.episodes = abf.nOperationMode, abf.data.size, abf.sweepCount
        self.per_episode = protocol.lNumSamplesPerEpisode
        self.interval = protocol.fADCSequenceInterval  # pyabf cuts its own rate to whole hertz
        self.names = [name.strip("\0 ") for name in abf.adcNames]
        self.units = [unit.strip("\0 ") for unit in abf.adcUnits]

    def synch_lengths(self) -> list[int]:
        return list(vars(self._abf)["_synchArraySection"].lLength)

    def values(self, channel: int, notes: list[str]) -> np.ndarray:
        return np.asarray(self._abf.data[channel], dtype=float)


def read_abf(path: PathLike, sweep: Choice, channel: Choice) -> Samples:
    """Return a sweep of an ABF file."""
    file, notes = Path(path).expanduser(), list[str]()
    with file.open("rb") as stream:
        head = stream.read(512)
    with reading(path, "ABF"):
        abf = _Abf2(file, head) if head.startswith(b"ABF2") else Abf1(file.read_bytes())
        if abf.has_split_clock:
            raise FileError(
                f"{path} changes its sampling rate within each sweep (a split clock): export it "
                "from Clampfit as ATF, which lists the times."
            )
        which = _channel(path, abf.names, abf.units, channel)
        lengths = [length // len(abf.names) for length in _sweep_lengths(abf, notes)]
        number = choose(path, "sweep", list(map(str, range(len(lengths)))), sweep)
        start = sum(lengths[:number])
        values = abf.values(which, notes)[start : start + lengths[number]]
        t = np.arange(len(values)) * _interval(abf.interval)
    for note in notes:
        warn(f"{path}: {note}.")
    return Samples(t, values, "us", abf.units[which])


def _sweep_lengths(abf: Abf1 | _Abf2, notes: list[str]) -> list[int]:
    """Return the samples in each sweep, over all channels, if they account for the whole file."""
    listed, channels, count = abf.synch_lengths(), len(abf.names), max(abf.episodes, 1)
    if abf.mode == _GAP_FREE:
        if len(listed) > 1:
            notes.append(f"it has {len(listed):,} pieces, which are joined without any pauses")
        return [abf.total]
    if listed and sum(listed) == abf.total and all(n >= 0 and n % channels == 0 for n in listed):
        return listed
    if count > max(abf.total, 1):
        raise ValueError("its header counts more than it holds")
    length = abf.total // count
    # Some programs state the length for one channel, and some state none.
    are_equal = abf.mode != _VARIABLE_LENGTH and abf.per_episode in (length, length / channels, 0)
    is_sound = len(set(listed)) <= 1 and abf.total % (count * channels) == 0
    if not (is_sound and (are_equal or (count == 1 and len(listed) <= 1))):
        raise ValueError(f"the lengths of its sweeps do not add up to its {abf.total:,} samples")
    return [length] * count


def _interval(stated: float) -> float:
    """Return the sampling interval in µs, without the header's round-off."""
    if not stated > 0:
        raise ValueError(f"its sampling interval is {stated}")
    rate = 1e6 / stated
    is_whole = abs(rate - round(rate)) < 2.0**-23 * rate
    return float(1e6 / round(rate) if is_whole else stated)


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
) -> Samples:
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
