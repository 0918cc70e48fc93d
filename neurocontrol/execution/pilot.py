"""Choices made from a pilot run: the solver, and the times to record."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from neurocontrol.errors import warn
from neurocontrol.execution.experiment import Experiment, round_down
from neurocontrol.execution.noise_step import noise_solver
from neurocontrol.execution.progress import Progress
from neurocontrol.kernel.batch import Inputs
from neurocontrol.kernel.frame import FINISHED
from neurocontrol.kernel.observers.recorder import SwingMonitor
from neurocontrol.kernel.steppers.adaptive import Adaptive
from neurocontrol.kernel.steppers.auto import Auto
from neurocontrol.kernel.steppers.choice import pieces_for
from neurocontrol.kernel.steppers.heun import Heun
from neurocontrol.kernel.steppers.rk4 import RK4
from neurocontrol.kernel.steppers.solver import FixedStep, Solver
from neurocontrol.model.loops.loop import loop_of
from neurocontrol.model.networks.network import network_of
from neurocontrol.model.system import System, outline_of
from neurocontrol.model.values.immutable import numbers

MAX_DEFAULT_TIMES = 2_000_000
MAX_DEFAULT_VALUES = 50_000_000
_TIMES_A_SAMPLE = 10
# Draws of noise in a run: with fewer it is soon over, and with more a pilot would be felt.
_FEWEST_DRAWS, _MOST_DRAWS = 5_000, 200_000
_FEWEST_STEPS, _MOST_STEPS = 3, 12  # of order 5, between two draws
_MOST_TIMES_WITH_EVENTS = 200_000


def default_solver(systems: Sequence[System], duration: float) -> Solver:
    """Return one solver that suits all the systems."""
    if not any(outline_of(system).has_white_noise() for system in systems):
        is_kicked = all(_gains_from_order_eight(system, duration) for system in systems)
        return Auto(order=8) if is_kicked else Auto()
    solvers = [noise_solver(system, duration) for system in systems]
    method = RK4 if all(isinstance(solver, RK4) for solver in solvers) else Heun
    return method(min(solver.dt for solver in solvers))


def _gains_from_order_eight(system: System, duration: float) -> bool:
    """Tell whether measurement noise leaves several steps of order 5 between two draws.

    Each draw starts a transient, which one step of order 8 can cross.
    """
    loop, values = loop_of(system), numbers(system)
    if loop is None or network_of(system) or "noise.period" not in values:
        return False
    draws = duration / min(values["noise.period"], values.get("sample_period", math.inf))
    if not _FEWEST_DRAWS <= draws <= _MOST_DRAWS:
        return False
    experiment = Experiment(system, duration, Auto())
    if not pieces_for(Auto(order=8), experiment.program, {}, is_network=False):
        return False
    job = dataclasses.replace(experiment.job(), solver=Adaptive(max_steps=int(_MOST_STEPS * draws)))
    pilot = job.run(experiment.inputs(np.arange(1))[0], 1)
    return bool(pilot["status"][0] == FINISHED and pilot["steps"][0] >= _FEWEST_STEPS * draws)


def default_times(experiment: Experiment, inputs: Inputs, rows: int, bar: Progress) -> np.ndarray:
    """Return evenly spaced times: every fixed step, or eight in the fastest swing of a state."""
    duration, most = experiment.duration, max(2, min(MAX_DEFAULT_TIMES, MAX_DEFAULT_VALUES // rows))
    if isinstance(experiment.solver, FixedStep):
        wanted = experiment.solver.dt
        spacing = wanted * math.ceil(duration / wanted / most - 1e-9)
        coarse = spacing > 10 * wanted
    elif experiment.host_callback:  # a pilot would call the law a second time
        period = float(np.min(inputs["sample_period"]))
        wanted = period / max(_TIMES_A_SAMPLE, math.ceil(1000 * period / duration))
        spacing = max(wanted, duration / most)
        coarse = spacing > period
    else:
        pilot = experiment.job(SwingMonitor()).run(inputs, 1, lambda done: bar.update(done / 2))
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
