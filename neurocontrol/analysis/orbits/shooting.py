"""Multiple shooting for periodic orbits, with Newton's method.

Each node moves on a Poincaré section, and each piece has a span of its own. So the nodes keep their
places on the orbit while its period grows without bound.
"""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.analysis.orbits.floquet import multipliers
from neurocontrol.analysis.orbits.flow import Flow, Pieces

_SAMPLES, _SAMPLES_WITH_RESETS = 33, 1025  # in each piece; an orbit with resets has only one
_RESIDUAL, _STEP = 100, 1e5  # what is left of each at the end, in the solver's tolerances
_ROUGHEST = 1e-3  # of a swing: a larger step may be that of a spiral towards its centre
BESIDE = 1e-9  # of the period: how far from an event its two sides are looked at

SLIDES = (
    "The cycle slides along a switching surface, or lies on one, and so has no multipliers or "
    "phase response here. Smooth the switch, as with a boundary layer."
)


@dataclass(frozen=True)
class Change:
    """A change of the nodes, of the logarithms of the spans, and of the value."""

    nodes: np.ndarray
    spans: np.ndarray
    value: float


@dataclass(frozen=True, eq=False)
class Orbit:
    """Nodes, as (node, state), and the time from each to the next; it need not be periodic yet."""

    flow: Flow
    nodes: np.ndarray
    spans: np.ndarray
    value: float
    units: np.ndarray

    @property
    def period(self) -> float:
        return float(self.spans.sum())

    @property
    def shares(self) -> np.ndarray:
        """The shares of each span at which `pieces` has samples."""
        may_reset = self.flow.resets and len(self.spans) == 1
        return np.linspace(0, 1, _SAMPLES_WITH_RESETS if may_reset else _SAMPLES)

    @functools.cached_property
    def pieces(self) -> Pieces:
        return self.flow.shoot(self.nodes, self.spans, self.value, self.units, self.shares)

    @functools.cached_property
    def rates(self) -> np.ndarray:
        """The rates at the nodes, in the units."""
        return np.asarray(self.flow.rates(self.nodes, self.value) / self.units)

    @property
    def strides(self) -> np.ndarray:
        """The distances between samples, in the units, as (piece, sample)."""
        return np.asarray(np.linalg.norm(np.diff(self.pieces.states) / self.units[:, None], axis=1))

    @functools.cached_property
    def multipliers(self) -> np.ndarray:
        """The Floquet multipliers, largest first, without those that are always 1."""
        conserved = self.flow.field.conserved * self.units
        return multipliers(self.pieces.slopes[:, :, : self.flow.size], self.rates, conserved)

    def events(self, names: list[str]) -> np.ndarray:
        """Return the times at which some events fire, counted from the first node."""
        starts, logs = np.cumsum(self.spans) - self.spans, self.pieces.events
        times = [
            start + span * shares[shares > 0]
            for name in names
            for start, span, shares in zip(starts, self.spans, logs.get(name, ()), strict=False)
        ]
        return np.sort(np.concatenate([[], *times]))

    def places(self, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the piece in which each time lies, and the time since that began."""
        starts, times = np.cumsum(self.spans) - self.spans, np.mod(times, self.period)
        piece = np.searchsorted(starts, times, side="right") - 1
        return piece, np.maximum(times - starts[piece], 1e-15 * self.spans[piece])

    def at(self, times: ArrayLike) -> Pieces:
        """Return pieces that end, and have their one sample, at some times."""
        piece, since = self.places(times)
        return self.flow.shoot(self.nodes[piece], since, self.value, self.units, disturbed=2)

    def moved(self, change: Change, share: float) -> "Orbit":
        """Return the orbit after a share of a change."""
        return dataclasses.replace(
            self,
            nodes=self.nodes + share * change.nodes,
            spans=self.spans * np.exp(share * change.spans),
            value=float(self.value + share * change.value),
        )

    def towards(self, other: "Orbit") -> Change:
        """Return the change that leads to an orbit with as many nodes."""
        spans = np.log(other.spans / self.spans)
        return Change(other.nodes - self.nodes, spans, other.value - self.value)


def corrected(
    guess: Orbit, across: np.ndarray | None = None, border: Change | None = None, tries: int = 8
) -> Orbit | None:
    """Newton corrector for multiple shooting. Return None if it does not converge.

    Each node stays on the Poincaré section with the normal ``across``. With ``border``, add the
    pseudo-arclength condition and free the parameter.
    """
    orbit, across = guess, guess.rates if across is None else across
    # A small orbit far from 0 has only the digits that its offset leaves.
    tolerance = guess.flow.rtol * max(1.0, np.abs(guess.nodes / guess.units).max() / 10)
    last = np.inf
    for attempt in range(tries):
        if not orbit.pieces.finished:
            return None
        gaps = (orbit.pieces.ends - np.roll(orbit.nodes, -1, axis=0)) / orbit.units
        change = _solved(orbit, across, border, -gaps, 0.0)
        if change is None:
            return None
        nodes, residual = np.abs(change.nodes / orbit.units).max(), np.abs(gaps).max()
        size = max(nodes, abs(change.spans @ orbit.spans) / orbit.period)
        if residual < _RESIDUAL * tolerance and size < min(_STEP * tolerance, _ROUGHEST):
            return orbit
        if attempt > 2 and size > last and residual > _STEP * tolerance:
            return None
        longest = max(2 * nodes, np.abs(change.spans).max(), 1.0)
        orbit, last = orbit.moved(change, 1 / longest), size
    return None


def family_tangent(orbit: Orbit, border: Change) -> Change | None:
    """Tangent predictor: return the direction of the family, whose product with the border is 1."""
    return _solved(orbit, orbit.rates, border, np.zeros_like(orbit.nodes), 1.0)


def _solved(
    orbit: Orbit, across: np.ndarray, border: Change | None, gaps: np.ndarray, product: float
) -> Change | None:
    """Solve the linearised equations: each piece's, each node's section, and the border."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    flow, slopes, (count, n) = orbit.flow, orbit.pieces.slopes, orbit.nodes.shape
    blocks = np.zeros((count, n + 1, n + 1))
    blocks[:, :n, :n] = slopes[:, :, :n]
    speeds = flow.rates(orbit.pieces.ends, orbit.value) / orbit.units
    blocks[:, :n, n] = speeds * orbit.spans[:, None]
    with np.errstate(all="ignore"):
        blocks[:, n, :n] = across / np.linalg.norm(across, axis=1, keepdims=True)
    own, last = np.arange(count * (n + 1)).reshape(count, n + 1), count * (n + 1)
    parts: list[tuple[ArrayLike, ...]] = [
        (own[:, :, None], own[:, None], blocks),
        (own[:, :n], np.roll(own, -1, 0)[:, :n], -1),
    ]
    if border is None:
        parts += [(last, last, 1.0)]
    else:
        weights = np.column_stack([border.nodes * orbit.units, border.spans])
        parts += [(own[:, :n], last, slopes[:, :, n]), (last, own, weights)]
        parts += [(last, last, border.value * flow.reach)]
    rows, columns, entries = (
        np.concatenate([each.ravel() for each in column])
        for column in zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    )
    if not np.isfinite(entries).all():
        return None
    try:
        factors = splu(coo_array((entries, (rows, columns))).tocsc())
    except RuntimeError:  # it is singular
        return None
    found = factors.solve(np.append(np.column_stack([gaps, np.zeros(count)]), product))
    if not np.isfinite(found).all():
        return None
    table = found[:-1].reshape(count, n + 1)
    return Change(table[:, :n] * orbit.units, table[:, n], found[-1] * flow.reach)
