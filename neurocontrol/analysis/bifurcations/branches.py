"""Continuation of equilibria, with their stability, folds, Hopf points and branch points."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.analysis.bifurcations.lyapunov_coefficient import hopf_kind
from neurocontrol.analysis.bifurcations.stability import Stability, is_same
from neurocontrol.analysis.switched_on import PlantField, as_plant
from neurocontrol.errors import unknown, warn
from neurocontrol.execution.points import interval, variants
from neurocontrol.ir.prepare import prepare
from neurocontrol.keywords import renamed
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.system import outline_of
from neurocontrol.numerics.arclength import Curve, lies_on
from neurocontrol.summaries import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

_SEEDS = 5  # values across the bounds at which Newton's method looks for equilibria
_MOST_BRANCHES = 40


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Printed):
    """Equilibria along a path; ``result["x"]`` gives a state or a signal at each point.

    Attributes
    ----------
    values, stable, branch : array
        For each point, in order along its branch: the path's value, whether it is stable, and the
        branch's number. A direction that is neutral all along a branch, as with a conserved
        quantity, does not make it unstable.
    folds, hopfs, branch_points : array
        The values, ascending, at which a branch turns back, at which a complex pair of eigenvalues
        crosses the imaginary axis, and at which branches meet.
    criticality : list of str
        For each Hopf point: "supercritical" if the small cycles that begin there attract,
        "subcritical" if they repel, and "degenerate" if several pairs cross at once or the first
        Lyapunov coefficient is 0.
    """

    path: str
    values: np.ndarray
    stable: np.ndarray
    branch: np.ndarray
    folds: np.ndarray
    hopfs: np.ndarray
    _states: np.ndarray
    _special: dict[str, np.ndarray]  # the special points as rows (output, value)
    _plant: Plant
    _signals: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    criticality: Sequence[str] = ()
    _special_states: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @property
    def branch_points(self) -> np.ndarray:
        """The values at which branches meet."""
        return self._special.get("branch point", np.zeros((0, 2)))[:, -1]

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

        return plot_equilibria(self, special_points(self), self._plant, ax)

    def __str__(self) -> str:
        folds, meetings = (
            ", ".join(f"{v:.7g}" for v in x) for x in (self.folds, self.branch_points)
        )
        kinds = [f" ({kind})" for kind in self.criticality] or [""] * len(self.hopfs)
        hopfs = ", ".join(f"{v:.7g}{kind}" for v, kind in zip(self.hopfs, kinds, strict=True))
        span = f"{self.path} from {self.values.min():g} to {self.values.max():g}"
        text = f"Equilibria for {span}\nfolds: {folds or 'none'}\nHopf points: {hopfs or 'none'}"
        return f"{text}\nbranch points: {meetings}" if meetings else text


def special_points(result: Equilibria) -> dict[str, np.ndarray]:
    """Return the special points by kind, as rows of the output and the path's value."""
    return result._special


def special_states(result: Equilibria, kind: str) -> np.ndarray:
    """Return those of one kind, as rows of the states and the path's value."""
    return result._special_states[kind]


@renamed(plant="system")
def equilibria(system: Plant | ClosedLoop, path: str, bounds: tuple[float, float]) -> Equilibria:
    """Follow the equilibria along a parameter, with their stability, folds and Hopf points.

    Branches are started from the equilibria found at five values across the bounds, and at each
    branch point. A weighted sum of the states that is conserved keeps its initial value.

    Parameters
    ----------
    system : Plant or ClosedLoop
        With constant parameters. A loop must be deterministic, and is taken with its law switched
        on. Its states are named as in a run, such as "plant.V". No event may fire at an
        equilibrium.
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
    found = branches_of(varied_field(system, path, (low, high), "equilibria"), path, (low, high))
    if found is None:
        raise ValueError(f"No equilibrium was found for {path} from {low:g} to {high:g}.")
    return found


def varied_field(
    system: Plant | ClosedLoop, path: str, bounds: tuple[float, float], tool: str
) -> PlantField:
    """Return a user's system as a field whose value is a path, or refuse it for a tool."""
    extremes = variants(system, {path: np.array(bounds)})
    for each in extremes[1:]:
        prepare(outline_of(each), tool)
    plant, own_path = as_plant(extremes[0], tool, path, bounds)
    return PlantField(plant, own_path, conserving=True)


def branches_of(
    field: PlantField,
    path: str,
    bounds: tuple[float, float],
    *,
    skips_firing: bool = False,
    also: ArrayLike = (),
) -> Equilibria | None:
    """Return the equilibria, if there are any. Those at which an event fires may be left out.

    They are ``also`` sought at some further values.
    """
    values = np.append(np.linspace(*bounds, _SEEDS), np.clip(also, *bounds))
    seeds = [np.append(x, v) for v in values for x in field.equilibria(v)]
    if not seeds:
        return None
    curve = Curve(field, np.array(seeds), *bounds)
    branches, stabilities, special, doubts = _explored(curve, list(seeds / curve.scale))
    points = np.vstack(branches)
    *states, at = (points * curve.scale).T
    events = field.firing(np.array(states), at)
    kept, owner = events == "", np.repeat(np.arange(len(branches)), list(map(len, branches)))
    # A branch that lies wholly beyond a threshold, such as an angle's next turn, is never met.
    fired = np.flatnonzero(~kept & (np.isin(owner, owner[kept]) | ~kept.any()))
    if len(fired) and not skips_firing:
        raise ValueError(
            f"equilibria cannot take states at which the event {events[fired[0]]!r} fires: for "
            f"{path} from {at[fired].min():.4g} to {at[fired].max():.4g} the rates vanish at one, "
            "and the plant does not rest there. Narrow the bounds, or use cycles or isi_diagram."
        )
    if not kept.any():
        return None
    unsure = at[np.concatenate([each.undecided for each in stabilities])]
    if doubts := doubts + _doubts(path, curve.loose_ends(points), unsure):
        warn(" ".join(doubts))

    found = {k: np.reshape(v, (-1, field.size + 1)) * curve.scale for k, v in special.items()}
    found = {k: v[field.firing(v[:, :-1].T, v[:, -1]) == ""] for k, v in found.items()}
    found = {kind: rows[rows[:, -1].argsort()] for kind, rows in found.items()}
    marks = {
        kind: np.column_stack([field.output(rows[:, :-1].T, rows[:, -1])[0], rows[:, -1]])
        for kind, rows in found.items()
    }
    number = owner + np.cumsum(~kept)
    x = np.array(states)[:, kept]
    return Equilibria(
        path,
        at[kept],
        np.concatenate([each.stable for each in stabilities])[kept],
        np.unique(number[kept], return_inverse=True)[1],
        found["fold"][:, -1],
        found["Hopf"][:, -1],
        x.T,
        marks,
        field.plant,
        field.signals(x, at[kept]),
        criticality=[hopf_kind(field, row[:-1], row[-1]) for row in found["Hopf"]],
        _special_states=found,
    )


def _explored(
    curve: Curve, seeds: list[np.ndarray]
) -> tuple[list[np.ndarray], list[Stability], dict[str, list[np.ndarray]], list[str]]:
    """Return the branches through the seeds and all that meet them, their points, and doubts."""
    branches: list[np.ndarray] = []
    stabilities: list[Stability] = []
    special: dict[str, list[np.ndarray]] = {"fold": [], "Hopf": [], "branch point": []}
    seeds = [seed for seed in seeds if not curve.is_singular(seed)] or seeds
    while seeds:
        seed = seeds.pop(0)
        if any(lies_on(seed, branch) for branch in branches):
            continue
        if len(branches) == _MOST_BRANCHES:
            doubt = f"Only {_MOST_BRANCHES} branches were followed: narrow the bounds."
            return branches, stabilities, special, [doubt]
        branches.append(branch := curve.through(seed))
        stabilities.append(Stability(curve, branch))
        for kind, z in (
            (k, z) for k, each in stabilities[-1].special_points().items() for z in each
        ):
            if any(is_same(z, other) for other in special[kind]):
                continue
            special[kind].append(z)
            if kind == "branch point":
                nearest = np.linalg.norm(branch - z, axis=1).argmin()
                chord = branch[min(nearest + 1, len(branch) - 1)] - branch[max(nearest - 1, 0)]
                seeds += curve.offshoots(z, chord / np.linalg.norm(chord))
    return branches, stabilities, special, []


def _doubts(path: str, ends: list[tuple[float, str]], unsure: np.ndarray) -> list[str]:
    doubts = []
    if ends:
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
    return doubts
