"""Ensemble integration: lay a set of trials out in SIMD lanes, and run them."""

import ctypes
import enum
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

import numpy as np

from neurocontrol.codegen.generator import FLAGGED_ROWS
from neurocontrol.codegen.program import Program
from neurocontrol.errors import MEMORY_LIMIT
from neurocontrol.ir.symbols import DELAY_SAMPLES, LITERAL, LIVE, internal
from neurocontrol.kernel.driver import Queue, advance, step
from neurocontrol.kernel.edge_slots import Edges, Wires
from neurocontrol.kernel.frame import (
    EQUATION,
    RUNNING,
    SURVEY,
    UNUSED,
    WAITING,
    CallbackRecord,
    Frame,
)
from neurocontrol.kernel.fusion import Fusion
from neurocontrol.kernel.simd.cache import compiled, entry_point
from neurocontrol.kernel.simd.lanes import ROWS
from neurocontrol.kernel.simd.memory import addresses, aligned_zeros
from neurocontrol.kernel.simd.width import in_lanes, lane_count, padded, width_for
from neurocontrol.kernel.steppers import stiffness_detection
from neurocontrol.kernel.steppers.choice import long_step_rows, pieces_for, stepper_for
from neurocontrol.kernel.steppers.solver import FixedStep, Solver, frame_settings
from neurocontrol.kernel.steppers.stiff import make_implicit
from neurocontrol.kernel.thread_team import chunks_for, team_for

NUMBERS_A_TRIAL = internal(
    "memory"
).name  # among the inputs: what the callbacks hold for each running trial
_EQUATIONS = ("rates", "probe", "jump")
_OWN = ("x", "p", "gates", "wires", "least", "greatest", "floors", "ceilings", "round_off")
_SECONDS_BETWEEN_REPORTS = 0.02  # where a law in Python makes the slices short
_SLICE = 500_000  # steps × states between two returns to Python: some tens of milliseconds
_Advance = ctypes.CFUNCTYPE(None, ctypes.c_void_p)  # a call through ctypes releases the GIL


Inputs = Mapping[str, float | np.ndarray]  # by path: one number, or one a trial, or (trial, node)
Results = dict[str, np.ndarray]  # by name, with the trial as the first axis
AttachedT = TypeVar("AttachedT")


class Priority(enum.IntEnum):
    """The order in which callbacks see a step. Within one priority, the last one given is first."""

    # These change the step, or what later steps depend on.
    MEANS = enum.auto()  # all others must see a loop's means true to its nodes
    EVENTS = enum.auto()  # cuts the step at a crossing, so the rest see an ordinary, shorter one
    HISTORY = enum.auto()  # stores the step as it was cut, before any signal reads the past
    WEIGHTS = enum.auto()  # times the step as it was cut; the weights change after it
    HOST = enum.auto()  # has no kernel: Python acts before the run, or between steps
    # These only read the step.
    OBSERVERS = enum.auto()
    # Rescaling leaves the dense output out of date, so nothing may read the step afterwards.
    TANGENTS = enum.auto()


class Callback(Generic[AttachedT]):
    """Something that runs after each attempted step: a kernel, its records, and their set-up."""

    priority: ClassVar[Priority] = Priority.OBSERVERS
    reads_stages = False  # a fused step would otherwise keep those in registers
    reads_only_probes = False

    def attach(self, batch: "Batch") -> AttachedT:
        """Add its kernel to a batch; return all that must stay alive while it runs."""
        raise NotImplementedError

    def tend(self, batch: "Batch", attached: AttachedT) -> None:
        """Do what the kernel leaves to Python; it is called whenever the driver pauses or ends."""

    def answer(self, batch: "Batch", attached: AttachedT) -> None:
        """Give the lanes that are waiting what they wait for."""

    def read(self, batch: "Batch", attached: AttachedT) -> dict[str, np.ndarray]:
        """Return results whose first axis is the trial."""
        return {}


class EagerStiffnessSwitch(Callback[None]):
    """Lets `Auto` switch to the implicit stepper even where few steps are left."""

    priority = Priority.HOST

    def attach(self, batch: "Batch") -> None:
        batch.frames["patience"] = stiffness_detection.FIRST_WAIT


@dataclass(frozen=True, eq=False)
class Job:
    """What all trials of a simulation have in common. It is plain data, and can be pickled."""

    program: Program
    solver: Solver
    duration: float
    callbacks: tuple[Callback, ...] = ()
    table: np.ndarray = field(default_factory=lambda: np.zeros(1))
    nodes: int = 0  # of a network
    edges: tuple[Edges, ...] = ()  # of each of its couplings
    scales: Mapping[str, float] = field(default_factory=dict)  # the sizes that states declare
    noise_intensity: float = 1.0
    total: int = 0  # the trials of the whole study, which decide the width and whether to fuse
    workers: int = 1  # the most threads that one network may use

    def __post_init__(self) -> None:
        # They attach in this order and run in the opposite one, so that a callback can wrap or
        # feed those that run after it: see `Batch.add_kernel`.
        ordered = sorted(self.callbacks, key=lambda callback: -callback.priority)
        object.__setattr__(self, "callbacks", tuple(ordered))

    @property
    def group(self) -> int:
        """How many trials run side by side."""
        return 1 if self.nodes else self._widest(self.total)

    def _widest(self, trials: int) -> int:
        is_noisy = isinstance(self.solver, FixedStep) and bool(self.program.noises)
        return width_for(trials, self.program.operations, is_noisy)

    def _width(self, inputs: Inputs, trials: int) -> int:
        """Choose the width on the machine that runs the trials, whose processor it depends on."""
        if self.nodes:
            return width_for(padded(self.nodes))
        fitting = int(MEMORY_LIMIT / 8 / max(1.0, float(inputs.get(NUMBERS_A_TRIAL, 0))))
        width = self._widest(max(trials, self.total))
        return width if width <= fitting else 1

    def run(
        self,
        inputs: Inputs,
        trials: int,
        report: Callable[[float], None] = lambda trials_done: None,
    ) -> dict[str, np.ndarray]:
        """Run trials; each input is one number, or is (trial,) or (trial, node).

        ``report`` is called every few tens of milliseconds, and may raise to stop the work.
        Besides the callbacks' results there are "status", "reached", "steps", "state", and
        "size": roughly the largest absolute value that each state had.
        """
        with in_lanes(self._width(inputs, trials)):
            return self._run(Batch(self, inputs, trials), report)

    def _run(self, batch: "Batch", report: Callable[[float], None]) -> Results:
        attached = [callback.attach(batch) for callback in self.callbacks]

        def answer() -> None:
            for callback, own in zip(self.callbacks, attached, strict=True):
                callback.answer(batch, own)

        with team_for(batch.frames, batch.chunks):
            for done in batch.slices(answer):
                for callback, own in zip(self.callbacks, attached, strict=True):
                    callback.tend(batch, own)
                report(done)
        results = {
            "status": batch.of_frames("status"),
            "reached": batch.of_frames("t"),
            "steps": batch.of_frames("steps"),
            "state": batch.by_trial(batch.x),
            "size": batch.by_trial(np.maximum(-batch.least, batch.greatest)),
        }
        for callback, own in zip(self.callbacks, attached, strict=True):
            results |= callback.read(batch, own)
        return results


class Batch:
    """The memory of some trials: a frame for each group of lanes, or for each network."""

    def __init__(self, job: Job, inputs: Inputs, trials: int) -> None:
        self.job, self.program, self.inputs, self.trials = job, job.program, inputs, trials
        self.group = 1 if job.nodes else lane_count()  # how many trials run side by side
        self.groups = -(-trials // self.group)
        self.blocks = -(-padded(job.nodes) // lane_count()) or 1
        self.shape = (trials, job.nodes) if job.nodes else (trials,)
        self.lanes, self.chunks = self.blocks * lane_count(), chunks_for(job.nodes, job.workers)
        self.chunk_results = aligned_zeros((self.chunks, lane_count()))
        self.copies = Frame.allocate(self.chunks)
        program, size, outer = job.program, len(job.program.states), (self.groups, self.blocks)
        line = int(np.max(inputs.get(DELAY_SAMPLES.name, 0))) + 1
        line *= program.commands
        # The keys of white noise are among the inputs only where it acts.
        self.noisy = any(k in inputs for k in program.noise_keys)
        self.pieces = pieces_for(job.solver, program, inputs, is_network=bool(job.nodes))
        self.stepper = stepper_for(job.solver, self.pieces)
        self.probes = max(2, program.probes)
        per_state = aligned_zeros((6, *outer, size, lane_count()))
        self.x, self.least, self.greatest, self.floors, self.ceilings, self.round_off = per_state
        self.ceilings[:] = [[job.scales.get(state, np.inf)] for state in program.states]
        self.p = aligned_zeros((*outer, program.rows + line, lane_count()))
        self.gates = aligned_zeros((*outer, program.gates, lane_count()))
        # Groups run one after another, so they share the scratch rows.
        self.work, self.slope = aligned_zeros((2, size * self.blocks, lane_count()))
        self.stages = aligned_zeros(((self.stepper.slopes + 1) * size * self.blocks, lane_count()))
        self.inner = aligned_zeros((2 * size * self.blocks, lane_count()))
        self.nodes = aligned_zeros((self.blocks, 4 * self.probes, lane_count()))
        self.sent = aligned_zeros((program.sent * self.blocks, lane_count()))
        for row, name in enumerate(program.inputs):
            if name == LIVE.name:
                self.p[:, :, row] = self.by_lane(np.ones(1), padding=0)
            elif name in LITERAL:
                self.p[:, :, row] = float(LITERAL.rest(name))
            elif name not in program.noises and (self.noisy or name not in program.noise_keys):
                self.p[:, :, row] = self.by_lane(inputs[name])
        self.layouts = [edges.layout() for edges in job.edges]
        self.wires = Wires.allocate(self.groups * len(job.edges)).reshape(self.groups, -1)
        for i, layout in enumerate(self.layouts):
            for name in ("bounds", "starts", "sources", "weights"):
                self.wires[name][:, i] = getattr(layout, name).ctypes.data
        self.columns, self.abscissae = np.array(program.columns), np.array(self.stepper.abscissae)
        self.frames = Frame.allocate(self.groups)
        for name, value in (
            {**self._fields()} | frame_settings(job.solver, job.duration, program.uses_time)
        ).items():
            self.frames[name] = value
        self.floors[:] = self.frames["atol"][0]
        self._long_rows = long_step_rows(self.pieces, size) if self.pieces else {}
        for name, rows in self._long_rows.items():
            self.frames[name] = rows.ctypes.data
        self.frames["max_steps"] *= max(1, self.pieces)
        if self.stepper.retune:
            self.frames["retune"] = entry_point(self.stepper.retune, Frame.pointer)
        self.kernels: list[
            tuple[type[CallbackRecord], Callable[..., None]]
        ] = []  # the last runs first
        self._may_stiffen = True
        if size > stiffness_detection.MOST_STATES:
            self.keep_method()
        self._implicit: list[np.ndarray] = []

    def keep_method(self) -> None:
        """Let no lane switch to the implicit stepper."""
        self._may_stiffen, self.frames["next_look"] = False, np.inf

    def _fields(self) -> Mapping[str, object]:
        job, program, stepper = self.job, self.program, self.stepper
        size, noisy = len(program.states) * self.blocks, self.noisy
        status = self.by_lane(
            np.full(self.trials, RUNNING), padding=RUNNING if job.nodes else UNUSED
        )
        own = {name: addresses(getattr(self, name)) for name in _OWN}
        scratch = {
            name: getattr(self, name).ctypes.data
            for name in (
                "work",
                "slope",
                "stages",
                "inner",
                "nodes",
                "sent",
                "columns",
                "abscissae",
                "chunk_results",
                "copies",
            )
        }
        code = {name: compiled(program.source, name, EQUATION) for name in _EQUATIONS}
        if noisy:
            code["noise_gains"] = compiled(program.noise_gains, "noise_gains", EQUATION)
        return (
            own
            | scratch
            | code
            | {
                "size": size,
                "probed": size if job.nodes and not program.probes_once else program.probed,
                "blocks": self.blocks,
                "full_blocks": job.nodes // lane_count(),
                "stride": self.p.shape[2],
                "unlike": self._unlike(),
                "is_network": bool(job.nodes),
                "table": job.table.ctypes.data,
                "attempt": self._entry(stepper.attempt),
                "interpolate": self._entry(stepper.interpolate, ROWS, ROWS),
                "chunks": self.chunks,
                "last_slope": stepper.slopes - 1,
                "pieces": self.pieces,
                "watched": not all(callback.reads_only_probes for callback in job.callbacks),
                "duration": job.duration,
                "white": program.inputs.index(program.noises[0]) if noisy else -1,
                "wiener_key": program.inputs.index(program.noise_keys[0]) if noisy else -1,
                "wiener_count": len(program.noises),
                "gains": program.gains,
                "noise_intensity": job.noise_intensity,
                "probes": self.probes,
                "probe_from": np.inf,
                "has_integrators": program.has_integrators,
                "paced": bool(program.guards and program.guards.slides),
                "smooth": 1,
                "status": status[:, 0],
            }
        )

    def _unlike(self) -> int:
        rows = self.p[:, :, : min(FLAGGED_ROWS, len(self.program.inputs))].view(np.int64)
        return sum(1 << int(i) for i in np.flatnonzero((rows != rows[:, :1]).any(axis=(0, 1, 3))))

    def _entry(self, function: Callable[..., None], *rest: object) -> int:
        return entry_point(function, Frame.pointer, *rest, threaded=self.chunks > 1)

    def chunk_of_blocks(self) -> np.ndarray:
        """Return the number of the chunk to which each block belongs."""
        ends = self.blocks * np.arange(1, self.chunks + 1) // self.chunks
        return np.searchsorted(ends, np.arange(self.blocks), side="right")

    def by_lane(self, values: float | np.ndarray, padding: float | None = None) -> np.ndarray:
        """Arrange (trial,) or (trial, node) as (group, block, lane); the last fills the rest."""
        values = np.asarray(values)
        if values.ndim == 0:
            return values
        nodes = self.job.nodes
        rows = (
            np.broadcast_to(values.reshape(len(values), -1), self.shape) if nodes else values[None]
        )
        lanes = np.empty((len(rows), self.groups * self.lanes // len(rows)))
        lanes[:, : rows.shape[1]] = rows
        lanes[:, rows.shape[1] :] = rows[:, -1:] if padding is None else padding
        return lanes.reshape(self.groups, self.blocks, lane_count())

    def by_trial(self, lanes: np.ndarray) -> np.ndarray:
        """Arrange (group, block, ..., lane) as (trial, ...), or as (trial, node, ...)."""
        items, rest = np.moveaxis(lanes, -1, 2), lanes.shape[2:-1]
        if self.job.nodes:
            return items.reshape(self.trials, -1, *rest)[:, : self.job.nodes].copy()
        return items.reshape(-1, *rest)[: self.trials].copy()

    def of_groups(self, lanes: np.ndarray) -> np.ndarray:
        """Arrange (group, lane) as (trial,), for what all nodes of a network share."""
        return lanes[:, : self.group].flatten()[: self.trials]

    def of_frames(self, name: str) -> np.ndarray:
        """Return a field of the frames, for each trial."""
        return self.of_groups(self.frames[name])

    def add_kernel(
        self,
        kind: type[CallbackRecord],
        function: Callable[..., None],
        *,
        each_block: bool = False,
        in_chunks: bool = False,
    ) -> np.ndarray:
        """Give each frame a record of that kind, or one for each block, and return the records.

        The kernel runs before all that were added earlier. Blocks can go to threads ``in_chunks``
        if no two chunks write to the same memory.
        """
        self.kernels.append((kind, function))
        records = kind.allocate(self.groups * (self.blocks if each_block else 1))
        records["function"] = entry_point(function, Frame.pointer, kind.pointer)
        records["record_bytes"] = records.itemsize if in_chunks else 0
        chains = addresses(records).reshape(self.groups, -1)
        records["next"] = np.column_stack([chains[:, 1:], self.frames["first_callback"]]).ravel()
        self.frames["first_callback"] = chains[:, 0]
        return records.reshape(self.groups, -1) if each_block else records

    def _cost(self) -> int:
        """Return roughly how many plain steps one of this batch's steps is worth."""
        implicit = 10 + len(self.program.states) ** 2 // 50 if self._implicit else 1
        return implicit * (4 if self.program.guards else 1)

    def _resume(self, answer: Callable[[], None]) -> bool:
        """Let the lanes that wait for Python go on; return whether there were any."""
        frames = self.frames
        waiting = frames["status"] == WAITING
        if not waiting.any():
            return False
        answer()
        frames["status"][waiting], frames["stop"][waiting] = RUNNING, 0.0
        # Lanes wait for unequally many attempts of their group, so the count must start afresh.
        frames["attempts"] = SURVEY
        if self._may_stiffen:
            frames["next_look"] = 2 * SURVEY
        return True

    def observe(self) -> None:
        """Give the frames the function that writes the signals."""
        self.frames["observe"] = compiled(self.program.observer, "observe", EQUATION)

    def slices(self, answer: Callable[[], None] = lambda: None) -> Iterator[float]:
        """Run every trial to its end; between slices, yield how many trials' worth is done."""
        function = _Advance(entry_point(advance, Queue.pointer))
        queue = Queue.allocate(1)
        queue["frames"], queue["count"] = self.frames.ctypes.data, self.groups
        reads_stages = any(callback.reads_stages for callback in self.job.callbacks)
        fusion = Fusion(self.program, self.stepper, self.frames, self.kernels, reads_stages)
        queue["plain_step"] = self._entry(step)
        seconds, reported = 0.0, time.perf_counter()
        while queue["done"][0] < self.groups:
            if not self._implicit and self.frames["stiff"].any():
                self._implicit = make_implicit(self.frames, self.program)
                fusion.eligible = False
            queue["step"] = fusion.step() or queue["plain_step"]
            queue["budget"] = max(1, self.chunks * _SLICE // self.frames["size"][0] // self._cost())
            start = time.perf_counter()
            function(queue.ctypes.data)
            seconds += time.perf_counter() - start
            if queue["done"][0] == self.groups and self._resume(answer):
                queue["done"] = 0
                if start - reported < _SECONDS_BETWEEN_REPORTS:
                    continue
            running = self.of_frames("status") == RUNNING
            done = float(np.where(running, self.of_frames("t") / self.job.duration, 1).sum())
            fusion.spend(seconds, done / max(self.trials, self.job.total))
            seconds, reported = 0.0, start
            yield done
