"""Choices made from a pilot run: the times to record, and the step under white noise."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from neurocontrol.compile.frame import FINISHED
from neurocontrol.compile.schedule import scheduled
from neurocontrol.model.functions import numeric
from neurocontrol.model.loop import ClosedLoop
from neurocontrol.model.network import Network, network_of, neuron_of
from neurocontrol.model.record import numbers
from neurocontrol.model.signals import TIME
from neurocontrol.model.uncertainty import NOISE_LEVELS, WHITE_LEVELS
from neurocontrol.solvers.auto import Auto
from neurocontrol.solvers.heun import Heun
from neurocontrol.solvers.recorder import Recorder, Surveyor
from neurocontrol.solvers.solver import FixedStep, Solver
from neurocontrol.studies.experiment import Experiment, System
from neurocontrol.studies.progress import Progress

MAX_DEFAULT_TIMES = 2_000_000
MAX_DEFAULT_VALUES = 50_000_000
_FIRST_TRIAL = np.zeros(1, int)


def default_solver(systems: Sequence[System], duration: float) -> Solver:
    """Return one solver that suits all the systems."""
    if any(map(_has_white_noise, systems)):
        return Heun(min(map(noise_step, systems, [duration] * len(systems))))
    return Auto()


def _has_white_noise(system: Any) -> bool:
    if not isinstance(system, ClosedLoop | Network):
        return False
    values, drawn = numbers(system), system._mismatched() if isinstance(system, ClosedLoop) else ()
    return any(values.get(path) or path in drawn for path in WHITE_LEVELS)


def _round_down(value: float) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten that is no larger."""
    exponent = math.floor(math.log10(value) + 1e-9)
    candidates = [float(f"{digit}e{exponent}") for digit in (1, 2, 5)]
    return max(c for c in candidates if c <= value * (1 + 1e-6))


def noise_step(system: Any, duration: float) -> float:
    """Return a tenth of the shortest time constant that the noise-free nominal system meets.

    That comes from the Jacobian along the run: the pilot's own steps would say nothing about a
    loop that rests until noise stirs it. For a network they add the effect of the coupling.
    """
    changes: dict[str, Any] = {p: 0 for p in numbers(system) if p in NOISE_LEVELS}
    is_loop = isinstance(system, ClosedLoop)
    quiet = system.replace(changes | ({"mismatch": None} if is_loop else {}))
    pilot = Experiment(quiet, duration)
    if network_of(system):
        result = pilot.job().run(pilot.inputs(_FIRST_TRIAL)[0], 1)
        typical = result["reached"][0] / max(result["steps"][0], 1) or duration
        neuron = neuron_of(quiet)
        alone = quiet.replace(plant=neuron, pinned=None) if is_loop else neuron
        return min(noise_step(alone, duration), _round_down(typical / 5))
    inputs, _ = pilot.inputs(_FIRST_TRIAL)
    equations = scheduled(pilot.equations)
    varying = [*equations.rates, *equations.held]
    times = np.linspace(0, duration, 2001)
    job = pilot.job(Recorder(times), Surveyor(), signals={s.name: s for s in varying})
    result = job.run(inputs, 1)
    reached = result["recording.count"][0]

    rates = list(equations.rates.values())
    constants = list(set().union(*(rate.free_symbols for rate in rates)) - {TIME, *varying})
    jacobian = numeric(
        [TIME, *varying, *constants],
        [rate.diff(state) for rate in rates for state in equations.rates],
    )(times[:reached], *result["recording"][0, :, :reached], *(inputs[c.name] for c in constants))
    matrices = jacobian.T.reshape(-1, len(rates), len(rates))
    matrices = matrices[np.isfinite(matrices).all(axis=(1, 2))]
    fastest = np.abs(np.linalg.eigvals(matrices)).max(initial=0.0)
    swing = result["swing_time"][0] if result["status"][0] == FINISHED else math.inf
    return _round_down(min(duration / 1000, 0.1 / max(fastest, 1e-300), swing / 10))


def default_times(
    experiment: Experiment, inputs: dict[str, float], rows: int, bar: Progress
) -> np.ndarray:
    """Return evenly spaced times: every fixed step, or eight in the fastest swing of a state."""
    duration, most = experiment.duration, max(2, min(MAX_DEFAULT_TIMES, MAX_DEFAULT_VALUES // rows))
    if isinstance(experiment.solver, FixedStep):
        wanted = experiment.solver.dt
        spacing = wanted * math.ceil(duration / wanted / most - 1e-9)
        coarse = spacing > 10 * wanted
    else:
        pilot = experiment.job(Surveyor()).run(inputs, 1, lambda done: bar.update(done / 2))
        if pilot["status"][0] != FINISHED:
            return np.linspace(
                0, pilot["reached"][0], min(10_001, most) if pilot["reached"][0] else 1
            )
        wanted = min(duration / 1000, pilot["swing_time"].min() / 8)
        spacing = max(_round_down(wanted), duration / most)
        coarse = spacing > 4 * wanted
    if coarse:
        warnings.warn(
            f"The default recording is limited to {most:,} instants, {spacing:g} "
            "apart, which may not resolve the fastest changes. The metrics are not affected. "
            "Pass times=... to choose the instants.",
            stacklevel=4,
        )
    count = math.ceil(duration / spacing - 1e-9)
    # Dividing by a whole number gives 0.3 where multiplying gives 0.30000000000000004.
    rate = 1 / spacing
    steps = np.arange(count)
    even = steps / round(rate) if abs(rate - round(rate)) < 1e-9 * rate else steps * spacing
    return np.append(even, duration)
