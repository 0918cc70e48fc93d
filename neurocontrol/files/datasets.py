"""Runs and studies as xarray datasets, and back.

Each variable has a ``role``, and its own name as ``long_name``, since NetCDF restricts names.
"""

import json
import re
from typing import TYPE_CHECKING, Any

import numpy as np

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

ORIGIN = ("equations", "library_version", "sympy_version")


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
        import sympy
        import xarray as xr

        result = self.result
        origin = result._origin or dict(
            zip(
                ORIGIN,
                (equations_of(result.system).text(), __version__, sympy.__version__),
                strict=True,
            )
        )
        common = {
            "kind": kind,
            "system": json.dumps(describe(result.system)),
            "solver": json.dumps(describe(result.solver)),
            "duration": result.duration,
            "seed": result.seed,
        }
        return xr.Dataset(self.variables, attrs=common | attributes | dict(origin))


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
    axes.append(builder.add("trial", "trial", None, np.arange(study.trials)))
    for name in study:
        dimensions = [*axes, "node"][: study[name].ndim]
        builder.add(name, "drawn" if name in study._drawn else "metric", dimensions, study[name])
    if (network := network_of(study.system)) and "node.ise" in study:
        builder.label_nodes("node", network.nodes)
    return builder.dataset("study", band=study.band)


def with_role(dataset: "xr.Dataset", *roles: str) -> dict[str, np.ndarray]:
    """Return the variables that have one of the roles, by their own names."""
    variables = dataset.variables.values()
    return {v.attrs["long_name"]: v.to_numpy() for v in variables if v.attrs.get("role") in roles}


def result_of(dataset: "xr.Dataset", system: Any = None) -> Run | Study:
    """Return the run or study that a dataset holds."""
    stored, classes = dataset.attrs, catalogue()
    common = (
        build(json.loads(stored["system"]), classes) if system is None else system,
        float(stored["duration"]),
        build(json.loads(stored["solver"]), classes),
        int(stored["seed"]),
    )
    origin = {key: stored[key] for key in ORIGIN}
    if stored["kind"] == "study":
        axes = dataset["diverged"].dims[:-1]
        over = {dataset[axis].attrs["long_name"]: dataset[axis].to_numpy() for axis in axes}
        columns = with_role(dataset, "metric", "drawn")
        return Study(*common, float(stored["band"]), columns, over, origin)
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
