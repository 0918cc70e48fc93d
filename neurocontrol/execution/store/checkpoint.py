"""Checkpoints: a study's finished trials in a file, to resume from, also in a later release."""

import dataclasses
import json
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import sympy

from neurocontrol.errors import warn
from neurocontrol.execution.store.atomic import FileInUseError
from neurocontrol.execution.store.description import (
    CUSTOM,
    Doubt,
    build,
    catalogue,
    differences,
    function_differences,
)
from neurocontrol.execution.store.equation_text import say_the_same
from neurocontrol.execution.store.measure_definitions import Definitions, is_function, meaning_of
from neurocontrol.execution.store.netcdf import PathLike, read, write
from neurocontrol.execution.store.variables import (
    Setting,
    TrialTable,
    done_mask,
    measures_in,
    origin_in,
    with_done,
    with_role,
)
from neurocontrol.kernel.batch import Results
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.model.values.immutable import numbers
from neurocontrol.version import __version__

if TYPE_CHECKING:
    import xarray as xr

_INTERVAL = 1.0  # the fewest seconds between two writes
Changed = Callable[[Results, np.ndarray], list[str]]  # what differs if finished trials run again?


class Checkpoint:
    """A result file with a mask of the trials that are done; once all are, the mask is dropped.

    `resume` comes before the ``with`` block, whose end saves the file whatever happens.
    """

    def __init__(self, path: PathLike) -> None:
        self._path, self._due, self._saved = path, 0.0, -1
        self._stored = read(path) if Path(path).expanduser().exists() else None
        self._attributes = {} if self._stored is None else self._stored.attrs
        written_by = [
            self._attributes.get(key, "") for key in ("earlier_versions", "library_version")
        ]
        versions = dict.fromkeys(" ".join(written_by).split())
        self._others = [version for version in versions if version != __version__]
        # Without a finished trial, another release's choice of solver binds nobody.
        self._is_empty = self._stored is None or not done_mask(self._stored).any()

    def solver(self) -> Solver | None:
        """Return the solver of trials that another release stored, whose default may differ."""
        if not self._others or self._is_empty:
            return None
        solver: Solver = build(json.loads(self._attributes["solver"]), catalogue())
        return solver

    def resume(
        self, table: TrialTable, columns: Results, done: np.ndarray, check: Changed
    ) -> Mapping[str, str]:
        """Copy the stored trials into a table's ``columns`` and ``done``; return their origin.

        A column that the stored trials lack is taken out, since it would be wrong for them.
        """
        self._columns, self._done = columns, done
        # The file may have more trials than are asked for now, and keeps them.
        self._all_columns, self._all_done = columns, done
        setting = table.setting
        if self._stored is not None:
            found = self._differences(self._stored, table.dataset())
            self._refuse([each for each in found if not isinstance(each, Doubt)])
            if not self._is_empty:
                self._copy(self._stored)
                self._check_equations(table.setting, check)
                self._check_functions(table.measures, check)
                self._settle_doubts(found, check)
                setting = dataclasses.replace(setting, origin=self._versions(setting))
            elif not self._others:
                self._check_equations(table.setting, lambda *_: [])
        self._dataset = dataclasses.replace(
            table, setting=setting, columns=self._all_columns
        ).dataset()
        self._stored = None
        return setting.origin

    def _differences(self, stored: "xr.Dataset", present: "xr.Dataset") -> list[str]:
        before, now = _identity(stored), _identity(present)
        if self._others and self._is_empty:
            before["solver"] = now["solver"]
        return differences(before, now) + _other_measures(measures_in(stored), measures_in(present))

    def _refuse(self, found: list[str]) -> None:
        if found:
            raise ValueError(
                f"The checkpoint {self._path} is from another study: {'; '.join(found[:4])}. "
                "It was left as it is; give this study a file of its own."
            )

    def _copy(self, stored: "xr.Dataset") -> None:
        columns, done = with_role(stored, "metric", "measure", "drawn"), done_mask(stored)
        if not columns["diverged"][done].any():
            columns.setdefault("gave_up", np.zeros_like(done))
        for name in self._columns.keys() - columns.keys():
            del self._columns[name]
        trials, points = stored["trial"].to_numpy(), (slice(None),) * (done.ndim - 1)
        self._asked = (*points, slice(self._done.shape[-1]))
        shape = (*done.shape[:-1], max(trials.max() + 1, self._done.shape[-1]))

        def widened(stored: np.ndarray, asked: np.ndarray) -> np.ndarray:
            fits = shape == self._done.shape
            values = asked if fits else np.zeros(shape + asked.shape[len(shape) :], asked.dtype)
            np.moveaxis(values, len(points), 0)[trials] = np.moveaxis(stored, len(points), 0)
            asked[:] = values[self._asked]
            return values

        self._all_columns = {name: widened(columns[name], v) for name, v in self._columns.items()}
        self._all_done = widened(done, self._done)
        self._saved = int(self._done.sum())

    def _check_equations(self, setting: Setting, changed: Changed) -> None:
        stored, present = self._attributes, setting.origin["equations"]
        if stored["equations"] == present:
            return
        if (stored["library_version"], stored["sympy_version"]) != (__version__, sympy.__version__):
            # With no block of the user's own, only the library can have changed the text.
            if f'"{CUSTOM}"' not in stored["system"]:
                return
            if say_the_same(stored["equations"], present, numbers(setting.system)):
                return
            if not changed(self._all_columns, self._all_done):
                return
        self._refuse(differences(_lines(stored["equations"]), _lines(present), "equations"))

    def _check_functions(self, measures: Definitions, changed: Changed) -> None:
        """A function may depend on more than its digest sees, so it must give the stored values."""
        if any(map(is_function, measures.values())):
            names = changed(self._all_columns, self._all_done)
            # If the metrics differ too, as under a random law in Python, that says nothing of it.
            if set(names) <= measures.keys():
                self._refuse([f"the measure {name!r} now gives other values" for name in names])

    def _settle_doubts(self, doubts: list[str], changed: Changed) -> None:
        """Where digests cannot be compared, stored trials must give the same when run again."""
        if not doubts:
            return
        if changed(self._all_columns, self._all_done):
            self._refuse(doubts)
        warn(
            f"The checkpoint {self._path} is resumed, since a sample of its trials gives the same "
            f"results again. Its digests leave a doubt: {'; '.join(doubts)}. If you did change "
            "that function, use a new file."
        )

    def _versions(self, setting: Setting) -> Mapping[str, str]:
        """Warn of trials from another release, and return an origin that says which took part."""
        if not self._others:
            return setting.origin
        if self._done.all():
            origin = self._attributes
            news = "None is run again"
        else:
            origin = {**setting.origin} | {"earlier_versions": " ".join(self._others)}
            news = (
                f"The other {np.sum(~self._done):,} are run with {setting.solver!r}, as those were"
            )
        warn(
            f"The checkpoint {self._path} holds trials from neurocontrol "
            f"{' and '.join(self._others)}, and this is {__version__}. The "
            f"{self._done.sum():,} finished trials are kept as they are, without any correction "
            f"that was made between the versions. {news}. The result records the versions; for "
            "trials from one version alone, use a new file."
        )
        return origin_in(origin)

    def save_if_due(self) -> None:
        """Write the file, as long as that takes under a tenth of the time."""
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """Write the file, if more trials are done than it holds. A busy file ends no study."""
        start = time.monotonic()
        if self._saved == self._done.sum():
            return
        if self._all_done is not self._done:
            for name, values in self._columns.items():
                self._all_columns[name][self._asked] = values
            self._all_done[self._asked] = self._done
        try:
            write(with_done(self._dataset, self._all_done), self._path)  # it shares the arrays
            self._saved = int(self._done.sum())
        except FileInUseError as error:
            warn(f"{error} Until then the checkpoint lacks the latest trials; the result has all.")
        self._due = start + max(_INTERVAL, 10 * (time.monotonic() - start))

    def __enter__(self) -> Self:
        self.save()
        return self

    def __exit__(self, *exception: object) -> None:
        self.save()


def _other_measures(stored: Definitions, given: Definitions) -> list[str]:
    found = []
    for name in {**stored, **given}:
        was, now = (meaning_of(d[name]) if name in d else "missing" for d in (stored, given))
        if was == now and is_function(given[name]):
            found += function_differences(stored[name], given[name], f"the measure {name!r}")
        elif stored.get(name) != given.get(name):
            change = "has changed" if was == now else f"is {was} in the file and {now} here"
            found.append(f"the measure {name!r} {change}")
    return found


def _lines(text: str) -> dict[str, str]:
    return {str(i): line for i, line in enumerate(text.splitlines())}


def _identity(dataset: "xr.Dataset") -> dict[str, object]:
    stored = dataset.attrs
    axes = dataset["diverged"].dims[:-1] if "diverged" in dataset else ()
    return {name: stored.get(name) for name in ("kind", "duration", "band", "seed")} | {
        "system": json.loads(stored["system"]),
        "solver": json.loads(stored["solver"]),
        "over": [(axis, dataset[axis].to_numpy().tolist()) for axis in axes],
    }
