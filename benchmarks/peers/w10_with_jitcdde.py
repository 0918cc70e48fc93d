"""jitcdde, compiled once with the delay as a parameter, and started again for each delay."""

import contextlib
import tempfile
import warnings

import symengine
from jitcdde import jitcdde, t, y
from protocol import REQUEST, stand_by

START, END = 1.2, 500.0
warnings.simplefilter("ignore")  # it warns whenever a step ends past the time asked for

delay = symengine.Symbol("delay")
past = y(0, t - delay)
rates = [0.2 * past / (1 + past**10) - 0.1 * y(0)]
solver = jitcdde(rates, control_pars=[delay], max_delay=max(REQUEST["parameters"]), verbose=False)
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # away from pyproject.toml
    solver.compile_C()


def final_x(by, tolerance):
    solver.purge_past()
    solver.constant_past([START])
    solver.set_integration_parameters(rtol=tolerance, atol=tolerance)
    solver.set_parameters(by)
    solver.adjust_diff(1e-9)
    return solver.integrate(END)[0]


stand_by("jitcdde", lambda setting: lambda: [final_x(by, setting) for by in REQUEST["parameters"]])
