"""A metric over a grid: curves for one path, and heat maps for two."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from neurocontrol.failures import Causes, failure_name
from neurocontrol.plotting import style
from neurocontrol.plotting.protocols import Study
from neurocontrol.plotting.style import OptionalAxes


def plot_sweep(
    study: Study, metric: str, units: Mapping[str, str], causes: Causes, ax: OptionalAxes
) -> Figure:
    """Draw a metric's median, and the success rate if there is one."""
    if len(study.over) > 2:
        raise ValueError("A plot shows one or two paths: slice study.to_xarray() for more.")
    study[metric]  # refuses a wrong name before a figure is opened
    figure, axes = style.panels(ax, 2 if "converged" in study else 1, stacked=False)
    (_curves if len(study.over) == 1 else _maps)(study, metric, units, failure_name(causes), axes)
    return figure


def _curves(
    study: Study, metric: str, units: Mapping[str, str], failed: str, axes: list[Axes]
) -> None:
    ((path, values),) = study.over.items()
    order, median = values.argsort(), study.quantile(metric, 0.5)
    spread = study.quantile(metric, (0.05, 0.95))
    curves: list[tuple[np.ndarray, ArrayLike, str, str]] = [
        (median, spread, style.label(metric, units), "5 to 95 %")
    ]
    if "converged" in study:
        curves += [(study.success_rate, study.success_interval(), "success rate", "95 % interval")]
    for ax, (middle, band, name, meaning) in zip(axes, curves, strict=False):
        ax.plot(values[order], style.finite(middle)[order], ".-", color=style.BLUE)
        if study.trials > 1:
            low, high = style.finite(band)[:, order]
            ax.fill_between(values[order], low, high, color=style.SKY, alpha=0.4, label=meaning)
            style.legend_above(ax)
        ax.set(xlabel=style.label(path, units), ylabel=name, xscale=style.scale(values))
    axes[0].set_yscale("linear" if np.any(spread < 0) else style.scale(median))
    style.mark_on_top(axes[0], values[_failed(study)], failed)


def _maps(
    study: Study, metric: str, units: Mapping[str, str], failed: str, axes: list[Axes]
) -> None:
    (across, x), (up, y) = study.over.items()
    order, median = np.ix_(x.argsort(), y.argsort()), study.quantile(metric, 0.5)
    name = style.label(metric, units, f"median {metric}" if study.trials > 1 else metric)
    maps: list[tuple[Any, str, dict[str, Any]]] = [(median, name, {"norm": style.scale(median)})]
    if "converged" in study:
        maps += [(study.success_rate, "success rate", {"vmin": 0, "vmax": 1})]
    for ax, (values, title, limits) in zip(axes, maps, strict=False):
        mesh = ax.pcolormesh(_edges(x), _edges(y), style.finite(values)[order].T, **limits)
        ax.figure.colorbar(mesh, ax=ax, label=title)
        ax.set(xlabel=style.label(across, units), ylabel=style.label(up, units))
        ax.set(xscale=style.scale(x), yscale=style.scale(y))
        i, j = np.nonzero(_failed(study))
        if len(i):
            ax.plot(x[i], y[j], "x", color=style.RED)
            ax.set_title(f"× {failed}", fontsize="medium", color=style.RED, loc="right")


def _failed(study: Study) -> np.ndarray:
    return np.ma.filled(study["diverged"].any(axis=-1), False)


def _edges(values: np.ndarray) -> np.ndarray:
    wide = style.is_wide(values)
    centres = np.sort(np.log(values) if wide else values)
    half = np.diff(centres) / 2 if len(centres) > 1 else np.abs(centres) / 2 + (centres == 0)
    edges = np.r_[
        centres[0] - half[0], centres[:-1] + half[: len(centres) - 1], centres[-1] + half[-1]
    ]
    return np.exp(edges) if wide else edges
