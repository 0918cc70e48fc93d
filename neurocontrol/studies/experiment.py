"""A system, a duration and a solver, checked and made ready for the engine."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from neurocontrol.compile.program import generate
from neurocontrol.compile.random import keys
from neurocontrol.compile.schedule import pieces, table_start
from neurocontrol.errors import refuse_if_too_large, whole_number
from neurocontrol.model.equations import DURATION, WHITE, Equations, stream
from neurocontrol.model.loop import ClosedLoop
from neurocontrol.model.network import Network, network_of, neuron_of
from neurocontrol.model.parameters import POSITIVE
from neurocontrol.model.plant import Plant, stated_scale
from neurocontrol.model.record import numbers
from neurocontrol.model.signals import traces_in
from neurocontrol.model.uncertainty import WHITE_LEVELS
from neurocontrol.model.wiring import DELAY_SAMPLES, wire_loop, wire_network, wire_plant
from neurocontrol.solvers.auto import Auto
from neurocontrol.solvers.batch import Job, Watcher
from neurocontrol.solvers.heun import Heun
from neurocontrol.solvers.solver import FixedStep, Solver
from neurocontrol.studies.draws import Sampler
from neurocontrol.studies.nodes import Nodes, node_streams

System = Plant | ClosedLoop | Network


def equations_of(system: Any) -> Equations:
    """Trace a system afresh: its methods may read globals that have changed since last time."""
    if isinstance(system, ClosedLoop):
        return wire_loop(system)
    if isinstance(system, Plant):
        return wire_plant(system)
    if isinstance(system, Network):
        return wire_network(system)
    hint = f" Call the class: {system.__name__}()." if isinstance(system, type) else ""
    raise TypeError(f"The system must be a plant, a ClosedLoop or a Network, not {system!r}.{hint}")


def outputs_of(system: System) -> dict[str, Plant]:
    """Return the state that is the output of each neuron, the plant's first, with that neuron."""
    if not isinstance(system, ClosedLoop):
        return {next(iter(system.states)): neuron_of(system)}
    plant, reference = system._outputs()
    is_neuron = isinstance(system.reference, Plant)
    return {plant: neuron_of(system)} | ({reference: system.reference} if is_neuron else {})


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
        equations: Equations | None = None,
    ) -> None:
        self.system, self.equations = system, equations or equations_of(system)
        self.duration = POSITIVE.number(duration, "duration")
        self.seed = whole_number(seed, "seed")
        if self.seed >= 2**63:
            raise ValueError(f"seed must be below 2**63, so that a file can hold it, not {seed}.")
        if not isinstance(solver, Solver | None):
            raise TypeError(
                "solver must be nc.Auto(), nc.Adaptive(), nc.RK4(dt) or nc.Heun(dt), "
                f"not {solver!r}."
            )
        self.solver = solver or Auto()
        self.values = numbers(system)
        self.sampler = Sampler(system) if isinstance(system, ClosedLoop) else None
        tables = {path: pieces(trace).ravel() for path, trace in traces_in(system).items()}
        starts = np.cumsum([0, *map(len, tables.values())])
        self.table = np.concatenate([*tables.values(), [0.0]])
        self.fixed = {table_start(p).name: float(s) for p, s in zip(tables, starts, strict=False)}
        self.fixed |= {DURATION.name: self.duration, WHITE.name: 0.0}
        self.program = generate(self.equations)
        network = network_of(system) if self.equations.networked else None
        self.nodes = Nodes(system, network) if network else None

    def job(self, *watchers: Watcher, signals: Mapping[str, Any] | None = None) -> Job:
        """Return the work for the engine; ``signals`` replace the ones that a run records."""
        program = self.program
        if signals is not None:
            program = generate(dataclasses.replace(self.equations, signals=dict(signals)))
        stated = {state: stated_scale(plant) for state, plant in outputs_of(self.system).items()}
        scales = {state: scale for state, scale in stated.items() if scale}
        job = Job(program, self.solver, self.duration, watchers, self.table, scales=scales)
        if not self.nodes:
            return job
        parts: dict[str, Any] = {"nodes": self.nodes.count, "layouts": self.nodes.layouts}
        return dataclasses.replace(job, watchers=(*watchers, *self.nodes.adapters), **parts)

    def chunk_size(self, points: Mapping[str, Any], extra: int = 0) -> int:
        """Return how many trials to hold at once, if each needs ``extra`` more numbers."""
        values = self.values | dict(points)
        line = np.max(values.get("delay", 0.0) / values.get("sample_period", np.inf))
        each = (self.program.rows + line + extra) * (self.nodes.count + 32 if self.nodes else 1)
        refuse_if_too_large(each, "One trial", "Use a shorter delay, or fewer nodes.")
        return int(min(4096, 2**21 // each))

    def inputs(
        self,
        trials: np.ndarray,
        changes: Mapping[str, Any] | None = None,
        *,
        as_drawn: bool = False,
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the kernel's numbers for some trials, and those of them that were drawn.

        ``changes`` sets paths before the mismatch applies, to one value or to one for each trial.
        With ``as_drawn`` they take the place of its draws instead.
        """
        values = self.values | self.fixed | dict(changes or {})
        drawn: dict[str, Any] = {}
        streams = trials
        if self.nodes:
            values |= self.nodes.values(values, self.seed, trials)
            streams = node_streams(trials, self.nodes.count)
        if isinstance(self.system, ClosedLoop) and self.sampler:
            known = self.values if as_drawn else values
            nominal = {f"@nominal.{p}": v for p, v in known.items() if p.startswith("reference.")}
            drawn = {} if as_drawn else self.sampler.draw(values, self.seed, trials, streams)
            values |= nominal | drawn
            self._check_loop(self.system, values)
            if self.system.sample_period:
                values[DELAY_SAMPLES.name] = np.round(values["delay"] / values["sample_period"])
        self._check_steps(values)
        channels = [c for c in ("measurement", "relative") if stream(c).name in self.program.inputs]
        if WHITE.name in self.program.inputs and any(
            np.any(values.get(p, 0)) for p in WHITE_LEVELS
        ):
            self._check_white_noise()
            channels.append("process")
        return values | {stream(c).name: keys(self.seed, streams, c) for c in channels}, drawn

    def _check_loop(self, loop: ClosedLoop, values: Mapping[str, Any]) -> None:
        loop._check_together(values)
        latest = np.max(values["switch_on"])
        if latest >= self.duration * (1 - 1e-10):
            raise ValueError(
                f"switch_on = {latest:g} is not before the end of the run, at {self.duration:g}: "
                "switch on earlier, or run for longer."
            )

    def _check_steps(self, values: Mapping[str, Any]) -> None:
        periods = {}
        if isinstance(self.system, ClosedLoop):
            periods = {
                p: np.min(values[p]) for p in ("sample_period", "noise.period") if p in values
            }
        if isinstance(self.solver, FixedStep):
            periods["dt"] = self.solver.dt
        limit = vars(self.solver)["max_steps"]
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
                "An adaptive solver cannot integrate white process noise: the path is too rough "
                f"for its error estimate. {cure}"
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
        return not any(rate.diff(WHITE).has(*rates) for rate in rates.values())
