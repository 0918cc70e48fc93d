"""A linear differential inclusion: the error equations as ξ' = Jξ + w, with J and w in a known set.

The rate at ξ differs from the rate w at 0 by a mean of the Jacobians on the way there. So a linear
matrix inequality that holds for every such Jacobian holds for the equations themselves. That takes
half the dimensions of a proof about dV/dt, and has no trouble at ξ = 0. See Boyd, El Ghaoui, Feron
and Balakrishnan, "Linear Matrix Inequalities in System and Control Theory".
"""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np
import sympy
from sympy import Expr, S

from neurocontrol.ir.symbols import internal
from neurocontrol.proofs.algebra.squares import Polynomial, slopes
from neurocontrol.proofs.algebra.surfaces import surfaces
from neurocontrol.proofs.deadline import Deadline, check_time
from neurocontrol.proofs.intervals.arithmetic import Interval, quietly, stacked
from neurocontrol.proofs.intervals.boxes import Cover, cover
from neurocontrol.proofs.intervals.definite import is_negative, whitening
from neurocontrol.proofs.intervals.enclosure import enclosed, range_of
from neurocontrol.proofs.lyapunov.error_system import ErrorSystem, Ranges
from neurocontrol.proofs.quadratic.forms import Ellipsoid
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.evaluation import numeric

_SAMPLES, _MOST_CORNERS, _MOST_LINEAR, _GRID = 1500, 512, 5, 4096
Within = Sequence[Ellipsoid]  # the states lie in all of these, and in the region


class Inclusion:
    """The matrix [J, w] of a system whose rates are continuous, or J alone if w is 0.

    A limit on a value v that is clear of it at ξ = 0 acts as a factor σ ≤ 1 on v's change from
    there. The least σ follows from how far v can go, so this stays useful well into saturation.
    """

    def __init__(self, system: ErrorSystem) -> None:
        self.system, states = system, system.states
        self._origin = dict.fromkeys(states, S.Zero)
        self._factors: dict[Expr, tuple[Expr, Interval]] = {}  # the value, and its room to a limit
        self._opened: dict[Expr, Expr] = {}
        self._gradients: dict[Expr, list[Expr]] = {}
        self._known = system.ranges()
        rates = [self._with_factors(rate) for rate in system.field.values()]
        forcing = [Polynomial(rate.xreplace(self._origin)).collected(states) for rate in rates]
        self.is_forced = any(each != 0 for each in forcing)
        rows = [[*slopes(f, states), w] for f, w in zip(rates, forcing, strict=True)]
        self.shape = len(states), len(states) + self.is_forced
        self._entries = [
            system.in_plant_states(each) for row in rows for each in row[: self.shape[1]]
        ]
        # An entry of w that shares no variable with another matters only by its range.
        self._lumps: dict[Expr, Expr] = {}
        for i in range(len(states), len(self._entries), self.shape[1]) if self.is_forced else ():
            own, others = self._entries[i], self._entries[:i] + self._entries[i + 1 :]
            if len(own.free_symbols) > 1 and not any(
                each.has(*own.free_symbols) for each in others
            ):
                self._entries[i] = internal(f"push.{i}")
                self._lumps[self._entries[i]] = own
        self.variables = sorted(
            set().union(*(each.free_symbols for each in self._entries)), key=str
        )

    @staticmethod
    def applies_to(system: ErrorSystem) -> bool:
        """Tell whether no rate can jump as the states go to 0."""
        return not any(gap.has(*system.states) for gap in surfaces(system.field.values()))

    def _with_factors(self, node: Expr) -> Expr:
        if not node.has(fn.Maximum, fn.Minimum):
            return node
        if node not in self._opened:
            self._opened[node] = self._as_factor(node) or node.func(
                *map(self._with_factors, node.args)
            )
        return self._opened[node]

    def _as_factor(self, node: Expr) -> Expr | None:
        value, limits = node, []
        while isinstance(value, fn.Maximum | fn.Minimum) and not value.args[1].has(*self._origin):
            limits.append((1 if isinstance(value, fn.Minimum) else -1, value.args[1]))
            value = value.args[0]
        if not limits:
            return None
        value = self._with_factors(value)
        rest = Polynomial(value.xreplace(self._origin)).collected(self.system.states)
        room = min(
            float(range_of(side * (limit - rest), self._known).low) for side, limit in limits
        )
        if not room > 0:
            return None
        factor = internal(f"factor.{len(self._factors)}")
        self._factors[factor], self._known[factor] = (value, Interval.of(room)), Interval.of(0, 1)
        return rest + factor * (value - rest)

    def ranges(self, within: Within = ()) -> Ranges:
        """Return the range of every variable."""
        ranges = self.system.ranges_between(extents_of(within))
        for factor, (value, room) in self._factors.items():
            reach = self._reach(value, ranges, within)
            least = (room * Interval.of(reach).reciprocal()).low if reach > room.low else 1.0
            ranges[factor] = Interval.of(np.clip(np.nan_to_num(least), 0, 1), 1)
        return ranges | {name: _tight_range(each, ranges) for name, each in self._lumps.items()}

    def reach(self, value: Expr, within: Within) -> float:
        """Return a bound on how far a continuous value moves from what it is at ξ = 0."""
        return self._reach(value, self.ranges(within), within)

    @quietly
    def _reach(self, value: Expr, ranges: Ranges, within: Within) -> float:
        states = self.system.states
        gradient = stacked([range_of(each, ranges) for each in self._gradient(value)])
        sizes = stacked([ranges[x] for x in states])[:, None]
        bounds = [(gradient[None] @ sizes).size.item()]
        rest = Interval.of(((gradient - Interval.of(gradient.middle))[None] @ sizes).size.item())
        bounds += [float((each.reach(gradient.middle) + rest).high) for each in within]
        return float(np.nan_to_num(bounds, nan=np.inf, posinf=np.inf).min())

    def _gradient(self, value: Expr) -> list[Expr]:
        if value not in self._gradients:
            in_errors = slopes(value, self.system.states)
            self._gradients[value] = list(map(self.system.in_plant_states, in_errors))
        return self._gradients[value]

    def gradient(self, value: Expr, within: Within) -> np.ndarray:
        """Return a typical slope of a value by each state."""
        ranges = self.ranges(within)
        return stacked([range_of(each, ranges) for each in self._gradient(value)]).middle

    def box(self, within: Within = ()) -> Interval:
        """Return the ranges of the ``variables``."""
        ranges = self.ranges(within)
        return stacked([ranges[x] for x in self.variables])

    def unbounded(self, within: Within = ()) -> list[Expr]:
        """Return the variables of the entries that have no bound."""
        box = self.box(within)
        sizes = enclosed(self._entries, self.variables, box).size
        loose = [e for e, size in zip(self._entries, sizes, strict=True) if not size < np.inf]
        free = [x for x, size in zip(self.variables, box.size, strict=True) if size == np.inf]
        found = [self._lumps.get(x, x) for x in free if any(entry.has(x) for entry in loose)]
        ranges = self.ranges(within)
        return [x for each in found for x in each.free_symbols if not ranges[x].size < np.inf]

    @functools.cached_property
    def _table(self) -> Callable[..., np.ndarray]:
        return numeric(self.variables, self._entries)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the matrices at points that are given as (point, variable), in floats."""
        values = self._table(*points.T).reshape(*self.shape, -1)
        return np.broadcast_to(np.moveaxis(values, -1, 0), (len(points), *self.shape))

    @quietly
    def samples(self, within: Within = ()) -> np.ndarray:
        """Return the matrices at the middle, the corners and some other points of the box."""
        check_time()
        box, count, rng = self.box(within), len(self.variables), np.random.default_rng(0)
        corners = list(itertools.islice(itertools.product((0, 1), repeat=count), _MOST_CORNERS))
        inner = rng.uniform(-0.25, 1.25, (_SAMPLES * bool(count), count)).clip(
            0, 1
        )  # many on faces
        shares = np.vstack([np.full(count, 0.5), corners, inner])
        far = np.clip(box.middle + np.sinh(40 * (shares - 0.5)) / 1e3, box.low, box.high)
        points = np.where(box.size < np.inf, box.low + shares * (box.high - box.low), far)
        found = self.at(points)
        return found[np.isfinite(found).all(axis=(1, 2))]

    def prove(
        self, P: sympy.Matrix, constant: sympy.Matrix | None, within: Within, deadline: Deadline
    ) -> Cover:
        """Prove that [P; 0]·[J, w] plus its transpose and a constant is negative definite."""
        rows, columns = self.shape
        left = Interval.around(P.col_join(sympy.zeros(columns - rows, rows)).tolist())
        rest = Interval.around((sympy.zeros(columns) if constant is None else constant).tolist())

        def matrices(boxes: Interval) -> Interval:
            found, shape = enclosed(self._entries, self.variables, boxes), boxes.low.shape[:-1]
            return Interval(*(end.reshape(*shape, *self.shape) for end in (found.low, found.high)))

        def sums(boxes: Interval) -> np.ndarray:
            half = left.middle @ self.at(boxes.middle)
            return np.asarray(half + half.swapaxes(1, 2) + rest.middle)

        @quietly
        def test(boxes: Interval) -> tuple[np.ndarray, np.ndarray]:
            return is_negative(left, matrices(boxes), rest), ~(whitening(sums(boxes))[1] < 0)

        @quietly
        def blur(boxes: Interval) -> np.ndarray:
            turn, found = whitening(sums(boxes[-1]))[0], matrices(boxes)
            before, after = (np.linalg.norm(each, axis=1) for each in (turn @ left.middle, turn))
            return np.asarray(np.einsum("bi,kbij,bj->kb", before, found.high - found.low, after))

        return cover(self._faces(self.box(within)), test, deadline, blur)

    @functools.cached_property
    def _linear(self) -> list[int]:
        """The places of some variables in which every entry is linear."""
        places = (
            i
            for i, x in enumerate(self.variables)
            if all(e.is_polynomial(x) and not e.diff(x).has(x) for e in self._entries if e.has(x))
        )
        return list(itertools.islice(places, _MOST_LINEAR))

    def _faces(self, box: Interval) -> Interval:
        """Return the boxes at the ends of those variables: the inequality is convex in each."""
        low, high = box.low[None], box.high[None]
        for i in (i for i in self._linear if box.size[i] < np.inf):
            is_it = np.arange(len(box.low)) == i
            low = np.vstack([low, np.where(is_it, box.high, low)])
            high = np.vstack([np.where(is_it, box.low, high), high])
        return Interval(low, high)


def _tight_range(value: Expr, ranges: Ranges) -> Interval:
    """Enclose a value on a grid of boxes, which loses less to variables that it holds twice."""
    variables, whole = sorted(value.free_symbols, key=str), range_of(value, ranges)
    if not all(ranges[x].size < np.inf for x in variables):
        return whole
    parts, grid = max(1, int(_GRID ** (1 / len(variables)))), {}
    for i, x in enumerate(variables):
        edges = np.linspace(ranges[x].low, ranges[x].high, parts + 1).reshape(-1, *[1] * i)
        grid[x] = Interval.of(edges[:-1]).hull(Interval.of(edges[1:]))
    found = range_of(value, grid)
    return whole.within(Interval.of(found.low.min(), found.high.max()))


def extents_of(within: Within) -> np.ndarray | None:
    """Return a bound on each state's size in the ellipsoids, if there are any."""
    return np.min([each.extents for each in within], axis=0) if within else None
