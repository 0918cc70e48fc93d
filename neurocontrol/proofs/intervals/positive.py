"""Prove that an expression is positive on a region, except where some variables are all 0."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import sympy
from sympy import Expr, S

from neurocontrol.proofs.algebra.squares import Polynomial, hessian, slopes
from neurocontrol.proofs.algebra.surfaces import on_sides, surfaces
from neurocontrol.proofs.deadline import Deadline
from neurocontrol.proofs.intervals.arithmetic import ZERO, Interval, quietly, stacked
from neurocontrol.proofs.intervals.boxes import Cover, cover
from neurocontrol.proofs.intervals.definite import is_negative
from neurocontrol.proofs.intervals.enclosure import enclosed
from neurocontrol.symbolic import functions as fn

MOST_SURFACES = 4
Ranges = Mapping[Expr, Interval]


def is_defined(node: Expr, ranges: Ranges, deadline: Deadline) -> bool:
    """Return True only if an expression has a value throughout the ranges."""
    variables = sorted(node.free_symbols, key=str)

    def test(boxes: Interval) -> tuple[np.ndarray, np.ndarray]:
        whole, middle = (enclosed([node], variables, b) for b in (boxes, Interval.of(boxes.middle)))
        return whole.is_defined[:, 0], ~middle.is_defined[:, 0]

    return bool(cover(stacked([ranges[x] for x in variables]), test, deadline))


def positive(
    claim: Expr,
    variables: Sequence[Expr],
    zeros: Sequence[Expr],
    ranges: Ranges,
    limits: Sequence[Expr],
    deadline: Deadline,
) -> Cover:
    """Prove claim > 0 where no limit is negative, unless the ``zeros`` all vanish.

    Where the claim switches, the proof covers each side up to and including the surface.
    """
    gaps, boxes = surfaces([claim]), 0
    for signs in itertools.product((1, -1), repeat=len(gaps)):
        sides = dict(zip(gaps, signs, strict=True))
        box = stacked([_beside(x, ranges[x], sides) for x in variables])
        inside = [*limits, *(sign * gap for gap, sign in sides.items())]
        if box.is_defined.all():
            test = _Test(on_sides(claim, sides), variables, zeros, inside)
            found = cover(box, test, deadline, cuts=test.is_zero)
            if not found:
                return found
            boxes += found.boxes
    return Cover(boxes)


def _beside(variable: Expr, whole: Interval, sides: Mapping[Expr, int]) -> Interval:
    sign = sides.get(variable)
    return whole.within(Interval.of(*sorted([0, sign * np.inf]))) if sign else whole


class _Test:
    """A box passes if it is outside the region, if the claim is positive, or by Taylor's formula.

    That is for the boxes around 0: there the claim is g·z + zᵀHz/2, with its gradient g at z = 0
    and its Hessian H somewhere between.
    """

    def __init__(
        self, claim: Expr, variables: Sequence[Expr], zeros: Sequence[Expr], limits: Sequence[Expr]
    ) -> None:
        self.claim, self.variables, self.limits = claim, variables, limits
        self.is_zero = np.array([x in zeros for x in variables])
        zeros = [x for x in variables if x in zeros]
        origin = dict.fromkeys(zeros, S.Zero)
        self.slopes = slopes(claim, variables)
        self.vanishes = Polynomial(claim.xreplace(origin)).body == 0
        first = slopes(claim, zeros)
        self.gradient = [Polynomial(each.xreplace(origin)).collected(zeros) for each in first]
        self.hessian = list(hessian(claim, zeros)) if self.vanishes else []
        kinks = set().union(*(each.atoms(fn.Condition) for each in first))
        self.kinks = [each for each in kinks if each.has(*zeros)]

    def __call__(self, boxes: Interval) -> tuple[np.ndarray, np.ndarray]:
        middle, count = Interval.of(boxes.middle), len(self.limits)
        whole = enclosed([*self.limits, self.claim, *self.slopes], self.variables, boxes)
        there = enclosed([*self.limits, self.claim], self.variables, middle)
        change = (whole[:, None, count + 1 :] @ (boxes - middle)[:, :, None])[:, 0, 0]
        value = whole[:, count].within(there[:, count] + change)
        holds = (whole.high[:, :count] < 0).any(axis=1) | (value.low > 0)
        if self.vanishes and not holds.all():
            holds[~holds] = self._near_zero(boxes[~holds])
        return holds, (there.low[:, :count] >= 0).all(axis=1) & (there.high[:, count] < 0)

    @quietly
    def _near_zero(self, boxes: Interval) -> np.ndarray:
        own, n = boxes[:, self.is_zero], int(self.is_zero.sum())
        wide = boxes.hull(ZERO)
        hull = Interval(
            np.where(self.is_zero, wide.low, boxes.low),
            np.where(self.is_zero, wide.high, boxes.high),
        )
        found = enclosed(
            [*self.hessian, *self.gradient, self.claim, *self.kinks], self.variables, hull
        )
        second = Interval(*(end[:, : n * n].reshape(-1, n, n) for end in (found.low, found.high)))
        gradient, kinks = found[:, n * n : n * n + n], found[:, n * n + n + 1 :]
        # A term g·z of one sign is at least |g|·z²/max|z|, which adds to the diagonal.
        is_smooth = found.is_defined.all(axis=1) & (kinks.low == kinks.high).all(axis=1)
        helps = ((gradient.low >= 0) & (own.low >= 0)) | ((gradient.high <= 0) & (own.high <= 0))
        helps |= gradient.size == 0
        extra = (Interval.of(abs(gradient).low) * Interval.of(own.size).reciprocal()).low
        diagonal = Interval.of(-np.nan_to_num(extra)[:, :, None] * np.eye(n))
        half = Interval.around(-sympy.Rational(1, 4) * np.eye(n, dtype=int))
        return np.asarray(is_smooth & helps.all(axis=1) & is_negative(half, second, diagonal))
