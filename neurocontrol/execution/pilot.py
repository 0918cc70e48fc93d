"""Choices made from a pilot run: the solver, and the times to record."""

import math
from collections.abc import Sequence

import numpy as np

from neurocontrol.compile.frame import FINISHED
from neurocontrol.errors import warn
from neurocontrol.execution.experiment import Experiment, round_down
from neurocontrol.execution.noise_step import noise_solver
from neurocontrol.execution.progress import Progress
from neurocontrol.hooks.recorder import Surveyor
from neurocontrol.model.system import System, outline_of
from neurocontrol.solvers.auto import Auto
from neurocontrol.solvers.batch import Inputs
from neurocontrol.solvers.heun import Heun
from neurocontrol.solvers.rk4 import RK4
from neurocontrol.solvers.solver import FixedStep, Solver

MAX_DEFAULT_TIMES = 2_000_000
MAX_DEFAULT_VALUES = 50_000_000
_TIMES_A_SAMPLE = 10
_MOST_TIMES_WITH_EVENTS = 200_000


def default_solver(systems: Sequence[System], duration: float) -> Solver:
    """Return one solver that suits all the systems."""
    if not any(outline_of(system).has_white_noise() for system in systems):
        return Auto()
    solvers = [noise_solver(system, duration) for system in systems]
    method = RK4 if all(isinstance(solver, RK4) for solver in solvers) else Heun
    return method(min(solver.dt for solver in solvers))


def default_times(experiment: Experiment, inputs: Inputs, rows: int, bar: Progress) -> np.ndarray:
    """Return evenly spaced times: every fixed step, or eight in the fastest swing of a state."""
    duration, most = experiment.duration, max(2, min(MAX_DEFAULT_TIMES, MAX_DEFAULT_VALUES // rows))
    if isinstance(experiment.solver, FixedStep):
        wanted = experiment.solver.dt
        spacing = wanted * math.ceil(duration / wanted / most - 1e-9)
        coarse = spacing > 10 * wanted
    elif experiment.asker:  # a pilot would call the law a second time
        period = float(np.min(inputs["sample_period"]))
        wanted = period / max(_TIMES_A_SAMPLE, math.ceil(1000 * period / duration))
        spacing = max(wanted, duration / most)
        coarse = spacing > period
    else:
        pilot = experiment.job(Surveyor()).run(inputs, 1, lambda done: bar.update(done / 2))
        if pilot["status"][0] != FINISHED:
            return np.linspace(
                0, pilot["reached"][0], min(10_001, most) if pilot["reached"][0] else 1
            )
        wanted = min(duration / 1000, pilot["swing_time"].min() / 8)
        if experiment.program.guards:  # the way to a reset or a surface may be of any steepness
            wanted = max(wanted, duration / _MOST_TIMES_WITH_EVENTS)
        spacing = max(round_down(wanted), duration / most)
        coarse = spacing > 4 * wanted
    if coarse:
        warn(
            f"The default recording is limited to {most:,} instants, {spacing:g} "
            "apart, which may not resolve the fastest changes. The metrics are not affected. "
            "Pass times=... to choose the instants."
        )
    count = math.ceil(duration / spacing - 1e-9)
    # Dividing by a whole number gives 0.3 where multiplying gives 0.30000000000000004.
    rate = 1 / spacing
    steps = np.arange(count)
    even = steps / round(rate) if abs(rate - round(rate)) < 1e-9 * rate else steps * spacing
    return np.append(even, duration)
