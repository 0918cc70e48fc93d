"""The stability of the equilibria along one branch, and the bifurcations that change it."""

import itertools
from collections.abc import Iterator

import numpy as np

from neurocontrol.numerics.arclength import STEP, Curve
from neurocontrol.numerics.eigenvalues import Eigenvalues
from neurocontrol.symbolic.kinks import on_a_cycle

_ON_AXIS = 1e-6  # of its frequency: a pair that stops further off has jumped over the axis
_STANDSTILL = 1e-2  # of the slowest rate at the neighbouring points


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

    def special_points(self) -> dict[str, list[np.ndarray]]:
        """Return the folds, Hopf points and branch points; one may be given more than once."""
        folds, meetings, turning = (list[np.ndarray]() for _ in range(3))
        hopfs = self._lone_hopf_points()
        for before, after, z in self._curve.turns(self._branch):
            gained = int(self._own[after].growing.sum() - self._own[before].growing.sum())
            # An arm of a pitchfork turns back too, but no eigenvalue passes 0 as it does.
            is_arm = (
                gained == 0 and not self._curve.is_corner(z) and self._is_zero(z, before, after)
            )
            (meetings if is_arm else folds).append(z)
            turning += [z] * (gained % 2)
        for before, after, z in self._crossings():
            if self._is_hopf(z, before, after):
                hopfs.append(z)
            elif self._is_zero(z, before, after) and not any(is_same(z, each) for each in turning):
                meetings.insert(0, z)
        return {"fold": folds, "Hopf": hopfs, "branch point": meetings}

    def _is_hopf(self, z: np.ndarray, before: int, after: int) -> bool:
        """Tell whether a pair crosses the axis, and not at 0 as at a Bogdanov–Takens point."""
        at = self._curve.eigenvalues(z)
        on_axis = at.values[np.abs(at.values.real) <= at.errors + _ON_AXIS * np.abs(at.values)]
        beside = max(np.abs(self._own[i].values).min() for i in (before, after))
        is_slow = len(on_axis) and on_axis.imag.max() < _STANDSTILL * beside
        return _gains_a_rhythm(at, self._own[before]) and not is_slow

    def _is_zero(self, z: np.ndarray, before: int, after: int) -> bool:
        """Tell whether an eigenvalue is far nearer 0 at a point than at its two neighbours."""
        beside = max(np.abs(self._own[i].values).min() for i in (before, after))
        return bool(np.abs(self._curve.eigenvalues(z).values).min() < 1e-3 * beside)

    def _crossings(self) -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield where the number of growing eigenvalues changes, however many cross together."""
        curve, own = self._curve, self._own
        neutral = np.array([np.count_nonzero(~(each.growing | each.decaying)) for each in own])
        usable = np.flatnonzero(self._smooth & ~_lone_peaks(neutral))
        for i, j in itertools.pairwise(usable.tolist()):
            counts = sorted(int(own[k].growing.sum()) for k in (i, j))
            for rank in range(*counts) if j - i <= 2 and neutral[i] == neutral[j] else ():
                ends = self._branch[[i, j]]
                for z in curve.zeros(ends, lambda z, k=rank: curve.eigenvalues(z).growth()[k]):
                    yield i, j, z

    def _lone_hopf_points(self) -> list[np.ndarray]:
        """Return where one pair crosses the imaginary axis, even as another crosses back."""
        curve, own = self._curve, self._own
        neutral = np.array([each.neutral_pairs() for each in own])
        # A point that falls on a crossing has no sign, so its neighbours are compared instead.
        on_crossing, found = _lone_peaks(neutral), []
        for i, j in itertools.pairwise(np.flatnonzero(self._smooth & ~on_crossing).tolist()):
            count = neutral[i]
            if j - i > 2 or count != neutral[j]:
                continue
            if (own[i].pairing(count) > 0) != (own[j].pairing(count) > 0):
                ends = self._branch[[i, j]]
                (z,) = curve.zeros(ends, lambda z, k=count: curve.eigenvalues(z).pairing(k))
                found += [z] if self._is_hopf(z, i, j) else []
        # At a bound there is no other side to compare with.
        for end, inner in ((0, 1), (-1, -2)) if len(own) > 1 else ():
            if on_crossing[end] and self._smooth[end] and _gains_a_rhythm(own[end], own[inner]):
                found.append(self._branch[end])
        return found


def _gains_a_rhythm(at: Eigenvalues, beside: Eigenvalues) -> bool:
    """Tell a pair ±iω from the ±λ of a neutral saddle, whose sum passes 0 too."""
    return at.oscillations(_ON_AXIS) > beside.oscillations()


def is_same(z: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether two special points are one, found in two ways."""
    return bool(np.linalg.norm(z - other) < STEP / 10 and abs(z[-1] - other[-1]) < 1e-6)


def _lone_peaks(counts: np.ndarray) -> np.ndarray:
    """Mark the counts that exceed those of both neighbours."""
    beside = np.r_[counts[1:2], counts, counts[-2:-1]] if len(counts) > 1 else np.zeros(3)
    return np.asarray((counts > beside[:-2]) & (counts > beside[2:]))


def _lasting(mask: np.ndarray) -> np.ndarray:
    """Keep the points of a mask that have a neighbour in it."""
    padded = np.pad(mask, 1)
    return np.asarray(mask & (padded[:-2] | padded[2:]))
