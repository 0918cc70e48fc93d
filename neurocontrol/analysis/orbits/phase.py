"""The infinitesimal phase response curve, by the adjoint method."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.analysis.orbits.shooting import Orbit
from neurocontrol.errors import unknown, warn
from neurocontrol.model.components.plant import Plant
from neurocontrol.summaries import Printed, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

_TRUSTED = 1e-5  # how far the response's product with the rates may be from the frequency


@dataclass(frozen=True, eq=False, repr=False)
class PhaseResponse(Printed):
    """The advance of the phase, in radians for each unit by which a state is kicked.

    ``response[state]`` gives it at each ``phase``. ``response["u"]`` is for the first input, in
    radians for each unit of its integral over time. A state that is held for a refractory time does
    not respond meanwhile.

    Attributes
    ----------
    phase : array
        From 0 to 1, which are the two sides of the output's peak or of the spike event.
    period : float
        The cycle's.
    """

    phase: np.ndarray
    period: float
    _by_state: dict[str, np.ndarray]
    _by_input: np.ndarray
    _plant: Plant

    def __getitem__(self, name: str) -> np.ndarray:
        known = {"u": self._by_input} | self._by_state
        if name not in known:
            raise unknown(name, known, "The plant has no state")
        return known[name]

    def plot(self, name: str = "u", *, ax: "Panels | None" = None) -> "Figure":
        """Plot the response to the input or to a state, into ``ax`` if given."""
        from neurocontrol.plotting.cycle_figures import plot_response

        return plot_response(self.phase, self[name], name, self._plant, ax)

    def __str__(self) -> str:
        rows = [
            (name, z.min(), self.phase[z.argmin()], z.max(), self.phase[z.argmax()])
            for name, z in self._by_state.items()
        ]
        return table(("radians a unit of", "least", "at phase", "greatest", "at phase"), rows)


def response_on(orbit: Orbit, times: np.ndarray) -> PhaseResponse:
    """Solve the adjoint equation backwards, by the derivative of the flow from each time on."""
    flow, n, frequency = orbit.flow, orbit.flow.size, 2 * math.pi / orbit.period
    slopes, monodromy = orbit.pieces.slopes, np.eye(n)
    for each in slopes:
        monodromy = each @ monodromy
    speed = np.linalg.norm(orbit.rates[0])
    equations = np.vstack([monodromy.T - np.eye(n), orbit.rates[0] / speed])
    at_ends = [np.linalg.lstsq(equations, np.eye(n + 1)[n] * frequency / speed, rcond=0)[0]]
    for each in slopes[:0:-1]:
        at_ends.insert(0, at_ends[0] @ each)

    piece, since = orbit.places(times)
    spans = orbit.spans[piece]
    # An event in the last instant of a run is not carried out.
    shares = np.minimum(since / spans, 1 - 1e-10)
    later = flow.shoot(orbit.nodes[piece], spans, orbit.value, orbit.units, disturbed=shares)
    there = orbit.at(times)
    kicked = np.einsum("ti,tij->tj", np.array(at_ends)[piece], later.slopes) / orbit.units
    kicked *= there.moving[:, :, 0]

    terms = (kicked * flow.rates(there.ends, orbit.value))[there.free[:, 0]]
    doubt = np.abs(terms.sum(axis=1) - frequency) / np.abs(terms).sum(axis=1)
    # On a jump of the rates, the two factors may be from different sides.
    if not np.quantile(doubt, 0.99) < _TRUSTED:
        warn(
            f"The phase response may be off by {np.quantile(doubt, 0.99):.1e} of its size: the "
            "cycle is near a bifurcation, or grazes a switch. Check it with direct pulses."
        )
    gains = flow.field.jacobian(there.ends.T, orbit.value)[:, -1].T
    plant = flow.field.plant
    by_state = dict(zip(plant.states, kicked.T, strict=True))
    phase = np.linspace(0, 1, len(times))
    return PhaseResponse(phase, orbit.period, by_state, (kicked * gains).sum(axis=1), plant)
