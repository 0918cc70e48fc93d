"""Mesh adaptation for multiple shooting: where the nodes lie, and the units of the states."""

import dataclasses

import numpy as np

from neurocontrol.analysis.orbits.flow import Flow
from neurocontrol.analysis.orbits.shooting import Orbit

MOST_NODES = 2000
# The most for one piece: its length, the growth of a perturbation, its last speed times its span.
_LIMITS = np.array([0.7, 20.0, 4.0])
_MERGED = 0.45  # two pieces become one if that keeps within this share of each
_LEAST_UNIT = 0.02  # of a state's size, times the largest share of its own that any state swings
_ROUNDS = 12


def sizes_of(flow: Flow, states: np.ndarray, value: float) -> np.ndarray:
    """Return the size of each state, on a motion that is given as (state, sample)."""
    return np.asarray(np.maximum(flow.field.sizes(states[:, 0], value)[0], np.abs(states).max(1)))


def units_for(states: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the swing of each state, or more for one that hardly takes part."""
    swings, sizes = np.ptp(states, axis=1), np.maximum(sizes, np.abs(states).max(axis=1))
    return np.asarray(np.maximum(swings, _LEAST_UNIT * (swings / sizes).max() * sizes))


def samples_of(orbit: Orbit) -> np.ndarray:
    """Return (state, sample), once round the orbit."""
    return np.hstack(list(orbit.pieces.states))


def calmest(free: np.ndarray, events: np.ndarray) -> tuple[int, int]:
    """Return the middle and the length of the longest free stretch of samples round a cycle.

    ``events`` are the places of the events, counted in samples.
    """
    count = len(free)
    marks = np.sort(np.r_[np.flatnonzero(~free), events])
    if not len(marks):
        return 0, count
    lengths = np.diff(marks, append=marks[0] + count)
    longest = lengths.argmax()
    return round(marks[longest] + lengths[longest] / 2) % count, int(lengths[longest])


def remeshed(orbit: Orbit, units: np.ndarray) -> tuple[Orbit, np.ndarray]:
    """Return the same motion in other units, on nodes that suit it; and each one's old number.

    A new node has the number −1.
    """
    if orbit.flow.resets and len(orbit.spans) == 1:  # a cycle from a Hopf point has no reset
        return _between_events(orbit, units)
    kept = _after_merging(orbit)
    spans = np.add.reduceat(orbit.spans, kept)
    orbit = Orbit(orbit.flow, orbit.nodes[kept], spans, orbit.value, units)
    for _ in range(_ROUNDS):
        if not orbit.pieces.finished or len(kept) > MOST_NODES:
            break
        loads = _loads(orbit) / _LIMITS
        split = np.flatnonzero((loads > 1).any(axis=1))
        if not len(split):
            break
        lengths, last = orbit.strides[split].cumsum(axis=1), len(orbit.shares) - 1
        halfway = (lengths < lengths[:, -1:] / 2).sum(axis=1).clip(1, last - 1)
        sample = np.where(loads[split, 0] > 1, halfway, last // 2)
        spans, first = orbit.spans.copy(), orbit.spans[split] * orbit.shares[sample]
        rest, spans[split] = spans[split] - first, first
        nodes = np.insert(orbit.nodes, split + 1, orbit.pieces.states[split, :, sample], axis=0)
        orbit = dataclasses.replace(orbit, nodes=nodes, spans=np.insert(spans, split + 1, rest))
        kept = np.insert(kept, split + 1, -1)
    return orbit, kept


def _loads(orbit: Orbit) -> np.ndarray:
    growth = np.linalg.norm(orbit.pieces.slopes[:, :, : orbit.flow.size], 2, axis=(1, 2))
    speeds = np.linalg.norm(np.roll(orbit.rates, -1, axis=0), axis=1)
    return np.column_stack([orbit.strides.sum(axis=1), growth, speeds * orbit.spans])


def _after_merging(orbit: Orbit) -> np.ndarray:
    """Return the numbers of the nodes that are needed."""
    loads, slopes = _loads(orbit), orbit.pieces.slopes[:, :, : orbit.flow.size]
    growth = np.linalg.norm(slopes[1:] @ slopes[:-1], 2, axis=(1, 2))
    longer = 1 + orbit.spans[:-1] / orbit.spans[1:]
    both = np.column_stack([loads[:-1, 0] + loads[1:, 0], growth, loads[1:, 2] * longer])
    kept = [0]
    for node, is_light in enumerate((both < _MERGED * _LIMITS).all(axis=1), 1):
        if not (is_light and kept[-1] == node - 1):
            kept.append(node)
    return np.array(kept)


def _between_events(orbit: Orbit, units: np.ndarray) -> tuple[Orbit, np.ndarray]:
    """Keep the one node well clear of the events, where the map round the cycle is smooth."""
    count = len(orbit.shares) - 1
    events = orbit.events(orbit.flow.resets) / orbit.period * count
    middle, length = calmest(orbit.pieces.free[0, :-1], events)
    if min(middle, count - middle) <= length / 5:
        return dataclasses.replace(orbit, units=units), np.zeros(1, int)
    nodes = orbit.pieces.states[:, :, middle]
    return dataclasses.replace(orbit, nodes=nodes, units=units), np.full(1, -1)
