"""A control-systems toolbox for neurons.

Models are in `neurocontrol.plants`, and control laws in `neurocontrol.controllers`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from neurocontrol.start_up import collector_paused

with collector_paused():
    from neurocontrol import analysis, graphs, measures, moved, results  # noqa: F401
    from neurocontrol.analysis.linearisation import linearize
    from neurocontrol.analysis.orbits.timing import time_spike
    from neurocontrol.errors import DivergenceError, ModelError
    from neurocontrol.io.graphs.reader import read_graph
    from neurocontrol.io.results.result_files import load
    from neurocontrol.kernel.steppers.adaptive import Adaptive
    from neurocontrol.kernel.steppers.auto import Auto
    from neurocontrol.kernel.steppers.heun import Heun
    from neurocontrol.kernel.steppers.rk4 import RK4
    from neurocontrol.kernel.steppers.stiff import Stiff
    from neurocontrol.model.components.controller import Controller
    from neurocontrol.model.components.events import when
    from neurocontrol.model.components.measured import Measured
    from neurocontrol.model.components.plant import Plant
    from neurocontrol.model.loops.loop import ClosedLoop
    from neurocontrol.model.networks.couplings import (
        ChemicalSynapse,
        Coupling,
        EvolvingWeights,
        GapJunction,
    )
    from neurocontrol.model.networks.network import Network
    from neurocontrol.model.stimuli.ornstein_uhlenbeck import OrnsteinUhlenbeck
    from neurocontrol.model.stimuli.pulse_train import PulseTrain
    from neurocontrol.model.stimuli.signals import Pulse, Sine, Step, Trace
    from neurocontrol.model.uncertainty import Mismatch, Noise
    from neurocontrol.model.values.parameters import parameter
    from neurocontrol.proofs.attraction import region_of_attraction
    from neurocontrol.proofs.bound import ultimate_bound
    from neurocontrol.proofs.certificate import Certificate
    from neurocontrol.proofs.certify import certify
    from neurocontrol.robustness.compare import compare
    from neurocontrol.robustness.margin import margin
    from neurocontrol.robustness.sensitivity import sensitivity
    from neurocontrol.robustness.tune import tune
    from neurocontrol.robustness.worst_case import worst_case
    from neurocontrol.studies.monte_carlo import monte_carlo, sweep
    from neurocontrol.studies.run import Run
    from neurocontrol.studies.simulate import simulate
    from neurocontrol.studies.study import Study
    from neurocontrol.symbolic.delays import delayed
    from neurocontrol.symbolic.quotients import divided_difference, exprel
    from neurocontrol.trials.metrics import Metrics
    from neurocontrol.version import __version__

__all__ = [
    "RK4",
    "Adaptive",
    "Auto",
    "Certificate",
    "ChemicalSynapse",
    "ClosedLoop",
    "Controller",
    "Coupling",
    "DivergenceError",
    "EvolvingWeights",
    "GapJunction",
    "Heun",
    "Measured",
    "Metrics",
    "Mismatch",
    "ModelError",
    "Network",
    "Noise",
    "OrnsteinUhlenbeck",
    "Plant",
    "Pulse",
    "PulseTrain",
    "Run",
    "Sine",
    "Step",
    "Stiff",
    "Study",
    "Trace",
    "__version__",
    "analysis",
    "certify",
    "compare",
    "delayed",
    "divided_difference",
    "exprel",
    "graphs",
    "linearize",
    "load",
    "margin",
    "measures",
    "monte_carlo",
    "parameter",
    "read_graph",
    "region_of_attraction",
    "results",
    "sensitivity",
    "simulate",
    "sweep",
    "time_spike",
    "tune",
    "ultimate_bound",
    "when",
    "worst_case",
]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import a public module when it is first asked for, as in ``nc.plants``."""
        if name in ("controllers", "plants", "testing"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
