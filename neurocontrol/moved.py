"""Modules that pickles from earlier releases name, and that have moved since.

`Limits` has moved too, and is still found through the import in `model.loop`.
"""

import sys

from neurocontrol.analysis import burst_kinds
from neurocontrol.hooks import peaks
from neurocontrol.model import adjacency
from neurocontrol.model.values import immutable
from neurocontrol.studies import network_metrics

MOVED = {
    "neurocontrol.analysis.cycles": burst_kinds,
    "neurocontrol.model.graph": adjacency,
    "neurocontrol.model.record": immutable,
    "neurocontrol.solvers.peaks": peaks,
    "neurocontrol.studies.synchrony": network_metrics,
}
sys.modules.update(MOVED)
