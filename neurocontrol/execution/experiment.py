"""A system, a duration and a solver, checked and made ready for the engine."""

import dataclasses
import functools
import math
from collections.abc import Mapping

import numpy as np
from sympy import Expr

from neurocontrol.codegen.program import Program, generate
from neurocontrol.errors import refuse_if_too_large, whole_number
from neurocontrol.execution.delay_inputs import Delays
from neurocontrol.execution.draws import Sampler
from neurocontrol.execution.node_inputs import Nodes, node_streams
from neurocontrol.ir.model import Model
from neurocontrol.ir.passes.schedule import pieces, table_start
from neurocontrol.ir.symbols import (
    DELAY_SAMPLES,
    DURATION,
    NODES,
    PINNED,
    STREAM,
    WHITE,
    is_echo,
    is_shared_stream,
    nominal_values,
    white_noises_in,
)
from neurocontrol.kernel.batch import NUMBERS_A_TRIAL, Callback, Inputs, Job
from neurocontrol.kernel.coupling.means import Averager
from neurocontrol.kernel.delays.callback import HistoryBuffer
from neurocontrol.kernel.events.callback import Crossings
from neurocontrol.kernel.events.host_callback import TRIAL, Blocks, HostCallback
from neurocontrol.kernel.simd.random import keys
from neurocontrol.kernel.simd.width import MOST_LANES
from neurocontrol.kernel.steppers.auto import Auto
from neurocontrol.kernel.steppers.heun import Heun
from neurocontrol.kernel.steppers.solver import FixedStep, Solver, step_limit
from neurocontrol.model.components.external import python_law_in
from neurocontrol.model.components.instants import Instants
from neurocontrol.model.components.plant import Plant, neuron_of
from neurocontrol.model.components.ports import input_count
from neurocontrol.model.components.saturation import limit_paths
from neurocontrol.model.loops.loop import ClosedLoop, loop_of
from neurocontrol.model.loops.pinning import weights_of
from neurocontrol.model.system import System, outline_of
from neurocontrol.model.uncertainty import WHITE_LEVELS
from neurocontrol.model.values.immutable import numbers
from neurocontrol.model.values.parameters import POSITIVE
from neurocontrol.symbolic.delays import delays_in

_CHUNK_TRIALS, _CHUNK_NUMBERS = 4096, 2**21  # the most in one chunk, which is then 16 MiB
_MOST_DWELLS = 100_000  # in a run whose switching is sampled throughout; up to 2.5 times as many


def round_down(value: float) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten that is no larger."""
    exponent = math.floor(math.log10(value) + 1e-9)
    candidates = [float(f"{digit}e{exponent}") for digit in (1, 2, 5)]
    return max(c for c in candidates if c <= value * (1 + 1e-6))


class Experiment:
    """Everything that fixes a trial, apart from its index.

    ``equations`` that are derived from the system's may take the place of its own.
    """

    def __init__(
        self,
        system: System,
        duration: float,
        solver: Solver | None = None,
        seed: int = 0,
        equations: Model | None = None,
    ) -> None:
        self.system, self.outline = system, outline_of(system)
        self.equations = (
            self.outline.completed(equations) if equations else self.outline.equations()
        )
        self.duration = POSITIVE.number(duration, "duration")
        self.seed = whole_number(seed, "seed")
        if self.seed >= 2**63:
            raise ValueError(f"seed must be below 2**63, so that a file can hold it, not {seed}.")
        if not isinstance(solver, Solver | None):
            raise TypeError(
                "solver must be nc.Auto(), nc.Adaptive(), nc.Stiff(), nc.RK4(dt) or nc.Heun(dt), "
                f"not {solver!r}."
            )
        self.solver = solver or Auto()
        self.workers = 1  # the threads of one network; a study spreads its trials instead
        self.values = numbers(system)
        loop = loop_of(system)
        self.sampler = Sampler(loop) if loop else None
        tables = {
            path: pieces(trace).ravel() for path, trace in self.equations.values.traces.items()
        }
        starts = np.cumsum([0, *map(len, tables.values())])
        self.table = np.concatenate([*tables.values(), [0.0]])
        self.fixed = {table_start(p).name: float(s) for p, s in zip(tables, starts, strict=False)}
        self.fixed |= {DURATION.name: self.duration}
        self.fixed |= {noise.name: 0.0 for noise in white_noises_in(self.equations.rates.values())}
        self._instants = Instants(self.equations)
        self.program = self._generated(self.equations)
        self.host_callback = _host_callback(loop) if loop and self.program.named_rows else None
        self.nodes = (
            Nodes(self.equations, self.outline, self.program.pooled)
            if self.equations.networked
            else None
        )
        self.fixed |= {NODES.name: float(self.nodes.count)} if self.nodes else {}
        # Delays that have no place in the equations while they are 0.
        optional = () if equations else self.outline.optional_delays()
        self._absent = [path for path in optional if not self.outline.has_place_for(path)]
        self.delays = Delays(self.equations, self.program.past) if self.program.past else None
        self._history = 0.0  # its size, as far as the inputs so far show

    def _generated(self, equations: Model, measured: tuple[str, ...] = ()) -> Program:
        surfaces = not isinstance(self.solver, FixedStep)
        return generate(equations, surfaces=surfaces, measured=measured)

    @property
    def dwell(self) -> float:
        """The step at which switching is sampled where it cannot be located."""
        longest = vars(self.solver).get("max_step") or np.inf
        return float(min(round_down(self.duration / _MOST_DWELLS), longest))

    def job(
        self,
        *callbacks: Callback,
        signals: Mapping[str, Expr] | None = None,
        measured: tuple[str, ...] = (),
    ) -> Job:
        """Return the work for the engine.

        Either ``signals`` replace the ones that a run records, or the ``measured`` ones are probed.
        """
        program = self._generated(self.equations, measured) if measured else self.program
        if signals is not None:
            program = self._generated(dataclasses.replace(self.equations, signals=dict(signals)))
        scales = dict(self.equations.scales)
        callbacks += (self.host_callback,) if self.host_callback else ()
        callbacks += self.nodes.adapters if self.nodes else ()
        callbacks += (HistoryBuffer(program.past),) if program.past else ()
        callbacks += (Crossings(program.guards, self.dwell),) if program.guards else ()
        callbacks += (Averager(program.means),) if program.means else ()
        job = Job(program, self.solver, self.duration, callbacks, self.table, scales=scales)
        if not self.nodes:
            return job
        nodes, edges = self.nodes.count, self.nodes.edges
        return dataclasses.replace(job, nodes=nodes, edges=edges, workers=self.workers)

    def chunk_size(self, points: Inputs, extra: int = 0) -> int:
        """Return how many trials to hold at once, if each needs ``extra`` more numbers."""
        values = self.values | dict(points)
        line = np.max(values.get("delay", 0.0) / values.get("sample_period", np.inf))
        each = (self.program.rows + line * self.program.commands + extra) * (
            self.nodes.count + 32 if self.nodes else 1
        )
        refuse_if_too_large(each, "One trial", "Use a shorter delay, or fewer nodes.")
        if self.delays and self.host_callback:  # then every group has a history of its own
            return int(min(4 * MOST_LANES, _CHUNK_NUMBERS // (each + self._history)))
        return int(min(_CHUNK_TRIALS, _CHUNK_NUMBERS // each))

    def inputs(
        self,
        trials: np.ndarray,
        changes: Inputs | None = None,
        *,
        as_drawn: bool = False,
    ) -> tuple[dict[str, float | np.ndarray], dict[str, np.ndarray]]:
        """Return the kernel's numbers for some trials, and those of them that were drawn.

        ``changes`` sets paths before the mismatch applies, to one value or to one for each trial.
        With ``as_drawn`` they take the place of its draws instead.
        """
        values: dict[str, float | np.ndarray] = {**self.values, **self.fixed, **(changes or {})}
        drawn: dict[str, np.ndarray] = {}
        streams = trials
        if self.nodes:
            values |= self.nodes.values(values, self.seed, trials)
            streams = node_streams(trials, self.nodes.count)
        if self.sampler:
            known = self.values if as_drawn else values
            nominal = nominal_values(known)
            drawn = {} if as_drawn else self.sampler.draw(values, self.seed, trials, streams)
            values |= nominal | drawn
            self._check_loop(values)
            if self.nodes and (loop := loop_of(self.system)):
                values[PINNED.name] = weights_of(loop.pinned, self.nodes.population.nodes, values)
            if "sample_period" in values:
                values[DELAY_SAMPLES.name] = np.round(values["delay"] / values["sample_period"])
        elif self.nodes:
            self.outline.check(values)
        self._instants.check(values)
        self._check_delays(values)
        self._check_steps(values)
        values |= {TRIAL: trials} if self.host_callback else {}
        wanted = {name for name in self.program.inputs if name in STREAM}
        if self._is_noisy(values):
            self._check_white_noise()
        else:
            wanted -= set(self.program.noise_keys)
        for name in wanted:  # the nodes of a network all follow one reference
            channel = STREAM.rest(name)
            is_one = is_shared_stream(channel, has_common_law=self.outline.is_common)
            values[name] = keys(self.seed, trials if is_one else streams, channel)
        return values, drawn

    def _is_noisy(self, values: Inputs) -> bool:
        """Tell whether any trial may have white noise; a level of 0 draws noise to no effect."""
        noises = self.program.noises
        if WHITE.name in noises and any(np.any(values.get(p, 0)) for p in WHITE_LEVELS):
            return True
        has_own = any(name != WHITE.name and not is_echo(name) for name in noises)
        return has_own and (isinstance(self.solver, FixedStep) or self._has_white_noise)

    @functools.cached_property
    def _has_white_noise(self) -> bool:
        return self.outline.has_white_noise()

    def _check_loop(self, values: Inputs) -> None:
        self.outline.check(values)
        latest = np.max(values["switch_on"])
        if latest >= self.duration * (1 - 1e-10):
            raise ValueError(
                f"switch_on = {latest:g} is not before the end of the run, at {self.duration:g}: "
                "switch on earlier, or run for longer."
            )

    def _check_delays(self, values: dict[str, float | np.ndarray]) -> None:
        """Add each tap's delay to the values."""
        for path in self._absent:
            if np.any(values[path]):
                raise ValueError(
                    f"{path} is 0 in the system, so it cannot vary here: make it above 0."
                )
        if self.delays:
            values |= self.delays.inputs(values)

    def _check_steps(self, values: dict[str, float | np.ndarray]) -> None:
        periods: dict[str, float] = {}
        if self.outline.is_controlled:
            periods = {
                p: np.min(values[p]) for p in ("sample_period", "noise.period") if p in values
            }
        if isinstance(self.solver, FixedStep):
            periods["dt"] = self.solver.dt
        if self.delays:
            step = min([*periods.values(), vars(self.solver).get("max_step") or self.duration])
            nodes = self.nodes.count if self.nodes else 0
            self._history = self.delays.history_size(values, self.duration, step, nodes)
            values[NUMBERS_A_TRIAL] = self._history
        limit = step_limit(self.solver)
        for name, period in periods.items():
            if self.duration / period > limit:
                raise ValueError(
                    f"{name} = {period:g} means {self.duration / period:.3g} steps, and the "
                    f"solver's limit is {limit:,}: raise {name}, or the solver's max_steps."
                )

    def _check_white_noise(self) -> None:
        is_additive = self.has_additive_noise()
        names = "nc.RK4(dt) or nc.Heun(dt)" if is_additive else "nc.Heun(dt)"
        cure = f"Use {names}, or leave the solver out to have a step chosen."
        if not isinstance(self.solver, FixedStep):
            raise ValueError(
                "An adaptive solver cannot integrate white process noise, a diffusion or an "
                f"OrnsteinUhlenbeck signal: the path is too rough for its error estimate. {cure}"
            )
        for state, rate in self.equations.rates.items():
            gain = rate.diff(WHITE)
            if gain.has(WHITE) or (gain == 0 and rate.has(WHITE)):
                raise ValueError(
                    f"White process noise has no meaning here: the rate of {state} is not linear "
                    "in the input. Use a nc.Trace of noise as the disturbance instead."
                )
        if not is_additive and not isinstance(self.solver, Heun):
            raise ValueError(f"RK4 takes only additive noise, and here its gain varies. {cure}")

    def has_additive_noise(self) -> bool:
        """Tell whether the gain of white noise is the same in every state."""
        rates = self.equations.rates
        if white_noises_in(delays_in(rates.values())):
            raise ValueError(
                "White process noise cannot pass through nc.delayed, and here the input does. Give "
                "the loop the delay, as ClosedLoop(delay=...), or the plant a diffusion."
            )
        gains = (rate.diff(noise) for rate in rates.values() for noise in white_noises_in([rate]))
        return not any(gain.has(*rates) for gain in gains)


def _host_callback(loop: ClosedLoop) -> HostCallback | None:
    found, model = python_law_in(loop.controller), neuron_of(loop.model)
    if found is None:
        return None
    reference = loop.reference if isinstance(loop.reference, Plant) else None
    limits = tuple(limit_paths(loop.saturation, input_count(model)))
    model_path = "model" if model is loop.model else "model.neuron"
    return HostCallback(Blocks(found[1], model, reference), found[0], model_path, limits)
