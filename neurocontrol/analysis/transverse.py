"""The exponent that decides whether synchrony is stable."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from neurocontrol.analysis.modes import mode_departure, network_departure
from neurocontrol.analysis.smoothness import Departure
from neurocontrol.analysis.synchronous import loop_departure
from neurocontrol.analysis.tangent import Plan, growth_rates, warn_unconverged
from neurocontrol.model.loop import ClosedLoop
from neurocontrol.model.network import Network
from neurocontrol.solvers.solver import Solver
from neurocontrol.studies.tables import Printed, grid_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class TransverseExponent(Printed):
    """The growth rate of a small departure from synchrony, which is stable if that is negative.

    With ``over``, everything has an axis for each path, and is NaN where a run diverged or lies
    on a kink.

    Attributes
    ----------
    value, stderr : float
        The exponent, and its standard error from 20 blocks of time.
    converged, diverged : bool
        Whether the average settled, and whether the run blew up.
    over : dict
        The values of each path.
    """

    value: Any
    stderr: Any
    converged: Any
    diverged: Any
    over: dict[str, np.ndarray]
    _running: np.ndarray
    _plan: Plan

    def plot(self, *, ax: Any = None) -> "Figure":
        """Plot the exponent as it settles, or against the path, into ``ax`` if given."""
        from neurocontrol.plotting.exponents import plot_transverse

        return plot_transverse(self, ax)

    def __str__(self) -> str:
        if self.over:
            names = ("value", "stderr", "converged", "diverged")
            return grid_table(
                (self._plan.points or self.over) | {name: getattr(self, name) for name in names}
            )
        verdict = "stable" if self.value < 0 else "unstable"
        verdict = "marginal" if abs(self.value) <= 2 * self.stderr else verdict
        return f"transverse exponent {self.value:.4g} +/- {self.stderr:.2g}: synchrony is {verdict}"


def transverse_exponent(
    system: Any,
    duration: float,
    *,
    transient: float | None = None,
    over: Mapping[str, Any] | None = None,
    solver: Solver | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> TransverseExponent:
    """Compute the largest Lyapunov exponent across the synchronous motion.

    Parameters
    ----------
    system : ClosedLoop or Network
        A loop in which plant = reference is a motion, with the controller's states constant. Or a
        network of identical neurons: then it is the largest value of `master_stability` over the
        graph's modes.
    duration, transient, over, solver, workers, progress : optional
        As for `lyapunov_spectrum`.

    Returns
    -------
    TransverseExponent

    Raises
    ------
    ValueError
        If the system has no synchronous motion, or that lies on a kink or a jump of the equations.
    """
    plan = Plan(system, duration, transient, over)
    result = measured(
        plan, departure(plan), {"solver": solver, "workers": workers, "progress": progress}
    )
    warn_unconverged(np.ravel(~np.array(result.converged) & np.isfinite(result.value)), plan)
    return result


def master_stability(
    network: Network,
    eigenvalues: Any,
    duration: float,
    *,
    transient: float | None = None,
    solver: Solver | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> TransverseExponent:
    """Compute the master stability function: the exponent of a mode of the graph's Laplacian.

    Synchrony is stable if it is negative at every eigenvalue but the 0 of uniform motion.

    Parameters
    ----------
    network : Network
        With one coupling. It gives the neuron, the coupling's law and strength, and the in-degree.
    eigenvalues : array
        Of the Laplacian, in-degree − Aᵀ, before the strength. They are complex in a directed graph.
    duration, transient, solver, workers, progress : optional
        As for `lyapunov_spectrum`.

    Returns
    -------
    TransverseExponent
        With a value for each eigenvalue.
    """
    if not isinstance(network, Network) or len(network._couplings) != 1:
        raise ValueError("master_stability needs a Network with one coupling.")
    values = np.atleast_1d(np.asarray(eigenvalues) * 1.0)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError(f"eigenvalues must be a list of finite numbers, not {eigenvalues!r}.")
    plan = Plan(network, duration, transient, None)
    linear = dataclasses.replace(mode_departure(plan, values[:, None]), modes=1)
    plan.axes, plan.shape = {"eigenvalue": values}, values.shape
    return measured(plan, linear, {"solver": solver, "workers": workers, "progress": progress})


def departure(plan: Plan) -> Departure:
    """Return the linear equations across a system's synchronous motion."""
    if isinstance(plan.system, Network):
        return network_departure(plan)
    if not isinstance(plan.system, ClosedLoop):
        raise TypeError(f"{plan.system!r} has nothing to synchronise with: pass a loop or network.")
    plan.system._require_one_neuron("The transverse exponent of a loop")
    return loop_departure(plan)


def measured(plan: Plan, linear: Departure, options: Mapping[str, Any]) -> TransverseExponent:
    """Return the exponent of the least stable mode at each point."""
    rates = growth_rates(plan, linear, 1, options)
    # argmax picks a NaN first, so one mode without an exponent marks its point.
    worst = rates.mean.reshape(-1, linear.modes).argmax(axis=1)
    worst += linear.modes * np.arange(len(worst))
    value, stderr, diverged = rates.mean[worst, 0], rates.stderr[worst, 0], rates.diverged[worst]
    converged = ~rates.drifting[worst, 0] & np.isfinite(value)
    results = map(plan.shaped, (value, stderr, converged, diverged))
    return TransverseExponent(*results, plan.axes, rates.running[worst], plan)  # type: ignore[call-arg]
