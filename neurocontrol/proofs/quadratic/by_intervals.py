"""Decide on a bounded region whether V falls, by interval arithmetic."""

from collections.abc import Sequence

import numpy as np
from sympy import Expr, S

from neurocontrol.proofs.algebra.squares import Polynomial
from neurocontrol.proofs.algebra.surfaces import surfaces
from neurocontrol.proofs.deadline import Deadline
from neurocontrol.proofs.intervals.boxes import Cover
from neurocontrol.proofs.intervals.definite import whitening
from neurocontrol.proofs.intervals.positive import MOST_SURFACES, positive
from neurocontrol.proofs.lyapunov.error_system import ErrorSystem
from neurocontrol.proofs.lyapunov.problem import Problem
from neurocontrol.proofs.lyapunov.prover import Point, Prover, Verdict
from neurocontrol.proofs.quadratic.forms import Ellipsoid, form_of
from neurocontrol.proofs.quadratic.inclusion import Inclusion
from neurocontrol.proofs.quadratic.search import out_of_time
from neurocontrol.symbolic import functions as fn


def method(boxes: int) -> str:
    """Name a proof on so many boxes."""
    return f"by interval arithmetic on {boxes:,} box{'es' * (boxes != 1)}"


class IntervalProver:
    """A proof from here shows a strict sign, and that the equations are defined.

    ``doubt`` says why the last attempt decided nothing.
    """

    def __init__(self, problem: Problem, prover: Prover, deadline: Deadline) -> None:
        self.problem, self.prover, self.deadline, self.doubt = problem, prover, deadline, ""

    def falling(self, V: Expr, dV: Expr, raw: Expr) -> Verdict:
        """Decide dV/dt < 0 for a V without kinks; ``raw`` is dV/dt before it was simplified."""
        problem, found = self.problem, form_of(V, self.problem)
        states, centre = found[:2] if found else ([x for x in problem.field if V.has(x)], {})
        system = ErrorSystem(problem, states, centre, problem.region)
        if (part := system.undefined(self.deadline)) is not None:
            self.doubt = f"{problem.shown(part)} may be undefined in the region."
            return Verdict()
        if (
            found
            and Inclusion.applies_to(system)
            and not (inclusion := Inclusion(system)).is_forced
        ):
            proof = inclusion.prove(found[2].P, None, (), self.deadline)
            if proof:
                return Verdict(method(proof.boxes))
            if point := self._beside(inclusion, found[2], proof, raw):
                return Verdict(point=point)
        if found and len(states) == 1 and (relay := self._dominates(system)):
            return Verdict(method(relay.boxes))
        return self._directly(system, -dV, -raw)

    def _dominates(self, system: ErrorSystem) -> Cover | None:
        """Try to show that a relay outweighs all else in the rate of the one state of V."""
        ((e, rate),), ranges = system.field.items(), system.ranges()
        claim = system.in_plant_states(-fn.sign(e) * rate)
        variables = sorted(claim.free_symbols, key=str)
        if e not in surfaces([rate]) or len(surfaces([claim])) > MOST_SURFACES:
            return None
        limits = [system.in_plant_states(limit) for limit in system.limits]
        limits = [limit for limit in limits if limit.free_symbols <= set(variables)]
        return positive(claim, variables, [], ranges, limits, Deadline(self.deadline.left / 2))

    def is_positive(self, V: Expr) -> Verdict:
        """Decide V > 0 wherever the errors are not 0."""
        states = [x for x in self.problem.field if V.has(x) or x in self.prover.errors]
        return self._directly(ErrorSystem(self.problem, states, {}, self.problem.region), V, V)

    def _directly(self, system: ErrorSystem, claim: Expr, raw: Expr) -> Verdict:
        claim, ranges = system.converted(claim), system.ranges()
        zeros = list(self.prover.errors)
        if Polynomial(claim.xreplace(dict.fromkeys(zeros, S.Zero))).body != 0:
            zeros = list(dict.fromkeys([*zeros, *system.states]))
        variables = sorted(claim.free_symbols | set(zeros), key=str)
        if loose := [x for x in variables if not ranges[x].size < np.inf]:
            self.doubt = f"Interval arithmetic needs a region that bounds {system.names(loose)}."
            return Verdict()
        if len(surfaces([claim])) > MOST_SURFACES:
            self.doubt = f"Interval arithmetic takes up to {MOST_SURFACES} switching surfaces."
            return Verdict()
        limits = [limit for limit in system.limits if limit.free_symbols <= set(variables)]
        proof = positive(claim, variables, zeros, ranges, limits, self.deadline)
        if proof.point is None:
            return Verdict(method(proof.boxes))
        self.doubt = f"In interval arithmetic, {out_of_time(self.deadline)}"
        point = self._as_states(system, dict(zip(variables, proof.point.tolist(), strict=True)))
        return Verdict(point=point if self.prover.confirms(raw, point) else None)

    def _as_states(self, system: ErrorSystem, values: Point) -> Point:
        """Return a prover's point, with the middle of its range for what is not given."""
        c, ranges = self.problem.candidate, system.ranges()
        values = {
            x: float(ranges[x].middle) for x in c.reference if ranges[x].size < np.inf
        } | values
        values |= {z: values.get(z, 0.0) + float(at) for z, at in system.centre.items()}
        return self.prover.as_states(values)

    def _beside(
        self, inclusion: Inclusion, form: Ellipsoid, proof: Cover, raw: Expr
    ) -> Point | None:
        """Look for two states near a Jacobian that fails, in the direction in which it does."""
        c, system = self.problem.candidate, inclusion.system
        if not proof.fails or proof.point is None or c.has_set_point or c.gain == 0:
            return None
        half = form.floats @ inclusion.at(proof.point[None])[0]
        direction = whitening(half + half.T)[0][-1]
        there = dict(zip(inclusion.variables, proof.point.tolist(), strict=True))
        there |= {r: there[p] / float(c.gain) for _, p, r in c.triples if p in there}
        ranges = system.ranges()
        sizes = np.nan_to_num([ranges[x].size for x in system.states], posinf=1.0)
        direction = direction / np.abs(direction / np.where(sizes > 0, sizes, 1.0)).max()
        for length in _LENGTHS:
            moved = {
                x: there.get(x, 0.0) * (x in c.controller) + length * step
                for x, step in zip(system.states, direction.tolist(), strict=True)
            }
            point = self._as_states(system, there | moved)
            if self.prover.confirms(-raw, point):
                return point
        return None


_LENGTHS: Sequence[float] = [side * 10.0**-power for power in range(2, 10) for side in (1, -1)]
