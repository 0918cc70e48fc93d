"""The host callback: call a law in Python for every lane that waits at a sample."""

import functools
import importlib.util
import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from neurocontrol.errors import is_number
from neurocontrol.ir.symbols import (
    ANSWER,
    ASKING,
    NOMINAL,
    PINNED,
    QUESTION,
    READY,
    VARYING,
    internal,
)
from neurocontrol.kernel.batch import Batch, Callback, Priority
from neurocontrol.kernel.frame import WAITING
from neurocontrol.model.components.external import Law, PythonLaw
from neurocontrol.model.components.measured import Measured
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.values.immutable import Record, numbers, unchecked_copy

TRIAL = internal("trial").name  # among the inputs: each trial's number
RecordT = TypeVar("RecordT", bound=Record)


@dataclass(frozen=True)
class Blocks:
    """What a law in Python needs of its loop. These are the user's own objects."""

    law: PythonLaw
    model: Plant
    reference: Plant | None

    def __reduce__(self) -> tuple[object, ...]:
        """Send each part by itself, so that an error can name the one that cannot travel."""
        sender = importlib.import_module(
            "cloudpickle" if importlib.util.find_spec("cloudpickle") else "pickle"
        )
        parts = {}
        for name, part in vars(self).items():
            try:
                parts[name] = sender.dumps(part)
            except Exception as error:
                raise pickle.PicklingError(_cannot("sent", name, error)) from error
        return _Parcel, (parts,)

    def opened(self) -> "Blocks":
        return self


@dataclass(frozen=True)
class _Parcel:
    """`Blocks` as they reach a worker, which must not fail before it can say why."""

    parts: dict[str, bytes]

    def opened(self) -> Blocks:
        parts = {}
        for name, data in self.parts.items():
            try:
                parts[name] = pickle.loads(data)
            except Exception as error:
                raise pickle.UnpicklingError(_cannot("opened", name, error)) from error
        return Blocks(**parts)


def _cannot(done: str, name: str, error: Exception) -> str:
    return (
        f"A law in Python runs on the workers, and its {name} could not be {done} there: {error}. "
        "Define it at the top of a module that the workers can import, or leave the executor out."
    )


@dataclass(frozen=True)
class HostCallback(Callback["_Lanes"]):
    """Answers the kernel's questions; the paths say where each block's numbers lie."""

    priority = Priority.HOST

    blocks: Blocks
    law_path: str
    model_path: str
    limits: tuple[tuple[str, str], ...]  # the paths of each input's

    def attach(self, batch: Batch) -> "_Lanes":
        batch.frames["asks"] = batch.program.named_rows[ASKING.name]
        return _Lanes(self, batch)

    def answer(self, batch: Batch, attached: "_Lanes") -> None:
        attached.answer()


class _Lanes:
    """Each lane's own copy of the law, and what it is told that never changes."""

    def __init__(self, host_callback: HostCallback, batch: Batch) -> None:
        self.batch, blocks, rows = batch, host_callback.blocks.opened(), batch.program.named_rows
        self.inputs, self.states = len(host_callback.limits), len(blocks.model.states)
        self.references = len(blocks.reference.states) if blocks.reference else 1
        first, length = rows[QUESTION(0).name], 3 + self.states + self.references + self.inputs
        self.question = slice(first, first + length)
        self.answers = slice(rows[ANSWER(0).name], rows[ANSWER(0).name] + self.inputs)
        self.flags = rows[ASKING.name], rows[READY.name]
        self.varying: dict[str, dict[str, int]] = {}  # by model and parameter: the row of its value
        for name in (name for name in rows if name in VARYING):
            model, _, parameter = VARYING.rest(name).partition(".")
            self.varying.setdefault(model, {})[parameter] = rows[name]
        self.is_common = batch.program.means is not None
        self.shape = batch.shape[:1] if self.is_common else batch.shape  # a law for each
        count = math.prod(self.shape)
        self.sources = batch.by_lane(np.arange(count).reshape(self.shape), padding=-1).astype(int)
        pinned = np.array(self._each(PINNED.name) if self.shape[1:] else [1] * count)
        self.is_asked = (self.sources >= 0) & (pinned[self.sources] != 0)
        if self.is_common:  # the first node asks for all
            self.is_asked[:, 1:] = self.is_asked[:, :, 1:] = False

        periods, gains, lags = map(self._each, ("sample_period", "reference_gain", "reference_lag"))
        laws = self._blocks(blocks.law, host_callback.law_path)
        models = self._blocks(blocks.model, host_callback.model_path)
        references = (
            self._blocks(blocks.reference, NOMINAL("reference").name)
            if blocks.reference
            else [None] * count
        )
        limits = [list(zip(*map(self._each, paths), strict=True)) for paths in host_callback.limits]
        self.laws: list[Law | None] = [
            law.new_law(period) if acts else None
            for law, period, acts in zip(laws, periods, pinned, strict=True)
        ]
        self.switch_on = self._each("switch_on")
        self.known = [
            {
                "plant_model": models[i],
                "reference_model": references[i],
                "saturation": limits[0][i],
                "saturations": tuple(each[i] for each in limits),
                "reference_gain": gains[i],
                "reference_lag": lags[i],
                "period": periods[i],
            }
            for i in range(count)
        ]

    def _each(self, path: str) -> list[float]:
        """Return a number for each trial, or for each node of each trial."""
        values, shape = np.asarray(self.batch.inputs[path], dtype=float), self.shape
        return list(np.broadcast_to(values.T, shape[::-1]).T.ravel().tolist())

    def _blocks(self, block: RecordT, root: str) -> list[RecordT]:
        """Return the block with each lane's own numbers."""
        own = numbers(block)
        columns = {path: self._each(f"{root}.{path}") for path in own}
        varied = {path: v for path, v in columns.items() if set(v) != {own[path]}}
        made: Callable[..., RecordT] = functools.cache(
            lambda *values: block.replace(dict(zip(varied, values, strict=True)))
        )
        return list(map(made, *varied.values())) if varied else [block] * math.prod(self.shape)

    def answer(self) -> None:
        """Call the law of every waiting lane, and hand its result to the kernel."""
        p = self.batch.p.transpose(0, 1, 3, 2)
        waiting = np.broadcast_to((self.batch.frames["status"] == WAITING)[:, None], p.shape[:3])
        chosen = waiting & self.is_asked
        sources, questions = self.sources[chosen].tolist(), p[..., self.question][chosen].tolist()
        states, last, several = 3 + self.states, -self.inputs, self.inputs > 1
        results: list[Any] = []
        changing = [
            (model, list(rows), p[..., list(rows.values())][chosen].tolist())
            for model, rows in self.varying.items()
        ]
        for i, (source, values) in enumerate(zip(sources, questions, strict=True)):
            t, law = values[0], self.laws[source]
            measured = object.__new__(Measured)  # far quicker than its frozen __init__
            vars(measured).update(
                self.known[source],
                e=values[1],
                output=values[2],
                plant=tuple(values[3:states]),
                reference=tuple(values[states:last]),
                u=tuple(values[last:]) if several else values[last],
                on=1.0 if t * (1 + 1e-12) >= self.switch_on[source] else 0.0,
            )
            for model, names, now in changing:
                changes = dict(zip(names, now[i], strict=True))
                vars(measured)[model] = unchecked_copy(vars(measured)[model], changes)
            try:
                result = law(t, measured)
            except Exception as error:
                error.add_note(f"Raised by the law {self._place(source, t)}.")
                raise
            is_plain = type(result) is float and not several and math.isfinite(result)
            results.append(result if is_plain else self._checked(result, source, t))
        answers = np.array(results).reshape(-1, self.inputs)
        if self.is_common:
            p[..., self.answers][chosen[:, 0, 0]] = answers[:, None, None]
        else:
            p[..., self.answers][chosen] = answers
        p[..., self.flags[0]][waiting], p[..., self.flags[1]][waiting] = 0.0, 1.0

    def _checked(self, result: Any, source: int, t: float) -> float | list[float]:
        values = [result] if is_number(result) else None
        if values is None and not isinstance(result, str | bytes | None):
            try:
                values = np.asarray(result, dtype=float).ravel().tolist()
            except (TypeError, ValueError):
                values = None
        if values is None or len(values) not in (1, self.inputs):
            wanted = (
                f"{self.inputs} numbers, one for each input" if self.inputs > 1 else "one number"
            )
            raise ValueError(
                f"The law returned {result!r} {self._place(source, t)}, which has the wrong shape "
                f"or type: return {wanted}."
            )
        if not all(map(math.isfinite, values)):
            raise ValueError(
                f"The law returned {result!r} {self._place(source, t)}: an input cannot be NaN or "
                "infinite."
            )
        return values + [0.0] * (self.inputs - len(values)) if self.inputs > 1 else float(values[0])

    def _place(self, source: int, t: float) -> str:
        node = f", at node number {source % self.batch.job.nodes}" if self.shape[1:] else ""
        return f"in trial {self._each(TRIAL)[source]:.0f} at t = {t:.10g}{node}"
