"""Rodas5P: an L-stable Rosenbrock pair of orders 5 and 4, for the lanes that are stiff.

The coefficients are those of Rodas5P, from Steinebach, "Construction of Rosenbrock–Wanner method
Rodas5P and numerical benchmarks within the Julia Differential Equations package". Stage i solves

    (1/γh − J)·kᵢ = f(t + cᵢh, x + Σ aᵢⱼkⱼ) + Σ Cᵢⱼkⱼ/h + dᵢh·∂f/∂t.

The step's dense output is left in the explicit pair's stages, so the callbacks treat both alike.
"""

import math

import numpy as np

from neurocontrol.kernel.frame import PROBE_GATE, RUNNING, UNUSED, Frame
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
from neurocontrol.kernel.simd.maths import log2_of_ratio
from neurocontrol.kernel.simd.memory import number_at
from neurocontrol.kernel.simd.structs import Struct, call
from neurocontrol.kernel.steppers import adaptive
from neurocontrol.kernel.steppers.elimination import factorise, solve
from neurocontrol.kernel.steppers.solver import INNER_NODES, combine, follow_polynomial, probe_ends
from neurocontrol.kernel.steppers.step_control import (
    LEAST_ERROR,
    NO_ERROR,
    choose_step,
    control_step,
)

STAGES, GAMMA = 8, 0.21193756319429014
# fmt: off
_LAST = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
         0.030198172008377946, 1.0, 1.0, 1.0]
_A = [
    [],
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _LAST[:5], _LAST[:6], _LAST[:7], _LAST,  # the last row gives the result
]
_C = [
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627],
]
_DENSE = [
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
]
_TIMES = [0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664,
          1.0, 1.0, 1.0]
_D = [GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069]
# fmt: on
TABLEAU = np.array(
    [[*row, *[0.0] * (STAGES - len(row))] for row in [*_A, *_C, *_DENSE, _TIMES, _D]]
)
_A_AT, _C_AT, _DENSE_AT, _TIMES_AT, _D_AT = 0, 9, 17, 20, 21  # the rows of the tableau

_CHECKED_AT = 0.4  # the fraction of the step at which the dense output must obey the equations
_UNRESOLVABLE = 1e-11  # of the time: a transient that is shorter cannot be followed, only damped
_NUDGE = 2.0**-26
_REFINEMENTS = 25
_SETTLED, _NOISE = 1e-3, 1e-6  # a refinement ends below these shares of the tolerance, or the stage
# A loop's command is held to this many times rtol, if that tightens the states' by no more bits.
_LOOSER, _TIGHTER = 1000.0, 16.0
_COMMAND = 1  # among the probes
VECTORS = STAGES + 9


class Implicit(Struct):
    """The Jacobian, and scratch that all groups share."""

    jacobian: int  # out = each rate's slope by each state, and then by t
    explicit: int  # the stepper for the lanes that are not stiff, or 0
    states: int  # in a block
    tableau: Rows
    slopes: Rows
    factors: Rows
    swaps: Rows
    probes: Rows
    vectors: Rows  # the stages, and then those that are named below


_RATE, _BY_TIME, _STATE, _TOLERANCE, _WANTED, _NUDGED, _CHANGE, _DEFECT, _BEND = range(
    STAGES, VECTORS
)
_implicit_at = Implicit.caster()


@kernel
def attempt(s: Frame) -> None:
    """Attempt a step in every lane: an implicit one where it is stiff, and else an explicit one."""
    r, status = _implicit_at(s.implicit), s.status
    stiff = s.stiff & (status == RUNNING)
    if not any_lane(stiff):
        call(r.explicit, s)
        return
    proposal, last_error = s.proposal, s.last_error
    s.status = where(stiff, UNUSED, status)
    s.accepted = stiff & ~stiff
    if any_lane(s.status == RUNNING):
        call(r.explicit, s)
    others = s.status, s.proposal, s.last_error, s.h, s.end
    accepted = s.accepted

    s.status, s.proposal, s.last_error = where(stiff, status, UNUSED), proposal, last_error
    choose_step(s)
    log_error = _step(s, r, stiff)
    control_step(s, log_error, 1.0)
    jumped = adaptive.has_jumped(s, log_error)
    for i in range(s.size if any_lane(jumped) else 0):
        last = s.stages + s.last_slope * s.size
        adaptive.let_resting_state_start(i, s, _vector(s, r, _RATE), last, s.work, jumped)
    s.status, s.accepted = where(stiff, s.status, others[0]), s.accepted | accepted
    s.proposal = where(stiff, s.proposal, others[1])
    s.last_error = where(stiff, s.last_error, others[2])
    s.h, s.end = where(stiff, s.h, others[3]), where(stiff, s.end, others[4])
    if s.probing:
        _probe(s, r, stiff)


@kernel
def _probe(s: Frame, r: Implicit, stiff: Mask) -> None:
    """Fill the nodes. The other lanes keep the inner states that their own method gave them."""
    probe_ends(s)
    dense = _vector(s, r, _STATE)
    for node in range(2):
        state, (factor, weights) = s.inner + node * s.size, adaptive.INNER_WEIGHTS[node]
        combine(s, s.stages, factor * s.h, weights, dense)
        for i in range(s.probed):
            state[i] = where(stiff, dense[i], state[i])
        s.now = fma(s.h, INNER_NODES[node], s.t)
        call(s.probe, s, state, s.nodes + (node + 1) * s.probes)


@kernel
def _vector(s: Frame, r: Implicit, index: int) -> Rows:
    return r.vectors + index * s.size


@kernel
def _weighted(s: Frame, r: Implicit, row: int, stages: int, i: int) -> Lanes:
    total = spread(0.0)
    for stage in range(stages):
        weight = number_at(r.tableau, row * STAGES + stage)
        total = fma(r.vectors[stage * s.size + i], weight, total)
    return total


@kernel
def _step(s: Frame, r: Implicit, stiff: Mask) -> Lanes:
    """Write the result and the dense output; return log2 of the error, in tolerances."""
    h, state, by_time = s.h, _vector(s, r, _STATE), _vector(s, r, _BY_TIME)
    # The Jacobian leaves out a network's edges, and the equivalent control of a sliding motion.
    inexact = stiff if s.is_network else stiff & s.sliding
    is_checked = _linearise(s, r, inexact) | (h > _UNRESOLVABLE * s.t)
    unsettled, inverse = stiff & ~stiff, 1.0 / h
    for stage in range(STAGES):
        k = _vector(s, r, stage)
        for i in range(s.size):
            state[i] = s.x[i] + _weighted(s, r, _A_AT + stage, stage, i)
            k[i] = _vector(s, r, _RATE)[i]
        if stage:
            s.now = fma(h, number_at(r.tableau, _TIMES_AT * STAGES + stage), s.t)
            call(s.rates, s, state, k)
        lead = h * number_at(r.tableau, _D_AT * STAGES + stage)
        for i in range(s.size):
            k[i] = fma(
                _weighted(s, r, _C_AT + stage, stage, i), inverse, fma(lead, by_time[i], k[i])
            )
        unsettled = unsettled | _solve(s, r, k, inexact)

    defect = _finish(s, r, stiff)
    unsettled = unsettled | _solve(s, r, defect, inexact)
    error, worst = _vector(s, r, STAGES - 1), spread(NO_ERROR)
    weight = adaptive.bend_weight(s)
    for i in range(s.size):
        grown = s.scaled * s.rtol * smaller(absolute(s.work[i]), adaptive.LARGEST)
        tolerance = larger(_vector(s, r, _TOLERANCE)[i], grown)
        inner = where(is_checked, defect[i], 0.0)
        for each in (error[i], inner):
            worst = larger(worst, log2_of_ratio(each, tolerance))
        worst = adaptive.with_bend(s, i, worst, weight * _vector(s, r, _BEND)[i], tolerance)
    if s.probing and not s.is_network:
        worst = larger(worst, smaller(_input_error(s, r, stiff & is_checked), worst + _TIGHTER))
    worst = larger(worst, where(unsettled, 5.0, LEAST_ERROR))  # 5 halves the step
    return lane_max(worst) if s.is_network else worst


@kernel
def _input_error(s: Frame, r: Implicit, stiff: Mask) -> Lanes:
    """Return log2 of the error in a loop's command, in tolerances of its own.

    A high gain, which is what makes most loops stiff, turns a small error in e into a large one.
    """
    state, defect, probes = _vector(s, r, _STATE), _vector(s, r, _DEFECT), r.probes
    s.now = fma(s.h, _CHECKED_AT, s.t)
    call(s.probe, s, state, probes)
    command = probes[_COMMAND]
    for i in range(s.size):
        state[i] = state[i] + defect[i]
    call(s.probe, s, state, probes)
    size = larger(s.largest_input, smaller(absolute(command), absolute(probes[_COMMAND])))
    error = log2_of_ratio(probes[_COMMAND] - command, fma(size, _LOOSER * s.rtol, 1e-300))
    error = where(stiff & (s.gates[PROBE_GATE] != 0.0), error, NO_ERROR)
    s.largest_input = where(stiff & (error <= 0.0) & (size < math.inf), size, s.largest_input)
    return error


@kernel
def _linearise(s: Frame, r: Implicit, inexact: Mask) -> Mask:
    """Find the rates at the start, their slopes, the tolerances, and the factors of 1/γh − J.

    Return where a state grows within the step, which an L-stable method would damp instead.
    """
    n, rate, by_time = r.states, _vector(s, r, _RATE), _vector(s, r, _BY_TIME)
    tolerance, sizes = _vector(s, r, _TOLERANCE), _vector(s, r, _CHANGE)
    s.now = s.t
    call(s.rates, s, s.x, rate)
    call(r.jacobian, s, s.x, r.slopes)
    shift, grows = 1.0 / (GAMMA * s.h), inexact & ~inexact
    for block in range(s.blocks):
        for row in range(n):
            i = block * n + row
            slopes, factors = r.slopes + i * (n + 1), r.factors + i * n
            # A state that sliding holds still answers no other, whatever one side's slopes say.
            answers = ~(s.sliding & (rate[i] == 0.0) & (absolute(slopes[row]) * s.h < 1.0))
            for j in range(n):  # the slope of a root at 0 is infinite
                factors[j] = where(answers & (absolute(slopes[j]) < math.inf), -slopes[j], 0.0)
            by_time[i] = where(absolute(slopes[n]) < math.inf, slopes[n], 0.0)
            # Round-off in a rate moves a state only until its own decay has undone that.
            blur = s.round_off[i] / (1.0 / s.h + absolute(factors[row]))
            sizes[i] = tolerance[i] = fma(absolute(s.x[i]), s.rtol, s.floors[i] + blur)
            grows = grows | (factors[row] * s.h < -1.0)
            factors[row] = factors[row] + shift
        factorise(r.factors + block * n * n, r.swaps + block * n * n, sizes + block * n, n)
    if any_lane(inexact):
        s.now = fma(larger(s.t, s.h), _NUDGE, s.t)
        later, lapse = _vector(s, r, _CHANGE), s.now - s.t
        call(s.rates, s, s.x, later)
        for i in range(s.size):
            by_time[i] = where(inexact, (later[i] - rate[i]) / lapse, by_time[i])
    return grows


@kernel
def _solve_blocks(s: Frame, r: Implicit, b: Rows) -> None:
    n = r.states
    for block in range(s.blocks):
        solve(r.factors + block * n * n, r.swaps + block * n * n, n, b + block * n)


@kernel
def _solve(s: Frame, r: Implicit, k: Rows, inexact: Mask) -> Mask:
    """Replace k by (1/γh − J)⁻¹k; return where that did not settle.

    Where the factors are ``inexact``, they refine a solution against differences of the rates.
    """
    wanted, nudged, change = _vector(s, r, _WANTED), _vector(s, r, _NUDGED), _vector(s, r, _CHANGE)
    rate, tolerance, shift = _vector(s, r, _RATE), _vector(s, r, _TOLERANCE), 1.0 / (GAMMA * s.h)
    for i in range(s.size if any_lane(inexact) else 0):
        wanted[i] = k[i]
    _solve_blocks(s, r, k)
    for _ in range(_REFINEMENTS):
        if not any_lane(inexact):
            break
        share = spread(1e-200)
        for i in range(s.size):
            share = larger(share, absolute(k[i]) / (tolerance[i] / s.rtol + absolute(k[i])))
        step = _NUDGE / (lane_max(share) if s.is_network else share)
        for i in range(s.size):
            nudged[i] = fma(step, k[i], s.x[i])
        s.now = s.t
        call(s.rates, s, nudged, change)
        for i in range(s.size):
            change[i] = fma(-shift, k[i], wanted[i]) + (change[i] - rate[i]) / step
        _solve_blocks(s, r, change)
        moving = inexact & ~inexact
        for i in range(s.size):
            k[i] = where(inexact, k[i] + change[i], k[i])
            small = fma(tolerance[i], _SETTLED, _NOISE * absolute(k[i]))
            moving = moving | ~(absolute(change[i]) <= small)
        inexact = inexact if s.is_network and any_lane(moving) else inexact & moving
    return inexact


@kernel
def _finish(s: Frame, r: Implicit, stiff: Mask) -> Rows:
    """Write the result and the dense output, and return by how much that misses the equations.

    A long step can end on a slow manifold and yet stray from it in between, where the recording and
    the metrics look.
    """
    state, defect, own = _vector(s, r, _STATE), _vector(s, r, _DEFECT), _vector(s, r, _WANTED)
    theta = _CHECKED_AT
    for i in range(s.size):
        rise = _weighted(s, r, _A_AT + STAGES, STAGES, i)
        a, b = _weighted(s, r, _DENSE_AT, STAGES, i), _weighted(s, r, _DENSE_AT + 1, STAGES, i)
        d = _weighted(s, r, _DENSE_AT + 2, STAGES, i)
        c = rise + a, b - a, d - b, -d
        s.work[i] = where(stiff, s.x[i] + rise, s.work[i])
        follow_polynomial(s, i, stiff, c, s.h)
        _vector(s, r, _BEND)[i] = c[2] + 2.0 * c[3]
        state[i] = s.x[i] + theta * (c[0] + theta * (c[1] + theta * (c[2] + theta * c[3])))
        own[i] = (c[0] + theta * (2 * c[1] + theta * (3 * c[2] + theta * 4 * c[3]))) / s.h
    s.now = fma(s.h, theta, s.t)
    call(s.rates, s, state, defect)
    for i in range(s.size):
        defect[i] = defect[i] - own[i]
    return defect
