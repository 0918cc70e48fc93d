"""SciPy's ``solve_ivp`` with a terminal event, started again after each spike."""

from free_models import last_spike
from protocol import REQUEST, stand_by

stand_by("scipy", lambda setting: lambda: [last_spike(p, *setting) for p in REQUEST["parameters"]])
