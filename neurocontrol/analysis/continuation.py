"""Branches of equilibria, followed round their folds by pseudo-arclength continuation."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from neurocontrol.design.equilibrium import Field
from neurocontrol.errors import unknown
from neurocontrol.model.plant import Plant
from neurocontrol.studies.points import interval, variants
from neurocontrol.studies.tables import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEP, _MOST_STEPS, _SEEDS = 0.005, 20_000, 5


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Printed):
    """Equilibria along a path; ``result["x"]`` gives a state at each point.

    Attributes
    ----------
    values, stable, branch : array
        For each point, in order along its branch: the path's value, whether it is stable, and the
        branch's number.
    folds, hopfs : array
        The values, ascending, at which a branch turns back, and at which a complex pair of
        eigenvalues crosses the imaginary axis.
    """

    path: str
    values: np.ndarray
    stable: np.ndarray
    branch: np.ndarray
    folds: np.ndarray
    hopfs: np.ndarray
    _states: np.ndarray
    _special: dict[str, np.ndarray]  # the folds and Hopf points as rows (states..., value)
    _plant: Plant

    def __getitem__(self, name: str) -> np.ndarray:
        names = list(self._plant.states)
        if name not in names:
            raise unknown(name, names, "The plant has no state")
        return self._states[:, names.index(name)]

    def plot(self, *, ax: Any = None) -> "Figure":
        """Plot the output against the path, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.dynamics import plot_equilibria

        return plot_equilibria(self, ax)

    def __str__(self) -> str:
        folds, hopfs = (
            ", ".join(f"{v:.7g}" for v in x) or "none" for x in (self.folds, self.hopfs)
        )
        span = f"{self.path} from {self.values.min():g} to {self.values.max():g}"
        return f"Equilibria for {span}\nfolds: {folds}\nHopf points: {hopfs}"


def equilibria(plant: Plant, path: str, bounds: tuple[float, float]) -> Equilibria:
    """Follow a plant's equilibria along a parameter, with their stability, folds and Hopf points.

    Branches are started from the equilibria found at five values across the bounds.

    Parameters
    ----------
    plant : Plant
        With constant parameters.
    path, bounds : str, (low, high)
        The parameter, such as "I", and its range.

    Returns
    -------
    Equilibria

    Examples
    --------
    >>> from neurocontrol.plants import HodgkinHuxley
    >>> nc.analysis.equilibria(HodgkinHuxley(), "I", (0, 200)).hopfs.round(3)
    array([  9.78 , 154.527])
    """
    low, high = interval(bounds)
    if isinstance(plant, Plant):
        plant = variants(plant, {path: np.array([low, high])})[0]
    field = Field(plant, path)
    seeds = [np.append(x, v) for v in np.linspace(low, high, _SEEDS) for x in field.equilibria(v)]
    if not seeds:
        raise ValueError(f"No equilibrium was found for {path} from {low:g} to {high:g}.")
    curve = _Curve(field, np.array(seeds), low, high)
    branches: list[np.ndarray] = []
    for seed in seeds / curve.scale:
        if all(np.linalg.norm(branch - seed, axis=1).min() > _STEP for branch in branches):
            branches.append(curve.through(seed))
    special = {
        "fold": [z for b in branches for z in curve.folds(b)],
        "Hopf": [z for b in branches for z in curve.zeros(b, curve.pairing) if curve.is_hopf(z)],
    }
    found = {k: np.reshape(v, (-1, field.size + 1)) * curve.scale for k, v in special.items()}
    points = np.vstack(branches)
    stable = np.array([curve.eigenvalues(z).real.max() < 0 for z in points])
    number = np.repeat(np.arange(len(branches)), list(map(len, branches)))
    points, (folds, hopfs) = points * curve.scale, (np.sort(v[:, -1]) for v in found.values())
    return Equilibria(
        path, points[:, -1], stable, number, folds, hopfs, points[:, :-1], found, plant
    )


class _Curve:
    """f(x, value) = 0, in coordinates z = (x, value)/scale."""

    def __init__(self, field: Field, seeds: np.ndarray, low: float, high: float) -> None:
        self.field = field
        self.scale = np.append(np.maximum(np.ptp(seeds[:, :-1], axis=0), 1.0), high - low)
        self.low, self.high = low / (high - low), high / (high - low)

    def _slopes(self, z: np.ndarray) -> np.ndarray:
        *x, value = z * self.scale
        return self.field.jacobian(x, value)

    def eigenvalues(self, z: np.ndarray) -> np.ndarray:
        return np.linalg.eigvals(self._slopes(z)[:, :-1])

    def tangent(self, z: np.ndarray, along: np.ndarray) -> np.ndarray:
        direction = np.linalg.svd(self._slopes(z) * self.scale)[2][-1]
        return np.asarray(direction if direction @ along >= 0 else -direction)

    def corrected(self, z: np.ndarray, normal: np.ndarray) -> np.ndarray | None:
        """Return the point of the curve in the plane through z, by Newton's method."""
        for _ in range(12):
            *x, value = z * self.scale
            matrix = np.vstack([self._slopes(z) * self.scale, normal])
            try:
                step = np.linalg.solve(matrix, np.append(self.field(x, value), 0))
            except np.linalg.LinAlgError:
                return None
            z = z - step
            if np.abs(step).max() < 1e-11:
                return z
        return None

    def through(self, seed: np.ndarray) -> np.ndarray:
        forwards = self.tangent(seed, np.eye(len(seed))[-1])
        ahead, closed = self._march(seed, forwards)
        behind = [] if closed else self._march(seed, -forwards)[0]
        return np.array([*behind[::-1], seed, *ahead])

    def _march(self, start: np.ndarray, direction: np.ndarray) -> tuple[list[np.ndarray], bool]:
        points: list[np.ndarray] = []
        z, step = start, _STEP
        while (
            len(points) < _MOST_STEPS
            and step > 1e-10
            and np.abs(z[:-1]).max() < 1e6 + np.abs(start).max()
        ):
            new = self.corrected(z + step * direction, direction)
            turned = direction if new is None else self.tangent(new, direction)
            if new is None or turned @ direction < 0.998 or np.linalg.norm(new - z) > 2 * step:
                step /= 2
                continue
            if not self.low <= new[-1] <= self.high:
                edge = np.clip(new[-1], self.low, self.high)
                guess = z + (new - z) * (edge - z[-1]) / (new[-1] - z[-1])
                last = self.corrected(guess, np.eye(len(z))[-1])
                return points + ([] if last is None or abs(edge - z[-1]) < 1e-12 else [last]), False
            if len(points) > 10 and np.linalg.norm(new - start) < step:
                return [*points, *([new] if (start - new) @ turned > 0 else []), start], True
            points.append(new)
            far = max(1.0, np.abs(new - start).max() / 2)  # a branch may run off to infinity
            z, direction, step = new, turned, min(1.5 * step, _STEP * far)
        value = z[-1] * self.scale[-1]
        warnings.warn(f"A branch could not be followed beyond {value:g}.", stacklevel=4)
        return points, False

    def folds(self, branch: np.ndarray) -> list[np.ndarray]:
        """Return the points at which the branch turns back."""
        found = []
        for i in np.flatnonzero(np.diff(np.diff(branch[:, -1]) > 0)):
            along = branch[i + 2] - branch[i]
            found += self.zeros(branch[[i, i + 2]], lambda z, d=along: self.tangent(z, d)[-1])
        return found

    def zeros(self, branch: np.ndarray, test: Callable[..., float]) -> list[np.ndarray]:
        """Return the points at which a test function changes sign."""
        from scipy.optimize import brentq

        found = []
        for i in np.flatnonzero(np.diff([test(z) > 0 for z in branch])):

            def between(
                share: float, a: np.ndarray = branch[i], b: np.ndarray = branch[i + 1]
            ) -> Any:
                guess = a + share * (b - a)
                z = self.corrected(guess, b - a) if 0 < share < 1 else (b if share else a)
                return guess if z is None else z

            found.append(between(brentq(lambda share, f=between: test(f(share)), 0, 1, xtol=1e-12)))
        return found

    def _pairs(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = self.eigenvalues(z)
        first, second = np.triu_indices(len(values), 1)
        return values[first] + values[second], values[first] * values[second]

    def pairing(self, z: np.ndarray) -> float:
        """Change sign where two eigenvalues sum to 0."""
        sums, _ = self._pairs(z)
        size = np.abs(sums)
        return float(np.prod(sums / np.maximum(size, 1e-300)).real * size.min(initial=1))

    def is_hopf(self, z: np.ndarray) -> bool:
        """Tell ±iω, whose product is positive, from the ±λ of a neutral saddle."""
        sums, products = self._pairs(z)
        return bool(products[np.abs(sums).argmin()].real > 0)
