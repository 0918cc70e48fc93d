"""The stability of the equilibria along one branch, and where a Hopf bifurcation changes it."""

import itertools

import numpy as np

from neurocontrol.analysis.arclength import Curve
from neurocontrol.analysis.eigenvalues import Eigenvalues
from neurocontrol.symbolic.kinks import on_a_cycle

_ON_AXIS = 1e-6  # of its frequency: a pair that stops further off has jumped over the axis


class Stability:
    """For each point of a branch: whether it is ``stable``, and whether that is ``undecided``."""

    def __init__(self, curve: Curve, branch: np.ndarray) -> None:
        self._curve, self._branch = curve, branch
        self._own = [curve.eigenvalues(z) for z in branch]
        growing = np.array([each.growing.any() for each in self._own])
        neutral = np.array([np.count_nonzero(~each.decaying) for each in self._own])
        # A neutral direction at one point is a bifurcation; along a stretch it is a symmetry.
        self.stable = ~growing & ((neutral == 0) | _lasting(~growing & (neutral > 0)))
        on_kink, undecided = np.zeros((2, len(branch)), bool)
        for i, z in enumerate(branch):
            if verdict := self._on_kink(z):
                on_kink[i], (self.stable[i], undecided[i]) = True, verdict
        # One point on a kink is only a corner, between stretches whose stability is known.
        self.undecided, self._smooth = undecided & _lasting(on_kink), ~on_kink

    def _on_kink(self, z: np.ndarray) -> tuple[bool, bool] | None:
        """Return (stable, undecided), if the point lies on a kink that bears on its stability."""
        curve = self._curve
        point = z * curve.scale
        matrices, continuous = curve.field.sides(point[:-1], point[-1], curve.sizes)
        if not continuous or not np.isfinite(matrices).all():
            return False, True
        if len(matrices) == 1:
            return None
        cyclic = on_a_cycle(np.any(np.array(matrices) != 0, axis=0))
        matrices = list(np.unique(np.array(matrices) * cyclic, axis=0))
        sides = [curve.eigenvalues(z, matrix) for matrix in matrices]
        stable = all(side.decaying.all() for side in sides)
        own = curve.field.jacobian(point[:-1], point[-1])[:, :-1]
        if len(sides) == 1 and np.allclose(matrices[0], own * cyclic, rtol=1e-9, atol=0):
            return None
        # One kink parts the space in two, and a real eigenvector points into each half. So its
        # growth is real. In a plane, two stable halves also make a stable whole; beyond, not.
        escapes = any((side.growing & (side.values.imag == 0)).any() for side in sides)
        bent = np.ptp(matrices, axis=0).any(axis=1)
        planar = cyclic[bent].any(axis=0).sum() <= 2
        decided = len(sides) == 1 or (len(sides) == 2 and (escapes or (stable and planar)))
        return stable, not decided

    def hopf_points(self) -> list[np.ndarray]:
        """Return the points at which a complex pair crosses the imaginary axis."""
        curve, own = self._curve, self._own
        neutral = np.array([each.neutral_pairs() for each in own])
        # A point that falls on a crossing has no sign, so its neighbours are compared instead.
        beside = np.r_[neutral[1:2], neutral, neutral[-2:-1]] if len(own) > 1 else np.zeros(3)
        on_crossing = (neutral > beside[:-2]) & (neutral > beside[2:])
        found = []
        for i, j in itertools.pairwise(np.flatnonzero(self._smooth & ~on_crossing)):
            count = neutral[i]
            if j - i > 2 or count != neutral[j]:
                continue
            if (own[i].pairing(count) > 0) != (own[j].pairing(count) > 0):
                ends = self._branch[[i, j]]
                (z,) = curve.zeros(ends, lambda z, k=count: curve.eigenvalues(z).pairing(k))
                found += [z] if _gains_a_rhythm(curve.eigenvalues(z), own[i]) else []
        # At a bound there is no other side to compare with.
        for end, inner in ((0, 1), (-1, -2)) if len(own) > 1 else ():
            if on_crossing[end] and self._smooth[end] and _gains_a_rhythm(own[end], own[inner]):
                found.append(self._branch[end])
        return found


def _gains_a_rhythm(at: Eigenvalues, beside: Eigenvalues) -> bool:
    """Tell a pair ±iω from the ±λ of a neutral saddle, whose sum passes 0 too."""
    return at.oscillations(_ON_AXIS) > beside.oscillations()


def _lasting(mask: np.ndarray) -> np.ndarray:
    """Keep the points of a mask that have a neighbour in it."""
    padded = np.pad(mask, 1)
    return np.asarray(mask & (padded[:-2] | padded[2:]))
