"""Branches of equilibria, with their stability, folds and Hopf points."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.analysis.arclength import STEP, Curve
from neurocontrol.analysis.stability import Stability
from neurocontrol.design.equilibrium import Field
from neurocontrol.design.ideal import DELAY_CURE, require_ideal
from neurocontrol.design.switched_on import as_plant
from neurocontrol.errors import unknown
from neurocontrol.execution.points import interval, variants, with_delays_of
from neurocontrol.model.loop import ClosedLoop
from neurocontrol.model.plant import Plant
from neurocontrol.model.system import outline_of
from neurocontrol.studies.summaries import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.studies.summaries import Panels

_SEEDS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Printed):
    """Equilibria along a path; ``result["x"]`` gives a state or a signal at each point.

    Attributes
    ----------
    values, stable, branch : array
        For each point, in order along its branch: the path's value, whether it is stable, and the
        branch's number. A direction that is neutral all along a branch, as with a conserved
        quantity, does not make it unstable.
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
    _special: dict[str, np.ndarray]  # the folds and Hopf points as rows (output, value)
    _plant: Plant
    _signals: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        names = list(self._plant.states)
        if name not in names:
            # The plant that stands for a loop has its signals without the prefix.
            if (own := str(name).removeprefix("plant.")) in self._signals:
                return self._signals[own]
            raise unknown(name, [*names, *self._signals], "The plant has no state")
        return self._states[:, names.index(name)]

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the output against the path, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.dynamics_figures import plot_equilibria

        return plot_equilibria(self, self._plant, ax)

    def __str__(self) -> str:
        folds, hopfs = (
            ", ".join(f"{v:.7g}" for v in x) or "none" for x in (self.folds, self.hopfs)
        )
        span = f"{self.path} from {self.values.min():g} to {self.values.max():g}"
        return f"Equilibria for {span}\nfolds: {folds}\nHopf points: {hopfs}"


def special_points(result: Equilibria) -> dict[str, np.ndarray]:
    """Return the folds and the Hopf points, as rows of the output and the path's value."""
    return result._special


def equilibria(plant: Plant | ClosedLoop, path: str, bounds: tuple[float, float]) -> Equilibria:
    """Follow the equilibria along a parameter, with their stability, folds and Hopf points.

    Branches are started from the equilibria found at five values across the bounds.

    Parameters
    ----------
    plant : Plant or ClosedLoop
        With constant parameters. A loop must be deterministic, and is taken with its law switched
        on. Its states are named as in a run, such as "plant.V". Only a plant may have events, and
        none may fire at an equilibrium.
    path, bounds : str, (low, high)
        The parameter, such as "I" or a loop's "plant.I", and its range.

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
    extremes = variants(plant, {path: np.array([low, high])})
    outline_of(with_delays_of(extremes)).require_no_delays("equilibria", DELAY_CURE)
    plant, own_path = as_plant(extremes[0], "equilibria", path, (low, high))
    for each in extremes:
        require_ideal(each, "equilibria")
    field = Field(plant, own_path)
    seeds = [np.append(x, v) for v in np.linspace(low, high, _SEEDS) for x in field.equilibria(v)]
    if not seeds:
        raise ValueError(f"No equilibrium was found for {path} from {low:g} to {high:g}.")
    curve = Curve(field, np.array(seeds), low, high)
    branches: list[np.ndarray] = []
    for seed in seeds / curve.scale:
        if all(np.linalg.norm(branch - seed, axis=1).min() > STEP for branch in branches):
            branches.append(curve.through(seed))
    *states, at = (np.vstack(branches) * curve.scale).T
    if len(fired := np.flatnonzero(events := field.firing(np.array(states), at))):
        raise ValueError(
            f"equilibria cannot take states at which the event {events[fired[0]]!r} fires: for "
            f"{path} from {at[fired].min():.4g} to {at[fired].max():.4g} the rates vanish at one, "
            "and the plant does not rest there. Narrow the bounds, or use isi_diagram."
        )
    stabilities = [Stability(curve, branch) for branch in branches]
    special = {
        "fold": [z for b in branches for z in curve.folds(b)],
        "Hopf": [z for each in stabilities for z in each.hopf_points()],
    }
    found = {k: np.reshape(v, (-1, field.size + 1)) * curve.scale for k, v in special.items()}
    points = np.vstack(branches)
    stable = np.concatenate([each.stable for each in stabilities])
    unsure = points[np.concatenate([each.undecided for each in stabilities]), -1] * curve.scale[-1]
    doubts = []
    if ends := curve.loose_ends(points):
        values, reasons = zip(*sorted(ends), strict=True)
        places = ", ".join(list(dict.fromkeys(f"{value:.4g}" for value in values))[:_SEEDS])
        doubts.append(
            f"Folds or Hopf points may be missing: a branch could not be followed beyond {path} = "
            f"{places}, because {' and '.join(dict.fromkeys(reasons))}."
        )
    if len(unsure):
        doubts.append(
            f"For {path} from {unsure.min():g} to {unsure.max():g}, equilibria lie on a kink or a "
            "jump of the equations, where eigenvalues do not decide stability. They are marked "
            "stable only if they are so on every side, and no Hopf point is sought among them. "
            "Smooth the kink, or check with simulate."
        )
    if doubts:
        warnings.warn(" ".join(doubts), stacklevel=2)
    number = np.repeat(np.arange(len(branches)), list(map(len, branches)))
    points, (folds, hopfs) = points * curve.scale, (np.sort(v[:, -1]) for v in found.values())
    marks = {
        kind: np.column_stack([field.output(rows[:, :-1].T, rows[:, -1])[0], rows[:, -1]])
        for kind, rows in found.items()
    }
    signals = field.signals(np.array(states), at)
    return Equilibria(path, at, stable, number, folds, hopfs, points[:, :-1], marks, plant, signals)
