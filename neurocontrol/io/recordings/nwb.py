"""Read one series from a file of Neurodata Without Borders."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.io.hdf5 import refuse_if_locked
from neurocontrol.io.recordings.units import Samples, is_same_unit, quantity_of
from neurocontrol.io.tables.choices import Choice, PathLike, choose, library, reading
from neurocontrol.io.tables.text_table import FileError, check_size

# pynwb's remarks on a series that need no answer: it replaces the unit, which is read here from the
# file, and the description of a stimulus.
_REPLACED = "is ignored and will be set to"


def read_nwb(path: PathLike, sweep: Choice, channel: Choice) -> Samples:
    """Return a series: a sweep is one, and a channel is an electrode or a column of its data."""
    pynwb, notes = library("pynwb", path), list[str]()
    refuse_if_locked(path)
    with reading(path, "NWB"), warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        with pynwb.NWBHDF5IO(str(Path(path).expanduser()), "r") as store:
            file = store.read()
            raw, processed = (_series(pynwb, each) for each in (file.acquisition, file.processing))
            names = {each.name for each in raw}
            # A processed copy under the same name must not go unnoticed.
            recorded = raw + [each for each in processed if each.name in names or not raw]
            named = recorded + processed + _series(pynwb, file.stimulus)
            series, column = _chosen(path, recorded, named, sweep, channel, notes)
            if isinstance(series, pynwb.ecephys.SpikeEventSeries):
                raise FileError(
                    f"{path}: {series.name!r} is a SpikeEventSeries, which holds a snippet for "
                    "each spike and no trace. Choose another with sweep=, or read it with pynwb."
                )
            found = _samples(path, series, column, notes)
    for note in notes + _concerning(series.name, remarks):
        warn(f"{path}: {note}.")
    return found


def _concerning(name: str, remarks: list[warnings.WarningMessage]) -> list[str]:
    """Return what pynwb said of this series, or of broken links, which may hide a sweep."""
    texts = [
        str(remark.message).rstrip(".")
        for remark in remarks
        if f"'{name}'" in str(remark.message) or remark.category.__name__ == "BrokenLinkWarning"
    ]
    return [f"pynwb warns: {text}" for text in dict.fromkeys(texts) if _REPLACED not in text][:3]


def _stated_unit(dataset: Any) -> str:
    """Return the unit in the file. pynwb reports the one that today's schema prescribes."""
    unit = np.ravel(getattr(dataset, "attrs", {}).get("unit", ""))[0]
    return (unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)).strip()


def _unit(series: Any) -> str:
    stated = _stated_unit(series.data)
    return stated if quantity_of(stated) else str(series.unit)


def _series(pynwb: Any, group: Any) -> list[Any]:
    """Return a group's series of numbers, in the order of their sweeps and then of their names."""

    def place(series: Any) -> tuple[int, list[str]]:
        digits = [part.zfill(20) for part in re.split(r"(\d+)", series.name)]
        return int(getattr(series, "sweep_number", None) or 0), digits

    found = [
        each
        for top in group.values()
        for each in top.all_children()
        if isinstance(each, pynwb.TimeSeries) and each.data is not None
    ]
    return sorted(
        (s for s in found if s.data.ndim in (1, 2) and s.data.dtype.kind in "fiu"), key=place
    )


def _chosen(
    path: PathLike,
    recorded: list[Any],
    named: list[Any],
    sweep: Choice,
    channel: Choice,
    notes: list[str],
) -> tuple[Any, Choice]:
    """Return the series, and what is left of the choice of a channel."""
    if by_name := [each for each in dict.fromkeys(named) if each.name == channel]:
        return by_name[choose(path, "sweep", [each.name for each in by_name], sweep)], None
    patched = [each for each in recorded if hasattr(each, "electrode")]
    potentials = [each for each in recorded if quantity_of(_unit(each)) == "potential"]
    sweeps = patched or potentials or recorded
    electrodes = sorted({each.electrode.name for each in patched})
    if electrodes and (channel is not None or not isinstance(sweep, str)):
        electrode, channel = electrodes[choose(path, "channel", electrodes, channel)], None
        named = sweeps = [each for each in patched if each.electrode.name == electrode]
    if not any(each.name == sweep for each in sweeps):
        sweeps = [each for each in dict.fromkeys(named) if each.name == sweep] or sweeps
    series = sweeps[choose(path, "sweep", [each.name for each in sweeps], sweep)]
    numbered = [each for each in sweeps if getattr(each, "sweep_number", None) == sweep]
    if sweep is not None and numbered and series not in numbered:
        notes.append(
            f"sweep={sweep} counts from 0, and is {series.name!r}; for the one that the file "
            f"numbers {sweep}, give sweep={numbered[0].name!r}"
        )
    return series, channel


def _samples(path: PathLike, series: Any, channel: Choice, notes: list[str]) -> Samples:
    data = series.data
    if isinstance(data, np.ndarray):  # pynwb's empty stand-in
        raise FileError(
            f"{path}: the data of {series.name!r} is missing. If it lies in another file, put "
            "that file where the link expects it."
        )
    check_size(
        path, 8 * max(*data.shape, math.prod(data.chunks or ())), f"{series.name!r} when unpacked"
    )
    columns = data.shape[1] if data.ndim == 2 else 1
    column = choose(path, "channel", list(map(str, range(columns))), channel)
    factors = getattr(series, "channel_conversion", None)
    factor = float(series.conversion) * (1.0 if factors is None else float(factors[column]))
    values = np.asarray(data[:, column] if data.ndim == 2 else data[:], dtype=float)
    values = values * factor + float(series.offset)
    unit, stated, time_unit = _unit(series), _stated_unit(data), "ms"
    if stated and not is_same_unit(stated, unit):
        notes.append(f"{series.name!r} states the unknown unit {stated!r}, and is read in {unit}")
    elif factor != 1 and not is_same_unit(unit, series.unit):
        notes.append(
            f"{series.name!r} is read in {unit}, as it states, after its conversion factor of "
            f"{factor:g}; if that leads to {series.unit}, as NWB prescribes, the values are wrong"
        )
    if series.timestamps is None:
        if not series.rate > 0:
            raise FileError(f"{path}: {series.name!r} has neither times nor a sampling rate.")
        t = np.arange(len(values)) * 1000 / float(series.rate)
    elif len(series.timestamps) == len(values):
        t = np.asarray(series.timestamps[:], dtype=float)
        t, time_unit = t - t[:1], _stated_unit(series.timestamps) or "s"
    else:
        raise FileError(f"{path}: {series.name!r} has unequal numbers of times and values.")
    known = np.flatnonzero(~np.isnan(values))
    end = known[-1] + 1 if len(known) else len(values)
    if end < len(values):  # a sweep that was stopped early is padded
        notes.append(f"the last {len(values) - end:,} samples of {series.name!r} are empty")
    return Samples(t[:end], values[:end], time_unit, unit)
