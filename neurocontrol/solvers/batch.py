"""Lay a set of trials out in lanes, and run them."""

import ctypes
from collections.abc import Callable, Iterator, Mapping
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

    def tend(self, batch: "Batch", attached: Any) -> None:
        """Do what the hook leaves to Python; it is called whenever the driver pauses or ends."""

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
        for done in batch.slices():
            for watcher, own in zip(self.watchers, attached, strict=True):
                watcher.tend(batch, own)
            report(done)
        results = {
            "status": batch.of_frames("status"),
            "reached": batch.of_frames("t"),
            "steps": batch.of_frames("steps"),
            "state": batch.by_trial(batch.x),
        }
        for watcher, own in zip(self.watchers, attached, strict=True):
            results |= watcher.read(batch, own)
        return results


class Batch:
    """The memory of some trials: a frame for each group of ``WIDTH``."""

    def __init__(self, job: Job, inputs: Mapping[str, Any], trials: int) -> None:
        self.job, self.program, self.trials = job, job.program, trials
        self.groups, self.blocks, self.shape = -(-trials // WIDTH), 1, (trials,)
        self.lanes = self.blocks * WIDTH
        program, solver, size = job.program, job.solver, len(job.program.states)
        line = int(np.max(inputs.get(DELAY_SAMPLES.name, 0))) + 1
        self.x = aligned_zeros((self.groups, self.blocks, size, WIDTH))
        self.p = aligned_zeros((self.groups, self.blocks, program.rows + line, WIDTH))
        self.gates = aligned_zeros((self.groups, self.blocks, program.gates, WIDTH))
        # Groups run one after another, so they share the scratch rows.
        self.work = aligned_zeros(((2 + solver._slopes) * size, WIDTH))
        self.nodes = aligned_zeros((4 * PROBES, WIDTH))
        for row, name in enumerate(program.inputs):
            self.p[:, :, row] = self.by_lane(inputs[name])

        stepper = type(solver)
        white_key = inputs.get(stream("process").name)
        fields = {name: compiled(program.source, name, EQUATION) for name in _EQUATIONS} | {
            "size": size,
            "probed": program.probed,
            "table": job.table.ctypes.data,
            "attempt": entry_point(stepper._attempt, Frame.pointer),
            "interpolate": entry_point(stepper._interpolate, Frame.pointer, ROWS, ROWS),
            "last_slope": solver._slopes - 1,
            "duration": job.duration,
            "max_steps": vars(solver)["max_steps"],
            "white": -1 if white_key is None else program.inputs.index(WHITE.name),
            "white_key": 0.0 if white_key is None else self.by_lane(white_key)[:, 0],
            "x": addresses(self.x),
            "p": addresses(self.p),
            "gates": addresses(self.gates),
            "work": self.work.ctypes.data,
            "nodes": self.nodes.ctypes.data,
            "smooth": 1,
            "status": self.by_lane(np.full(trials, RUNNING), padding=UNUSED)[:, 0],
        }
        self.frames = Frame.allocate(self.groups)
        for name, value in (fields | solver._settings(job.duration, program.uses_time)).items():
            self.frames[name] = value

    def by_lane(self, values: Any, padding: float | None = None) -> Any:
        """Arrange one number, or one for each trial, as (group, block, lane)."""
        if np.ndim(values) == 0:
            return values
        padded = np.full(self.groups * WIDTH, values[-1] if padding is None else padding, float)
        padded[: self.trials] = values
        return padded.reshape(self.groups, 1, WIDTH)

    def by_trial(self, lanes: np.ndarray) -> np.ndarray:
        """Arrange (group, block, ..., lane) as (trial, ...)."""
        return np.moveaxis(lanes, -1, 2).reshape(-1, *lanes.shape[2:-1])[: self.trials].copy()

    def of_frames(self, name: str) -> np.ndarray:
        """Return a field of the frames, for each trial."""
        return self.frames[name].ravel()[: self.trials].copy()

    def add_hook(
        self, kind: type[Hook], function: Callable[..., None], *, each_block: bool = False
    ) -> np.ndarray:
        """Give each frame a record of that kind, or one for each block, and return the records."""
        records = kind.allocate(self.groups * (self.blocks if each_block else 1))
        records["function"] = entry_point(function, Frame.pointer, kind.pointer)
        chains = addresses(records).reshape(self.groups, -1)
        records["next"] = np.column_stack([chains[:, 1:], self.frames["hook"]]).ravel()
        self.frames["hook"] = chains[:, 0]
        return records.reshape(self.groups, -1) if each_block else records

    def slices(self) -> Iterator[float]:
        """Run every trial to its end; between slices, yield how many trials' worth is done."""
        function = _Advance(entry_point(advance, Queue.pointer))
        queue = Queue.allocate(1)
        queue["frames"], queue["count"] = self.frames.ctypes.data, self.groups
        while queue["done"][0] < self.groups:
            queue["budget"] = max(1, _SLICE // self.frames["size"][0])
            function(queue.ctypes.data)
            running = self.of_frames("status") == RUNNING
            yield float(np.where(running, self.of_frames("t") / self.job.duration, 1).sum())


_EQUATIONS = ("rates", "probe", "jump")
