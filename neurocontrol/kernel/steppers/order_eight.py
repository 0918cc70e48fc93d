"""DOP853: an explicit pair of order 8, whose long steps are handed to the callbacks in pieces.

The callbacks follow a step with low-order polynomials, which would be coarse over one of these. So
one attempt in ``pieces`` takes the long step, and each attempt presents the next equal part of it,
from the dense output, as if it were a step. All lanes are at the same piece, and a lane whose step
was rejected waits. Where no callback is looking, the pieces are passed over, with the same bits.
"""

import functools
from typing import Any

import numpy as np

from neurocontrol.kernel.frame import BLEW_UP, BLOW_UP, RUNNING, SURVEY, Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    absolute,
    any_lane,
    fma,
    kernel,
    larger,
    spread,
    where,
)
from neurocontrol.kernel.simd.loops import for_each
from neurocontrol.kernel.simd.maths import log2_of_ratio, polynomial
from neurocontrol.kernel.simd.memory import number_at, reread
from neurocontrol.kernel.simd.structs import call
from neurocontrol.kernel.steppers import adaptive
from neurocontrol.kernel.steppers import dormand_prince as tableau
from neurocontrol.kernel.steppers.dormand_prince import DENSE, ERROR_3, ERROR_5, FIRST, PLACES, B, C
from neurocontrol.kernel.steppers.solver import (
    INNER_NODES,
    Row,
    combine,
    first_slope,
    probe_ends,
    weighted,
)
from neurocontrol.kernel.steppers.step_control import (
    LEAST_ERROR,
    choose_step,
    control_step,
)

SLOPES = len(DENSE)
KEPT = SLOPES + 2  # rows for each state: those slopes, and the long step's start and end
_POLYNOMIALS = tuple((*reversed(each), 0.0) for each in DENSE)
_END, _FIRST_SLOPE, _LAST_SLOPE, _ENTRIES = 2, 3, 4, 5  # in a piece's table, after its inner nodes
_LAST = PLACES - 1
_TENTH = -3.32  # in powers of 2


@functools.cache
def piece_weights(pieces: int) -> np.ndarray:
    """Return the slopes' weights in what a piece needs, as (piece, entry, slope)."""
    starts = np.arange(pieces)[:, None]
    values = [np.polyval(p, (starts + np.array([*INNER_NODES, 1])) / pieces) for p in _POLYNOMIALS]
    rates = [np.polyval(np.polyder(p), (starts + np.arange(2)) / pieces) for p in _POLYNOMIALS]
    return np.ascontiguousarray(np.moveaxis(np.concatenate([values, rates], axis=2), 0, 2))


@kernel
def attempt(s: Frame) -> None:
    piece = s.attempts & (s.pieces - 1)
    if piece:
        s.restart |= s.stale
    else:
        s.stale |= s.restart
        s.restart = 0
        # With a stiff lane in the group, or at the start, every attempt counts for something.
        is_whole = not (s.probing or s.watched or s.implicit or s.attempts < SURVEY)
        _long_step(s, is_whole)
        if is_whole:
            s.attempts += s.pieces - 1
            return
    _present(s, piece)


@kernel
def _stage(s: Frame, k: Rows, time: Lanes, first: int, weights: Row, place: int) -> None:
    state = k + PLACES * s.size
    reread()
    combine(s, k + first * s.size, weights[0] * s.h, weights[1], state)
    s.now = time
    call(s.rates, s, state, k + place * s.size)


@kernel
def _long_step(s: Frame, is_whole: bool) -> None:
    k, t = s.long_stages, s.t
    first_slope(s, k + FIRST * s.size)
    choose_step(s)
    end, h = s.end, s.h
    _stage(s, k, fma(h, C[1], t), FIRST, tableau.A1, 1)
    _stage(s, k, fma(h, C[2], t), 1, tableau.A2, 1)
    _stage(s, k, fma(h, C[3], t), 1, tableau.A3, 0)
    _stage(s, k, fma(h, C[4], t), 0, tableau.A4, 1)
    _stage(s, k, fma(h, C[5], t), 0, tableau.A5, 3)
    _stage(s, k, fma(h, C[6], t), 0, tableau.A6, 4)
    _stage(s, k, fma(h, C[7], t), 0, tableau.A7, 5)
    _stage(s, k, fma(h, C[8], t), 0, tableau.A8, 6)
    _stage(s, k, fma(h, C[9], t), 0, tableau.A9, 7)
    _stage(s, k, fma(h, C[10], t), 0, tableau.A10, 8)
    _stage(s, k, end, 0, tableau.A11, 9)
    _stage(s, k, end, FIRST, B, _LAST)
    k, state = k + FIRST * s.size, k + PLACES * s.size
    log_error = _log_error(s, k, state)
    control_step(s, log_error, 5 / 8)
    jumped = adaptive.has_jumped(s, log_error)
    if any_lane(jumped):
        _let_start(s, k, k + (SLOPES - 2) * s.size, state, jumped)
    _finish(s, k, state, s.accepted)
    _stop_if_blown_up(s)
    if not is_whole:
        _keep(s, k, state)
        s.long_start, s.long_end, s.long_accepted = t, end, s.accepted


_let_start = for_each("size", adaptive.let_resting_state_start)


@kernel
def _state_errors(i: int, s: Frame, k: Rows, state: Rows) -> None:
    tolerance = adaptive.tolerance(s, i, state[i])
    # The two rows before k₀ have done their work.
    k[i - s.size] = log2_of_ratio(weighted(k + i, s.size, ERROR_5[1]), tolerance)
    k[i - 2 * s.size] = log2_of_ratio(weighted(k + i, s.size, ERROR_3[1]), tolerance)


@kernel
def _worst_errors(i: int, s: Frame, k: Rows) -> None:
    k[0] = larger(k[0], k[i])
    k[s.size] = larger(k[s.size], k[s.size + i])


@kernel
def _state_bend(i: int, s: Frame, k: Rows, state: Rows, weight: Lanes) -> None:
    last = k[(SLOPES - 1) * s.size + i]
    bend = adaptive.cubic_term(k[i], k[5 * s.size + i], last, C[9], weight)
    allowed = adaptive.tolerance(s, i, state[i])
    s.work[i] = adaptive.with_bend(s, i, spread(LEAST_ERROR), bend, allowed)


_all_bends = for_each("size", _state_bend)
_all_errors, _worst_of_all = for_each("size", _state_errors), for_each("size", _worst_errors)


@kernel
def _log_error(s: Frame, k: Rows, state: Rows) -> Lanes:
    """Return log2 of the error in tolerances: that of order 5, shrunk by its ratio to the other."""
    _all_errors(s, k, state)
    worst = k + -2 * s.size
    _worst_of_all(s, worst)
    fifth = worst[s.size] + log2_of_ratio(s.h * ERROR_5[0], spread(1.0))
    third = worst[0] + log2_of_ratio(s.h * ERROR_3[0], spread(1.0))
    error = larger(2.0 * fifth - larger(fifth, third + _TENTH), LEAST_ERROR)
    suspect = adaptive.may_bend(s, error)
    if any_lane(suspect):
        _all_bends(s, k, state, s.h * adaptive.bend_weight(s) * (1 / max(2, s.pieces) ** 3))
        for i in range(s.size):
            error = where(suspect, larger(error, s.work[i]), error)
    return error


@kernel
def _finish_state(i: int, s: Frame, k: Rows, state: Rows, accepted: Mask) -> None:
    s.work[i] = state[i]
    s.slope[i] = where(accepted, k[(SLOPES - 1) * s.size + i], k[i])


@kernel
def _keep_state(i: int, s: Frame, k: Rows, state: Rows) -> None:
    for slope in range(SLOPES):
        s.kept[slope * s.size + i] = k[slope * s.size + i]
    s.kept[SLOPES * s.size + i], s.kept[(SLOPES + 1) * s.size + i] = s.x[i], state[i]


_finish, _keep = for_each("size", _finish_state), for_each("size", _keep_state)


@kernel
def _stop_if_blown_up(s: Frame) -> None:
    """Stop before the long step, so that the time does not depend on whether it is in pieces."""
    finite = s.accepted
    for i in range(s.size):
        finite = finite & (absolute(s.work[i]) <= BLOW_UP)
    s.status = where(s.accepted & ~finite, BLEW_UP, s.status)
    s.accepted = finite


@kernel
def _weights(s: Frame, piece: int, entry: int) -> tuple[Any, ...]:
    table, at = s.piece_weights, (piece * _ENTRIES + entry) * SLOPES
    return (
        number_at(table, at),
        number_at(table, at + 1),
        number_at(table, at + 2),
        number_at(table, at + 3),
        number_at(table, at + 4),
        number_at(table, at + 5),
        number_at(table, at + 6),
        number_at(table, at + 7),
        number_at(table, at + 8),
    )


@kernel
def _dense_state(i: int, s: Frame, h: Lanes, weights: tuple[Any, ...], out: Rows) -> None:
    out[i] = fma(h, weighted(s.kept + i, s.size, weights), s.kept[SLOPES * s.size + i])


_dense, _dense_probed = for_each("size", _dense_state), for_each("probed", _dense_state)


@kernel
def _present(s: Frame, piece: int) -> None:
    """Describe a piece as `Stepper` describes a step."""
    span = s.long_end - s.long_start
    s.accepted = s.long_accepted & (s.status == RUNNING)
    if piece == s.pieces - 1:
        s.end = s.long_end
        for i in range(s.size):
            s.work[i] = s.kept[(SLOPES + 1) * s.size + i]
    else:
        s.end = fma(span, (piece + 1) / s.pieces, s.long_start)
        _dense(s, span, _weights(s, piece, _END), s.work)
        s.steps = where(s.accepted, s.steps - 1.0, s.steps)  # only the last piece counts
    s.h = s.end - s.t
    if s.probing:
        probe_ends(s)
        for node in range(2):
            state = s.inner + node * s.size
            _dense_probed(s, span, _weights(s, piece, node), state)
            s.now = fma(s.h, INNER_NODES[node], s.t)
            call(s.probe, s, state, s.nodes + (node + 1) * s.probes)
    if s.watched:
        first, last = _weights(s, piece, _FIRST_SLOPE), _weights(s, piece, _LAST_SLOPE)
        k = s.stages
        for i in range(s.size):
            k[i] = weighted(s.kept + i, s.size, first)
            k[s.last_slope * s.size + i] = weighted(s.kept + i, s.size, last)


@kernel
def interpolate(s: Frame, x: Rows, out: Rows) -> None:
    if s.implicit:
        adaptive.interpolate(s, x, out)
    theta = (s.theta + float(s.attempts & (s.pieces - 1))) * (1.0 / s.pieces)
    p, span = _POLYNOMIALS, s.long_end - s.long_start
    weights = (
        polynomial(theta, p[0]),
        polynomial(theta, p[1]),
        polynomial(theta, p[2]),
        polynomial(theta, p[3]),
        polynomial(theta, p[4]),
        polynomial(theta, p[5]),
        polynomial(theta, p[6]),
        polynomial(theta, p[7]),
        polynomial(theta, p[8]),
    )
    for i in range(s.size):
        state = fma(span, weighted(s.kept + i, s.size, weights), s.kept[SLOPES * s.size + i])
        out[i] = where(s.stiff, out[i], state)
