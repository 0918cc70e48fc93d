"""The largest transverse Lyapunov exponent, and the master stability function."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Unpack, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.analysis.exponents.growth_rates import (
    Effort,
    ExponentOptions,
    FlagT,
    NumberT,
    growth_rates,
    warn_unconverged,
)
from neurocontrol.analysis.exponents.smoothness import VariationalEquation
from neurocontrol.analysis.plan import Plan
from neurocontrol.analysis.synchrony.loop_mode import loop_equation
from neurocontrol.analysis.synchrony.network_modes import mode_equation, network_equation
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.keywords import renamed
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.networks.network import Network, couplings_of, network_of
from neurocontrol.model.system import outline_of
from neurocontrol.summaries import Printed, grid_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

TRANSVERSE = "the transverse exponent"  # as a tool of `prepare`


@dataclass(frozen=True, eq=False, repr=False)
class TransverseExponent(Printed, Generic[NumberT, FlagT]):
    """The growth rate of a small perturbation of synchrony, which is stable if that is negative.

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

    value: NumberT
    stderr: NumberT
    converged: FlagT
    diverged: FlagT
    over: dict[str, np.ndarray]
    _running: np.ndarray
    _plan: Plan

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the exponent as it settles, or against the path, into ``ax`` if given."""
        from neurocontrol.plotting.exponent_figures import plot_transverse

        return plot_transverse(self.value, self.stderr, self._plan, self._running, ax)

    def __str__(self) -> str:
        if self.over:
            names = ("value", "stderr", "converged", "diverged")
            return grid_table(
                (self._plan.points or self.over) | {name: getattr(self, name) for name in names}
            )
        value, stderr = cast(float, self.value), cast(float, self.stderr)
        verdict = "stable" if value < 0 else "unstable"
        verdict = "marginal" if abs(value) <= 2 * stderr else verdict
        return f"transverse exponent {value:.4g} +/- {stderr:.2g}: synchrony is {verdict}"


@overload
def transverse_exponent(
    system: ClosedLoop | Network,
    duration: float,
    *,
    over: None = None,
    **options: Unpack[ExponentOptions],
) -> TransverseExponent[float, bool]: ...
@overload
def transverse_exponent(
    system: ClosedLoop | Network,
    duration: float,
    *,
    over: Mapping[str, ArrayLike],
    **options: Unpack[ExponentOptions],
) -> TransverseExponent[np.ndarray, np.ndarray]: ...
def transverse_exponent(
    system: ClosedLoop | Network,
    duration: float,
    *,
    transient: float | None = None,
    over: Mapping[str, ArrayLike] | None = None,
    solver: Solver | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> TransverseExponent:
    """Compute the largest Lyapunov exponent across the synchronous motion.

    Parameters
    ----------
    system : ClosedLoop or Network
        A loop in which plant = ``reference_gain`` × reference is a motion with e = 0, with the
        controller's states constant. Or a network of identical neurons: then it is the largest
        value of `master_stability` over the graph's modes. Either may have delays, and under a
        ``reference_lag`` the motion is that of the lagged reference.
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
    plan = Plan(TRANSVERSE, system, duration, transient, over)
    result = exponent_of(plan, transverse_equation(plan), Effort(solver, workers, progress))
    warn_unconverged(np.ravel(~np.array(result.converged) & np.isfinite(result.value)), plan)
    return result


@renamed(network="system")
def master_stability(
    system: Network,
    eigenvalues: ArrayLike,
    duration: float,
    *,
    transient: float | None = None,
    solver: Solver | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> TransverseExponent[np.ndarray, np.ndarray]:
    """Compute the master stability function: the exponent of a mode of the graph's Laplacian.

    Synchrony is stable if it is negative at every eigenvalue but the 0 of uniform motion.

    Parameters
    ----------
    system : Network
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
    if network_of(system) is not system or len(couplings_of(system)) != 1:
        raise ValueError("master_stability needs a Network with one coupling.")
    values = np.atleast_1d(np.asarray(eigenvalues) * 1.0)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError(f"eigenvalues must be a list of finite numbers, not {eigenvalues!r}.")
    plan = Plan("master_stability", system, duration, transient, None)
    linear = dataclasses.replace(mode_equation(plan, values[:, None]), modes=1)
    plan.axes, plan.shape = {"eigenvalue": values}, values.shape
    return exponent_of(plan, linear, Effort(solver, workers, progress))


def transverse_equation(plan: Plan) -> VariationalEquation:
    """Return the linear equations across a system's synchronous motion."""
    outline = outline_of(plan.system)
    if outline.is_controlled:
        return loop_equation(plan)
    if outline.nodes is None:
        raise TypeError(f"{plan.system!r} has nothing to synchronise with: pass a loop or network.")
    return network_equation(plan)


def exponent_of(plan: Plan, linear: VariationalEquation, effort: Effort) -> TransverseExponent:
    """Return the exponent of the least stable mode at each point."""
    rates = growth_rates(plan, linear, 1, effort)
    # argmax picks a NaN first, so one mode without an exponent marks its point.
    worst = rates.mean.reshape(-1, linear.modes).argmax(axis=1)
    worst += linear.modes * np.arange(len(worst))
    value, stderr, diverged = rates.mean[worst, 0], rates.stderr[worst, 0], rates.diverged[worst]
    converged = ~rates.drifting[worst, 0] & np.isfinite(value)
    results = map(plan.shaped, (value, stderr, converged, diverged))
    return TransverseExponent(*results, plan.axes, rates.running[worst], plan)  # type: ignore[call-arg]
