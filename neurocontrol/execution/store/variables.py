"""Lay results out as the variables of a dataset.

Each variable has a ``role``, and its own name as ``long_name``, since NetCDF restricts names.
"""

import json
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy
from numpy.typing import ArrayLike

from neurocontrol.execution.store.description import describe
from neurocontrol.execution.store.measure_definitions import Definitions, units_with
from neurocontrol.ir.model import Model
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.model.system import System, outline_of
from neurocontrol.version import __version__

if TYPE_CHECKING:
    import xarray as xr


_ORIGIN = ("equations", "library_version", "sympy_version", "earlier_versions")


def origin_in(attributes: Mapping[str, str]) -> dict[str, str]:
    """Return the attributes of a dataset that say what computed it."""
    return {key: attributes[key] for key in _ORIGIN if key in attributes}


def origin_of(equations: Model) -> dict[str, str]:
    """Return the text of some equations, and the versions that are running them."""
    return {
        "equations": equations.text(),
        "library_version": __version__,
        "sympy_version": sympy.__version__,
    }


@dataclass(frozen=True)
class Setting:
    """What was simulated, and by what."""

    system: System
    duration: float
    solver: Solver
    seed: int
    origin: Mapping[str, str]


class Builder:
    """Collects the variables of a dataset."""

    def __init__(self, setting: Setting, measures: Definitions | None = None) -> None:
        self.setting, self.units = setting, units_with(setting.system, measures or {})
        self.variables: dict[str, tuple[object, ...]] = {}

    def add(self, name: str, role: str, dimensions: Sequence[str] | None, values: ArrayLike) -> str:
        key = name if re.fullmatch(r"\w[\w.+-]*", name) else f"{role}_{len(self.variables)}"
        key = f"{role}.{key}" if key in self.variables else key
        attributes = {"role": role, "long_name": name}
        attributes |= {"units": self.units[name]} if name in self.units else {}
        self.variables[key] = (key if dimensions is None else dimensions, values, attributes)
        return key

    def label_nodes(self, dimension: str, nodes: tuple[Hashable, ...]) -> None:
        numbered = all(isinstance(node, int) for node in nodes)
        self.variables[dimension] = (
            dimension,
            np.array(nodes if numbered else list(map(str, nodes))),
        )

    def dataset(self, kind: str, **attributes: float | str) -> "xr.Dataset":
        import xarray as xr

        setting = self.setting
        common = {
            "kind": kind,
            "system": json.dumps(describe(setting.system)),
            "solver": json.dumps(describe(setting.solver)),
            "duration": setting.duration,
            "seed": setting.seed,
        }
        return xr.Dataset(self.variables, attrs=common | attributes | dict(setting.origin))


@dataclass(frozen=True)
class TrialTable:
    """The results of many trials. Each column has an axis for each of ``over``, then the trials."""

    setting: Setting
    band: float
    columns: Mapping[str, np.ndarray]
    drawn: Collection[str]  # the columns that are drawn values, and not metrics
    over: Mapping[str, np.ndarray]
    measures: Definitions

    def dataset(self, numbers: np.ndarray | None = None) -> "xr.Dataset":
        """Return a dataset that shares the columns; the trials' ``numbers`` count from 0."""
        builder = Builder(self.setting, self.measures)
        numbers = np.arange(self.columns["diverged"].shape[-1]) if numbers is None else numbers
        axes = [builder.add(path, "axis", None, values) for path, values in self.over.items()]
        axes.append(builder.add("trial", "trial", None, numbers))
        for name, values in self.columns.items():
            dimensions = [*axes, "node"][: values.ndim]
            role = "measure" if name in self.measures else "metric"
            builder.add(name, "drawn" if name in self.drawn else role, dimensions, values)
        by_node = any(values.ndim > len(axes) for values in self.columns.values())
        if by_node and (nodes := outline_of(self.setting.system).nodes):
            builder.label_nodes("node", nodes)
        measures = {"measures": json.dumps(self.measures)} if self.measures else {}
        return builder.dataset("study", band=self.band, **measures)


def measures_in(dataset: "xr.Dataset") -> Definitions:
    """Return what each of a study's measures is."""
    return dict(json.loads(dataset.attrs.get("measures", "{}")))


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
