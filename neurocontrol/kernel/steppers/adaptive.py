"""Tsit5: an explicit Runge–Kutta pair of orders 5 and 4, with a step size for each lane.

The coefficients are from Tsitouras, "Runge–Kutta pairs of order 5(4) satisfying only the first
column simplifying assumption".
"""

import math
from typing import TYPE_CHECKING, Any, ClassVar

from neurocontrol.kernel.frame import RUNNING, Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    absolute,
    any_lane,
    fma,
    kernel,
    lane_max,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.kernel.simd.loops import for_each
from neurocontrol.kernel.simd.maths import log2_of_ratio
from neurocontrol.kernel.steppers.solver import (
    INNER_NODES,
    Solver,
    Stepper,
    chunk_of,
    combine,
    first_slope,
    keep_last_stage,
    largest_of_chunks,
    probe_nodes,
    row,
    spare,
    stage,
    weighted,
)
from neurocontrol.kernel.steppers.step_control import (
    LEAST_ERROR,
    NO_ERROR,
    SHORTEST,
    choose_step,
    control_step,
)
from neurocontrol.model.values.parameters import parameter

# fmt: off
C2, C3, C4, C5 = 0.161, 0.327, 0.9, 0.9800255409045097
A2 = row(0.161)
A3 = row(-0.008480655492356989, 0.335480655492357)
A4 = row(2.8971530571054935, -6.359448489975075, 4.3622954328695815)
A5 = row(5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525)
A6 = row(5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401,
         -0.028269050394068383)
B = row(0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081,
        2.324710524099774)
ERROR = row(-0.00178001105222577714, -0.0008164344596567469, 0.007880878010261995,
            -0.1447110071732629, 0.5823571654525552, -0.45808210592918697, 1 / 66)
# fmt: on
ABSCISSAE = 0.0, C2, C3, C4, C5, 1.0, 1.0

LARGEST = 1e150  # of the sizes that a tolerance follows: an overflow must not excuse its own error
_INSTANT = 16 * SHORTEST  # of the duration: a failing step shrinks through this on its way there
_FIRST_STEP = 1e-6  # of the duration: a few steps grow out of one that is too short
_NEGLIGIBLE = 1e-4  # of the duration
_LEAST_STEPS = 1000  # in a run whose equations hold the time, which the error estimate may not see
_EXACT = -8.0  # log2 of an error, in tolerances, far below what the step controller aims at
_HOPELESS = 1000.0  # log2 of an error, in tolerances, for which the step shrinks all that it can
# Under `Auto`, a state below this share of its largest size is held to an absolute tolerance.
FLOOR_SHARE = 0.01


def dense_weights(theta: Any) -> tuple[Any, ...]:
    """Return the weights of the slopes that give the state at a fraction of the step."""
    t, t2 = theta, theta * theta
    return (
        t + t2 * (-2.763706197274826 + t * (2.9132554618219126 - t * 1.0530884977290216)),
        t2 * (0.1317 + t * (-0.2234 + t * 0.1017)),
        t2 * (3.9302962368947516 + t * (-5.941033872131505 + t * 2.490627285651253)),
        t2 * (-12.411077166933676 + t * (30.33818863028232 - t * 16.548102889244902)),
        t2 * (37.50931341651104 + t * (-88.1789048947664 + t * 47.37952196281928)),
        t2 * (-27.896526289197286 + t * (65.09189467479366 - t * 34.87065786149661)),
        t2 * (1.5 + t * (-4.0 + t * 2.5)),
    )


INNER_WEIGHTS = tuple(row(*dense_weights(theta)) for theta in INNER_NODES)
_dense_weights = kernel(dense_weights)


@kernel
def probe(s: Frame) -> None:
    probe_nodes(s, s.stages, INNER_WEIGHTS)


@kernel
def attempt(s: Frame) -> None:
    k, t = s.stages, s.t
    first_slope(s, k)
    choose_step(s)
    end, h = s.end, s.h
    stage(s, k, fma(h, C2, t), A2)
    stage(s, k, fma(h, C3, t), A3)
    stage(s, k, fma(h, C4, t), A4)
    stage(s, k, fma(h, C5, t), A5)
    stage(s, k, end, A6)
    stage(s, k, end, B)
    log_error = _log_error(s, k)
    control_step(s, log_error, 1.0)
    jumped = has_jumped(s, log_error)
    if any_lane(jumped):
        # The last slope counts in the error, though not in the step.
        _let_resting_states_start(s, k, k + s.last_slope * s.size, spare(s, k), jumped)
    keep_last_stage(s, k)
    if s.probing:
        probe_nodes(s, k, INNER_WEIGHTS)


@kernel
def tolerance(s: Frame, i: int, after: Lanes) -> Lanes:
    """Return the error that is allowed in state i, on a step that takes it to ``after``."""
    size = larger(absolute(s.x[i]), s.scaled * smaller(absolute(after), LARGEST))
    return fma(size, s.rtol, fma(s.h, s.round_off[i], s.floors[i]))


@kernel
def bend_weight(s: Frame) -> Lanes:
    """Return the factor with which the cubic term of a state's path counts as an error.

    Steps over polynomial motion are exact at any length, but Lobatto's rule then misses the mean
    square by a²/5, where a is the Legendre coefficient: a twentieth of that term. So a is kept to
    2√rtol of the state. A state that starts from 0 never meets that, so short steps need not.
    """
    return where(s.h > _NEGLIGIBLE * s.duration, math.sqrt(s.rtol) / 40, 0.0)


@kernel
def cubic_term(first: Lanes, inner: Lanes, last: Lanes, fraction: float, weight: Lanes) -> Lanes:
    """Return the weighted cubic term of a path, from its slopes at 0, at a fraction and at 1."""
    departure = fma(first, 1.0 - fraction, fma(last, fraction, -inner))
    return departure * (weight * (1 / (3 * fraction * (1 - fraction))))


@kernel
def with_bend(s: Frame, i: int, log_error: Lanes, bend: Lanes, allowed: Lanes) -> Lanes:
    """Fail a step whose weighted ``bend`` is too large beside the largest size of state i."""
    is_bent = absolute(bend) > fma(s.floors[i], 1 / FLOOR_SHARE, allowed)
    return where(is_bent, _HOPELESS, log_error)


@kernel
def may_bend(s: Frame, log_error: Lanes) -> Mask:
    """Tell where a step may be too long for a cubic, and yet so exact that its error hides that.

    A state that feeds back on itself shows its bends in its error. A pure integrator need not.
    """
    is_exact = log_error < (math.inf if s.has_integrators else _EXACT)
    return is_exact & (s.h > _NEGLIGIBLE * s.duration) & (s.status == RUNNING)


@kernel
def _state_bend(i: int, s: Frame, k: Rows, weight: Lanes) -> None:
    bend = cubic_term(k[i], k[2 * s.size + i], k[6 * s.size + i], C3, weight)
    s.work[i] = with_bend(s, i, spread(NO_ERROR), bend, tolerance(s, i, spare(s, k)[i]))


@kernel
def _state_error(i: int, s: Frame, k: Rows) -> None:
    # ``work`` is free until the step's result is copied there.
    allowed = tolerance(s, i, spare(s, k)[i])
    s.work[i] = log2_of_ratio(weighted(k + i, s.size, ERROR[1]), allowed)


@kernel
def _chunk_error(chunk: int, s: Frame, k: Rows) -> None:
    worst = spread(NO_ERROR)
    first, last = chunk_of(s, chunk, s.size)
    for i in range(first, last):
        _state_error(i, s, k)
        worst = larger(worst, s.work[i])
    s.chunk_results[chunk] = worst


_state_errors, _chunk_errors = for_each("size", _state_error), for_each("chunks", _chunk_error)
_state_bends = for_each("size", _state_bend)


@kernel
def _log_error(s: Frame, k: Rows) -> Lanes:
    """Return log2 of the worst ratio of a state's error to its tolerance; huge for a NaN."""
    worst = spread(NO_ERROR)
    if s.is_threaded:
        _chunk_errors(s, k)
        worst = largest_of_chunks(s)
    else:
        _state_errors(s, k)
        for i in range(s.size):
            worst = larger(worst, s.work[i])
    if s.is_network:
        worst = lane_max(worst)
    error = larger(worst + log2_of_ratio(s.h * ERROR[0], spread(1.0)), LEAST_ERROR)
    suspect = may_bend(s, error)
    if any_lane(suspect):
        _state_bends(s, k, s.h * bend_weight(s))
        for i in range(s.size):
            error = where(suspect, larger(error, s.work[i]), error)
        error = lane_max(error) if s.is_network else error
    return error


@kernel
def has_jumped(s: Frame, log_error: Lanes) -> Mask:
    """Tell where even the shortest of steps has failed, under tolerances that follow the states."""
    is_short = s.h <= s.duration * (s.scaled * _INSTANT)
    return (log_error > 0.0) & is_short & (s.status == RUNNING)


@kernel
def let_resting_state_start(
    i: int, s: Frame, first: Rows, last: Rows, after: Rows, jumped: Mask
) -> None:
    """Widen the tolerance of a state that was at rest to what it moves in this very short step.

    A state that has only been 0, or nearly so, has no size to take a tolerance from. When its rate
    jumps, no step would be short enough.
    """
    move = larger(absolute(after[i] - s.x[i]), s.h * absolute(last[i]))
    rested = absolute(first[i]) * s.h <= fma(absolute(s.x[i]), s.rtol, s.floors[i])
    widen = jumped & rested & (move < math.inf)
    s.floors[i] = where(widen, larger(s.floors[i], move), s.floors[i])


_let_resting_states_start = for_each("size", let_resting_state_start)


@kernel
def interpolate(s: Frame, x: Rows, out: Rows) -> None:
    combine(s, s.stages, s.h, _dense_weights(s.theta), out)


class Adaptive(Solver):
    """Tsitouras's Runge–Kutta pair of order 5 (Tsit5), or Dormand and Prince's of 8 (DOP853).

    Each trial has a step size of its own. The method is explicit, so a very stiff loop makes it
    slow, though not wrong: see `Stiff`. Its ``atol`` is in the states' own units, and a run warns
    if it is large beside one of them; `Auto` needs none.

    Parameters
    ----------
    rtol, atol : float, optional
        Each step keeps the error of each state x below atol + rtol·|x|. Chaos amplifies that
        error: tighten both to check a result that depends on one long trajectory.
    max_step : float, optional
        The largest step. If the equations hold t itself, the default is a thousandth of the run.
    max_steps : int, optional
        A trial that needs more steps than this is stopped: the solver has given up on it.
    order : 5 or 8, optional
        Order 8 is faster at tight tolerances, from about 1e-11. A system with kinks, switches,
        resets, delays or a law in Python, and a network, take steps of order 5 in any case.

    Examples
    --------
    >>> nc.Adaptive(rtol=1e-6)
    Adaptive(rtol=1e-06, atol=1e-10)
    """

    _stepper = Stepper(attempt, interpolate, probe, ABSCISSAE, dense_weights)
    _positional = 2

    rtol: float = parameter(1e-8, at_least=1e-14, below=1)
    atol: float = parameter(1e-10, above=0)
    max_step: float | None = parameter(None, above=0)
    max_steps: int = parameter(20_000_000, at_least=1)
    order: int | None = 5

    _orders: ClassVar[tuple[int | None, ...]] = (5, 8)

    if TYPE_CHECKING:

        def __init__(
            self,
            rtol: float = 1e-8,
            atol: float = 1e-10,
            *,
            max_step: float | None = None,
            max_steps: int = 20_000_000,
            order: int = 5,
        ) -> None: ...

    def _validate(self) -> None:
        super()._validate()
        if self.order not in self._orders:
            orders = " or ".join(map(str, self._orders))
            raise ValueError(f"{type(self).__name__}'s order must be {orders}, not {self.order!r}.")

    def _settings(self, duration: float, uses_time: bool) -> dict[str, float]:
        largest = self.max_step or (duration / _LEAST_STEPS if uses_time else duration)
        first = min(_FIRST_STEP * duration, largest)
        return {"rtol": self.rtol, "atol": self.atol, "step": largest, "proposal": first}

    def absolute_tolerance(self, size: float) -> float:
        """Return the absolute tolerance of a state that has reached the given ``size``."""
        return self.atol
