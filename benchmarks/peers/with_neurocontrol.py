"""Our own first release, at its default settings. The parameters are a number of trials."""

import loops
from protocol import REQUEST, stand_by

import neurocontrol as nc

NAME = REQUEST["workload"]


def work():
    options = {"trials": REQUEST["parameters"], "workers": 1, "progress": False}
    study = nc.monte_carlo(getattr(loops, NAME), 200.0 if NAME == "W2" else 1000.0, **options)
    return study["steady_rms" if NAME == "W3" else "ise"]


stand_by("neurocontrol", lambda setting: work)
