"""Modules that earlier releases' pickles and programs name, and that have moved since.

Importing an old name gives a stand-in, which finds each member in the new module.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "analysis.burst_gaps": "spikes.burst_gaps",
    "analysis.bursting": "spikes.bursts",
    "analysis.continuation": "analysis.bifurcations.branches",
    "analysis.cycles": "analysis.burst_kinds",
    "analysis.dissection": "analysis.fast_slow_decomposition",
    "analysis.eigenvalues": "numerics.eigenvalues",
    "analysis.grouping": "analysis.synchrony.clusters",
    "analysis.intervals": "analysis.firing_regimes",
    "analysis.orbits.following": "analysis.orbits.continuation",
    "analysis.order": "spikes.order_parameter",
    "analysis.spectrum": "analysis.exponents.spectrum",
    "analysis.threshold": "analysis.synchrony.threshold",
    "analysis.trace_spikes": "spikes.detection",
    "analysis.transverse": "analysis.synchrony.transverse",
    "design.equilibrium": "numerics.vector_field",
    "design.python_control": "export.python_control",
    "design.switched_on": "analysis.switched_on",
    "files.graph_reader": "io.graphs.reader",
    "files.result_files": "io.results.result_files",
    "hooks.peaks": "kernel.observers.peaks",
    "laws.active_control": "controllers.active_control",
    "laws.kalman": "controllers.kalman",
    "laws.predictive": "controllers.mpc",
    "model.adjacency": "model.networks.adjacency",
    "model.all_to_all": "model.networks.all_to_all",
    "model.blocks": "model.components.block",
    "model.controller": "model.components.controller",
    "model.couplings": "model.networks.couplings",
    "model.events": "model.components.events",
    "model.external": "model.components.external",
    "model.graph": "model.networks.adjacency",
    "model.loop": "model.loops.loop",
    "model.network": "model.networks.network",
    "model.node_labels": "model.networks.node_labels",
    "model.node_values": "model.networks.node_values",
    "model.parameters": "model.values.parameters",
    "model.plant": "model.components.plant",
    "model.pulse_train": "model.stimuli.pulse_train",
    "model.record": "model.values.immutable",
    "model.saturation": "model.components.saturation",
    "model.signals": "model.stimuli.signals",
    "model.wandering": "model.stimuli.ornstein_uhlenbeck",
    "proofs.along_run": "proofs.runs.along_run",
    "proofs.candidate": "proofs.lyapunov.candidate",
    "proofs.conclusion": "proofs.lyapunov.conclusion",
    "proofs.rises": "proofs.runs.rises",
    "proofs.set_point": "proofs.lyapunov.set_point",
    "solvers.adaptive": "kernel.steppers.adaptive",
    "solvers.auto": "kernel.steppers.auto",
    "solvers.heun": "kernel.steppers.heun",
    "solvers.peaks": "kernel.observers.peaks",
    "solvers.rk4": "kernel.steppers.rk4",
    "solvers.stiff": "kernel.steppers.stiff",
    "studies.failures": "failures",
    "studies.logged_spikes": "trials.logged_spikes",
    "studies.metrics": "trials.metrics",
    "studies.network_metrics": "trials.network_metrics",
    "studies.summaries": "summaries",
    "studies.synchrony": "trials.network_metrics",
    "studies.weight_history": "trials.weight_history",
    "symbolic.equations": "ir.model",
}
_FUNCTIONS = "Recorded", "Pulses", "Sines", "Gaussian", "Slot", "Inflow", "Pooled"
# By old module, the members that have another name, or lie elsewhere than the rest.
RENAMED = {
    "model.external": {"External": "controllers.external.External"},
    "design.python_control": {"linearize": "analysis.linearisation.linearize"},
    "symbolic.equations": {"Equations": "ir.model.Model", "Tap": "ir.model.DelayTap"}
    | {name: f"ir.symbols.{name}" for name in _FUNCTIONS},
}

_PREFIX = "neurocontrol."
_PACKAGES = {name.partition(".")[0] for name in MOVED}


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        old = name.removeprefix(_PREFIX)
        if name.startswith(_PREFIX) and (old in MOVED or old in _PACKAGES):
            return ModuleSpec(name, self, is_package=old not in MOVED)
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix(_PREFIX)

        def member(name: str) -> object:
            if old not in MOVED or name.startswith("__"):
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            home, _, new = RENAMED.get(old, {}).get(name, f"{MOVED[old]}.{name}").rpartition(".")
            return getattr(importlib.import_module(_PREFIX + home), new)

        vars(module)["__getattr__"] = member


sys.meta_path.append(_Finder())  # last, so that a module that exists comes first
