"""Sobol indices of the mismatched parameters, by Saltelli's sampling design."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.errors import refuse_if_too_large, whole_number
from neurocontrol.execution.draws import Sampler
from neurocontrol.execution.pool import AnyExecutor, Pool
from neurocontrol.execution.progress import Progress
from neurocontrol.failures import causes, warn_of_giving_up, worded
from neurocontrol.ir.prepare import prepare
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.keywords import renamed
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.system import outline_of
from neurocontrol.studies.evaluator import Evaluator, require_loop
from neurocontrol.studies.measure_checks import Measures
from neurocontrol.summaries import Printed, table
from neurocontrol.trials.metrics import badness

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Printed):
    """Sobol indices: the shares of a metric's variance that each parameter accounts for.

    Attributes
    ----------
    first_order, total_order : dict
        By path: the share due to the parameter alone, and with all its interactions.
    first_order_interval, total_order_interval : dict
        By path: 95 % bootstrap intervals.
    runs : int
        How many runs they rest on.
    """

    metric: str
    first_order: dict[str, float]
    total_order: dict[str, float]
    first_order_interval: dict[str, tuple[float, float]]
    total_order_interval: dict[str, tuple[float, float]]
    runs: int
    _diverged: int
    _gave_up: int = 0

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the indices, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.robustness_figures import plot_sensitivity

        first = self.first_order, self.first_order_interval
        return plot_sensitivity(
            self.metric, first, (self.total_order, self.total_order_interval), ax
        )

    def __str__(self) -> str:
        def with_interval(value: float, bounds: tuple[float, float]) -> str:
            return f"{value:6.3f} ({bounds[0]:.3f} to {bounds[1]:.3f})"

        rows = [
            (
                path,
                with_interval(self.first_order[path], self.first_order_interval[path]),
                with_interval(self.total_order[path], self.total_order_interval[path]),
            )
            for path in sorted(self.total_order, key=lambda path: -self.total_order[path])
        ]
        failures = worded(causes(self._diverged, self._gave_up))
        head = f"Sobol indices of {self.metric}, from {self.runs:,} runs; {failures}"
        return f"{head}\n{table(('path', 'first order (95 %)', 'total (95 %)'), rows)}"


@renamed(loop="system")
def sensitivity(
    system: ClosedLoop,
    duration: float,
    metric: str = "ise",
    *,
    trials: int = 1024,
    measure: Measures | None = None,
    seed: int = 0,
    solver: Solver | None = None,
    band: float | None = None,
    workers: int | None = None,
    executor: AnyExecutor | None = None,
    progress: bool | None = None,
) -> Sensitivity:
    """Compute the Sobol indices of a metric for the parameters that the mismatch draws.

    Noise is that of trial 0 in every run, so the indices share out the mismatch's effect alone.

    Parameters
    ----------
    system, duration : ClosedLoop, float
        As for `monte_carlo`.
    metric : str, optional
        Or a measure. It must be finite in every run; "converged" always is.
    trials : int, optional
        The base sample, rounded up to a power of 2. With d parameters there are d + 2 times as many
        runs.
    measure, seed, solver, band, workers, executor, progress : optional
        As for `monte_carlo`.

    Returns
    -------
    Sensitivity
        With ``first_order``, ``total_order``, their intervals, and ``plot``.
    """
    from scipy import stats

    require_loop(system)
    prepare(outline_of(system), "sensitivity")
    evaluate = Evaluator([system], duration, seed, solver, band, Pool(workers, executor), measure)
    evaluate.checked(metric)
    sampler, fixed = Sampler(system), outline_of(system).fixed_mismatch()
    names = [name for name in sampler.quantities if name not in fixed]
    if not names:
        raise ValueError("The loop draws no parameters: give it mismatch=nc.Mismatch(0.05).")
    count, size = 1 << (whole_number(trials, "trials", at_least=8) - 1).bit_length(), len(names)
    runs = count * (size + 2)
    refuse_if_too_large(runs * (3 * size + 12), f"A sample of {runs:,} runs", "Use fewer trials.")

    # Saltelli's design: two samples, and the first with each column in turn from the second.
    a, b = np.hsplit(stats.qmc.Sobol(2 * size, rng=seed).random(count), 2)
    design = np.vstack([a, b, *(np.where(np.arange(size) == i, b, a) for i in range(size))])
    uniform = dict.fromkeys(fixed, np.zeros(runs)) | dict(zip(names, design.T, strict=True))
    points = sampler.at_quantiles(evaluate.experiment.values, uniform)
    with Progress("Sensitivity", runs, progress) as bar:
        columns = evaluate(points, 1, bar, as_drawn=True)
    values = badness(columns, metric).reshape(size + 2, 1, count)
    failures = evaluate.failed, evaluate.gave_up
    if not np.isfinite(values).all():
        raise ValueError(
            f"{metric} is {'infinite' if metric in evaluate.scorer.metrics else 'not finite'} in "
            f"{np.isinf(values).sum():,} of {runs:,} runs "
            f"({worded(causes(*failures))}), so it has no variance. "
            'Use metric="converged", or a smaller mismatch.'
        )
    warn_of_giving_up(evaluate.gave_up, runs)
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise ValueError(f"{metric} is {values.max():g} in every run: there is nothing to explain.")

    def indices(sample: np.ndarray) -> np.ndarray:
        # SciPy wants two parameters or more; one that changes nothing does no harm.
        f = np.concatenate([values, values[:1]])[:, :, sample]
        with np.errstate(invalid="ignore"):
            result = stats.sobol_indices(func={"f_A": f[0], "f_B": f[1], "f_AB": f[2:]}, n=count)
        return np.array([result.first_order, result.total_order])[:, :size]

    everything = np.arange(count)
    options = {"vectorized": False, "method": "percentile", "n_resamples": 499, "rng": seed}
    low, high = stats.bootstrap([everything], indices, **options).confidence_interval
    first, total = (dict(zip(names, row, strict=True)) for row in indices(everything).tolist())
    first_interval, total_interval = (
        dict(zip(names, zip(lows, highs, strict=True), strict=True))
        for lows, highs in zip(low.tolist(), high.tolist(), strict=True)
    )
    return Sensitivity(metric, first, total, first_interval, total_interval, runs, *failures)
