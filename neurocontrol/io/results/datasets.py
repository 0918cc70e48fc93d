"""Rebuild a run or a study from its xarray dataset."""

import dataclasses
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from neurocontrol.execution.store.description import build, catalogue
from neurocontrol.execution.store.variables import (
    done_mask,
    measures_in,
    origin_in,
    with_role,
)
from neurocontrol.model.system import System
from neurocontrol.studies.run import Run
from neurocontrol.studies.study import Study
from neurocontrol.trials.metrics import Metrics
from neurocontrol.trials.network_metrics import Synchrony

if TYPE_CHECKING:
    import xarray as xr


def _finished_part(study: Study, done: np.ndarray, numbers: np.ndarray) -> Study:
    """Leave out the trials that are not done; a sweep, which must stay a grid, masks them."""
    if not study.over:
        if done.all() and np.array_equal(numbers, np.arange(len(numbers))):
            return study
        columns = {name: study[name][done] for name in study}
        return dataclasses.replace(study, _columns=columns, _numbers=numbers[done])
    if done.all():
        return study
    for name in study:
        study[name][~done] = False if study[name].dtype == bool else np.nan
    return dataclasses.replace(study, _done=done)


def result_of(dataset: "xr.Dataset", system: System | None = None) -> Run | Study:
    """Return the run or study that a dataset holds."""
    stored, classes = dataset.attrs, catalogue()
    common = (
        build(json.loads(stored["system"]), classes) if system is None else system,
        float(stored["duration"]),
        build(json.loads(stored["solver"]), classes),
        int(stored["seed"]),
    )
    origin = origin_in(stored)
    if stored["kind"] == "study":
        axes = dataset["diverged"].dims[:-1]
        over = {dataset[axis].attrs["long_name"]: dataset[axis].to_numpy() for axis in axes}
        columns = with_role(dataset, "metric", "measure", "drawn")
        study: Study = Study(
            *common, float(stored["band"]), columns, over, origin, _measures=measures_in(dataset)
        )
        return _finished_part(study, done_mask(dataset), dataset["trial"].to_numpy())
    metrics, drawn = (
        {
            name: value if value.ndim else value.item()
            for name, value in with_role(dataset, role).items()
        }
        for role in ("metric", "drawn")
    )
    scores: Any = Metrics if "ise" in metrics else Synchrony
    extras: dict[str, Any] = with_role(dataset, "extra")
    counted = {name: name.removeprefix("counts.") for name in extras if name.startswith("counts.")}
    for counts, name in (counted | {"spike_counts": "spikes"}).items():
        if counts in extras:
            extras[name] = np.split(extras[name], np.cumsum(extras.pop(counts))[:-1])
    return Run(
        *common,
        int(stored["trial"]),
        dataset["t"].to_numpy(),
        with_role(dataset, "signal"),
        scores(**metrics) if metrics else None,
        drawn,
        bool(stored["diverged"]),
        extras,
        origin,
    )
