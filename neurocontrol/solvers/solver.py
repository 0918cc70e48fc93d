"""What the steppers share: their settings' base class and Runge–Kutta arithmetic."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

from neurocontrol.compile.frame import COINCIDENCE, RUNNING, Frame
from neurocontrol.compile.lanes import Lanes, Rows, fma, kernel, spread, sqrt, where
from neurocontrol.compile.memory import call
from neurocontrol.compile.random import gaussian
from neurocontrol.model.parameters import parameter
from neurocontrol.model.record import Record

# The metrics see each step at its four Gauss–Lobatto nodes: both ends, and these fractions.
INNER_NODES = ((1 - 1 / math.sqrt(5)) / 2, (1 + 1 / math.sqrt(5)) / 2)
PROBES = 2


class Solver(Record):
    """The settings of a stepper.

    ``_attempt(frame)`` sets ``h``, ``end`` and ``accepted``, writes the state at ``end`` into
    ``work``, and fills ``nodes`` if ``probing``.
    """

    _attempt: ClassVar[Callable[..., None]]
    _interpolate: ClassVar[Callable[..., None]]
    _slopes: ClassVar[int]

    def _settings(self, duration: float, uses_time: bool) -> dict[str, Any]:
        """Return the first values of the frame's fields."""
        raise NotImplementedError

    def _shown(self) -> dict[str, Any]:
        shown = {name: vars(self)[name] for name in list(self._fields)[: self._positional]}
        return shown | super()._shown()


class FixedStep(Solver):
    """A solver that steps along multiples of ``dt``, and splits a step at an event inside it."""

    _positional = 1

    dt: float = parameter(above=0)
    max_steps: int = parameter(1_000_000_000, at_least=1)

    def _settings(self, duration: float, uses_time: bool) -> dict[str, Any]:
        return {"step": self.dt}


@kernel
def next_grid_step(s: Frame) -> None:
    """Step to the next multiple of the fixed step, or to an event before it, and draw its noise."""
    # Numbering the draws by grid cell keeps the noise in place when an event moves.
    sample = fma(s.piece, 2.0**36, s.cell)
    grid = (s.cell + 1.0) * s.step
    s.end = where(grid >= s.stop * (1 - COINCIDENCE), s.stop, grid)
    s.h = s.end - s.t
    reached = s.end >= grid * (1 - COINCIDENCE)
    s.cell = where(reached, s.cell + 1.0, s.cell)
    s.piece = where(reached, 0.0, s.piece + 1.0)
    s.accepted = s.status == RUNNING
    if s.white >= 0:
        scale = 1.0 / sqrt(s.h)
        for block in range(s.blocks):
            p = s.p + block * s.stride
            p[s.white] = scale * gaussian(p[s.white_key], sample)
        s.stale = 1


@kernel
def slopes(s: Frame) -> Rows:
    """Return the stages' slopes: ``size`` rows for each."""
    return s.work + 2 * s.size


@kernel
def weighted(k: Rows, size: int, weights: tuple[Any, ...]) -> Lanes:
    """Return the weighted sum of one state's slopes."""
    total = weights[0] * k[0]
    for stage in range(1, len(weights)):
        total = fma(weights[stage], k[stage * size], total)
    return total


@kernel
def combine(s: Frame, weights: tuple[Any, ...], out: Rows, count: int) -> None:
    """Write x + h·Σ weight·slope for the first ``count`` states."""
    x, h, k, size = s.x, s.h, slopes(s), s.size
    for i in range(count):
        out[i] = fma(h, weighted(k + i, size, weights), x[i])


@kernel
def stage(s: Frame, time: Lanes, weights: tuple[float, ...]) -> None:
    """Evaluate the next slope, at the state that the earlier ones lead to."""
    combine(s, weights, s.work, s.size)
    s.now = time
    call(s.rates, s, s.work, slopes(s) + len(weights) * s.size)


@kernel
def first_slope(s: Frame, last: int) -> None:
    """Take the slope at ``t`` from the previous step's ``last`` stage, if that still holds."""
    k, size = slopes(s), s.size
    if s.stale:
        s.now = s.t
        call(s.rates, s, s.x, k)
    else:
        accepted = s.accepted
        for i in range(size):
            k[i] = where(accepted, k[last * size + i], k[i])


@kernel
def probe_ends(s: Frame) -> None:
    """Fill the first and the last node."""
    s.now = s.t
    call(s.probe, s, s.x, s.nodes)
    s.now = s.end
    call(s.probe, s, s.work, s.nodes + 3 * PROBES)


@kernel
def probe_nodes(s: Frame, inner_weights: tuple[tuple[float, ...], ...]) -> None:
    """Fill all four nodes, the inner ones from the dense output."""
    probe_ends(s)
    spare = s.work + s.size
    for node in range(2):
        combine(s, inner_weights[node], spare, s.probed)
        s.now = fma(spread(INNER_NODES[node]), s.h, s.t)
        call(s.probe, s, spare, s.nodes + (node + 1) * PROBES)
