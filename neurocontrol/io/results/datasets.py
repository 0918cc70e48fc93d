"""Runs and studies as xarray datasets, and back."""

import dataclasses
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from neurocontrol.execution.store.description import build, catalogue
from neurocontrol.execution.store.variables import (
    Builder,
    Setting,
    TrialTable,
    done_mask,
    measures_in,
    origin_in,
    origin_of,
    with_done,
    with_role,
)
from neurocontrol.model.networks.network import network_of
from neurocontrol.model.system import System, equations_of
from neurocontrol.studies.metrics import Metrics
from neurocontrol.studies.network_metrics import Synchrony
from neurocontrol.studies.run import Run, run_details
from neurocontrol.studies.study import Study, study_details

if TYPE_CHECKING:
    import xarray as xr


def setting_of(result: Run | Study) -> Setting:
    """Return what a result simulated, with the equations and the versions that it ran with."""
    details = run_details(result) if isinstance(result, Run) else study_details(result)
    # Only a result that an earlier release pickled has neither an origin nor its equations.
    origin = details.origin or origin_of(details.equations or equations_of(result.system))
    return Setting(result.system, result.duration, result.solver, result.seed, origin)


def study_dataset(study: Study) -> "xr.Dataset":
    """See `Study.to_xarray`."""
    details = study_details(study)
    table = TrialTable(
        setting_of(study), study.band, details.columns, details.drawn, study.over, details.measures
    )
    dataset = table.dataset(study.trial_numbers)
    return dataset if details.done is None else with_done(dataset, details.done)


def run_dataset(run: Run) -> "xr.Dataset":
    """See `Run.to_xarray`."""
    details, events = run_details(run), run.events
    builder = Builder(setting_of(run))
    builder.add("t", "time", None, run.t)
    for name in run:
        builder.add(name, "signal", ("recorded_node", "t")[-run[name].ndim :], run[name])
    for name, value in vars(details.metrics).items() if details.metrics else ():
        if value is not None:
            builder.add(name, "metric", (), value)
    for name, value in run.drawn.items():
        builder.add(name, "drawn", ("node",)[: np.ndim(value)], value)
    for name, value in details.extras.items():
        if name in ("spikes", "reference_spikes"):
            value = getattr(run, name)
            if isinstance(value, list):  # one train after another
                builder.add("spike_counts", "extra", "node", np.array(list(map(len, value))))
                value = np.concatenate(value)
        elif name.startswith("events.") and isinstance(
            value := events[name.partition(".")[2]], list
        ):
            builder.add(f"counts.{name}", "extra", "node", np.array(list(map(len, value))))
            value = np.concatenate(value)
        dimensions = {"recorded": "recorded_node", "updates": ("update", "time_and_edge")}
        own = "node" if name.startswith("node.") else f"{name}_index"
        if name.startswith("events."):  # a user's name need not suit a dimension
            own = f"event_{list(events).index(name.partition('.')[2])}_index"
        builder.add(name, "extra", dimensions.get(name, own), value)
    if network := network_of(run.system):
        builder.label_nodes("node", network.nodes)
        builder.label_nodes("recorded_node", run.nodes)
    return builder.dataset("run", trial=run.trial, diverged=int(run.diverged))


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
