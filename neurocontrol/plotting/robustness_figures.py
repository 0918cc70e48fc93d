"""Figures of envelopes, comparisons, margins, searches and sensitivities."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from neurocontrol.failures import Causes, failure_name, worded
from neurocontrol.model.system import System, outline_of
from neurocontrol.model.units import units_of
from neurocontrol.plotting import style
from neurocontrol.plotting.protocols import Study
from neurocontrol.plotting.style import OptionalAxes


def plot_envelope(
    t: np.ndarray,
    quantiles: np.ndarray,
    values: np.ndarray,
    worst: np.ndarray,
    failed: Causes,
    system: System,
    band: float,
    ax: OptionalAxes,
) -> Figure:
    """Draw quantiles of |e| against time."""
    figure, (ax,) = style.panels(ax, 1)
    values = style.finite(values)
    ax.plot(t, style.finite(worst), color=style.RED, linewidth=0.7, label="worst")
    ax.fill_between(t, values[0], values[-1], color=style.SKY, alpha=0.3, linewidth=0)
    for level, curve in zip(quantiles, values, strict=True):
        colour = style.BLUE if level == 0.5 else style.SKY
        ax.plot(t, curve, color=colour, linewidth=0.8, label=f"{100 * level:g} %")
    ax.axhline(band, color=style.GREY, linestyle="--", linewidth=0.8, label="band")
    style.mark_switch_on([ax], outline_of(system).switch_on)
    units = units_of(system)
    ax.set(
        xlabel=style.label("t", units, "time"), ylabel=style.label("e", units, "|e|"), yscale="log"
    )
    style.legend_above(ax)
    style.mark_on_top(ax, t[np.diff(sum(failed.values()), prepend=0) > 0], failure_name(failed))
    return figure


def plot_comparison(
    comparison: Mapping[str, Study],
    metric: str,
    units: Mapping[str, str],
    failed: Mapping[str, Causes],
    ax: OptionalAxes,
) -> Figure:
    """Draw each loop's distribution of a metric, and its success rate."""
    lacking = [name for name, study in comparison.items() if metric not in study]
    if 0 < len(lacking) < len(comparison):
        raise ValueError(
            f"The loop {lacking[0]!r} has no {metric}: plot a metric that all the loops have."
        )
    figure, axes = style.panels(ax, 2, stacked=False)
    levels = np.linspace(0, 1, 501)
    for row, (name, study) in enumerate(comparison.items()):
        colour, diverged = style.COLOURS[row % len(style.COLOURS)], study["diverged"].any()
        title = style.text(name) + (f" ({worded(failed[name])})" if diverged else "")
        axes[0].plot(
            style.finite(study.quantile(metric, levels)), levels, color=colour, label=title
        )
        for panel in axes[1:]:
            panel.plot(study.success_interval(), [row, row], "-", color=colour)
            panel.plot(study.success_rate, row, "o", color=colour)
    values = np.concatenate([study[metric] for study in comparison.values()])
    axes[0].set(xlabel=style.label(metric, units), xscale=style.scale(values))
    axes[0].set_ylabel("share of trials below")
    axes[0].legend(frameon=False, fontsize="small")
    for panel in axes[1:]:
        panel.set_yticks(range(len(comparison)), list(map(style.text, comparison)))
        panel.set(xlabel="success rate, with 95 % interval", xlim=(-0.03, 1.03))
        panel.set_ylim(len(comparison) - 0.5, -0.5)
    return figure


def plot_margin(
    path: str,
    values: np.ndarray,
    rate: np.ndarray,
    failed: Causes,
    target: float,
    found: tuple[float, tuple[float, float], str],
    band: tuple[np.ndarray, np.ndarray] | None,
    loop: System,
    ax: OptionalAxes,
) -> Figure:
    """Draw the success rate against the path, within the ``band`` of its confidence interval."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    value, interval, status = found
    ax.plot(values, rate, ".-", color=style.BLUE)
    if band:
        ax.fill_between(values, *band, color=style.SKY, alpha=0.4, linewidth=0)
    ax.axhline(target, color=style.GREY, linestyle="--", linewidth=0.8, label="target")
    if np.isfinite(value):
        ax.axvspan(*np.clip(interval, values[0], values[-1]), color=style.ORANGE, alpha=0.3)
        note = "" if status == "found" else f" ({status})"
        ax.axvline(value, color=style.ORANGE, label=f"margin {value:.4g}{note}")
    ax.set(xlabel=style.label(path, units_of(loop)), ylabel="success rate")
    style.legend_above(ax)
    style.mark_on_top(ax, values[np.flatnonzero(sum(failed.values()))], failure_name(failed))
    return figure


def plot_search(
    best: Mapping[str, float],
    tried: Mapping[str, np.ndarray],
    costs: np.ndarray,
    units: Mapping[str, str],
    name: str,
    ax: OptionalAxes,
) -> Figure:
    """Draw the cost of every point that a search tried, against each path."""
    figure, axes = style.panels(ax, len(tried), stacked=False)
    for (path, values), panel in zip(tried.items(), axes, strict=False):
        panel.plot(values, style.finite(costs), ".", color=style.BLUE, markersize=3, alpha=0.5)
        panel.axvline(best[path], color=style.ORANGE)
        panel.set(xlabel=style.label(path, units), xscale=style.scale(values))
        panel.set(ylabel=style.label(name, units), yscale=style.scale(costs))
        style.mark_on_top(panel, values[np.isinf(costs)], "infinite")
    return figure


Indices = tuple[Mapping[str, float], Mapping[str, tuple[float, float]]]  # values and intervals


def plot_sensitivity(metric: str, first: Indices, total: Indices, ax: OptionalAxes) -> Figure:
    """Draw the first-order and total indices, with their intervals."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    paths = sorted(total[0], key=total[0].__getitem__)
    for name, (values, intervals), offset, colour in (
        ("total order", total, 0.2, style.BLUE),
        ("first order", first, -0.2, style.ORANGE),
    ):
        rows = np.arange(len(paths)) + offset
        ax.barh(rows, [values[p] for p in paths], 0.4, color=colour, label=name)
        ax.hlines(rows, *np.transpose([intervals[p] for p in paths]), color="black", linewidth=1)
    ax.set_yticks(range(len(paths)), list(map(style.text, paths)))
    ax.set_xlabel(f"share of the variance of {metric}")
    style.legend_above(ax)
    return figure
