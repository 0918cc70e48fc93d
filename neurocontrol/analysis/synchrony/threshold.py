"""Where synchrony becomes stable."""

import itertools
import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.analysis.exponents.growth_rates import Effort
from neurocontrol.analysis.plan import Plan
from neurocontrol.analysis.synchrony.transverse import TRANSVERSE, exponent_of, transverse_equation
from neurocontrol.errors import whole_number
from neurocontrol.execution.points import interval
from neurocontrol.ir.derivatives import jacobian
from neurocontrol.ir.symbols import TIME
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.model.components.plant import Plant, neuron_of, open_loop
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.networks.network import Network
from neurocontrol.summaries import Printed, table
from neurocontrol.symbolic.delays import undelayed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

_DURATION = 2e5
_USUAL_RATE = 0.3  # the geometric mean of a typical neuron's rates, per millisecond


@dataclass(frozen=True, eq=False, repr=False)
class Threshold(Printed):
    """Where the transverse exponent changes sign.

    Attributes
    ----------
    value : float
        The last crossing at which synchrony becomes stable; NaN, with a warning, if there is none.
    crossings : array
        Every crossing, in order.
    intervals : array
        For each, the nearest values either side at which the sign is certain (two standard errors).
    stabilises : array
        For each, whether synchrony is stable above it.
    scanned, exponent, stderr : array
        Every value that was tried, and the result there.
    """

    path: str
    value: float
    crossings: np.ndarray
    intervals: np.ndarray
    stabilises: np.ndarray
    scanned: np.ndarray
    exponent: np.ndarray
    stderr: np.ndarray

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the exponent against the path, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.exponent_figures import plot_threshold

        return plot_threshold(
            self.path, self.scanned, self.exponent, self.stderr, self.crossings, ax
        )

    def __str__(self) -> str:
        if not len(self.crossings):
            return (
                f"The transverse exponent does not clearly change sign for {self.path} from "
                f"{self.scanned[0]:g} to {self.scanned[-1]:g}; at those ends it is "
                f"{self.exponent[0]:.3g} and {self.exponent[-1]:.3g}."
            )
        above = np.where(self.stabilises, "stable", "unstable").tolist()
        rows = zip(self.crossings, *self.intervals.T, above, strict=True)
        return table((self.path, "from", "to", "above it"), rows)


def sync_threshold(
    system: ClosedLoop | Network,
    path: str,
    bounds: tuple[float, float],
    *,
    duration: float | None = None,
    transient: float | None = None,
    points: int = 32,
    solver: Solver | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Threshold:
    """Find every value of a path at which synchrony gains or loses its stability.

    It scans first, since narrow windows mislead bisection, and then refines each crossing.

    Parameters
    ----------
    system : ClosedLoop or Network
        As for `transverse_exponent`.
    path, bounds : str, (low, high)
        What to vary, such as "controller.strength", and where.
    duration : float, optional
        The time to average over. The default suits a chaotic neuron, and a regular one needs
        less. It is 200,000 for a model whose rates are near 1, as in milliseconds, and follows
        other rates in factors of 1,000: 200 for the same model in seconds.
    points : int, optional
        The size of the first scan. A window narrower than its spacing may be missed.
    transient, solver, workers, progress : optional
        As for `lyapunov_spectrum`.

    Returns
    -------
    Threshold
        With ``value``, ``crossings``, ``intervals`` and ``plot``.

    Raises
    ------
    ValueError
        As `transverse_exponent` does, at any of the values.
    """
    pending = np.linspace(*interval(bounds), whole_number(points, "points", at_least=2))
    effort = Effort(solver, workers, progress, every_point=True)
    tried = np.empty((3, 0))
    if duration is None:
        duration = _DURATION / _pace(
            neuron_of(Plan(TRANSVERSE, system, 1.0, None, {path: pending}).system)
        )
    for _ in range(2):
        plan = Plan(TRANSVERSE, system, duration, transient, {path: pending})
        result = exponent_of(plan, transverse_equation(plan), effort)
        tried = np.hstack([tried, [pending, result.value, result.stderr]])
        values, exponent, stderr = tried[:, tried[0].argsort()]
        certain = np.flatnonzero(np.abs(exponent) > 2 * stderr)
        pairs = [(i, j) for i, j in itertools.pairwise(certain) if exponent[i] * exponent[j] < 0]
        if not pairs:
            break
        pending = np.concatenate([np.linspace(values[i], values[j], 18)[1:-1] for i, j in pairs])

    crossings = np.array([_zero(values[i : j + 1], exponent[i : j + 1]) for i, j in pairs])
    stabilises = np.array([exponent[j] < 0 for _, j in pairs], bool)
    value = float(crossings[stabilises][-1]) if stabilises.any() else math.nan
    intervals = values[np.array(pairs, int).reshape(-1, 2)]
    threshold = Threshold(path, value, crossings, intervals, stabilises, values, exponent, stderr)
    if math.isnan(value):
        warnings.warn(f"Synchrony does not set in within the bounds.\n{threshold}", stacklevel=2)
    return threshold


def _pace(neuron: Plant) -> float:
    """Return the power of 1,000 by which a neuron's rates exceed those usual in milliseconds."""
    equations = open_loop(neuron)
    states = list(equations.rates)
    slopes = jacobian(map(undelayed, equations.rates.values()), states)
    matrix = equations.values.function([TIME, *states], slopes)(0.0, *neuron.initial)
    rates = np.abs(np.linalg.eigvals(np.nan_to_num(matrix).reshape(len(states), -1)))
    rates = rates[rates > 1e-9 * rates.max()]  # the others are 0, but for round-off
    powers = np.log10(rates / _USUAL_RATE) / 3 if len(rates) else np.zeros(1)
    # A few very slow states must not stretch the run of a neuron that also has fast ones.
    return float(1000.0 ** round(max(powers.mean(), min(powers.max(), 0.0))))


def _zero(values: np.ndarray, exponent: np.ndarray) -> float:
    known = np.isfinite(exponent)
    slope, offset = np.polyfit(values[known] - values[0], exponent[known], 1)
    return float(np.clip(values[0] - offset / slope, values[0], values[-1]))
