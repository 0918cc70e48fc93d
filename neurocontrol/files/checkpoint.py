"""Keep a study's finished trials in a file, so that it can resume."""

import json
import time
from pathlib import Path
from typing import Any, Self

import numpy as np

from neurocontrol.files.datasets import with_role
from neurocontrol.files.description import differences
from neurocontrol.files.netcdf import PathLike, read, write
from neurocontrol.studies.study import Study

_INTERVAL = 1.0  # the fewest seconds between two writes


class Checkpoint:
    """A result file with a mask of the trials that are done; once all are, the mask is dropped."""

    def __init__(self, path: PathLike, study: Study, done: np.ndarray) -> None:
        self.path, self.done, self.due = path, done, 0.0
        self.dataset: Any = study.to_xarray()  # shares its arrays with the study
        self.columns = with_role(self.dataset, "metric", "drawn")
        self.larger: Any = None  # a file with more trials than are asked for now keeps them
        self.saved = -1
        if Path(path).expanduser().exists():
            self._resume(read(path))
        self._save()

    def _resume(self, stored: Any) -> None:
        found = differences(_identity(stored), _identity(self.dataset))
        if found:
            raise ValueError(
                f"The checkpoint {self.path} is from another study: {'; '.join(found[:4])}. "
                "It was left as it is; give this study a file of its own."
            )
        columns = with_role(stored, "metric", "drawn")
        done = with_role(stored, "done").get("done", np.ones(columns["diverged"].shape, bool))
        shared = tuple(map(slice, np.minimum(done.shape, self.done.shape)))
        for name, values in columns.items():
            self.columns[name][shared] = values[shared]
        self.done[shared] = done[shared]
        if done.shape[-1] >= self.done.shape[-1]:
            self.larger, self.saved = (stored, columns, done, shared), int(self.done.sum())

    def save_if_due(self) -> None:
        """Write the file, as long as that takes under a tenth of the time."""
        if time.monotonic() >= self.due:
            self._save()

    def _save(self) -> None:
        start, dataset, done = time.monotonic(), self.dataset, self.done
        if self.saved == self.done.sum():
            return
        if self.larger:
            dataset, columns, done, shared = self.larger
            for name, values in self.columns.items():
                columns[name][shared] = values
            done[shared] = self.done
        dataset = dataset.drop_vars("done", errors="ignore")
        if not done.all():
            attributes = {"role": "done", "long_name": "done"}
            dataset = dataset.assign(done=(dataset["diverged"].dims, done, attributes))
        write(dataset, self.path)
        self.saved = int(self.done.sum())
        self.due = start + max(_INTERVAL, 10 * (time.monotonic() - start))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._save()


def _identity(dataset: Any) -> dict[str, Any]:
    stored = dataset.attrs
    plain = ("kind", "duration", "band", "seed", "library_version")
    axes = dataset["diverged"].dims[:-1] if "diverged" in dataset else ()
    return {name: stored.get(name) for name in plain} | {
        "system": json.loads(stored["system"]),
        "solver": json.loads(stored["solver"]),
        "over": [(axis, dataset[axis].to_numpy().tolist()) for axis in axes],
        "equations": {str(i): line for i, line in enumerate(stored["equations"].splitlines())},
    }
