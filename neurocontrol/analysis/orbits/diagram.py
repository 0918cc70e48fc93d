"""Families of cycles along a parameter: with the equilibria, the classic bifurcation diagram."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.analysis.bifurcations.branches import (
    Equilibria,
    branches_of,
    special_points,
    varied_field,
)
from neurocontrol.analysis.orbits.continuation import BRANCH_POINT, DOUBLING, FOLD, TORUS
from neurocontrol.analysis.orbits.families import CIRCLE, HOMOCLINIC, Families
from neurocontrol.analysis.switched_on import PlantField
from neurocontrol.errors import warn
from neurocontrol.execution.points import interval
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.summaries import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

# Shares of the range at which to simulate. They are uneven, since bifurcations like round numbers.
_SEEDS = 0.513, 0.257, 0.761, 0.131, 0.383, 0.637, 0.887, 0.003, 0.997
_SAME = 1e-6  # of the range


@dataclass(frozen=True, eq=False, repr=False)
class CycleBranches(Printed):
    """Cycles along a path, stable and unstable, and the values at which they change.

    Attributes
    ----------
    values, periods, low, high, stable, branch : array
        For each cycle, in order along its family: the path's value, the period, the least and the
        greatest output, whether it is stable, and the family's number.
    kinds : array of str
        For each cycle: "" or the bifurcation that it lies at, which is "Hopf", "fold", "doubling",
        "torus", "branch point", "circle" or "homoclinic". It then counts as stable if its
        neighbour on one side is.
    folds, doublings, tori, branch_points : array
        The values, ascending, at which a family turns back, at which a multiplier passes −1, at
        which a complex pair leaves the unit circle, and at which two families meet.
    infinite_periods : array
        The values at which a period grows without bound: at a fold of equilibria on the cycle
        ("circle"), or else as the cycle touches an equilibrium ("homoclinic").
    equilibria : Equilibria or None
        Those along the same path, if there are any.
    """

    path: str
    values: np.ndarray
    periods: np.ndarray
    low: np.ndarray
    high: np.ndarray
    stable: np.ndarray
    branch: np.ndarray
    kinds: np.ndarray
    folds: np.ndarray
    doublings: np.ndarray
    tori: np.ndarray
    branch_points: np.ndarray
    infinite_periods: np.ndarray
    equilibria: Equilibria | None
    _plant: Plant

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the diagram and the periods, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.dynamics_figures import plot_cycles

        special = special_points(self.equilibria) if self.equilibria else {}
        return plot_cycles(self, special, self._plant, ax)

    def __str__(self) -> str:
        lines = [str(self.equilibria)] if self.equilibria else []
        if not len(self.values):
            return "\n".join([*lines, "No cycle was found"])
        lines.append(f"Cycles for {self.path} from {self.values.min():g} to {self.values.max():g}")
        special = {
            "folds": self.folds,
            "period doublings": self.doublings,
            "tori": self.tori,
            "branch points": self.branch_points,
            "infinite periods": self.infinite_periods,
        }
        for name, values in special.items():
            if len(values) or name == "folds":
                lines.append(f"{name}: {', '.join(f'{v:.7g}' for v in values) or 'none'}")
        return "\n".join(lines)


def cycles(system: Plant | ClosedLoop, path: str, bounds: tuple[float, float]) -> CycleBranches:
    """Follow the cycles along a parameter, through folds and where they are unstable too.

    Families are started at each Hopf point, and from the initial state at nine values across the
    bounds. There is a warning if one cannot be followed to its end.

    Parameters
    ----------
    system : Plant or ClosedLoop
        As for `limit_cycle`.
    path, bounds : str, (low, high)
        The parameter, such as "I" or a loop's "plant.I", and its range.

    Returns
    -------
    CycleBranches

    Examples
    --------
    >>> from neurocontrol.plants import HodgkinHuxley
    >>> diagram = nc.analysis.cycles(HodgkinHuxley(), "I", (5, 15))
    >>> diagram.folds.round(3)
    array([6.265, 7.847, 7.922])
    """
    low, high = interval(bounds)
    field = varied_field(system, path, (low, high), "cycles")
    rests = branches_of(field, path, (low, high), skips_firing=True)
    start = field.initial
    seeds = [(start, low + share * (high - low)) for share in _SEEDS]
    return diagram_of(field, path, (low, high), rests, seeds)


def diagram_of(
    field: PlantField,
    path: str,
    bounds: tuple[float, float],
    rests: Equilibria | None,
    seeds: Iterable[tuple[np.ndarray, float]],
) -> CycleBranches:
    """Return the families that begin at Hopf points, or that states lead to at their values."""
    families = Families(field, bounds, rests)
    families.from_hopf_points()
    families.from_simulation(seeds)
    if families.doubts:
        places = dict.fromkeys(f"at {path} = {v:.6g}, {why}" for v, why in sorted(families.doubts))
        warn(
            f"Cycles may be missing, since a family was not followed: {'; '.join(list(places)[:5])}"
            ". Narrow the bounds, or look there with isi_diagram."
        )
    points = [point for family in families.found for point in family]
    values, periods, low, high = (
        np.array([getattr(point, name) for point in points], float)
        for name in ("value", "period", "low", "high")
    )
    stable, kinds = (
        np.array([p.stable for p in points], bool),
        np.array([p.kind for p in points], str),
    )
    branch = np.repeat(np.arange(len(families.found)), list(map(len, families.found)))

    def where(*wanted: str) -> np.ndarray:
        found = np.sort(values[np.isin(kinds, wanted)])
        return found[np.diff(found, prepend=-np.inf) > _SAME * (bounds[1] - bounds[0])]

    doublings, meetings = where(DOUBLING), where(BRANCH_POINT)
    # A family of twice the period ends where the other one doubles.
    apart = np.abs(meetings[:, None] - doublings) > 10 * _SAME * (bounds[1] - bounds[0])
    special = where(FOLD), doublings, where(TORUS), meetings[apart.all(axis=1)]
    rows = values, periods, low, high, stable, branch, kinds
    return CycleBranches(path, *rows, *special, where(CIRCLE, HOMOCLINIC), rests, field.plant)
