"""The dynamics of neurons: chaos, synchrony, spikes, equilibria, cycles and bursting."""

from neurocontrol.analysis.bifurcations.branches import equilibria
from neurocontrol.analysis.exponents.spectrum import lyapunov_spectrum
from neurocontrol.analysis.fast_slow_decomposition import fast_slow
from neurocontrol.analysis.firing_regimes import isi_diagram
from neurocontrol.analysis.orbits.diagram import cycles
from neurocontrol.analysis.orbits.limit import limit_cycle
from neurocontrol.analysis.portraits import phase_portrait, sync_portrait
from neurocontrol.analysis.synchrony.clusters import clusters
from neurocontrol.analysis.synchrony.threshold import sync_threshold
from neurocontrol.analysis.synchrony.transverse import master_stability, transverse_exponent
from neurocontrol.spikes.bursts import burst_synchrony, bursts
from neurocontrol.spikes.detection import spike_times
from neurocontrol.spikes.order_parameter import order_parameter

__all__ = [
    "burst_synchrony",
    "bursts",
    "clusters",
    "cycles",
    "equilibria",
    "fast_slow",
    "isi_diagram",
    "limit_cycle",
    "lyapunov_spectrum",
    "master_stability",
    "order_parameter",
    "phase_portrait",
    "spike_times",
    "sync_portrait",
    "sync_threshold",
    "transverse_exponent",
]
