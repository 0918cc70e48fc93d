"""Filippov sliding: the convex blend of a surface's two sides that keeps its guard constant.

With f₀ the rates on the lower side of every sliding surface, and Dₖ their change on the upper side
of surface k, the motion is f₀ + Σ λₖDₖ. The weights λ are those for which no sliding guard changes.
That is Filippov's solution for one surface, and Utkin's equivalent control for several.
"""

from neurocontrol.kernel.events.state import SIDE, SLIDES, Switches, marks_of, switches_at
from neurocontrol.kernel.frame import LIMIT_GATES, Frame
from neurocontrol.kernel.simd.lanes import Lanes, Mask, Rows, absolute, any_lane, fma, kernel, where
from neurocontrol.kernel.simd.maths import clip
from neurocontrol.kernel.simd.structs import call

_ROUND_OFF = 2.0**-49


@kernel
def slides(w: Switches, surface: int) -> Mask:
    return marks_of(w, surface)[SLIDES] != 0.0


@kernel
def _on_upper_side(s: Frame, w: Switches, surface: int, function: int, x: Rows, out: Rows) -> None:
    side = marks_of(w, surface)[SIDE]
    s.p[w.modes + surface] = where(slides(w, surface), 1.0, side)
    call(function, s, x, out)
    s.p[w.modes + surface] = side


@kernel
def solve_weights(s: Frame, w: Switches, x: Rows) -> None:
    """Fill ``columns`` and ``weights``; a weight is 0 in the lanes that do not slide on it."""
    count, length = w.surfaces, s.size + w.surfaces
    base, weights = w.columns, w.weights
    call(w.drift, s, x, base)
    for k in range(count):
        weights[k] = where(slides(w, k), -base[s.size + k], 0.0)
        if any_lane(slides(w, k)):
            column = base + (k + 1) * length
            _on_upper_side(s, w, k, w.drift, x, column)
            for i in range(length):
                column[i] = where(slides(w, k), column[i] - base[i], 0.0)
            for j in range(count):
                w.matrix[j * count + k] = where(slides(w, j), column[s.size + j], 0.0)
            w.matrix[k * count + k] = where(slides(w, k), column[s.size + k], 1.0)
    # Gauss–Jordan elimination. Each surface attracts, so its own entry is a sound pivot.
    for k in range(count):
        for j in range(count if any_lane(slides(w, k)) else 0):
            both = slides(w, j) & slides(w, k)
            if j != k and any_lane(both):
                row, pivot = w.matrix + j * count, w.matrix + k * count
                factor = -row[k] / pivot[k]
                weights[j] = where(both, fma(factor, weights[k], weights[j]), weights[j])
                for i in range(k + 1, count):
                    row[i] = where(both & slides(w, i), fma(factor, pivot[i], row[i]), row[i])
    for k in range(count):
        weights[k] = where(slides(w, k), weights[k] / w.matrix[k * count + k], 0.0)


@kernel
def blended(s: Frame, w: Switches, output: int) -> tuple[Lanes, Lanes]:
    """Return one output of ``drift`` under the solved weights, and the size of its terms."""
    value = w.columns[output]
    size = absolute(value)
    for k in range(w.surfaces):
        if any_lane(slides(w, k)):
            term = w.weights[k] * w.columns[(k + 1) * (s.size + w.surfaces) + output]
            term = where(slides(w, k), term, 0.0)
            value, size = value + term, size + absolute(term)
    return value, size


@kernel
def blended_rates(s: Frame, x: Rows, out: Rows) -> None:
    w = switches_at(s.switches)
    call(w.rates, s, x, out)
    call(w.solve_weights, s, w, x)
    for i in range(s.size):
        value, size = blended(s, w, i)
        # A state that rests on the surface has no size for its tolerance, so it must rest exactly.
        out[i] = where(s.sliding, where(absolute(value) < _ROUND_OFF * size, 0.0, value), out[i])


@kernel
def _applied(s: Frame, i: int, limited: int, value: Lanes) -> Lanes:
    if 1 <= i <= limited:
        return clip(value, s.gates[LIMIT_GATES + 2 * i - 2], s.gates[LIMIT_GATES + 2 * i - 1])
    return value


@kernel
def _blend(
    s: Frame, w: Switches, function: int, count: int, limited: int, x: Rows, out: Rows
) -> None:
    """The equivalent control is a blend of what each side applies, and not of what it asks.

    So the outputs from 1 to ``limited``, which are commands, are clipped where the sides differ.
    """
    call(function, s, x, out)
    if not any_lane(s.sliding):
        return
    call(w.solve_weights, s, w, x)
    lower, upper = w.blend, w.blend + count
    for i in range(count):
        lower[i] = _applied(s, i, limited, out[i])
    for k in range(w.surfaces):
        if any_lane(slides(w, k)):
            _on_upper_side(s, w, k, function, x, upper)
            for i in range(count):
                rise = _applied(s, i, limited, upper[i]) - lower[i]
                mixed = fma(w.weights[k], rise, _applied(s, i, limited, out[i]))
                out[i] = where(slides(w, k) & (absolute(rise) > 0.0), mixed, out[i])


@kernel
def blended_probe(s: Frame, x: Rows, out: Rows) -> None:
    w = switches_at(s.switches)
    _blend(s, w, w.probe, s.probes, w.commands, x, out)


@kernel
def blended_observe(s: Frame, x: Rows, out: Rows) -> None:
    w = switches_at(s.switches)
    _blend(s, w, w.observe, w.signals, 0, x, out)
