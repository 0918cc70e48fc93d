"""The stable limit cycle that a system settles on."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.analysis.orbits.extremes import origin
from neurocontrol.analysis.orbits.flow import Flow
from neurocontrol.analysis.orbits.phase import PhaseResponse, response_on
from neurocontrol.analysis.orbits.settling import NoCycleError, settled
from neurocontrol.analysis.orbits.shooting import BESIDE, Orbit
from neurocontrol.analysis.switched_on import PlantField, as_plant
from neurocontrol.errors import unknown
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.summaries import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

_RTOL, _STEPS = 1e-12, 2_000_000  # the search for a cycle gives up after so many steps
_FINEST = 0.02  # of a swing, from one sample to the next
_THOUSANDS = {False: 50, True: 4}  # of samples at most; with resets each costs a whole period


@dataclass(frozen=True, eq=False, repr=False)
class LimitCycle(Printed):
    """One period of a stable cycle; ``cycle["V"]`` gives a state or a signal at the times ``t``.

    Attributes
    ----------
    period : float
        In the model's unit of time.
    multipliers : array
        The Floquet multipliers, largest first: the factors by which a period shrinks each kind of
        small perturbation. The first is 1, for a shift along the cycle, and each conservation law
        adds another 1.
    t : array
        From 0 to the period. At 0 the output peaks, or the event "spike" has just fired.
    """

    period: float
    multipliers: np.ndarray
    t: np.ndarray
    _signals: dict[str, np.ndarray]
    _plant: Plant
    _shape: tuple[np.ndarray, np.ndarray, np.ndarray]  # the orbit's nodes, spans and units
    _times: np.ndarray  # on the orbit's own clock

    def __getitem__(self, name: str) -> np.ndarray:
        for known in (name, str(name).removeprefix("plant.")):
            if known in self._signals:
                return self._signals[known]
        raise unknown(name, self._signals, "The cycle has no signal")

    def phase_response(self) -> PhaseResponse:
        """Return the infinitesimal phase response, from the adjoint equation."""
        return response_on(orbit_of(self)[0], self._times)

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the output over one period, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.cycle_figures import plot_cycle

        return plot_cycle(self, self._plant, ax)

    def __str__(self) -> str:
        factors = ", ".join(f"{m if m.imag else m.real:.6g}" for m in self.multipliers)
        return f"A stable cycle of period {self.period:.9g}\nFloquet multipliers: {factors}"


def orbit_of(cycle: LimitCycle) -> tuple[Orbit, float]:
    """Return the cycle's orbit, and the time on it at which the phase is 0."""
    nodes, spans, units = cycle._shape
    flow = Flow(PlantField(cycle._plant, conserving=True), _RTOL)
    return Orbit(flow, nodes, spans, 0.0, units), float(cycle._times[0])


def limit_cycle(system: Plant | ClosedLoop) -> LimitCycle:
    """Find the stable cycle to which a system's initial state leads.

    Parameters
    ----------
    system : Plant or ClosedLoop
        As for `equilibria`. It may have resets and refractory times.

    Returns
    -------
    LimitCycle

    Raises
    ------
    ValueError
        If the system rests, is chaotic or has no isolated cycle. The message says which.

    Examples
    --------
    >>> from neurocontrol.plants import HodgkinHuxley
    >>> cycle = nc.analysis.limit_cycle(HodgkinHuxley(I=10))
    >>> round(cycle.period, 4), cycle.multipliers[:2].round(4)
    (14.6385, array([1.   , 0.074]))
    """
    return cycle_for(system, "limit_cycle")


def cycle_for(system: Plant | ClosedLoop, tool: str) -> LimitCycle:
    """Return `limit_cycle`, with errors that name another tool."""
    plant = as_plant(system, tool)[0]
    field = PlantField(plant, conserving=True)
    try:
        orbit = settled(Flow(field, _RTOL), np.array(plant.initial), 0.0, _STEPS)
    except NoCycleError as error:
        raise ValueError(f"{tool} found no cycle of {system!r}: {error}") from None
    period, has_resets = orbit.period, bool(orbit.flow.resets)
    fastest = (orbit.strides / orbit.spans[:, None]).max() * (len(orbit.shares) - 1)
    thousands = min(max(2, math.ceil(fastest * period / _FINEST / 1000)), _THOUSANDS[has_resets])
    t = np.linspace(0, period, 1000 * thousands + 1)
    inset = BESIDE * period * has_resets
    times = origin(orbit) + np.clip(t, inset, period - inset)
    states = orbit.at(times).ends.T
    signals = dict(zip(plant.states, states, strict=True)) | field.signals(states)
    factors = np.r_[np.ones(1 + len(field.conserved)), orbit.multipliers]
    factors = factors if factors.imag.any() else factors.real
    shape = orbit.nodes, orbit.spans, orbit.units
    return LimitCycle(period, factors, t, signals, plant, shape, times)
