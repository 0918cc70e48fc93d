"""The order in which callbacks see a step."""

import dataclasses

import numpy as np

from neurocontrol.execution.experiment import Experiment
from neurocontrol.kernel.coupling.means import Averager
from neurocontrol.kernel.coupling.plasticity import WeightUpdater
from neurocontrol.kernel.delays.callback import HistoryBuffer
from neurocontrol.kernel.events.callback import Crossings
from neurocontrol.kernel.events.host_callback import HostCallback
from neurocontrol.kernel.observers.recorder import Recorder, SwingMonitor
from neurocontrol.kernel.tangents import GrowthLog
from neurocontrol.plants import HodgkinHuxley


def test_the_order_does_not_depend_on_how_callbacks_are_listed():
    changers = [Averager, Crossings, HistoryBuffer, WeightUpdater, HostCallback, GrowthLog]
    job, random = Experiment(HodgkinHuxley(), 1.0).job(), np.random.default_rng(0)
    for _ in range(5):
        kinds = [Recorder, *random.permutation(changers), SwingMonitor]
        listed = tuple(object.__new__(kind) for kind in kinds)
        running = reversed(dataclasses.replace(job, callbacks=listed).callbacks)
        assert [type(each) for each in running] == [
            *changers[:5],
            SwingMonitor,
            Recorder,
            GrowthLog,
        ]
