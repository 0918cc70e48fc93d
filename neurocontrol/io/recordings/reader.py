"""Read a trace from a file of any supported kind; see `Trace.read`."""

import re
from collections.abc import Sequence

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.io.recordings.axon import is_atf, read_abf, read_atf, split_atf
from neurocontrol.io.recordings.columns import read_trace
from neurocontrol.io.recordings.nwb import read_nwb
from neurocontrol.io.recordings.units import (
    Samples,
    check_units,
    in_units,
    in_usual_units,
    is_unusual,
)
from neurocontrol.io.tables.choices import Choice, PathLike, check_choices, refuse_options
from neurocontrol.io.tables.text_table import FileError, Table, binary_kind, read_text
from neurocontrol.io.tables.workbooks import read_sheet


def read_recording(
    path: PathLike,
    time: Choice,
    value: Choice,
    dt: float | None,
    *,
    sweep: Choice,
    channel: Choice,
    sheet: Choice,
    units: Sequence[str] | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
) -> tuple[np.ndarray, ...]:
    """Return the times and the values."""
    check_choices(sweep=sweep, channel=channel, sheet=sheet)
    check_units(units)
    kind, is_converted = binary_kind(path), True
    columns, of_text = {"time": time, "value": value, "dt": dt}, {"delimiter": delimiter}
    if kind in ("ABF", "NWB"):
        of_text |= {"decimal": decimal, "encoding": encoding}
        refuse_options(path, f"an {kind} file", sheet=sheet, **columns, **of_text)
        found = (read_abf if kind == "ABF" else read_nwb)(path, sweep, channel)
        _check_samples(path, found)
    elif kind == "xlsx":
        refuse_options(
            path, "a workbook", sweep=sweep, channel=channel, encoding=encoding, **of_text
        )
        found = read_trace(read_sheet(path, sheet, decimal), time, value, dt)
    else:
        refuse_options(path, "a text file", sheet=sheet)
        text, guessed = read_text(path, encoding, unpack=True)
        titles, signals = list[str](), list[str]()
        if is_atf(text):
            text, titles, signals = split_atf(path, text)
        table = Table(path, delimiter, decimal, text=(text, guessed))
        # Asked for its columns, an ATF file is a table like any other, and keeps its numbers.
        is_converted = bool(titles) and all(each is None for each in columns.values())
        if is_converted:
            found = read_atf(table, titles, signals, sweep, channel)
        else:
            refuse_options(path, "read as a table of columns", sweep=sweep, channel=channel)
            found = read_trace(table, time, value, dt)
    _warn_of_placeholders(path, found.values)
    if units is not None:
        return in_units(path, found, units)
    if is_converted:
        return in_usual_units(path, found, is_chosen=channel is not None or value is not None)
    if other := [u for u in (found.time_unit, found.unit) if u and is_unusual(u)]:
        warn(
            f"{path} is in {' and '.join(other)}. Nothing is converted, and the built-in neurons "
            'use ms and mV: give units=("ms", "mV") to have it converted.'
        )
    return found.t, found.values


def _warn_of_placeholders(path: PathLike, values: np.ndarray) -> None:
    """Warn of an extreme such as -9999, if it is further from the other samples than they span."""
    for extreme in (values.min(), values.max()):
        if re.fullmatch(r"-?9{3,}(\.9+)?|-32768|32767", f"{extreme:.15g}"):
            rest = values[np.abs(values) != abs(extreme)]
            if not len(rest) or np.abs(rest - extreme).min() > np.ptp(rest):
                warn(
                    f"{path}: sample {np.argmax(values == extreme)} is {extreme:.15g}, which is "
                    "read as data. If that marks a missing value, remove such samples."
                )


def _check_samples(path: PathLike, found: Samples) -> None:
    if not len(found.t):
        raise FileError(f"{path}: the sweep holds no samples.")
    if (wrong := ~np.isfinite(found.t + found.values)).any():
        i = int(wrong.argmax())
        raise FileError(
            f"{path}: sample {i} is not a finite number. Read the file with its own library, "
            "and make nc.Trace(times, values) of the part that is sound."
        )
    if (wrong := np.diff(found.t) < 0).any():
        i = int(wrong.argmax())
        raise FileError(f"{path}: the time runs backwards at sample {i + 1}. Export it again.")
