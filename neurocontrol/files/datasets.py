"""Runs and studies as xarray datasets, and back.

Each variable has a ``role``, and its own name as ``long_name``, since NetCDF restricts names.
"""

import dataclasses
import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from neurocontrol.files.description import build, catalogue, describe
from neurocontrol.model.network import network_of
from neurocontrol.model.units import units_of
from neurocontrol.studies.experiment import equations_of
from neurocontrol.studies.metrics import Metrics
from neurocontrol.studies.run import Run
from neurocontrol.studies.study import Study
from neurocontrol.studies.synchrony import Synchrony
from neurocontrol.version import __version__

if TYPE_CHECKING:
    import xarray as xr

_ORIGIN = ("equations", "library_version", "sympy_version", "earlier_versions")


def origin_in(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes of a dataset that say what computed it."""
    return {key: attributes[key] for key in _ORIGIN if key in attributes}


def origin_of(result: Run | Study) -> dict[str, Any]:
    """Return the text of the equations that a result ran with, and the versions that ran them."""
    if result._origin:
        return dict(result._origin)
    # Only a result that an earlier release pickled has neither an origin nor its equations.
    equations = result._equations or equations_of(result.system)
    return {
        "equations": equations.text(),
        "library_version": __version__,
        "sympy_version": sympy.__version__,
    }


class _Builder:
    def __init__(self, result: Run | Study) -> None:
        self.result, self.units = result, units_of(result.system)
        self.variables: dict[str, Any] = {}

    def add(self, name: str, role: str, dimensions: Any, values: Any) -> str:
        key = name if re.fullmatch(r"\w[\w.+-]*", name) else f"{role}_{len(self.variables)}"
        key = f"{role}.{key}" if key in self.variables else key
        attributes = {"role": role, "long_name": name}
        attributes |= {"units": self.units[name]} if name in self.units else {}
        self.variables[key] = (key if dimensions is None else dimensions, values, attributes)
        return key

    def label_nodes(self, dimension: str, nodes: tuple[Any, ...]) -> None:
        numbered = all(isinstance(node, int) for node in nodes)
        self.variables[dimension] = (
            dimension,
            np.array(nodes if numbered else list(map(str, nodes))),
        )

    def dataset(self, kind: str, **attributes: Any) -> "xr.Dataset":
        import xarray as xr

        result = self.result
        common = {
            "kind": kind,
            "system": json.dumps(describe(result.system)),
            "solver": json.dumps(describe(result.solver)),
            "duration": result.duration,
            "seed": result.seed,
        }
        return xr.Dataset(self.variables, attrs=common | attributes | origin_of(result))


def run_dataset(run: Run) -> "xr.Dataset":
    """See `Run.to_xarray`."""
    builder = _Builder(run)
    builder.add("t", "time", None, run.t)
    for name in run:
        builder.add(name, "signal", ("recorded_node", "t")[-run[name].ndim :], run[name])
    for name, value in vars(run._metrics).items() if run._metrics else ():
        if value is not None:
            builder.add(name, "metric", (), value)
    for name, value in run.drawn.items():
        builder.add(name, "drawn", ("node",)[: np.ndim(value)], value)
    for name, value in run._extras.items():
        if name.endswith("spikes"):
            value = getattr(run, name)
            if isinstance(value, list):  # one train after another
                builder.add("spike_counts", "extra", "node", np.array(list(map(len, value))))
                value = np.concatenate(value)
        dimensions = {"recorded": "recorded_node", "updates": ("update", "time_and_edge")}
        own = "node" if name.startswith("node.") else f"{name}_index"
        builder.add(name, "extra", dimensions.get(name, own), value)
    if network := network_of(run.system):
        builder.label_nodes("node", network.nodes)
        builder.label_nodes("recorded_node", run.nodes)
    return builder.dataset("run", trial=run.trial, diverged=int(run.diverged))


def study_dataset(study: Study) -> "xr.Dataset":
    """See `Study.to_xarray`."""
    builder = _Builder(study)
    axes = [builder.add(path, "axis", None, values) for path, values in study.over.items()]
    axes.append(builder.add("trial", "trial", None, study.trial_numbers))
    for name, values in study._columns.items():
        dimensions = [*axes, "node"][: values.ndim]
        builder.add(name, "drawn" if name in study._drawn else "metric", dimensions, values)
    if (network := network_of(study.system)) and "node.ise" in study:
        builder.label_nodes("node", network.nodes)
    dataset = builder.dataset("study", band=study.band)
    return dataset if study._done is None else with_done(dataset, study._done)


def with_done(dataset: "xr.Dataset", done: np.ndarray) -> "xr.Dataset":
    """Return a study's dataset with a mask of its finished trials, unless all are finished."""
    if done.all():
        return dataset
    attributes = {"role": "done", "long_name": "done"}
    return dataset.assign(done=(dataset["diverged"].dims, done, attributes))


def done_mask(dataset: "xr.Dataset") -> np.ndarray:
    """Return which trials of a dataset are finished; a run always is."""
    shape = dataset["diverged"].shape if dataset.attrs["kind"] == "study" else ()
    return with_role(dataset, "done").get("done", np.ones(shape, bool))


def with_role(dataset: "xr.Dataset", *roles: str) -> dict[str, np.ndarray]:
    """Return the variables that have one of the roles, by their own names."""
    variables = dataset.variables.values()
    return {v.attrs["long_name"]: v.to_numpy() for v in variables if v.attrs.get("role") in roles}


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


def result_of(dataset: "xr.Dataset", system: Any = None) -> Run | Study:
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
        columns = with_role(dataset, "metric", "drawn")
        study = Study(*common, float(stored["band"]), columns, over, origin)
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
    if "spike_counts" in extras:
        extras["spikes"] = np.split(extras["spikes"], np.cumsum(extras.pop("spike_counts"))[:-1])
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
