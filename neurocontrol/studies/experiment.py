"""A system, a duration and a solver, checked and made ready for the engine."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from neurocontrol.compile.program import generate
from neurocontrol.compile.random import keys
from neurocontrol.compile.schedule import pieces, table_start
from neurocontrol.errors import whole_number
from neurocontrol.model.blocks import Plant
from neurocontrol.model.equations import DURATION, WHITE, Equations, stream
from neurocontrol.model.loop import ClosedLoop
from neurocontrol.model.parameters import POSITIVE
from neurocontrol.model.record import numbers
from neurocontrol.model.signals import traces_in
from neurocontrol.model.wiring import DELAY_SAMPLES, wire_loop, wire_plant
from neurocontrol.solvers.adaptive import Adaptive
from neurocontrol.solvers.batch import Job, Watcher
from neurocontrol.solvers.heun import Heun
from neurocontrol.solvers.solver import FixedStep, Solver
from neurocontrol.studies.draws import Sampler

System = Plant | ClosedLoop


def equations_of(system: Any) -> Equations:
    """Trace a system afresh: its methods may read globals that have changed since last time."""
    if isinstance(system, ClosedLoop):
        return wire_loop(system)
    if isinstance(system, Plant):
        return wire_plant(system)
    hint = f" Call the class: {system.__name__}()." if isinstance(system, type) else ""
    raise TypeError(f"The system must be a plant or a ClosedLoop, not {system!r}.{hint}")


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
                f"solver must be nc.Adaptive(), nc.RK4(dt) or nc.Heun(dt), not {solver!r}."
            )
        self.solver = solver or Adaptive()
        self.values = numbers(system)
        self.sampler = Sampler(system) if isinstance(system, ClosedLoop) else None
        tables = {path: pieces(trace).ravel() for path, trace in traces_in(system).items()}
        starts = np.cumsum([0, *map(len, tables.values())])
        self.table = np.concatenate([*tables.values(), [0.0]])
        self.fixed = {table_start(p).name: float(s) for p, s in zip(tables, starts, strict=False)}
        self.fixed |= {DURATION.name: self.duration, WHITE.name: 0.0}
        self.program = generate(self.equations)

    def job(self, *watchers: Watcher, signals: Mapping[str, Any] | None = None) -> Job:
        """Return the work for the engine; ``signals`` replace the ones that a run records."""
        program = self.program
        if signals is not None:
            program = generate(dataclasses.replace(self.equations, signals=dict(signals)))
        return Job(program, self.solver, self.duration, watchers, self.table)

    def chunk_size(self, points: Mapping[str, Any], extra: int = 0) -> int:
        """Return how many trials to hold at once, if each needs ``extra`` more numbers."""
        values = self.values | dict(points)
        line = np.max(values.get("delay", 0.0) / values.get("sample_period", np.inf))
        return int(min(4096, 2**21 // (self.program.rows + line + extra)))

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
        if not isinstance(self.system, ClosedLoop) or self.sampler is None:
            self._check_steps(values)
            return values, {}
        known = self.values if as_drawn else values
        nominal = {f"@nominal.{p}": v for p, v in known.items() if p.startswith("reference.")}
        drawn = {} if as_drawn else self.sampler.draw(values, self.seed, trials)
        values |= nominal | drawn
        self._check_loop(self.system, values)
        self._check_steps(values)
        if self.system.sample_period:
            values[DELAY_SAMPLES.name] = np.round(values["delay"] / values["sample_period"])
        if self.system.noise:
            channels = ["measurement", "relative"]
            if np.any(values["noise.process"]) and WHITE.name in self.program.inputs:
                self._check_white_noise()
                channels.append("process")
            values |= {stream(name).name: keys(self.seed, trials, name) for name in channels}
        return values, drawn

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
        if not isinstance(self.solver, Heun):
            raise ValueError(
                f"{type(self.solver).__name__} cannot integrate white process noise: the path is "
                "too rough for its error estimate and its order. Use nc.Heun(dt), or leave the "
                "solver out to have a step chosen."
            )
        for state, rate in self.equations.rates.items():
            gain = rate.diff(WHITE)
            if gain.has(WHITE) or (gain == 0 and sympy.expand(rate).has(WHITE)):
                raise ValueError(
                    f"White process noise has no meaning here: the rate of {state} is not linear "
                    "in the input. Use a nc.Trace of noise as the disturbance instead."
                )
