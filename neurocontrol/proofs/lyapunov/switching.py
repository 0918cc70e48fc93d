"""What V does on the surfaces where it has a kink, or where the loop's equations switch.

Solutions are meant in Filippov's sense: on a surface, the velocity may be any mean of the
velocities beside it. For almost all of the time that a solution spends on a surface its velocity
is tangent to it, and V changes at the rate that the branch in force there gives.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

import sympy
from sympy import Expr, S

from neurocontrol.ir.derivatives import lie_derivative
from neurocontrol.ir.symbols import TIME, Recorded
from neurocontrol.proofs.algebra.squares import Polynomial
from neurocontrol.proofs.algebra.surfaces import beside, surfaces
from neurocontrol.proofs.lyapunov.prover import Prover
from neurocontrol.proofs.lyapunov.uncertain import DISTURBANCE
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tracing import symbol

Sides = Callable[[Expr], Expr]


def _any_sides() -> Sides:
    """Return a new unknown side for each surface."""
    sides: dict[Expr, Expr] = defaultdict(lambda: sympy.Dummy("side", real=True))
    return sides.__getitem__


def _on_one_of(gaps: Sequence[Expr]) -> Expr:
    return functools.reduce(fn.Either, (fn.Equal(gap, 0) for gap in gaps), S.Zero)


def jump_of(V: Expr, prover: Prover) -> Expr | None:
    """Return the gap of a surface in the region across which V is not shown to be continuous."""
    side = _any_sides()
    differs = fn.Not(fn.Equal(beside(V, side), V))
    inside = [beside(fn.LessEqual(0, limit), side) for limit in prover.limits]
    for gap in surfaces([V]):
        if not prover.excludes([fn.Equal(gap, 0), differs, *inside]):
            return gap
    return None


class Switching:
    """The surfaces of a continuous V and of a field, which holds the rate of each variable."""

    def __init__(
        self, V: Expr, dV: Expr, slopes: Mapping[Expr, Expr], field: Mapping[Expr, Expr]
    ) -> None:
        self.V, self.dV, self.slopes, self.field = V, dV, slopes, field
        self.kinks = surfaces(slopes.values())
        self.switches = surfaces(field[variable] for variable in slopes)
        self.gaps = list(dict.fromkeys([*self.kinks, *self.switches]))

    def never_rises(self, prover: Prover, *, as_written: bool) -> bool:
        """Tell whether V cannot rise on the surfaces, given that dV/dt <= 0 off them.

        ``as_written`` says that dV/dt <= 0 also holds with the branches in force on them.
        """
        where = [_on_one_of(self.gaps), fn.Not(fn.Equal(self.V, 0))]
        if as_written and not self.switches:
            return True
        if as_written and not self.kinks:
            # dV/dt is then a mean of its limits, which are in doubt only from outside the region.
            edges = [limit for limit in prover.limits if limit.free_symbols != {TIME}]
            if not edges or not surfaces([self.dV]) or Polynomial(-self.dV).is_non_negative():
                return True
            where += [] if surfaces(edges) else [_on_one_of(edges)]
        return any(
            prover.excludes([*where, *motion, fn.Less(0, rate)])
            for rate, motion in self._motions(prover, lambda gap: S.Zero)
        )

    def keeps_falling(self, prover: Prover) -> bool:
        """Tell whether dV/dt stays away from 0 on and near the surfaces, wherever e is not 0."""
        if not self.kinks and not surfaces([self.dV, *prover.limits]):
            return True
        if not self.kinks and Polynomial(-self.dV).is_positive_unless_zero(prover.errors):
            return True  # this holds whichever branches are in force
        side = _any_sides()
        closure = [beside(fn.LessEqual(0, limit), side) for limit in prover.limits]
        near = _on_one_of([*self.gaps, *surfaces(prover.limits)])
        for rate, motion in self._motions(prover, side):
            conditions = [near, prover.some_error, *closure, *motion, fn.LessEqual(0, rate)]
            # Time has no bound, so what holds at each instant may still fade away.
            timeless = not any(condition.has(TIME) for condition in conditions)
            if timeless and prover.within([]).excludes(conditions):
                return True
        return False

    def _motions(self, prover: Prover, side: Sides) -> Iterator[tuple[Expr, list[Expr]]]:
        """Yield dV/dt on the given sides and the conditions on its unknowns, coarsest first.

        Each covers every solution. The finer ones use tangency, and are harder to decide.
        """
        if not self.switches:
            yield beside(self.dV, side), []
        elif not self.kinks:
            yield beside(self.dV, _or_any(side)), []
        else:
            yield self._sliding([], side)
        kinks, gaps = (
            [gap for gap in group if self._has_normal(gap, prover)]
            for group in (self.kinks, self.gaps)
        )
        if kinks:
            yield self._sliding(kinks, side)
        if gaps != kinks:
            yield self._sliding(gaps, side)

    def _has_normal(self, gap: Expr, prover: Prover) -> bool:
        if gap.has(Recorded, fn.Stable, symbol(DISTURBANCE)):
            return False
        return prover.undefined([gap, *map(gap.diff, gap.free_symbols)]) is None

    def _sliding(self, gaps: Sequence[Expr], side: Sides) -> tuple[Expr, list[Expr]]:
        # Under n linear conditions, the worst mean needs only n + 1 velocities (Caratheodory).
        weights = [sympy.Dummy("weight", real=True) for _ in gaps]
        weights.append(1 - sympy.Add(*weights))
        choices = [_or_any(side) for _ in weights]

        @functools.cache
        def velocity(variable: Expr) -> Expr:
            rate = S.One if variable == TIME else self.field[variable]
            if not surfaces([rate]):
                return rate
            return sympy.Add(*(w * beside(rate, c) for w, c in zip(weights, choices, strict=True)))

        conditions = [fn.LessEqual(0, weight) for weight in weights]
        for gap in gaps:
            across = lie_derivative(gap, {x: velocity(x) for x in gap.free_symbols})
            on = fn.Both(fn.Equal(gap, 0), fn.Equal(side(gap), 0))
            conditions.append(fn.Either(fn.Not(on), fn.Equal(across, 0)))
        rate = sympy.Add(*(beside(slope, side) * velocity(x) for x, slope in self.slopes.items()))
        return rate, conditions


def _or_any(side: Sides) -> Sides:
    """Return the given sides, with an unknown one for each surface that the state lies on."""
    other = _any_sides()
    return lambda gap: fn.Where(fn.Equal(side(gap), 0), other(gap), side(gap))
