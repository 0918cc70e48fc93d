"""Rinzel's fast–slow decomposition of bursting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.analysis.bifurcations.branches import Equilibria, branches_of, special_points
from neurocontrol.analysis.burst_kinds import Cycles, Rhythm
from neurocontrol.analysis.orbits.diagram import CycleBranches, diagram_of
from neurocontrol.analysis.switched_on import PlantField, as_plant
from neurocontrol.errors import unknown
from neurocontrol.execution.points import interval
from neurocontrol.keywords import renamed
from neurocontrol.model.components.plant import Plant, stated_scale
from neurocontrol.model.components.ports import input_names, output_name, signals_of
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.system import outline_of
from neurocontrol.numerics.eigenvalues import Eigenvalues
from neurocontrol.studies.run import Run
from neurocontrol.studies.simulate import simulate
from neurocontrol.summaries import Printed
from neurocontrol.symbolic.tracing import Traced, expression

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

_TIME_CONSTANTS = 20  # of the slow state, in the default duration
_AT_REST = 1e-6  # of its size: a state that stays this near 0 gives no range to explore


class FastSubsystem(Plant):
    """A plant with one state frozen at ``level``."""

    _has_paths_as_states = True  # if the whole is a loop

    whole: Plant
    index: int
    level: float = 0.0
    swing: float = 1.0  # the size of the output, if the whole plant states none

    @property
    def states(self) -> dict[str, float]:  # type: ignore[override]
        return {n: x for i, (n, x) in enumerate(self.whole.states.items()) if i != self.index}

    @property
    def output_scale(self) -> float:  # type: ignore[override]
        return stated_scale(self.whole) or self.swing

    @property
    def input_names(self) -> tuple[str, ...]:
        return input_names(self.whole)

    @property
    def output_name(self) -> str:
        return output_name(self.whole)

    def _thawed(self, x: Sequence[float]) -> tuple[float, ...]:
        return (*x[: self.index], self.level, *x[self.index :])

    def signals(self, t: float, x: Sequence[float]) -> Mapping[str, Traced]:
        signals = signals_of(self.whole, list(map(expression, self._thawed(x))))
        return {name: Traced(value) for name, value in signals.items()}

    def dynamics(self, t: float, x: Sequence[float], u: object) -> Sequence[float]:
        rates = list(self.whole.dynamics(t, self._thawed(x), u))
        return rates[: self.index] + rates[self.index + 1 :]


@dataclass(frozen=True, eq=False, repr=False)
class FastSlow(Printed):
    """The fast subsystem's bifurcations along the slow state, and the burst that sweeps them.

    Attributes
    ----------
    branch : Equilibria
        The fast subsystem's equilibria.
    folds, hopfs : array
        Their bifurcations, as values of the slow state.
    cycle : object or None
        The spiking cycle, where it is stable: ``values`` of the slow state, ``low`` and ``high``
        output, ``period``.
    cycles : CycleBranches
        All the fast subsystem's cycles that were found, unstable ones too.
    cycle_end : float or None
        Where that cycle ends, in the direction in which spiking drives the slow state.
    kind : str or None
        The bifurcations that end rest and spiking, such as "fold/homoclinic", as in Izhikevich,
        "Neural excitability, spiking and bursting". The first is "fold", "circle", "Hopf" or
        "subHopf", and the second "homoclinic", "circle", "Hopf" or "fold cycle". It is None if the
        plant does not burst, or if these do not explain it.
    nullcline : (array, array)
        The slow state and the output where the slow rate is 0, with other states at their means.
    burst : Run
        The whole plant, after its transient.
    """

    slow: str
    branch: Equilibria
    folds: np.ndarray
    hopfs: np.ndarray
    cycle: Cycles | None
    cycle_end: float | None
    kind: str | None
    nullcline: tuple[np.ndarray, np.ndarray]
    burst: Run
    cycles: CycleBranches | None = None

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the whole diagram and a close-up of the burst, into ``ax`` if given."""
        from neurocontrol.plotting.dynamics_figures import plot_fast_slow

        cycle = self.cycle
        stable = np.array([cycle.values, cycle.high, cycle.low]) if cycle else None
        cycles, special = (
            stable if self.cycles is None else self.cycles,
            special_points(self.branch),
        )
        return plot_fast_slow(
            self.burst, self.slow, self.branch, special, cycles, self.nullcline, ax
        )

    def __str__(self) -> str:
        branch = str(self.branch).partition("\n")[2]
        end = "no end of a spiking cycle was found"
        if self.cycle_end is not None:
            end = (
                f"the spiking cycle ends at {self.cycle_end:.5g}: {self.kind or 'no kind of burst'}"
            )
        return f"The fast subsystem, along {self.slow}\n{branch}\n{end}"


@renamed(plant="system")
def fast_slow(
    system: Plant | ClosedLoop,
    slow: str = "z",
    *,
    bounds: tuple[float, float] | None = None,
    duration: float | None = None,
) -> FastSlow:
    """Explain bursting by freezing the slow state, and treating it as a parameter.

    Parameters
    ----------
    system : Plant or ClosedLoop
        As for `equilibria`, and without events. A loop's law is on from the start.
    slow : str, optional
        The name of the slow state. In a loop, "z" means "plant.z".
    bounds : (low, high), optional
        Its range. The default is the burst's, widened until rest is stable at both ends.
    duration : float, optional
        How long to simulate the burst; the first half is dropped. The default is 20 of the slow
        state's time constants.

    Returns
    -------
    FastSlow
    """
    prefix = outline_of(system).prefix
    plant = as_plant(system, "fast_slow")[0]
    field, names = PlantField(plant), list(plant.states)
    slow = prefix + slow if prefix + str(slow) in names else slow
    if slow not in (others := [name for name in names if name != output_name(plant)]):
        raise unknown(slow, others, "Besides its output, the plant has no state")
    if slow.startswith("plant.") and (twin := f"reference.{slow.removeprefix('plant.')}") in names:
        raise ValueError(
            f"The reference has the slow state {twin} too, which would stay among the fast ones. "
            f"Decompose the reference, with slow={twin!r}, or use a number as the reference."
        )
    index = names.index(slow)
    if duration is None:
        rate = abs(field.jacobian(plant.initial)[index, index])
        if not rate > 0:
            raise ValueError(f"{slow} has no time constant of its own: give the duration.")
        duration = _TIME_CONSTANTS / rate
    warm = simulate(plant, duration / 2, times=[duration / 2])
    burst = simulate(plant.replace(initial=[warm[name][0] for name in names]), duration / 2)
    states, levels = np.array([burst[name] for name in names]), burst[slow]
    output = burst[output_name(plant)]
    leading, slope = _leading(field, states, index)

    rhythm = Rhythm.of(burst, levels, output, field(states)[index])
    swing = np.ptp(output) if len(burst.spikes) else slope * field.sizes(states[:, -1])[0][leading]
    rest, first = np.delete(states, index, axis=0), [*rhythm.spikes, 0][0]
    fast = FastSubsystem(plant, index, swing=swing, initial=rest[:, first])
    frozen = PlantField(fast, "level", conserving=True)
    size = field.sizes(states[:, first])[0][index]
    bounds = _bounds(frozen, levels, size) if bounds is None else interval(bounds)
    branch = branches_of(frozen, "level", bounds, also=levels[rhythm.silence])
    if branch is None:
        raise ValueError(
            f"No equilibrium was found for {slow} from {bounds[0]:g} to {bounds[1]:g}."
        )
    seeds = [(rest[:, i], float(np.clip(levels[i], *bounds))) for i in rhythm.spikes]
    cycles = diagram_of(frozen, "level", bounds, branch, seeds)
    cycle, end, kind = rhythm.explained(cycles, dict(zip(fast.states, rest, strict=True)))
    nullcline = _nullcline(field, states, index, size, leading, swing / slope)
    special = branch.folds, branch.hopfs
    return FastSlow(slow, branch, *special, cycle, end, kind, nullcline, burst, cycles)


def _leading(field: PlantField, states: np.ndarray, slow: int) -> tuple[int, float]:
    """Return the fast state that moves the output most, and the output's steepest slope by it."""
    slopes = np.abs(np.nan_to_num(field.output(states)[1:])).max(axis=1)
    slopes[slow] = 0
    if not slopes.any():
        raise ValueError(
            f"The output, {field.output_name}, depends on no fast state, so fast_slow has "
            "no spikes to explain. Choose another slow state, or another output_name."
        )
    leading = int(np.where(slopes > 0, slopes * np.ptp(states, axis=1), -1).argmax())
    return leading, float(slopes[leading])


def _bounds(field: PlantField, levels: np.ndarray, size: float) -> tuple[float, float]:
    """Return the burst's range of the slow state, widened until rest is stable at both ends."""
    margin = max(np.ptp(levels), 0.25 * np.abs(levels).max())
    if margin < _AT_REST * size:  # the slow state rests at 0
        margin = size
    margins = np.full(2, margin)
    for side, edge in enumerate((levels.min(), levels.max())):
        for factor in 2.0 ** np.arange(7):
            level = edge + (2 * side - 1) * factor * margin
            found = [
                Eigenvalues.of(field.jacobian(x, level)[:, :-1], field.jacobian_terms(x, level))
                for x in field.equilibria(level)
            ]
            if len(found) == 1 and found[0].decaying.all():
                margins[side] = factor * margin
                break
    return levels.min() - margins[0], levels.max() + margins[1]


def _nullcline(
    field: PlantField, states: np.ndarray, index: int, size: float, leading: int, swing: float
) -> tuple[np.ndarray, np.ndarray]:
    x = np.tile(states.mean(axis=1, keepdims=True), 200)
    margin = swing / 4
    x[leading] = np.linspace(states[leading].min() - margin, states[leading].max() + margin, 200)
    with np.errstate(all="ignore"):
        for _ in range(30):
            step = field(x)[index] / field.jacobian(x)[index, index]
            x[index] -= step
    found = np.abs(step) < 1e-9 * (size + np.abs(x[index]))
    return x[index, found], field.output(x[:, found])[0]
