"""The fixed step under white noise, which no error estimate can choose while the run goes on.

A pilot of a few trials must show two things. With the noise off, the step follows the path that
the default adaptive solver finds. With the noise on, it is short beside the time in which the
system answers a kick.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy

from neurocontrol.errors import warn
from neurocontrol.execution.experiment import Experiment, round_down
from neurocontrol.ir.derivatives import jacobian, lie_derivative
from neurocontrol.ir.model import Model
from neurocontrol.ir.passes.schedule import scheduled
from neurocontrol.ir.symbols import TIME, WHITE, white_noises_in
from neurocontrol.kernel.batch import Inputs
from neurocontrol.kernel.frame import FINISHED
from neurocontrol.kernel.observers.recorder import Recorder, SwingMonitor
from neurocontrol.kernel.steppers.auto import Auto
from neurocontrol.kernel.steppers.heun import Heun
from neurocontrol.kernel.steppers.rk4 import RK4
from neurocontrol.kernel.steppers.solver import FixedStep, Solver
from neurocontrol.model.components.ports import has_diffusion
from neurocontrol.model.loops.loop import loop_of
from neurocontrol.model.networks.network import Network, network_of
from neurocontrol.model.system import System, is_controlled, outline_of
from neurocontrol.model.uncertainty import WHITE_LEVELS, Noise
from neurocontrol.model.values.immutable import numbers
from neurocontrol.symbolic.delays import frozen, undelayed
from neurocontrol.symbolic.evaluation import numeric
from neurocontrol.symbolic.tracing import symbol

_TRIALS, _INSTANTS = np.arange(16), 256  # one group of lanes costs no more than one trial
# The step, as a share of a time constant. The variance that noise builds up is short by a twelfth
# of the share's square.
_TYPICAL_SHARE, _WORST_SHARE = 0.125, 1.0
_PATH_ERROR = 0.01  # of each state's range
# Chaos and drifting phase defeat any solver in the end. Then it is enough to stay within this
# multiple of the error of the default adaptive solver.
_BESIDE_ADAPTIVE = 1e4
# A study's many trials reach places that the pilot's few do not. So it also runs with noise this
# many times as loud, and the step must be a share of the shortest time in which a kick then decays.
_LOUDER, _STEEPEST_SHARE = 2.0, 0.25
# The share of the instants that may stray: a reset that is a little late is far off for a moment.
_BESIDE_A_RESET = 0.02
_SCATTER = 1.25  # the pilot's own, which is no reason for a shorter step
_FINER_FOR_EVENTS = 10  # in a network they wait for the end of a step, so half a step on average
_MOST_REFINED = 100  # times shorter than the first guess: beyond that the cost is the user's choice


def noise_solver(system: System, duration: float) -> FixedStep:
    """Return `RK4` if the noise is additive and else `Heun`, with a step that is accurate."""
    experiment = Experiment(system, duration, Heun(duration))
    method = RK4 if experiment.has_additive_noise() else Heun
    network = network_of(system)
    if network is None:
        return _Pilot(experiment, method, {}).solver()
    steps = [pilot.solver().dt for pilot in _lone_nodes(system, network, duration, method)]
    if experiment.equations.triggers:
        steps = [round_down(step / _FINER_FOR_EVENTS) for step in steps]
    return method(min(*steps, _coupled_step(system, network, duration)))


def _lone_nodes(
    system: System, network: Network, duration: float, method: type[FixedStep]
) -> Iterator["_Pilot"]:
    """Yield pilots for one neuron of a network under its noise: with the controller, and free."""
    values = numbers(system)
    level = math.hypot(*(values.get(path, 0.0) for path in WHITE_LEVELS))
    if whole := loop_of(system):
        noise = (whole.noise or Noise()).replace(process=level)
        is_common = outline_of(whole).is_common
        alone = {"common": False} if is_common else {}
        loop = whole.replace(alone, plant=network.neuron, pinned=None, mismatch=None, noise=noise)
        yield _Pilot(Experiment(loop, duration, Heun(duration)), method, {})
        if whole.pinned is None and not is_common:  # then no neuron moves freely
            return
    driven = outline_of(network.neuron).equations(symbol("noise.process") * WHITE)
    experiment = Experiment(network.neuron, duration, Heun(duration), equations=driven)
    # A parameter that differs from node to node may be the size of the neuron's own noise.
    largest = {k: float(max(v, key=abs)) for k, v in (network.parameters or {}).items()}
    own = largest if has_diffusion(network.neuron) else {}
    yield _Pilot(experiment, method, {"noise.process": level} | own)


def _coupled_step(system: System, network: Network, duration: float) -> float:
    """Return a step that resolves the coupling, from a loose run that only stability limits."""
    stirred = network.replace(initial=None)  # equal starts would never show the coupling
    system = system.replace(plant=stirred) if is_controlled(system) else stirred
    experiment = Experiment(system, duration, Heun(duration))
    job = dataclasses.replace(experiment.job(), solver=Auto(rtol=1e-3))
    result = job.run(_without_white_noise(experiment, experiment.inputs(_TRIALS[:1])[0]), 1)
    typical = result["reached"][0] / max(result["steps"][0], 1) or duration
    stability_limit = 3.3  # time constants in a step
    return round_down(2 * _TYPICAL_SHARE * typical / stability_limit)


def _without_white_noise(experiment: Experiment, inputs: Inputs) -> Inputs:
    return {k: value for k, value in inputs.items() if k not in experiment.program.noise_keys}


@dataclass(frozen=True)
class _Paths:
    values: np.ndarray  # (trial, state or held value, instant); NaN beyond a trial's end
    finished: np.ndarray
    swing_time: float


class _Pilot:
    def __init__(
        self, experiment: Experiment, method: type[FixedStep], changes: dict[str, float]
    ) -> None:
        self.method, self.duration = method, experiment.duration
        self.noisy = experiment.inputs(_TRIALS, changes)[0]
        self.quiet = _without_white_noise(experiment, self.noisy)
        equations = scheduled(dataclasses.replace(experiment.equations, signals={}))
        self.states, self.resets = len(equations.rates), bool(equations.triggers)
        # Multiples of the golden ratio cannot keep step with a rhythm.
        self.times = self.duration * np.sort(np.arange(_INSTANTS) * 0.6180339887 % 1)
        signals = {s.name: s for s in [*equations.rates, *equations.held]}
        self.job = experiment.job(Recorder(self.times), SwingMonitor(), signals=signals)
        self.field = _Field(equations.mapped(frozen), self.times, self.noisy)
        # A delayed term may answer a kick as fast as it would without its delay.
        prompt = equations.mapped(undelayed)
        self.prompt = _Field(prompt, self.times, self.noisy) if experiment.delays else self.field

    def _run(self, solver: Solver, inputs: Inputs, noise_intensity: float = 1.0) -> _Paths:
        result = dataclasses.replace(self.job, solver=solver, noise_intensity=noise_intensity).run(
            inputs, len(_TRIALS)
        )
        finished, values = result["status"] == FINISHED, result["recording"]
        # What a trial does just before it fails says nothing about the step that others need.
        failing = ~finished[:, None] & (self.times > result["reached"][:, None] / 2)
        values = np.where(failing[:, None], np.nan, values)
        return _Paths(values, finished, result["swing_time"][finished].min(initial=math.inf))

    def solver(self) -> FixedStep:
        exact, usual = (self._run(Auto(rtol), self.quiet) for rtol in (1e-10, 1e-8))
        truth = exact.values[:, : self.states]
        ranges = np.fmax.reduce(truth, axis=2) - np.fmin.reduce(truth, axis=2)
        drift = np.fmax.accumulate(np.abs(usual.values[:, : self.states] - truth), axis=2)
        rounding = 1e-9 * np.abs(truth)
        allowed = _PATH_ERROR * ranges[..., None] + _BESIDE_ADAPTIVE * drift + rounding
        # The rise to a reset may be of any steepness, and is over too soon to matter.
        longest = min(self.duration / 1000, math.inf if self.resets else usual.swing_time / 10)
        longest = min(longest, self.field.longest_step(usual.values, math.inf))
        if self.prompt is not self.field:
            longest = min(longest, self.prompt.longest_step(usual.values, math.inf))
        shortest = round_down(longest / _MOST_REFINED)
        while True:
            solver = self.method(round_down(max(longest, shortest)))
            found, longest = self._run(solver, self.quiet), 0.9 * solver.dt
            strays = (np.abs(found.values[:, : self.states] - truth) > allowed).any(axis=1)
            if strays.mean() > _BESIDE_A_RESET * self.resets:
                fault = "stray from the path that an adaptive solver finds without the noise"
            elif np.any(exact.finished & ~found.finished):
                fault = "diverge where an adaptive solver does not"
            elif _SCATTER * (needed := self._step_under_noise(solver)) < solver.dt:
                fault, longest = "miss how fast the system answers the noise", needed
            else:
                return solver
            if solver.dt <= shortest:
                break
        warn(
            f"No step was shown to be accurate under the white noise: even {solver!r} may {fault}. "
            "That one is used. Compare its results with those of a shorter step, and then name "
            "the solver."
        )
        return solver

    def _step_under_noise(self, solver: FixedStep) -> float:
        """Return the longest step that runs with this solver show no reason against."""
        dt, field, values = solver.dt, self.field, self._run(solver, self.noisy).values
        longest = min(field.longest_step(values, dt), field.longest_for_error(values))
        if _SCATTER * longest < dt:
            return longest
        loud = self._run(solver, self.noisy, _LOUDER)
        if not loud.finished.all():  # that may be the step's fault, or the system's
            finer = self._run(self.method(dt / 4), self.noisy, _LOUDER)
            if finer.finished.sum() > loud.finished.sum():
                return dt / 2
            loud = finer
        longest = min(longest, field.longest_when_steepest(loud.values))
        return longest if field.is_nearly_linear(values, dt) else min(longest, dt / 2)


class _Field:
    """The rates and their Jacobian, at a pilot's recorded instants."""

    def __init__(self, equations: Model, times: np.ndarray, inputs: Inputs) -> None:
        # Every noise gets the same kick.
        alike = dict.fromkeys(white_noises_in(equations.rates.values()), WHITE)
        equations = equations.mapped(lambda expression: sympy.sympify(expression).xreplace(alike))
        rates, varying = list(equations.rates.values()), [*equations.rates, *equations.held]
        # A loop's error and its rate, and whether they count as controlled and as steady.
        watched = []
        if equations.probes:
            error = equations.probes[0]
            change = lie_derivative(error, equations.rates)
            watched = [error, change, *equations.gates[:2]]
        used = set().union(*(each.free_symbols for each in [*rates, *watched]))
        constants = list(used - {TIME, WHITE, *varying})
        symbols = [WHITE, *varying, TIME, *constants]
        self.fixed = [times, *(np.reshape(inputs[c.name], (-1, 1)) for c in constants)]
        self.size, self._rates = len(rates), numeric(symbols, rates)
        self._jacobian = numeric(symbols, jacobian(rates, equations.rates))
        self._watched = numeric(symbols, watched) if watched else None
        self._resets = bool(equations.triggers)
        self._driven = [i for i, rate in enumerate(rates) if rate.has(WHITE)]

    def rates(self, values: np.ndarray, white: float = 0.0) -> np.ndarray:
        """Return (trial, state, instant)."""
        return self._rates(white, *values.swapaxes(0, 1), *self.fixed).swapaxes(0, 1)

    def jacobian(self, values: np.ndarray, white: float = 0.0) -> np.ndarray:
        """Return (trial, instant, rate, state)."""
        entries = self._jacobian(white, *values.swapaxes(0, 1), *self.fixed)
        return np.moveaxis(entries, 0, -1).reshape(len(values), -1, self.size, self.size)

    def _speeds(self, rates: np.ndarray) -> np.ndarray:
        """Return the sizes of rates, without those of an escape that a reset is about to end."""
        return np.where(self._resets & (rates.real > 0), np.abs(rates.imag), np.abs(rates))

    def longest_step(self, values: np.ndarray, dt: float) -> float:
        """Return the step that the time constants allow, under a typical kick of a step ``dt``."""
        matrices = self.jacobian(values, 1 / math.sqrt(dt))
        known = np.isfinite(matrices).all(axis=(2, 3)) & np.isfinite(values).all(axis=1)
        longest = math.inf
        for trial, valid in zip(matrices, known, strict=True):
            rates = self._speeds(np.linalg.eigvals(trial[valid])).max(axis=1, initial=0.0)
            if rates.any():
                # Noise builds up a variance of 1/rate, so the slow spells count for more; but not
                # without bound, since they do not last.
                rates = np.maximum(rates, rates.mean() / 4)
                typical = math.sqrt(rates.sum() / np.sum(1 / rates))
                longest = min(longest, _TYPICAL_SHARE / typical, _WORST_SHARE / rates.max())
        return longest

    def longest_when_steepest(self, values: np.ndarray) -> float:
        """Return the step for the place where the states that noise drives answer it fastest."""
        rates = self._speeds(self.jacobian(values)[..., self._driven, self._driven])
        known = np.isfinite(rates) & np.isfinite(values).all(axis=1)[..., None]
        fastest = float(rates.max(initial=0.0, where=known))
        return _STEEPEST_SHARE / fastest if fastest else math.inf

    def longest_for_error(self, values: np.ndarray) -> float:
        """Return the step in which a loop's error drifts by a share of its size.

        The Jacobian does not show this where the law acts through held samples.
        """
        if self._watched is None:
            return math.inf
        error, change, *windows = self._watched(0.0, *values.swapaxes(0, 1), *self.fixed)
        longest = math.inf
        for window in windows:
            known = (window != 0) & np.isfinite(error + change)
            size, speed = (math.hypot(*each[known]) for each in (error, change))
            if size and speed:
                longest = min(longest, _TYPICAL_SHARE * size / speed)
        return longest

    def is_nearly_linear(self, values: np.ndarray, dt: float) -> bool:
        """Tell whether the Jacobian foresees what a step's kick does, as it cannot at a switch."""
        with np.errstate(all="ignore"):
            rates = self.rates(values)
            kick = (self.rates(values, 1 / math.sqrt(dt)) - rates) * dt
            kick[..., ::2] *= -1
            kicked = values.copy()
            kicked[:, : self.size] += kick
            linear = np.einsum("ktij,kjt->kit", self.jacobian(values), kick)
            surprise = (self.rates(kicked) - rates - linear) * dt
            known = np.isfinite(surprise + kick)
            surprise, kick = (np.sum(a * a, axis=(0, 2), where=known) for a in (surprise, kick))
        return bool(np.all((surprise <= _TYPICAL_SHARE**2 * kick) | (kick == 0)))
