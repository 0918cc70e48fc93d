"""Kernel fusion: for long work, compile the step together with the equations.

The fused step is the same source with the sizes known and the calls direct. It does the same
operations in the same order, so a run may change over to it at any step without changing a bit.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence

import numba
import numpy as np

from neurocontrol.codegen.program import Program
from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.simd.cache import compiled, is_stored
from neurocontrol.kernel.simd.width import lane_count
from neurocontrol.kernel.steppers import order_eight
from neurocontrol.kernel.steppers.dormand_prince import PLACES
from neurocontrol.kernel.steppers.solver import Stepper

# Compiling takes longer for more code, and is paid once. It is worth that for one study that
# would take this many seconds for each line of the rates, or for several times as much in all.
SECONDS_A_LINE = 0.003
_IN_ALL = 5
_LEAST_LINES = 100  # the step itself costs as much to compile
_LEAST_SECONDS = 0.002  # a shorter time says little about the whole study
_MOST_LINES = 400  # beyond this the calls cost next to nothing
_FIELDS = (
    "size",
    "probed",
    "probes",
    "last_slope",
    "white",
    "wiener_key",
    "wiener_count",
    "gains",
    "smooth",
    "blocks",
    "is_network",
    "history",
    "is_threaded",
)

_spent: dict[tuple[object, ...], float] = defaultdict(float)
_addresses: dict[tuple[object, ...], int] = {}

_TEMPLATE = """
from neurocontrol.kernel.frame import Frame, CallbackRecord
from neurocontrol.kernel.simd.lanes import kernel
from neurocontrol.kernel.simd.memory import align_stack
from neurocontrol.kernel.driver import step
from {stepper} import attempt, interpolate
{imports}


def run_callbacks(s):
    address = s.first_callback
{calls}


specialised = Frame.specialiser(
    "{label}",
    rates=rates,
    probe=probe,
    attempt=attempt,
    interpolate=interpolate,
    run_callbacks=run_callbacks,
    noise_gains=noise_gains,
    is_fused=1,
    {known}
)


def fused(s):
    align_stack()
    step(specialised(s))
"""


class Fusion:
    """Chooses the step for one batch, from how long the work is turning out to take."""

    def __init__(
        self,
        program: Program,
        stepper: Stepper,
        frames: np.ndarray,
        kernels: Sequence[tuple[type[CallbackRecord], Callable[..., None]]],
        reads_stages: bool,
    ) -> None:
        self.program, self.stepper, self.kernels = program, stepper, tuple(reversed(kernels))
        self.known = {name: int(frames[name][0]) for name in _FIELDS}
        size = self.known["size"]
        if not (reads_stages or program.guards):  # the search for crossings reads them too
            self.known |= {"stages": (stepper.slopes + 1) * size}
            self.known |= {"long_stages": (PLACES + 1) * size}
        self.key = (
            program.source,
            program.noise_gains,
            stepper,
            self.kernels,
            lane_count(),
            *self.known.items(),
        )
        lines = program.operations
        self.price = (
            SECONDS_A_LINE
            * max(lines, _LEAST_LINES)
            * (2 if stepper.attempt is order_eight.attempt else 1)
        )
        self.eligible = not (self.known["is_network"] or program.past) and lines <= _MOST_LINES
        self.seconds = 0.0
        if self.eligible and self.key not in _spent:
            _spent[self.key] = _IN_ALL * self.price if is_stored(self._source()) else 0.0

    def spend(self, seconds: float, share: float) -> None:
        """Count a slice of work, after which this batch has done that share of the study."""
        self.seconds += seconds
        is_long = self.seconds > self.price * share and self.seconds > _LEAST_SECONDS
        if self.eligible:
            _spent[self.key] += _IN_ALL * self.price if is_long else seconds

    def step(self) -> int | None:
        """Return the address of the fused step, if it is time to use that."""
        if not self.eligible or _spent[self.key] < _IN_ALL * self.price:
            return None
        if self.key not in _addresses:
            _addresses[self.key] = compiled(self._source(), "fused", numba.void(Frame.pointer))
        return _addresses[self.key]

    def _source(self) -> str:
        imports, calls = [], []
        for i, (kind, function) in enumerate(self.kernels):
            imports += [f"from {kind.__module__} import {kind.__name__}"]
            imports += [f"record{i}_at = {kind.__name__}.caster()"]
            imports += [f"from {function.__module__} import {function.__name__} as callback{i}"]
            call = f"callback{i}(s, record)"
            if (
                self.program.guards
            ):  # those callbacks stand in for the equations while a lane slides
                call = "call(record.function, s, record)"
            calls += [f"record = record{i}_at(address)", call, "address = record.next"]
        parts = {
            "stepper": self.stepper.attempt.__module__,
            "imports": "\n".join(imports),
            "calls": "\n".join(f"    {line}" for line in calls),
            "known": ", ".join(f"{name}={value}" for name, value in self.known.items()),
        }
        equations = self.program.source + self.program.noise_gains
        label = hashlib.sha256(repr((parts, equations)).encode()).hexdigest()[:16]
        return equations + _TEMPLATE.format(label=label, **parts)
