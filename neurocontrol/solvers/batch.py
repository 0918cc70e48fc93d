"""Lay a set of trials out in lanes, and run them."""

import ctypes
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from neurocontrol.compile.cache import compiled, entry_point
from neurocontrol.compile.frame import EQUATION, RUNNING, UNUSED, Frame, Hook
from neurocontrol.compile.lanes import ROWS, WIDTH
from neurocontrol.compile.memory import addresses, aligned_zeros
from neurocontrol.compile.program import Program
from neurocontrol.model.equations import WHITE, stream
from neurocontrol.model.wiring import DELAY_SAMPLES
from neurocontrol.solvers.driver import Queue, advance
from neurocontrol.solvers.solver import PROBES, Solver

_SLICE = 500_000  # steps × states between two returns to Python: some tens of milliseconds
_Advance = ctypes.CFUNCTYPE(None, ctypes.c_void_p)  # a call through ctypes releases the GIL


class Watcher:
    """The Python side of a hook: it sets the hook's records up, and reads them afterwards."""

    def attach(self, batch: "Batch") -> Any:
        """Add the hook to a batch; return all that must stay alive while it runs."""
        raise NotImplementedError

    def read(self, batch: "Batch", attached: Any) -> dict[str, np.ndarray]:
        """Return results whose first axis is the trial."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Job:
    """What all trials of a simulation have in common. It is plain data, and can be pickled."""

    program: Program
    solver: Solver
    duration: float
    watchers: tuple[Watcher, ...] = ()
    table: np.ndarray = field(default_factory=lambda: np.zeros(1))

    @property
    def group(self) -> int:
        """How many trials run side by side."""
        return WIDTH

    def run(
        self,
        inputs: Mapping[str, Any],
        trials: int,
        report: Callable[[float], None] = lambda trials_done: None,
    ) -> dict[str, np.ndarray]:
        """Run trials; each input is one number, or has one for each trial.

        ``report`` is called every few tens of milliseconds, and may raise to stop the work.
        Besides the watchers' results there are "status", "reached", "steps" and "state".
        """
        batch = Batch(self, inputs, trials)
        attached = [watcher.attach(batch) for watcher in self.watchers]
        batch.advance(report)
        results = {
            "status": batch.by_trial(batch.frames["status"]),
            "reached": batch.by_trial(batch.frames["t"]),
            "steps": batch.by_trial(batch.frames["steps"]),
            "state": batch.by_trial(batch.x),
        }
        for watcher, own in zip(self.watchers, attached, strict=True):
            results |= watcher.read(batch, own)
        return results


class Batch:
    """The memory of some trials: a frame for each group of ``WIDTH``."""

    def __init__(self, job: Job, inputs: Mapping[str, Any], trials: int) -> None:
        self.job, self.program, self.trials = job, job.program, trials
        self.groups = -(-trials // WIDTH)
        program, solver, size = job.program, job.solver, len(job.program.states)
        line = int(np.max(inputs.get(DELAY_SAMPLES.name, 0))) + 1
        self.x = aligned_zeros((self.groups, size, WIDTH))
        self.p = aligned_zeros((self.groups, program.rows + line, WIDTH))
        self.gates = aligned_zeros((self.groups, program.gates, WIDTH))
        # Groups run one after another, so they share the scratch rows.
        self.work = aligned_zeros(((2 + solver._slopes) * size, WIDTH))
        self.nodes = aligned_zeros((4 * PROBES, WIDTH))
        for row, name in enumerate(program.inputs):
            self.p[:, row] = self.by_lane(inputs[name])

        stepper = type(solver)
        white_key = inputs.get(stream("process").name)
        fields = {name: compiled(program.source, name, EQUATION) for name in _EQUATIONS} | {
            "size": size,
            "probed": program.probed,
            "table": job.table.ctypes.data,
            "attempt": entry_point(stepper._attempt, Frame.pointer),
            "interpolate": entry_point(stepper._interpolate, Frame.pointer, ROWS, ROWS),
            "duration": job.duration,
            "max_steps": vars(solver)["max_steps"],
            "white": -1 if white_key is None else program.inputs.index(WHITE.name),
            "white_key": 0.0 if white_key is None else self.by_lane(white_key),
            "x": addresses(self.x),
            "p": addresses(self.p),
            "gates": addresses(self.gates),
            "work": self.work.ctypes.data,
            "nodes": self.nodes.ctypes.data,
            "smooth": 1,
            "status": self.by_lane(np.full(trials, RUNNING), padding=UNUSED),
        }
        self.frames = Frame.allocate(self.groups)
        for name, value in (fields | solver._settings(job.duration, program.uses_time)).items():
            self.frames[name] = value

    def by_lane(self, values: Any, padding: float | None = None) -> Any:
        """Arrange one number, or one for each trial, as (group, lane)."""
        if np.ndim(values) == 0:
            return values
        padded = np.full(self.groups * WIDTH, values[-1] if padding is None else padding, float)
        padded[: self.trials] = values
        return padded.reshape(self.groups, WIDTH)

    def by_trial(self, lanes: np.ndarray) -> np.ndarray:
        """Arrange (group, ..., lane) as (trial, ...)."""
        return np.moveaxis(lanes, -1, 1).reshape(-1, *lanes.shape[1:-1])[: self.trials].copy()

    def add_hook(self, kind: type[Hook], function: Callable[..., None]) -> np.ndarray:
        """Give each frame a record of that kind, and return the records."""
        records = kind.allocate(self.groups)
        records["function"] = entry_point(function, Frame.pointer, kind.pointer)
        records["next"] = self.frames["hook"]
        self.frames["hook"] = addresses(records)
        return records

    def advance(self, report: Callable[[float], None]) -> None:
        """Run every trial to its end."""
        function = _Advance(entry_point(advance, Queue.pointer))
        queue = Queue.allocate(1)
        queue["frames"], queue["count"] = self.frames.ctypes.data, self.groups
        while True:
            queue["budget"] = max(1, _SLICE // len(self.program.states))
            function(queue.ctypes.data)
            if queue["done"][0] == self.groups:
                return
            times = np.where(self.frames["status"] == RUNNING, self.frames["t"], self.job.duration)
            report(float(self.by_trial(times).sum()) / self.job.duration)


_EQUATIONS = ("rates", "probe", "jump")
