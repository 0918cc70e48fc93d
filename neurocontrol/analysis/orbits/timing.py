"""Optimal control of a phase model: the input of least effort that moves the next spike.

On the phase model θ' = ω + Z(θ)·u, Pontryagin's principle gives u = k·Z / (ω + √(ω² + k·Z²)), cut
off at the limits, for one constant k. See Moehlis, Shea-Brown and Rabitz, "Optimal inputs for phase
models of spiking neurons", and Dasanayake and Li, "Optimal design of minimum-power stimuli for
phase models of neuron oscillators".
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.analysis.orbits.limit import LimitCycle, cycle_for, orbit_of
from neurocontrol.errors import DivergenceError, warn
from neurocontrol.kernel.steppers.auto import Auto
from neurocontrol.keywords import renamed
from neurocontrol.model.components.controller import Controller
from neurocontrol.model.components.events import SPIKE
from neurocontrol.model.components.measured import Measured
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.components.ports import output_name
from neurocontrol.model.components.saturation import Pair, limits_of
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.stimuli.signals import Trace
from neurocontrol.model.values.parameters import POSITIVE
from neurocontrol.studies.simulate import simulate
from neurocontrol.summaries import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

_FINER = 4  # phases for each at which the response was computed
_EDGE = 1e-9  # of the time: how fast the input sets in and ends
_STRONGEST = 40.0  # k is sought up to about e to this power, in its natural unit
_MISSED = 0.5  # of the shift: the phase model is no guide if the full one is further off
_SAMPLES = 60_001


@dataclass(frozen=True, eq=False, repr=False)
class SpikeTiming(Printed):
    """An input that moves the next spike, and what it does to the full model.

    Attributes
    ----------
    at : float
        The time from the last spike to the next that was asked for.
    signal : Trace
        The input, with the last spike at the time 0. It is 0 from ``at`` on.
    effort : float
        Its ∫u² dt.
    achieved : float
        When the full model spikes under it; infinite if it then stays silent.
    cycle : LimitCycle
        The free cycle. Its first state is the one that the input starts from.
    """

    at: float
    signal: Trace
    effort: float
    achieved: float
    cycle: LimitCycle
    _plant: Plant

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the input, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.cycle_figures import plot_timing

        return plot_timing(self.signal, self.at, self.cycle.period, self._plant, ax)

    def __str__(self) -> str:
        return (
            f"The next spike, from {self.cycle.period:.6g} to {self.at:.6g}: an effort of "
            f"{self.effort:.6g}, with |u| up to {np.abs(self.signal.values).max():.6g}\n"
            f"The full model spikes at {self.achieved:.6g}"
        )


@renamed(plant="system")
def time_spike(
    system: Plant | ClosedLoop, at: float, *, saturation: Pair | None = None
) -> SpikeTiming:
    """Find the input of least ∫u² that moves an oscillating neuron's next spike.

    The input is optimal for the phase model, which holds for weak inputs. It is then tried on the
    full model, and there is a warning if that misses by more than half of the shift.

    Parameters
    ----------
    system : Plant or ClosedLoop
        As for `analysis.limit_cycle`, with one spike in each period. The input adds to its first.
    at : float
        The time from the last spike to the next.
    saturation : (low, high), optional
        The limits of the input, with None for no limit.

    Returns
    -------
    SpikeTiming

    Raises
    ------
    ValueError
        If no input within the limits reaches that time. The message gives those that are in reach.

    Examples
    --------
    >>> from neurocontrol.plants import HodgkinHuxley
    >>> round(nc.time_spike(HodgkinHuxley(I=10), 14).effort, 3)
    0.827
    """
    at = POSITIVE.number(at, "at")
    low, high = limits_of(saturation).as_numbers().values()
    if not low <= 0 <= high:
        raise ValueError(f"saturation must be (low, high) with low <= 0 <= high, not {saturation}.")
    cycle = cycle_for(system, "time_spike")
    orbit, zero = orbit_of(cycle)
    neuron = orbit.flow.field.plant
    output = cycle[output_name(neuron)]
    middle = (output.min() + output.max()) / 2
    spikes = len(orbit.events([SPIKE])) or np.count_nonzero(np.diff(1 * (output > middle)) > 0)
    if spikes > 1:
        raise ValueError(
            f"{system!r} has {spikes} spikes in each period, and time_spike needs one. Use "
            "analysis.limit_cycle for the phase response of its bursts."
        )
    response = cycle.phase_response()
    phase = np.linspace(0, 1, _FINER * (len(response.phase) - 1) + 1)
    model = _PhaseModel(np.interp(phase, response.phase, response["u"]), cycle.period, low, high)
    t, u = model.input_for(at)
    effort = float(np.sum(np.diff(t) * (u[1:] ** 2 + u[:-1] ** 2) / 2))
    signal = Trace(np.r_[t, t[-1] * (1 + _EDGE)], np.r_[u, 0.0])

    lead = zero % cycle.period or cycle.period
    achieved = _next_spike(
        neuron.replace(initial=orbit.nodes[0]), signal, lead, cycle.period, middle
    )
    if not abs(achieved - at) <= _MISSED * abs(at - cycle.period) + 1e-4 * cycle.period:
        warn(
            f"Under this input the full model spikes at {achieved:.6g}, and not at {at:g}: it is "
            f"too strong for the phase model. Ask for a time nearer the period, {cycle.period:.6g}."
        )
    return SpikeTiming(at, signal, effort, achieved, cycle, neuron)


@dataclass(frozen=True)
class _PhaseModel:
    response: np.ndarray  # at evenly spaced phases
    period: float
    low: float
    high: float

    def _run(self, strength: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the time and the input at each phase, for k = sinh(strength) natural units."""
        frequency, z = 2 * math.pi / self.period, self.response
        k = math.sinh(strength) * (frequency / (np.abs(z).max() or 1.0)) ** 2
        u = k * z / (frequency + np.sqrt(np.maximum(frequency**2 + k * z**2, 0)))
        u = np.clip(u, self.low, self.high)
        with np.errstate(divide="ignore"):
            slowness = 2 * math.pi / (len(z) - 1) / np.maximum(frequency + z * u, 0)
        return np.r_[0, np.cumsum(slowness[1:] + slowness[:-1]) / 2], u

    def input_for(self, at: float) -> tuple[np.ndarray, np.ndarray]:
        from scipy.optimize import brentq

        earliest, latest = (self._run(side * _STRONGEST)[0][-1] for side in (1, -1))
        if math.isclose(at, self.period, rel_tol=1e-9):
            return self._run(0.0)
        if not earliest <= at <= latest:
            last = f"to {latest:.6g}" if latest < math.inf else "on"
            raise ValueError(
                f"No input within the limits moves the spike to {at:g}: the times in reach are "
                f"from {earliest:.6g} {last}. Choose one of those, or widen the saturation."
            )
        strength = brentq(
            lambda s: at / self._run(s)[0][-1] - 1, -_STRONGEST, _STRONGEST, xtol=1e-15
        )
        t, u = self._run(strength)
        # Near a standstill of the phase, the time between two of them is no longer resolved.
        if not abs(t[-1] - at) < 1e-6 * at or np.diff(t).max() > 0.02 * at:
            raise ValueError(
                f"To spike as late as {at:g}, the input must all but stop the phase, which "
                f"cannot be resolved. Ask for a time nearer the period, {self.period:.6g}."
            )
        return t, u


class _Idle(Controller):
    def output(self, t: float, z: object, measured: Measured) -> float:
        return 0.0


def _next_spike(neuron: Plant, signal: Trace, lead: float, period: float, level: float) -> float:
    """Return when a neuron next spikes, under a signal that begins with its spike at ``lead``."""
    late = Trace(np.r_[lead * (1 - _EDGE), lead + signal.t], np.r_[0.0, signal.values])
    end = lead + signal.t[-1] + 3 * period
    times = np.linspace(lead, end, _SAMPLES)
    try:
        loop = ClosedLoop(neuron, 0.0, _Idle(), disturbance=late)
        run = simulate(loop, end, times=times, solver=Auto(1e-10))
    except DivergenceError:
        return math.inf
    if len(spikes := run.events.get(f"plant.{SPIKE}", np.zeros(0))):
        return float(np.r_[spikes[spikes > lead + 1e-6 * period], math.inf][0] - lead)
    output = run["e"]
    before, middle, after = output[:-2], output[1:-1], output[2:]
    has_fallen = np.logical_or.accumulate(middle < level)
    peaks = has_fallen & (middle > level) & (middle >= before) & (middle > after)
    if not peaks.any():
        return math.inf
    i = peaks.argmax()  # the first; a parabola through three samples refines its time
    shift = (after[i] - before[i]) / 2 / (2 * middle[i] - before[i] - after[i])
    return float(times[i + 1] + shift * (times[1] - times[0]) - lead)
