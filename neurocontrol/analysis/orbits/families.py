"""Find the families of cycles of a plant: from its Hopf points, and from simulation."""

import dataclasses
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from neurocontrol.analysis.bifurcations.branches import Equilibria, special_states
from neurocontrol.analysis.bifurcations.lyapunov_coefficient import hopf_pair
from neurocontrol.analysis.orbits.continuation import (
    BOUND,
    BRANCH_POINT,
    CLOSED,
    ENDLESS,
    SHRUNK,
    Continuation,
    Point,
    Stretch,
)
from neurocontrol.analysis.orbits.flow import Flow
from neurocontrol.analysis.orbits.mesh import samples_of, sizes_of, units_for
from neurocontrol.analysis.orbits.settling import NoCycleError, settled
from neurocontrol.analysis.orbits.shooting import SLIDES, Change, Orbit, corrected
from neurocontrol.analysis.switched_on import PlantField

CIRCLE, HOMOCLINIC = "circle", "homoclinic"  # the two ways in which a period grows without bound
_REMNANT = 1e-10  # of its size at the start: a state this small is the round-off of 0
_RTOL, _STEPS, _NODES = 1e-10, 200_000, 8
# Of the states' sizes: the cycle next to a Hopf point, tried in turn.
_FIRST_SIZES = 2e-3, 2e-4, 2e-5


@dataclass(frozen=True)
class _Hopf:
    state: np.ndarray
    point: Point
    vector: np.ndarray


class Families:
    """``found`` holds each family's cycles in order, and ``doubts`` what may be missing."""

    def __init__(
        self, field: PlantField, bounds: tuple[float, float], rests: Equilibria | None
    ) -> None:
        self.field, self.bounds, self.range = field, bounds, bounds[1] - bounds[0]
        self.flow = Flow(field, _RTOL, self.range)
        self.found: list[list[Point]] = []
        self.doubts: list[tuple[float, str]] = []
        self._hopfs = list(map(self._hopf, special_states(rests, "Hopf") if rests else ()))
        self._unused = list(range(len(self._hopfs)))

    def _hopf(self, row: np.ndarray) -> _Hopf:
        x, value = row[:-1], float(row[-1])
        frequency, vector = hopf_pair(self.field.jacobian(x, value)[:, :-1])
        output = float(self.field.output(x, value)[0])
        return _Hopf(
            x, Point(value, 2 * math.pi / frequency, output, output, False, SHRUNK), vector
        )

    def from_hopf_points(self) -> None:
        """Follow the family that each gives birth to, unless an earlier one has ended there."""
        while self._unused:
            hopf = self._hopfs[self._unused.pop(0)]
            value = hopf.point.value
            sizes = self.field.sizes(hopf.state, value)[0]
            usual = self.field.sizes(self.field.initial, value)[0]
            sizes = np.where(sizes < _REMNANT * usual, usual, sizes)
            shape = np.outer(np.exp(2j * np.pi * np.arange(_NODES) / _NODES), hopf.vector).real
            shape /= np.abs(shape / sizes).max()
            spans = np.full(_NODES, hopf.point.period / _NODES)
            for size in _FIRST_SIZES:
                nodes = hopf.state + size * shape
                units = units_for(nodes.T, sizes)
                border = Change(size * shape / units**2, np.zeros(_NODES), 0.0)
                orbit = corrected(Orbit(self.flow, nodes, spans, value, units), border=border)
                if orbit and abs(orbit.value - value) < 0.005 * self.range:
                    break
            else:
                self.doubts.append((value, "no family could be started at its Hopf point"))
                continue
            if self.bounds[0] <= orbit.value <= self.bounds[1]:
                outwards = Change(shape, np.zeros(_NODES), 0.0)
                stretch = Continuation(self.bounds, sizes).follow(orbit, outwards)
                self._add([hopf.point, Point.of(orbit), *self._ended(stretch)])

    def from_simulation(self, seeds: Iterable[tuple[np.ndarray, float]]) -> None:
        """Follow each new cycle to which a state leads at a value."""
        for start, value in seeds:
            try:
                orbit = settled(self.flow, start, value, _STEPS)
            except NoCycleError as error:
                self.doubts += [(value, "it slides along a switch")] * (str(error) == SLIDES)
                continue
            seed = Point.of(orbit)
            pairs = (pair for family in self.found for pair in itertools.pairwise(family))
            if any(seed.lies_between(*pair) for pair in pairs):
                continue
            continuation = Continuation(self.bounds, sizes_of(self.flow, samples_of(orbit), value))
            up, down = (Change(0 * orbit.nodes, 0 * orbit.spans, side) for side in (1.0, -1.0))
            ahead = continuation.follow(orbit, up)
            behind = [] if ahead.ending == CLOSED else self._ended(continuation.follow(orbit, down))
            self._add([*behind[::-1], seed, *self._ended(ahead)])

    def _ended(self, stretch: Stretch) -> list[Point]:
        """Return the points with what is known of their end."""
        points, last = stretch.points, stretch.last
        if stretch.ending == SHRUNK:
            centre = samples_of(last).mean(axis=1)
            for i, hopf in enumerate(self._hopfs):
                is_near = np.abs((hopf.state - centre) / last.units).max() < 2
                is_near &= abs(hopf.point.value - last.value) < 0.02 * self.range
                if is_near and abs(hopf.point.period / last.period - 1) < 0.2:
                    self._unused = [other for other in self._unused if other != i]
                    return [*points, hopf.point]
        elif stretch.ending == ENDLESS:
            return [*points[:-1], Point.of(last, HOMOCLINIC if _passes_a_rest(last) else CIRCLE)]
        elif stretch.ending not in (BOUND, CLOSED, BRANCH_POINT):
            self.doubts.append((last.value, stretch.ending))
        return points

    def _add(self, points: list[Point]) -> None:
        """Keep a family. A bifurcation counts as stable if the cycles on one side of it are."""
        plain = [p.stable and not p.kind for p in points]
        for i, point in enumerate(points):
            if point.kind not in ("", CIRCLE, HOMOCLINIC):
                points[i] = dataclasses.replace(point, stable=any(plain[max(i - 1, 0) : i + 2]))
        self.found.append(points)


def _passes_a_rest(orbit: Orbit) -> bool:
    """Tell whether an equilibrium lies by the slowest point, and not just the ghost of a fold."""
    field, units, samples = orbit.flow.field, orbit.units, samples_of(orbit).T
    speeds = np.linalg.norm(orbit.flow.rates(samples, orbit.value) / units, axis=1)
    x = slowest = samples[speeds.argmin()]
    for _ in range(30):
        slopes = np.nan_to_num(field.jacobian(x, orbit.value)[:, :-1]) * units / units[:, None]
        step = np.linalg.lstsq(slopes, field(x, orbit.value) / units)[0]
        x = x - step * units
        if not np.abs((x - slowest) / units).max() < 0.1:
            return False
    return bool(np.abs(step).max() < 1e-8)
