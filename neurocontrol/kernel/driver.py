"""The integration loop: fire events, attempt a step, run the callbacks, commit."""

import math

from neurocontrol.kernel.frame import (
    BLEW_UP,
    BLOW_UP,
    COINCIDENCE,
    FINISHED,
    PROBE_GATE,
    RUNNING,
    SURVEY,
    TOO_SLOW,
    WAITING,
    CallbackRecord,
    Frame,
)
from neurocontrol.kernel.simd.lanes import Mask, absolute, any_lane, kernel, larger, smaller, where
from neurocontrol.kernel.simd.loops import for_each
from neurocontrol.kernel.simd.structs import Struct, call, copy_record
from neurocontrol.kernel.steppers.solver import chunk_of, largest_of_chunks

_REVIEW = 2**16  # steps between two looks at the pace
_HOPELESS = 10.0  # times ``max_steps``: a lane that would need more at its pace is stopped early


class Queue(Struct):
    """Frames to run one after another, in slices short enough for Ctrl-C and progress."""

    step: int  # the address of `step`, or of a version of it that is fused with the equations
    plain_step: int  # always that of `step`, for lanes that slide or are stiff
    frames: int
    count: int
    done: int
    budget: int  # the steps left in this slice


_frame_at, _record_at = Frame.caster(), CallbackRecord.caster()
_frame_bytes = Frame.sizer()


@kernel
def advance(queue: Queue) -> None:
    """Work through the queue until it is done, the budget is spent or a callback asks for a pause.

    A frame whose lanes wait for a law in Python counts as done, until the queue is started again.
    """
    while queue.done < queue.count:
        s = _frame_at(queue.frames + queue.done * _frame_bytes())
        s.stale = 1
        while not s.closing:
            due = (s.status == RUNNING) & ((s.t >= s.stop) | s.cut)
            if any_lane(due):
                _fire_events(s, due)
            if not any_lane(s.status == RUNNING):
                s.closing = not any_lane(s.status == WAITING)
                if s.closing:
                    _survey(s)
                    _run_callbacks(s)
                break
            if s.attempts % SURVEY == 0 or s.attempts < SURVEY:
                _survey(s)
                if s.retune and s.attempts % SURVEY == 0:
                    call(s.retune, s)
                    if s.pause:
                        s.pause = 0
                        return
            queue.budget -= 1
            is_unusual = any_lane((s.sliding | s.stiff) & (s.status == RUNNING))
            call(queue.plain_step if is_unusual else queue.step, s)
            if s.attempts % _REVIEW == 0 or s.attempts >= s.max_steps:
                _review(s)
            if queue.budget <= 0 or s.pause:
                s.pause = 0
                return
        queue.done += 1


@kernel
def _fire_events(s: Frame, due: Mask) -> None:
    finished = due & (s.t >= s.duration)
    s.status = where(finished, FINISHED, s.status)
    due, s.cut = due & ~finished, s.cut & ~due
    if any_lane(due):
        s.now = s.t
        s.horizon = where(due, s.t * (1 + COINCIDENCE), math.nan)
        call(s.jump_with_past if s.history else s.jump, s, s.x, s.gates)
        s.stop = where(s.gates[0] < s.duration * (1 - COINCIDENCE), s.gates[0], s.duration)
        if s.asks:
            s.status = where(due & (s.status == RUNNING) & (s.p[s.asks] != 0.0), WAITING, s.status)
        s.probing = any_lane((s.gates[PROBE_GATE] != 0.0) | (s.stop > s.probe_from))
        s.stale = 1


@kernel
def _finite(s: Frame, mask: Mask, first: int, last: int) -> Mask:
    for i in range(first, last):
        mask = mask & (absolute(s.work[i]) <= BLOW_UP)
    return mask


@kernel
def _check_chunk(chunk: int, s: Frame) -> None:
    first, last = chunk_of(s, chunk, s.size)
    s.chunk_results[chunk] = where(_finite(s, s.accepted, first, last), 0.0, 1.0)


@kernel
def _commit(i: int, s: Frame, accepted: Mask) -> None:
    s.x[i] = where(accepted, s.work[i], s.x[i])


@kernel
def _call_chunk(chunk: int, s: Frame, records: int) -> None:
    """Run one callback for a chunk of the blocks, on a copy of the frame that it may change."""
    copy, (first, last) = s.copies + chunk * _frame_bytes(), chunk_of(s, chunk, s.blocks)
    copy_record(s, copy)
    for block in range(first, last):
        record = _record_at(records + block * _record_at(records).record_bytes)
        call(record.function, _frame_at(copy), record)
    if _frame_at(copy).pause:
        s.pause = 1


_check_chunks, _commit_all = for_each("chunks", _check_chunk), for_each("size", _commit)
_call_chunks = for_each("chunks", _call_chunk)


@kernel
def step(s: Frame) -> None:
    """Attempt one step, and commit it in the lanes that accept it."""
    if s.history:
        call(s.attempt_with_past, s)
    else:
        call(s.attempt, s)
    s.stale = 0
    accepted = s.accepted
    if s.is_threaded:
        _check_chunks(s)
        accepted = accepted & (largest_of_chunks(s) == 0.0)
    else:
        accepted = _finite(s, accepted, 0, s.size)
    if s.is_network and any_lane(~accepted):
        accepted = accepted & ~accepted
    s.status = where(s.accepted & ~accepted, BLEW_UP, s.status)
    s.accepted = accepted

    if s.is_fused:
        call(s.run_callbacks, s)
    else:
        _run_callbacks(s)
    accepted = s.accepted  # a callback may have saved a step that failed
    _commit_all(s, accepted)
    s.t = where(accepted, s.end, s.t)
    s.steps = where(accepted, s.steps + 1.0, s.steps)
    s.attempts += 1


@kernel
def _run_callbacks(s: Frame) -> None:
    address = s.first_callback
    while address:
        record = _record_at(address)
        if s.is_threaded and record.record_bytes:
            _call_chunks(s, address)
            record = _record_at(address + (s.blocks - 1) * record.record_bytes)
        else:
            call(record.function, s, record)
        address = record.next


@kernel
def _survey(s: Frame) -> None:
    for i in range(s.size):
        s.least[i], s.greatest[i] = smaller(s.least[i], s.x[i]), larger(s.greatest[i], s.x[i])


@kernel
def _review(s: Frame) -> None:
    """Stop the lanes that are out of steps, or that at their pace would need far more."""
    reach = (s.t - s.milestone) * (_HOPELESS * s.max_steps / _REVIEW)
    if s.attempts >= s.max_steps:
        reach = 0.0 * reach
    s.status = where((s.status == RUNNING) & (s.duration - s.t > reach), TOO_SLOW, s.status)
    s.milestone = where(s.status == RUNNING, s.t, s.milestone)
