"""Figures of Lyapunov exponents."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurocontrol.model.system import System
from neurocontrol.model.units import units_of
from neurocontrol.plotting import style
from neurocontrol.plotting.style import OptionalAxes

_LEADING = 20  # an exponent this many times the first two in size would flatten their curves


class Plan(Protocol):
    """What the exponents were averaged over; the ``axes`` are a sweep's values, by path."""

    @property
    def system(self) -> System: ...
    @property
    def duration(self) -> float: ...
    @property
    def axes(self) -> Mapping[str, np.ndarray]: ...


def _curve(
    ax: Axes, x: np.ndarray, y: np.ndarray, error: float | np.ndarray, colour: str, name: str = ""
) -> None:
    order = x.argsort()
    ax.plot(x[order], y[order], ".-", color=colour, markersize=3, linewidth=1, label=name)
    band = (y - 2 * error)[order], (y + 2 * error)[order]
    ax.fill_between(x[order], *band, color=colour, alpha=0.25, linewidth=0)


def _abscissa(plan: Plan, running: np.ndarray) -> tuple[np.ndarray, str]:
    """Return the swept values or, without any, the times averaged over."""
    if len(plan.axes) > 1:
        raise ValueError("A plot shows one path: draw the arrays yourself for more.")
    for path, values in plan.axes.items():
        return values, style.label(path, units_of(plan.system))
    blocks = running.shape[1]
    return plan.duration * np.arange(1, blocks + 1) / blocks, "time averaged over"


def _finish(ax: Axes, x: np.ndarray, y: np.ndarray, across: str, up: str) -> None:
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.set(xlabel=across, ylabel=up)
    style.mark_on_top(ax, x[np.isnan(y)])


def plot_spectrum(
    exponents: np.ndarray,
    stderr: np.ndarray,
    positive: tuple[Any, Any] | None,
    plan: Plan,
    running: np.ndarray,
    ax: OptionalAxes,
) -> Figure:
    """Draw the leading exponents and, in a sweep, the sum and the mean of the ``positive`` ones."""
    x, name = _abscissa(plan, running)
    figure, axes = style.panels(ax, 2 if plan.axes and positive else 1, stacked=False)
    values = exponents if plan.axes else running[0]
    sizes = np.abs(np.nan_to_num(values)).max(axis=0)
    for i in np.flatnonzero(sizes <= _LEADING * sizes[:2].max()):
        error = stderr[:, i] if plan.axes else 0
        _curve(axes[0], x, values[:, i], error, style.COLOURS[i % len(style.COLOURS)], f"λ{i + 1}")
    _finish(axes[0], x, values[:, 0], name, "Lyapunov exponent")
    style.legend_above(axes[0])
    if positive and len(axes) > 1:
        panel, (total, mean) = axes[1], positive
        _curve(panel, x, total, 0, style.BLUE, "sum (KS entropy)")
        _curve(panel, x, mean, 0, style.ORANGE, "mean")
        _finish(panel, x, total, name, "positive exponents")
        style.legend_above(panel)
    return figure


def plot_transverse(
    value: Any, stderr: Any, plan: Plan, running: np.ndarray, ax: OptionalAxes
) -> Figure:
    """Draw the exponent as it settles, against a path, or over the complex plane."""
    x, name = _abscissa(plan, running)
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    if np.iscomplexobj(x):
        size = np.nanmax(np.abs(value))
        dots = ax.scatter(x.real, x.imag, c=value, cmap="RdBu_r", vmin=-size, vmax=size)
        figure.colorbar(dots, ax=ax, label="transverse exponent")
        ax.set(xlabel=f"Re {name}", ylabel=f"Im {name}")
        return figure
    values = value if plan.axes else running[0, :, 0]
    _curve(ax, x, values, stderr if plan.axes else 0, style.BLUE)
    _finish(ax, x, values, name, "transverse exponent")
    return figure


def plot_threshold(
    path: str,
    x: np.ndarray,
    y: np.ndarray,
    stderr: np.ndarray,
    crossings: np.ndarray,
    ax: OptionalAxes,
) -> Figure:
    """Draw the exponent with its crossings."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    _curve(ax, x, y, stderr, style.BLUE)
    for crossing in crossings:
        ax.axvline(crossing, color=style.ORANGE, linewidth=1, label=f"{crossing:.4g}")
    if len(crossings):
        style.legend_above(ax)
    _finish(ax, x, y, style.text(path), "transverse exponent")
    return figure
