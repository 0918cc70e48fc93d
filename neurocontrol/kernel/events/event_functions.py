"""Root finding on the event functions, which are positive until their guard has crossed."""

import math

from neurocontrol.kernel import cubic
from neurocontrol.kernel.events.sliding import slides
from neurocontrol.kernel.events.state import (
    LEAST_SLACK,
    LEVEL,
    NODES,
    ROOM,
    ROUND_OFF,
    SIDE,
    SINCE,
    SLACK,
    SWING,
    Switches,
    marks_of,
    spare_state,
)
from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    absolute,
    any_lane,
    fma,
    kernel,
    larger,
    smaller,
    spread,
    where,
)
from neurocontrol.kernel.simd.structs import call

_OVERSHOOT = 0.61  # how far a quartic can pass the span of five even values, as a share of it
_NEAR = 0.05  # of that span: a dip this close to 0 is looked at, since the quartic is only a fit
_SLOWED = 1000.0  # times rtol: a guard below this share of its mean speed has all but stopped
_RESOLUTION = 2.0**-46
_SECANTS, _MOST_ITERATIONS = 12, 64
_BISECTIONS = 30  # place a minimum to 1e-9, and so find its value to round-off


@kernel
def event_function(w: Switches, guard: int, level: Lanes) -> Lanes:
    """Return a guard's event function, given its value; infinite if the guard is not located."""
    marks = marks_of(w, guard)
    value = marks[SLACK] + where(marks[SIDE] == 0.0, -absolute(level), marks[SIDE] * level)
    if w.surfaces and guard % w.count < w.surfaces:
        value = where(w.until > 0.0, math.inf, value)
    return value


@kernel
def room_of(weight: Lanes) -> Lanes:
    """Return the event function of sliding, which ends where a weight leaves [0, 1]."""
    return where(weight == weight, fma(-weight, weight, weight), -1.0)


@kernel
def measure(s: Frame, w: Switches, state: Rows, raw: Rows, out: Rows) -> None:
    """Write the guards and their event functions at a state, and at the time ``now``."""
    call(w.guard, s, state, raw)
    for j in range(w.guards):
        out[j] = event_function(w, j, raw[j])
    if any_lane(s.sliding):
        call(w.solve_weights, s, w, state)
        for k in range(w.surfaces):
            out[k] = where(slides(w, k), room_of(w.weights[k]), out[k])


@kernel
def measure_within(s: Frame, w: Switches, theta: Lanes, state: Rows, out: Rows) -> None:
    """Write the state and the event functions at a fraction of the step, and the second ``raw``."""
    s.theta, s.now = theta, fma(theta, s.h, s.t)
    call(s.interpolate, s, s.x, state)
    measure(s, w, state, w.raw + w.guards, out)


@kernel
def survey(s: Frame, w: Switches) -> None:
    """Fill ``path`` and the event functions at every node of the step, and set ``near``."""
    n = w.guards
    for j in range(n):
        marks = marks_of(w, j)
        w.values[j] = where(slides(w, j), marks[ROOM], event_function(w, j, marks[LEVEL]))
    for node in range(1, NODES - 1):
        theta = spread(node / (NODES - 1))
        measure_within(s, w, theta, w.path + (node - 1) * s.size, w.values + node * n)
    s.now = s.end
    measure(s, w, s.work, w.raw, w.values + (NODES - 1) * n)
    near = s.accepted & ~s.accepted
    for j in range(n):
        near = near | may_cross(w, j)
    w.near = near & s.accepted


@kernel
def quartic(v: tuple[Lanes, Lanes, Lanes, Lanes, Lanes]) -> cubic.Four:
    """Return the coefficients of θ to θ⁴ in the quartic through five even values."""
    a, b, c, d = v[1] - v[0], v[2] - v[0], v[3] - v[0], v[4] - v[0]
    return (
        16.0 * a - 12.0 * b + (16 / 3) * c - d,
        (-208 / 3) * a + 76.0 * b - (112 / 3) * c + (22 / 3) * d,
        96.0 * a - 128.0 * b + (224 / 3) * c - 16.0 * d,
        (-128 / 3) * a + 64.0 * b - (128 / 3) * c + (32 / 3) * d,
    )


@kernel
def _nodal(w: Switches, guard: int) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    m, n = w.values + guard, w.guards
    return m[0], m[n], m[2 * n], m[3 * n], m[4 * n]


@kernel
def _span(w: Switches, guard: int) -> tuple[Lanes, Lanes]:
    v = _nodal(w, guard)
    least, greatest = cubic.span((v[0], v[1], v[2], v[3]))
    return smaller(least, v[4]), larger(greatest, v[4])


@kernel
def may_cross(w: Switches, guard: int) -> Mask:
    """Tell cheaply where an event function can be negative within the step."""
    least, greatest = _span(w, guard)
    return least < _OVERSHOOT * (greatest - least)


@kernel
def _has_crossed(w: Switches, values: Rows, mask: Mask) -> Mask:
    """Tell where some guard that no noise moves has a negative event function."""
    crossed = mask & ~mask
    for j in range(w.guards):
        crossed = crossed | ((values[j] < 0.0) & (w.jolts[j] == 0.0))
    return mask & crossed


@kernel
def _copy(w: Switches, mask: Mask, source: Rows, target: Rows) -> None:
    for j in range(w.guards):
        target[j] = where(mask, source[j], target[j])


@kernel
def find_root(s: Frame, w: Switches) -> None:
    """Set ``theta`` to just after the first crossing, in the lanes that are ``near`` one."""
    n, near = w.guards, w.near
    beyond, before = w.values + NODES * n, w.values + (NODES + 1) * n
    for j in range(n if w.events else 0):
        if j % w.count >= w.surfaces:
            _doubt_a_slow_approach(s, w, j)
    high = spread(math.inf)
    for node in range(NODES - 1, 0, -1):
        crossed = _has_crossed(w, w.values + node * n, near)
        high = where(crossed, node / (NODES - 1), high)
        _copy(w, crossed, w.values + node * n, beyond)
    for j in range(n):
        wanted = near & may_cross(w, j) & (w.jolts[j] == 0.0)
        if any_lane(wanted):
            high = _look_into_dips(s, w, j, wanted, high)
    found = high < math.inf
    if not any_lane(found):
        return
    low = spread(0.0)
    for node in range(NODES - 1):
        earlier = high > node / (NODES - 1)
        low = where(earlier, node / (NODES - 1), low)
        _copy(w, earlier, w.values + node * n, before)
    w.theta = _narrowed(s, w, found, low, high)


@kernel
def _doubt_a_slow_approach(s: Frame, w: Switches, guard: int) -> None:
    """Let a guard that has all but stopped at 0 cross only by more than the solver's own error.

    Otherwise that error would fire a neuron that only tends to its threshold.
    """
    marks, (least, greatest) = marks_of(w, guard), _span(w, guard)
    slowed = min(_SLOWED * s.rtol, _NEAR * _NEAR)
    is_slow = (greatest - least) * (s.t - marks[SINCE]) < slowed * marks[SWING] * s.h
    is_slow = is_slow & w.near & (greatest < _NEAR * marks[SWING])
    if any_lane(is_slow):
        slack = larger(marks[SLACK], marks[LEAST_SLACK] * (2.0 * s.rtol / ROUND_OFF))
        for node in range(NODES):
            value = w.values + (node * w.guards + guard)
            value[0] = where(is_slow, value[0] + (slack - marks[SLACK]), value[0])
        marks[SLACK] = where(is_slow, slack, marks[SLACK])


@kernel
def _look_into_dips(s: Frame, w: Switches, guard: int, wanted: Mask, high: Lanes) -> Lanes:
    """Look for a brief crossing at each minimum of an event function, and return the first."""
    v = _nodal(w, guard)
    c = quartic(v)
    slope = c[0], 2.0 * c[1], 3.0 * c[2], 4.0 * c[3]
    a, b = cubic.turning_points(slope)
    edges = spread(0.0), smaller(a, b), larger(a, b), spread(1.0)
    least, greatest = _span(w, guard)
    beyond, trial = w.values + NODES * w.guards, w.values + (NODES + 3) * w.guards
    for part in range(3):
        left, right = edges[part], edges[part + 1]
        dips = wanted & (cubic.value(slope, left) < 0.0) & (cubic.value(slope, right) > 0.0)
        dips = dips & (left < high)
        for _ in range(_BISECTIONS if any_lane(dips) else 0):
            middle = 0.5 * (left + right)
            falls = cubic.value(slope, middle) < 0.0
            left, right = where(falls, middle, left), where(falls, right, middle)
        depth = fma(right, cubic.value(c, right), v[0])
        dips = dips & (right < high) & (depth < _NEAR * (greatest - least))
        if any_lane(dips):
            measure_within(s, w, right, spare_state(s, w), trial)
            crossed = _has_crossed(w, trial, dips)
            high = where(crossed, right, high)
            _copy(w, crossed, trial, beyond)
    return high


@kernel
def _narrowed(s: Frame, w: Switches, open_: Mask, low: Lanes, high: Lanes) -> Lanes:
    """Close in on the first root by the secant method, with bisection where that strays."""
    n = w.guards
    beyond = w.values + NODES * n
    before, latest, trial = beyond + n, beyond + 2 * n, beyond + 3 * n
    for j in range(n):
        latest[j] = beyond[j]
    older, newer = low, high
    for iteration in range(_MOST_ITERATIONS):
        guess, is_far = spread(math.inf), open_ & ~open_
        for j in range(n):
            crossed = (beyond[j] < 0.0) & (w.jolts[j] == 0.0)
            if any_lane(crossed & open_):
                close = fma(_span(w, j)[1], _RESOLUTION, marks_of(w, j)[SLACK])
                close = where(slides(w, j), _RESOLUTION, close)
                is_far = is_far | (crossed & ~(beyond[j] >= -close))
                # Aim just past the root, where the search can end.
                back = fma(close, 0.5, latest[j]) * (newer - older) / (latest[j] - before[j])
                guess = where(crossed, smaller(guess, newer - back), guess)
        open_ = open_ & is_far & (high - low > _RESOLUTION * high)
        if not any_lane(open_):
            break
        middle = 0.5 * (low + high)
        guess = where((guess > low) & (guess < high), guess, middle)
        guess = where(open_, guess if iteration < _SECANTS else middle, 0.0)
        measure_within(s, w, guess, spare_state(s, w), trial)
        crossed = _has_crossed(w, trial, open_)
        low, high = where(open_ & ~crossed, guess, low), where(crossed, guess, high)
        _copy(w, crossed, trial, beyond)
        for j in range(n):
            before[j], latest[j] = latest[j], trial[j]
        older, newer = newer, guess
    return high
