"""The classes of what the tools return, for annotations and ``isinstance``."""

from neurocontrol.analysis.bifurcations.branches import Equilibria
from neurocontrol.analysis.exponents.spectrum import Spectrum
from neurocontrol.analysis.fast_slow_decomposition import FastSlow
from neurocontrol.analysis.firing_regimes import IntervalDiagram
from neurocontrol.analysis.orbits.diagram import CycleBranches
from neurocontrol.analysis.orbits.limit import LimitCycle
from neurocontrol.analysis.orbits.phase import PhaseResponse
from neurocontrol.analysis.orbits.timing import SpikeTiming
from neurocontrol.analysis.synchrony.clusters import Clusters
from neurocontrol.analysis.synchrony.threshold import Threshold
from neurocontrol.analysis.synchrony.transverse import TransverseExponent
from neurocontrol.proofs.attraction import RegionOfAttraction
from neurocontrol.proofs.bound import UltimateBound
from neurocontrol.proofs.certificate import Certificate
from neurocontrol.proofs.runs.along_run import LyapunovHistory
from neurocontrol.robustness.compare import Comparison
from neurocontrol.robustness.margin import Margin
from neurocontrol.robustness.sensitivity import Sensitivity
from neurocontrol.robustness.tune import Tuning
from neurocontrol.robustness.worst_case import WorstCase
from neurocontrol.spikes.bursts import Bursts, BurstSynchrony
from neurocontrol.studies.envelope import Envelope
from neurocontrol.studies.run import Run
from neurocontrol.studies.study import Study
from neurocontrol.trials.metrics import Metrics
from neurocontrol.trials.network_metrics import Synchrony
from neurocontrol.trials.weight_history import WeightHistory

__all__ = [
    "BurstSynchrony",
    "Bursts",
    "Certificate",
    "Clusters",
    "Comparison",
    "CycleBranches",
    "Envelope",
    "Equilibria",
    "FastSlow",
    "IntervalDiagram",
    "LimitCycle",
    "LyapunovHistory",
    "Margin",
    "Metrics",
    "PhaseResponse",
    "RegionOfAttraction",
    "Run",
    "Sensitivity",
    "Spectrum",
    "SpikeTiming",
    "Study",
    "Synchrony",
    "Threshold",
    "TransverseExponent",
    "Tuning",
    "UltimateBound",
    "WeightHistory",
    "WorstCase",
]
