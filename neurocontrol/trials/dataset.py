"""Lay a run out as an xarray dataset."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from neurocontrol.execution.store.variables import (
    Builder,
    Setting,
    origin_of,
)
from neurocontrol.ir.model import Model
from neurocontrol.model.networks.network import network_of
from neurocontrol.model.system import equations_of
from neurocontrol.trials.trajectory import Trajectory, run_details

if TYPE_CHECKING:
    import xarray as xr


def setting_of(result: Any, origin: Mapping[str, str], equations: Model | None) -> Setting:
    """Return what a run or study simulated, with the equations and the versions it ran with."""
    # Only a result that an earlier release pickled has neither an origin nor its equations.
    origin = origin or origin_of(equations or equations_of(result.system))
    return Setting(result.system, result.duration, result.solver, result.seed, origin)


def run_dataset(run: Trajectory) -> "xr.Dataset":
    """See `Run.to_xarray`."""
    details, events = run_details(run), run.events
    builder = Builder(setting_of(run, details.origin, details.equations))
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
