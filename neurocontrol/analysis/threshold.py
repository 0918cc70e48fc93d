"""Where synchrony becomes stable."""

import itertools
import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from neurocontrol.analysis.tangent import Plan
from neurocontrol.analysis.transverse import departure, measured
from neurocontrol.errors import whole_number
from neurocontrol.solvers.solver import Solver
from neurocontrol.studies.points import interval
from neurocontrol.studies.tables import Printed, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def plot(self, *, ax: Any = None) -> "Figure":
        """Plot the exponent against the path, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.exponents import plot_threshold

        return plot_threshold(self, ax)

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
    system: Any,
    path: str,
    bounds: tuple[float, float],
    *,
    duration: float = 2e5,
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
        The time to average over. The default suits Hindmarsh–Rose; a regular neuron needs less.
    points : int, optional
        The size of the first scan. A window narrower than its spacing may be missed.
    transient, solver, workers, progress : optional
        As for `lyapunov_spectrum`.

    Returns
    -------
    Threshold
        With ``value``, ``crossings``, ``intervals`` and ``plot``.
    """
    pending = np.linspace(*interval(bounds), whole_number(points, "points", at_least=2))
    options, tried = {"solver": solver, "workers": workers, "progress": progress}, np.empty((3, 0))
    for _ in range(2):
        plan = Plan(system, duration, transient, {path: pending})
        result = measured(plan, departure(plan), options)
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


def _zero(values: np.ndarray, exponent: np.ndarray) -> float:
    known = np.isfinite(exponent)
    slope, offset = np.polyfit(values[known] - values[0], exponent[known], 1)
    return float(np.clip(values[0] - offset / slope, values[0], values[-1]))
