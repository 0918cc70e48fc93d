"""The Lyapunov spectrum, and what follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.analysis.exponents.growth_rates import (
    Effort,
    ExponentOptions,
    FlagT,
    NumberT,
    growth_rates,
    sided_jacobian,
    warn_unconverged,
)
from neurocontrol.analysis.exponents.smoothness import VariationalEquation
from neurocontrol.analysis.plan import Plan
from neurocontrol.ir.passes.past_values import PastValues
from neurocontrol.ir.passes.refractory_states import with_release_times
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.model.system import System
from neurocontrol.summaries import Printed, grid_table, table
from neurocontrol.symbolic.kinks import sided

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

_LARGEST_ALONE = "the largest exponent alone, of the infinitely many that a delay gives"


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Printed, Generic[NumberT, FlagT]):
    """Lyapunov exponents, in natural logarithms per unit of time.

    With ``over``, everything has a leading axis for each path, and is NaN where a run diverged or
    lies on a kink. An exponent counts as positive only if it exceeds twice its standard error.
    A system with a delay has its largest exponent alone, and NaN for what needs the others.

    Attributes
    ----------
    exponents, stderr : array
        Largest first, and their standard errors from 20 blocks of time. A direction that a reset
        wipes out has the exponent −∞.
    ks_entropy : float
        The sum of the positive exponents: the Kolmogorov–Sinai entropy, by Pesin's identity.
    mean_positive : float
        Their mean, which is the figure that Van Kan et al. plot; 0 if there are none.
    kaplan_yorke : float
        The Kaplan–Yorke dimension.
    converged, diverged : bool
        Whether the averages settled, and whether the run blew up.
    over : dict
        The values of each path.
    """

    exponents: np.ndarray
    stderr: np.ndarray
    ks_entropy: NumberT
    mean_positive: NumberT
    kaplan_yorke: NumberT
    converged: FlagT
    diverged: FlagT
    over: dict[str, np.ndarray]
    _running: np.ndarray
    _plan: Plan
    _is_whole: bool = True

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the leading exponents as they settle, or against the path with the entropy."""
        from neurocontrol.plotting.exponent_figures import plot_spectrum

        positive = (self.ks_entropy, self.mean_positive) if self._is_whole else None
        return plot_spectrum(self.exponents, self.stderr, positive, self._plan, self._running, ax)

    def __str__(self) -> str:
        derived = {"KS entropy": self.ks_entropy, "dimension": self.kaplan_yorke}
        derived, note = (derived, "") if self._is_whole else ({}, _LARGEST_ALONE)
        if self.over:
            largest = {"largest": self.exponents[..., 0], "stderr": self.stderr[..., 0]}
            flags = {"converged": self.converged, "diverged": self.diverged}
            rows = grid_table({**self._plan.points, **largest, **derived, **flags})
            return f"{rows}\n{note}" if note else rows
        pairs = zip(self.exponents, (f"+/- {error:.2g}" for error in self.stderr), strict=True)
        summary = note or ", ".join(f"{name} {value:.4g}" for name, value in derived.items())
        summary += "" if self.converged else "; not converged"
        return f"{table(('exponent', ''), pairs)}\n{summary}"


@overload
def lyapunov_spectrum(
    system: System, duration: float, *, over: None = None, **options: Unpack[ExponentOptions]
) -> Spectrum[float, bool]: ...
@overload
def lyapunov_spectrum(
    system: System,
    duration: float,
    *,
    over: Mapping[str, ArrayLike],
    **options: Unpack[ExponentOptions],
) -> Spectrum[np.ndarray, np.ndarray]: ...
def lyapunov_spectrum(
    system: System,
    duration: float,
    *,
    transient: float | None = None,
    over: Mapping[str, ArrayLike] | None = None,
    solver: Solver | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Spectrum:
    """Compute all Lyapunov exponents from the exact tangent equations, or with a delay the largest.

    The tangent vectors are made orthonormal every few steps of the solver, and so at the pace of
    the system's fastest rate. They jump at events and switching surfaces. A smooth motion that is
    stiff takes the continuous QR method instead, with implicit steps. There is a warning if the
    averages have not converged.

    Parameters
    ----------
    system : Plant or ClosedLoop
        Without noise, random mismatch or sampling. One with a delay must have no events or
        switches.
    duration : float
        The time to average over, after the transient.
    transient : float, optional
        The time to discard first, counted from switch-on. The default is a tenth of the duration.
        It must be at least as long as any delay.
    over : dict, optional
        Values by path, as for `sweep`.
    solver : optional
        The default is ``nc.Auto(rtol=1e-6)``.
    workers, progress : optional
        As for `monte_carlo`.

    Returns
    -------
    Spectrum

    Raises
    ------
    ValueError
        If the motion lies on a kink or a jump of the equations, and does not just cross it.

    Examples
    --------
    >>> from neurocontrol.plants import FitzHughNagumo
    >>> nc.analysis.lyapunov_spectrum(FitzHughNagumo(I=0), 1e4).exponents.round(2)
    array([-0.25, -0.25])
    """
    plan = Plan("lyapunov_spectrum", system, duration, transient, over)
    given = plan.model
    equations = with_release_times(given)
    states, idle = list(equations.rates), len(equations.rates) - len(given.rates)
    past = PastValues(states)
    field = [past.opened(rate) for rate in equations.rates.values()]
    variables, is_whole = past.at_every_delay(states, past.delays), not past.meanings
    matrix, sided_rates = (
        sided_jacobian(field, variables),
        [sided(rate, variables) for rate in field],
    )
    effort = Effort(solver, workers, progress)
    equation = VariationalEquation(
        equations,
        matrix,
        sided_rates,
        states,
        plan.points,
        is_own=is_whole,
        idle=idle,
        delays=past.delays,
        past=past.along(equations),
    )
    rates = growth_rates(plan, equation, len(given.rates) if is_whole else 1, effort)

    mean, stderr = rates.mean, rates.stderr
    undecided = np.abs(mean) <= 2 * stderr
    # A flow has one exponent at 0. If more are within a sizeable error of it, one may be hiding.
    coarse = stderr > 1e-4 * np.abs(np.nan_to_num(mean, neginf=0)).max(axis=1, keepdims=True)
    # Beside a stiff direction every error looks small, so each vector's own pace counts too.
    coarse |= (stderr > 1e-2 * rates.pace) & (stderr * plan.duration > 0.5)
    hiding = (undecided & coarse & (stderr > 3 * rates.bias)).sum(axis=1) > 1
    rough = ~undecided & coarse & (stderr > np.abs(mean) / 4)
    unconverged = hiding | (rough | rates.drifting).any(axis=1)
    warn_unconverged(unconverged, plan)

    significant = np.where(undecided, 0.0, mean) if is_whole else np.full_like(mean, np.nan)
    entropy = np.maximum(significant, 0).sum(axis=1)
    results = (
        mean,
        stderr,
        entropy,
        entropy / np.maximum((significant > 0).sum(axis=1), 1),
        np.array([_kaplan_yorke(row) for row in significant]),
        ~unconverged & ~rates.diverged & ~rates.on_kink,
        rates.diverged,
    )
    return Spectrum(*map(plan.shaped, results), plan.axes, rates.running, plan, is_whole)  # type: ignore[call-arg]


def _kaplan_yorke(exponents: np.ndarray) -> float:
    sums = np.cumsum(exponents)
    whole = int(np.count_nonzero(sums >= 0))
    if np.isnan(sums[-1]):
        return np.nan
    if whole in (0, len(sums)):
        return float(whole)
    return float(whole - sums[whole - 1] / exponents[whole])
