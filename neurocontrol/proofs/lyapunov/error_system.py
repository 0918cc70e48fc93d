"""The equations of some errors, with a range for everything else that acts on them.

Each function of the time alone becomes one more such variable. What is then proved holds however
those vary within their ranges.
"""

import copy
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy
from sympy import Expr, S

from neurocontrol.ir.symbols import TIME, Family, Pulses, Recorded, internal
from neurocontrol.proofs.algebra.squares import Polynomial
from neurocontrol.proofs.algebra.surfaces import parts
from neurocontrol.proofs.deadline import Deadline, check_time
from neurocontrol.proofs.intervals.arithmetic import EVERYTHING, ZERO, Interval
from neurocontrol.proofs.intervals.enclosure import range_of
from neurocontrol.proofs.intervals.positive import is_defined
from neurocontrol.proofs.lyapunov.problem import Problem, between
from neurocontrol.proofs.lyapunov.prover import failure_of
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tracing import exact, symbol

Ranges = dict[Expr, Interval]
SIGNAL = Family("signal.")


class ErrorSystem:
    """The rates of the ``states``: errors, and the controller's states less their ``centre``."""

    def __init__(
        self,
        problem: Problem,
        states: Sequence[Expr],
        centre: Mapping[Expr, Expr],
        region: Mapping[str, tuple[float, float]],
    ) -> None:
        self.problem, self.states, self.centre = problem, list(states), dict(centre)
        c, rest = problem.candidate, problem.equilibrium
        self._signals: dict[Expr, Expr] = {}
        self.aliases: dict[Expr, Expr] = {}
        # For each error and plant state: what the state is at an error of 0.
        self._aims = {(e, p): rest.values[p] if rest else c.gain * r for e, p, r in c.triples}
        self._differences = {e: p - aim for (e, p), aim in self._aims.items()}
        self._ranges = {
            x: between(*region[x.name]) if x.name in region else EVERYTHING
            for x in [*c.errors, *c.plant, *c.reference, *c.controller]
        } | problem.extras
        for z in c.controller:
            offset = (rest.values.get(z, S.Zero) if rest else S.Zero) + centre.get(z, S.Zero)
            self._ranges[z] -= range_of(offset, self._ranges)
        for e in c.errors if "e" in region else ():
            if not (offset := problem.error - e).has(*c.errors, *c.reference, TIME):
                self._ranges[e] = between(*region["e"]) - range_of(offset, self._ranges)
        self._unclipped = _limits_outside(problem, region)
        self.field = {x: self.converted(problem.field[x]) for x in states}
        self.limits = list(map(self.converted, problem.limits(region)))

    def converted(self, expression: Expr) -> Expr:
        """Return an expression of the problem's in this system's variables."""
        check_time()
        plain = fn.rewritten(expression, {fn.Stable: lambda _, rise, run: rise / run})
        plain = fn.rewritten(plain, {sympy.Abs: fn.Absolute, fn.Kept: lambda x: x})
        plain = _timeless(plain.xreplace(self._unclipped), self._signal)
        return plain.xreplace({z: z + centre for z, centre in self.centre.items()})

    def in_plant_states(self, expression: Expr) -> Expr:
        """Put plant states for errors, which rids most of a Jacobian of the reference."""
        check_time()
        return expression.xreplace(self._differences)

    def with_mismatch_as_input(self) -> "ErrorSystem":
        """Return the system in which all that the uncertain parameters add is an outside push.

        That gives up what the errors could do against it, and keeps the Jacobian the nominal one.
        """
        other, problem = copy.copy(self), self.problem
        middle = {symbol(p): (exact(a) + exact(b)) / 2 for p, (a, b) in problem.uncertain.items()}
        moving = [*problem.candidate.plant, *problem.candidate.controller]
        other.aliases = {x: internal(f"actual.{x.name}") for x in moving}
        other.field = {}
        for x, rate in self.field.items():
            push = self.in_plant_states(rate - rate.xreplace(middle))
            push = Polynomial(push).collected(list(middle)).xreplace(other.aliases)
            other.field[x] = rate.xreplace(middle) + push
        return other

    def _signal(self, node: Expr) -> Expr:
        if node not in self._signals:
            known = {TIME: between(*self.problem.times())}
            for each in node.atoms(Recorded):
                known[each] = between(*self.problem.numbers.extremes(each.args[0]))
            for each in node.atoms(Pulses):  # one train of height 1, perhaps with a negative phase
                known[each] = Interval.of(-1.0 * bool(each.args[-1] != sympy.oo), 1.0)
            self._signals[node] = SIGNAL(len(self._signals))
            self._ranges[self._signals[node]] = range_of(node, known)
        return self._signals[node]

    def ranges(self, extents: np.ndarray | None = None) -> Ranges:
        """Return the range of each variable, where no state is larger than its extent."""
        found, c = dict(self._ranges), self.problem.candidate
        for x, extent in zip(self.states, () if extents is None else extents, strict=False):
            found[x] = found[x].within(Interval.of(-extent, extent))
        for ((e, p), aim), r in zip(self._aims.items(), c.reference, strict=True):
            if aim.has(r):
                found[r] = found[r].within((found[p] - found[e]) * Interval.around(1 / c.gain))
            found[p] = found[p].within(range_of(aim, found) + found[e])
            found[e] = found[e].within(found[p] - range_of(aim, found))
        return found | {alias: found[x] for x, alias in self.aliases.items()}

    def ranges_between(self, extents: np.ndarray | None = None) -> Ranges:
        """Return ranges that also hold the whole way from each such point to states of 0."""
        found = self.ranges(extents)
        found |= {
            p: found[p].hull(range_of(a, found))
            for (e, p), a in self._aims.items()
            if e in self.states
        }
        return found | {x: found[x].hull(ZERO) for x in self.states}

    def undefined(self, deadline: Deadline, extents: np.ndarray | None = None) -> Expr | None:
        """Return a part of the equations that may have no value there, if there is one."""
        for node in parts(self.problem.rates.values()):
            if failure_of(node) not in (None, 0):
                own = self.in_plant_states(self.converted(node))
                if not is_defined(own, self.ranges_between(extents), deadline):
                    return node
        return None

    def names(self, variables: Sequence[Expr]) -> str:
        """Name what a region must bound for some variables to be bounded."""
        c, names = self.problem.candidate, set()
        originals = {alias: x for x, alias in self.aliases.items()}
        for x in (originals.get(each, each) for each in variables):
            pairs = [(p, r) for e, p, r in c.triples if x in (e, p)]
            own = [each for pair in pairs for each in pair[: 2 - c.has_set_point]] or [x]
            names |= {"t" if each in SIGNAL else each.name for each in own}
        return ", ".join(sorted(names))


def _timeless(node: Expr, signal: Callable[[Expr], Expr]) -> Expr:
    if not node.has(TIME):
        return node
    if node.free_symbols == {TIME}:
        factor, rest = node.as_coeff_Mul()  # so that a signal and its negative still cancel
        return factor * signal(rest)
    return node.func(*(_timeless(argument, signal) for argument in node.args))


def _limits_outside(
    problem: Problem, region: Mapping[str, tuple[float, float]]
) -> dict[Expr, Expr]:
    """Return the command for each input that the region keeps clear of its limits."""
    commands = {}
    for name, (low, high) in region.items():
        if name.partition(".")[0] != "u":
            continue
        applied = command = problem.in_errors(problem.equations.signals[name])
        for kind, side, end in ((fn.Minimum, 1, high), (fn.Maximum, -1, low)):
            limit = command.args[1] if isinstance(command, kind) else None
            if limit is not None and limit.is_Rational and side * end < side * float(limit):
                command = command.args[0]
        commands[applied] = command
    return commands
