"""The dynamics of neurons: chaos, synchrony, spikes, equilibria, cycles and bursting."""

from neurocontrol.analysis.bursting import burst_synchrony, bursts
from neurocontrol.analysis.continuation import equilibria
from neurocontrol.analysis.dissection import fast_slow
from neurocontrol.analysis.grouping import clusters
from neurocontrol.analysis.intervals import isi_diagram
from neurocontrol.analysis.orbits.diagram import cycles
from neurocontrol.analysis.orbits.limit import limit_cycle
from neurocontrol.analysis.order import order_parameter
from neurocontrol.analysis.portraits import phase_portrait, sync_portrait
from neurocontrol.analysis.spectrum import lyapunov_spectrum
from neurocontrol.analysis.threshold import sync_threshold
from neurocontrol.analysis.trace_spikes import spike_times
from neurocontrol.analysis.transverse import master_stability, transverse_exponent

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
