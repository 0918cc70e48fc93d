"""What the steppers share: their settings' base class and Runge–Kutta arithmetic."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from neurocontrol.kernel.frame import COINCIDENCE, RUNNING, Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    any_lane,
    floor,
    fma,
    kernel,
    larger,
    spread,
    sqrt,
    where,
)
from neurocontrol.kernel.simd.loops import for_each
from neurocontrol.kernel.simd.memory import number_at, reread
from neurocontrol.kernel.simd.random import gaussian_pair
from neurocontrol.kernel.simd.structs import call
from neurocontrol.model.values.immutable import Record
from neurocontrol.model.values.parameters import parameter

# The metrics see each step at its four Gauss–Lobatto nodes: both ends, and these fractions.
INNER_NODES = ((1 - 1 / math.sqrt(5)) / 2, (1 + 1 / math.sqrt(5)) / 2)
_CELLS = 2.0**36  # more than any grid has, so the pieces of a split cell get numbers of their own

Row = tuple[float, tuple[float, ...]]


def row(*weights: float) -> Row:
    """Take a factor out of a row of a tableau. A first weight of 1 then costs no multiplication."""
    factor = weights[0] or 1.0
    return factor, tuple(weight / factor for weight in weights)


@dataclass(frozen=True)
class Stepper:
    """The kernels of one method.

    ``attempt(frame)`` sets ``h``, ``end`` and ``accepted``, writes the state at ``end`` into
    ``work``, and fills ``nodes`` if ``probing``. ``probe(frame)`` fills those again from the
    stages, and `Frame` says what ``interpolate`` and ``retune`` do.
    """

    attempt: Callable[[Frame], None]
    interpolate: Callable[[Frame, Rows, Rows], None]
    probe: Callable[[Frame], None]
    abscissae: tuple[float, ...]  # for each stage that it keeps, its fraction of the step
    dense: Callable[[Any], tuple[Any, ...]]  # the slopes' weights in the dense output, by fraction
    retune: Callable[[Frame], None] | None = None

    @property
    def slopes(self) -> int:
        """How many stages it keeps."""
        return len(self.abscissae)


class Solver(Record):
    """The settings of a stepper."""

    _stepper: ClassVar[Stepper]

    def _settings(self, duration: float, uses_time: bool) -> dict[str, float]:
        """Return the first values of the frame's fields."""
        raise NotImplementedError

    def _shown(self) -> dict[str, object]:
        shown = {name: vars(self)[name] for name in list(self._fields)[: self._positional]}
        return shown | super()._shown()


def stepper_of(solver: Solver) -> Stepper:
    """Return a solver's kernels."""
    return solver._stepper


def frame_settings(solver: Solver, duration: float, uses_time: bool) -> dict[str, float]:
    """Return the fields of a frame that a solver decides, with their first values."""
    return {"max_steps": step_limit(solver)} | solver._settings(duration, uses_time)


def step_limit(solver: Solver) -> int:
    """Return how many steps a trial may take."""
    return int(vars(solver)["max_steps"])


class FixedStep(Solver):
    """A solver that steps along multiples of ``dt``, and splits a step at an event inside it."""

    _positional = 1

    dt: float = parameter(above=0)
    max_steps: int = parameter(1_000_000_000, at_least=1)

    if TYPE_CHECKING:

        def __init__(self, dt: float, *, max_steps: int = 1_000_000_000) -> None: ...

    def _settings(self, duration: float, uses_time: bool) -> dict[str, float]:
        return {"step": self.dt}


@kernel
def next_grid_step(s: Frame) -> None:
    """Step to the next multiple of the fixed step, or to an event before it, and draw its noise."""
    # Numbering the draws by grid cell keeps the noise in place when an event moves.
    sample = fma(s.piece, _CELLS, s.cell)
    grid = (s.cell + 1.0) * s.step
    s.end = where(grid >= s.stop * (1 - COINCIDENCE), s.stop, grid)
    s.h = s.end - s.t
    reached = s.end >= grid * (1 - COINCIDENCE)
    s.accepted = s.status == RUNNING
    s.cell = where(reached & s.accepted, s.cell + 1.0, s.cell)
    s.piece = where(s.accepted, where(reached, 0.0, s.piece + 1.0), s.piece)
    if s.white >= 0:
        _draw_white_noise(s, sample, ~reached | (sample >= _CELLS))
        s.stale = 1


@kernel
def _draw_white_noise(s: Frame, sample: Lanes, is_split: Mask) -> None:
    """Set dW/dt for the step. Normal numbers come in pairs, so every other step finds one ready."""
    scale = spread(s.noise_intensity / math.sqrt(s.step))
    if any_lane(is_split):
        scale = where(is_split, s.noise_intensity / sqrt(s.h), scale)
    if s.blocks * s.wiener_count == 1 and not any_lane(s.accepted & (s.ready_for != sample + 1.0)):
        s.p[s.white] = scale * s.ready
        return
    pair = floor(0.5 * sample)
    for block in range(s.blocks):
        p = s.p + block * s.stride
        for noise in range(s.wiener_count):
            first, s.ready = gaussian_pair(p[s.wiener_key + noise], pair)
            p[s.white + noise] = scale * where(sample == 2.0 * pair, first, s.ready)
    s.ready_for = 2.0 * pair + 2.0


@kernel
def spare(s: Frame, k: Rows) -> Rows:
    """Return the scratch state that follows the stages' slopes ``k``."""
    return k + (s.last_slope + 1) * s.size


@kernel
def weighted(k: Rows, size: int, weights: tuple[Any, ...]) -> Lanes:
    """Return the weighted sum of one state's slopes."""
    total = weights[0] * k[0]
    for stage in range(1, len(weights)):
        total = fma(weights[stage], k[stage * size], total)
    return total


@kernel
def _advance_state(
    i: int, s: Frame, k: Rows, h: Lanes, weights: tuple[Any, ...], out: Rows
) -> None:
    out[i] = fma(h, weighted(k + i, s.size, weights), s.x[i])


# combine(s, k, h, weights, out) writes x + h·Σ weight·slope.
combine = for_each("size", _advance_state)
_combine_probed = for_each("probed", _advance_state)


@kernel
def stage(s: Frame, k: Rows, time: Lanes, tableau_row: Row) -> None:
    """Evaluate the next slope, at the state that the earlier ones lead to."""
    (factor, weights), state = tableau_row, spare(s, k)
    h = factor * s.h
    reread()
    combine(s, k, h, weights, state)
    s.now = time
    call(s.rates, s, state, k + len(weights) * s.size)


@kernel
def _copy_slope(i: int, s: Frame, k: Rows) -> None:
    k[i] = s.slope[i]


@kernel
def _keep_last(i: int, s: Frame, k: Rows, accepted: Mask) -> None:
    s.work[i] = spare(s, k)[i]
    s.slope[i] = where(accepted, k[s.last_slope * s.size + i], k[i])


_copy_slopes, _keep_lasts = for_each("size", _copy_slope), for_each("size", _keep_last)


@kernel
def chunk_of(s: Frame, chunk: int, count: int) -> tuple[int, int]:
    """Return the range of one thread's chunk of some items."""
    return count * chunk // s.chunks, count * (chunk + 1) // s.chunks


@kernel
def largest_of_chunks(s: Frame) -> Lanes:
    """Return the largest of what the chunks have found."""
    largest = s.chunk_results[0]
    for chunk in range(1, s.chunks):
        largest = larger(largest, s.chunk_results[chunk])
    return largest


@kernel
def first_slope(s: Frame, k: Rows) -> None:
    """Begin with the slope at ``t``, which the previous step left unless it is stale."""
    if s.stale:
        s.now = s.t
        call(s.rates, s, s.x, s.slope)
    _copy_slopes(s, k)


@kernel
def keep_last_stage(s: Frame, k: Rows) -> None:
    """The last stage ends the step: its state is the result, and its slope the next first."""
    _keep_lasts(s, k, s.accepted)


@kernel
def follow_polynomial(s: Frame, i: int, mask: Mask, c: tuple[Lanes, ...], h: Lanes) -> None:
    """Make state i's dense output x + c₀θ + c₁θ² + c₂θ³ + c₃θ⁴, over a step of length h.

    A dense output is exact for polynomials of its degree, so it is enough to give it their slopes.
    """
    inverse = 1.0 / h
    for stage in range(s.last_slope + 1):
        theta, k = number_at(s.abscissae, stage), s.stages + stage * s.size
        slope = fma(fma(fma(c[3], 4.0 * theta, 3.0 * c[2]), theta, 2.0 * c[1]), theta, c[0])
        k[i] = where(mask, slope * inverse, k[i])


@kernel
def probe_ends(s: Frame) -> None:
    """Fill the first and the last node."""
    s.now = s.t
    call(s.probe, s, s.x, s.nodes)
    s.now = s.end
    call(s.probe, s, s.work, s.nodes + 3 * s.probes)


@kernel
def _probe_inner(s: Frame, k: Rows, node: int, weights: Row) -> None:
    state = s.inner + node * s.size
    _combine_probed(s, k, weights[0] * s.h, weights[1], state)
    s.now = fma(s.h, INNER_NODES[node], s.t)
    call(s.probe, s, state, s.nodes + (node + 1) * s.probes)


@kernel
def probe_nodes(s: Frame, k: Rows, inner_weights: tuple[Row, ...]) -> None:
    """Fill all four nodes, the inner ones from the dense output."""
    probe_ends(s)
    _probe_inner(s, k, 0, inner_weights[0])
    _probe_inner(s, k, 1, inner_weights[1])
