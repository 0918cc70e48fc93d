"""A robustness margin, by a scan and a bracketing search: the largest value that a loop stands."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.errors import warn, whole_number
from neurocontrol.execution.points import interval, variants
from neurocontrol.execution.pool import AnyExecutor, Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.failures import causes, warn_of_giving_up, worded
from neurocontrol.kernel.batch import Results
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.keywords import renamed
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.system import outline_of
from neurocontrol.model.values.parameters import Parameter
from neurocontrol.studies.evaluator import Evaluator, require_loop
from neurocontrol.studies.measure_checks import Measures
from neurocontrol.studies.monte_carlo import study_at
from neurocontrol.studies.statistics import binomial_interval
from neurocontrol.studies.study import Passes, check_test, passed
from neurocontrol.summaries import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

_SCAN, _ROUNDS = 17, 4  # each round of refinement quarters the bracket


@dataclass(frozen=True, eq=False, repr=False)
class Margin(Printed):
    """How far a path can be raised before the success rate first falls below its target.

    Attributes
    ----------
    value : float
        The largest value that passed, before the first that failed. It is the upper bound if none
        failed, and NaN if the lower bound did.
    interval : (low, high)
        Where the 95 % interval of the success rate crosses the target; for a loop without
        randomness, the last bracket. An end is infinite if it lies outside the bounds.
    status : "found", "above bounds", "below bounds" or "not monotonic"
        The last means that the loop clearly fails at some value and passes at a larger one.
    scanned, success_rate, diverged, gave_up : array
        Every value that was tried, and the outcome there: ``diverged`` counts the trials that did
        not finish, and ``gave_up`` those of them on which the solver gave up.
    """

    path: str
    value: float
    interval: tuple[float, float]
    status: str
    success: float
    trials: int
    scanned: np.ndarray
    success_rate: np.ndarray
    diverged: np.ndarray
    _loop: ClosedLoop
    gave_up: np.ndarray | None = field(default=None, kw_only=True)
    _has_own_test: bool = field(default=False, kw_only=True)

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the success rate against the path, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.robustness_figures import plot_margin

        band = binomial_interval(np.round(self.success_rate * self.trials), self.trials, 0.95)
        scan = self.path, self.scanned, self.success_rate, causes(self.diverged, self.gave_up)
        found = self.value, self.interval, self.status
        return plot_margin(
            *scan, self.success, found, band if self.trials > 1 else None, self._loop, ax
        )

    def __str__(self) -> str:
        (low, high), first, last = self.interval, self.scanned[0], self.scanned[-1]
        found = f"The margin of {self.path} is {self.value:.5g} (from {low:.5g} to {high:.5g})."
        verdict = {
            "found": found,
            "above bounds": f"The margin of {self.path} is above the bounds: {last:g} passes.",
            "below bounds": f"The margin of {self.path} is below the bounds: {first:g} fails.",
            "not monotonic": f"Success is not monotonic in {self.path}: it returns after failing. "
            + (
                f"{first:g} fails."
                if math.isnan(self.value)
                else f"Up to the first failure: {found}"
            ),
        }[self.status]
        test = f"a success rate of {self.success:g} in {self.trials:,} trials"
        if self._has_own_test:
            test = f"{test}, by the given test" if self.trials > 1 else "meeting the given test"
        elif self.trials == 1:
            test = "converging"
        return (
            f"{verdict}\nPassing is {test}; "
            f"{len(self.scanned)} values were tried; of their runs, "
            f"{worded(causes(self.diverged, self.gave_up))}."
        )


@renamed(loop="system", success="at_least")
def margin(
    system: ClosedLoop,
    duration: float,
    path: str,
    bounds: tuple[float, float],
    at_least: float = 0.95,
    *,
    trials: int = 400,
    passes: Passes | None = None,
    measure: Measures | None = None,
    seed: int = 0,
    solver: Solver | None = None,
    band: float | None = None,
    workers: int | None = None,
    executor: AnyExecutor | None = None,
    progress: bool | None = None,
) -> Margin:
    """Find the largest mismatch, noise, delay or other value at which a loop still converges.

    It scans 17 values, on the same draws, and refines the first failure to 1/4096 of the range. It
    warns if the answer is outside the bounds or not monotonic. Converging means being within the
    band by the tail of the run, so the margin nears the stability limit only in a long one.

    Parameters
    ----------
    system, duration : ClosedLoop, float
        As for `monte_carlo`.
    path : str
        Such as "mismatch.level", "noise.measurement" or "delay", which moves in whole samples.
    bounds : (low, high)
        Where to look.
    at_least : float, optional
        The share of trials that must pass.
    trials : int, optional
        How many at each value. A loop without randomness runs one.
    passes : callable, optional
        The test of a trial, in place of converging. It takes the `Study` at one value, and returns
        True or False for each trial, as ``lambda s: s["peak_error"] < 1`` does. A trial that
        diverges fails.
    measure, seed, solver, band, workers, executor, progress : optional
        As for `monte_carlo`.

    Returns
    -------
    Margin
        With ``value``, ``interval``, ``status`` and ``plot``.
    """
    require_loop(system)
    check_test(passes)
    at_least = Parameter(above=0, at_most=1).number(at_least, "at_least")
    trials, (low, high) = whole_number(trials, "trials", at_least=1), interval(bounds)
    unit = system.sample_period if path == "delay" else None

    def spaced(first: float, last: float, count: int) -> np.ndarray:
        values = np.linspace(first, last, count)
        return np.unique(np.round(values / unit) * unit) if unit else values

    pending = spaced(low, high, _SCAN)
    systems = variants(system, {path: pending})
    evaluate = Evaluator(systems, duration, seed, solver, band, Pool(workers, executor), measure)
    is_random = any(outline_of(each).is_random() for each in systems)
    trials = trials if is_random else 1

    def successes(values: np.ndarray, columns: Results) -> np.ndarray:
        if passes is None:
            return columns["converged"]
        systems = (system.replace({path: value}) for value in values.tolist())
        studies = (study_at(evaluate, each, columns, i) for i, each in enumerate(systems))
        return np.array([passed(study, passes) for study in studies])

    outcomes: dict[float, tuple[int, ...]] = {}
    with Progress("Margin", _ROUNDS + 1, progress) as bar:
        for rounds in range(1, _ROUNDS + 2):
            if len(pending):
                columns = evaluate({path: pending}, trials)
                flags = successes(pending, columns), columns["diverged"], columns["gave_up"]
                counts = [each.sum(1) for each in flags]
                outcomes |= dict(zip(pending.tolist(), zip(*counts, strict=True), strict=True))
            bar.update(rounds)
            values = np.array(sorted(outcomes))
            count, diverged, gave_up = np.array([outcomes[value] for value in values]).T
            rate = count / trials
            least, most = binomial_interval(count, trials, 0.95) if is_random else (rate, rate)
            brackets = [_bracket(values, curve >= at_least) for curve in (least, rate, most)]
            inner = [v for b in brackets if np.isfinite(b).all() for v in spaced(*b, 5)]
            pending = np.setdiff1d(inner, values)

    value, failure = brackets[1]
    status = "below bounds" if value == -math.inf else "found"
    if failure == math.inf:
        status = "above bounds"
    elif np.any((rate >= at_least) & (values > brackets[2][1])):
        status = "not monotonic"
    uncertainty = brackets[0][0], brackets[2][1]
    value = value if math.isfinite(value) else math.nan
    scan = values, rate, diverged
    found = path, value, uncertainty, status, at_least, trials, *scan, system
    result = Margin(*found, gave_up=gave_up, _has_own_test=passes is not None)
    warn_of_giving_up(evaluate.gave_up, evaluate.runs)
    if status != "found":
        warn(str(result).partition("\n")[0])
    return result


def _bracket(values: np.ndarray, passes: np.ndarray) -> tuple[float, float]:
    """Return the values either side of the first failure."""
    padded, first = [-math.inf, *values.tolist(), math.inf], int(np.argmin([*passes, False]))
    return padded[first], padded[first + 1]
