"""The spread of a study's results."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from neurocontrol.failures import Causes, failure_name, worded
from neurocontrol.plotting import style
from neurocontrol.plotting.protocols import Study
from neurocontrol.plotting.style import OptionalAxes

_MOST_POINTS = 5000


def plot_histogram(
    values: np.ndarray, metric: str, units: Mapping[str, str], ax: OptionalAxes
) -> Figure:
    """Draw the spread of one metric."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    _histogram(values, style.label(metric, units), ax)
    return figure


def plot_overview(
    study: Study,
    metric: str,
    drawn: list[str],
    units: Mapping[str, str],
    causes: Causes,
    ax: OptionalAxes,
) -> Figure:
    """Draw success against the band, a metric's spread, and ise against the weightiest draw."""
    figure, axes = style.panels(ax, 3 if drawn else 2, stacked=False)
    _success(study, units, causes, axes[0])
    if len(axes) > 1:
        _histogram(study[metric], style.label(metric, units), axes[1])
    if len(axes) > 2:
        _cause(study, drawn, units, causes, axes[2])
    return figure


def _success(study: Study, units: Mapping[str, str], causes: Causes, ax: Axes) -> None:
    ranks = np.unique(np.linspace(0, study.trials - 1, _MOST_POINTS).astype(int))
    peaks = np.sort(study["steady_peak"])[ranks]
    shown = np.isfinite(peaks)
    ax.step(peaks[shown], (ranks[shown] + 1) / study.trials, where="post", color=style.BLUE)
    ax.axvline(study.band, color=style.GREY, linestyle="--", linewidth=0.8)
    ax.plot(study.band, study.success_rate, "o", color=style.RED, clip_on=False)
    ax.set(xscale="log", ylim=(0, 1.02), ylabel="success rate")
    ax.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(0.7, 0.2)))
    ax.set_xlabel(style.label("band", units))
    failures = f"\n{worded(causes)}" if study["diverged"].any() else ""
    title = f"{study.success_rate:.1%} of {study.trials:,} within {study.band:g}"
    ax.set_title(title + failures, fontsize="medium")


def _histogram(values: np.ndarray, label: str, ax: Axes) -> None:
    finite = values[np.isfinite(values)].astype(float)
    bins: int | list[float] = 40
    if style.is_wide(finite):
        bins = np.geomspace(finite.min(), finite.max(), 41).tolist()
        ax.set_xscale("log")
    elif len(finite) and np.ptp(finite) < 1e-9 * abs(finite[0]):
        bins = (finite[0] + abs(finite[0]) * np.linspace(-0.1, 0.1, 42)).tolist()
    ax.hist(finite, bins=bins, color=style.BLUE)
    ax.set(xlabel=label, ylabel="trials")
    counts = {"infinite": np.isinf(values).sum(), "NaN": np.isnan(values).sum()}
    title = " and ".join(f"{count:,} more are {kind}" for kind, count in counts.items() if count)
    ax.set_title(title, fontsize="medium")


def _cause(
    study: Study, drawn: list[str], units: Mapping[str, str], causes: Causes, ax: Axes
) -> None:
    ise = study["ise"][:_MOST_POINTS]
    rank = ise.argsort().argsort()

    def explained(name: str) -> float:
        """The spread of the mean rank over ten bins of the value, which also sees a U shape."""
        bins = np.array_split(rank[study[name][: len(ise)].argsort()], min(10, len(ise)))
        return float(np.var([part.mean() for part in bins]))

    name = max(drawn, key=explained)
    values, finite = study[name][: len(ise)], np.isfinite(ise)
    ax.plot(values[finite], ise[finite], ".", color=style.BLUE, markersize=3, alpha=0.5)
    style.mark_on_top(ax, values[~finite], failure_name(causes))
    ax.set(xlabel=style.label(name, units), ylabel=style.label("ise", units))
    ax.set_yscale(style.scale(ise))
