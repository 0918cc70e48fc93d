"""Bifurcation diagrams and phase portraits."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurocontrol.model.components.plant import Plant
from neurocontrol.model.system import System, compared_signals, outline_of
from neurocontrol.model.units import units_of
from neurocontrol.plotting import style
from neurocontrol.plotting.protocols import Run
from neurocontrol.plotting.style import OptionalAxes

SpecialPoints = Mapping[str, np.ndarray]  # by kind, as rows of the output and the path's value


class Branches(Protocol):
    """Points that continuation found along a path."""

    @property
    def path(self) -> str: ...
    @property
    def values(self) -> np.ndarray: ...
    @property
    def branch(self) -> np.ndarray: ...
    @property
    def stable(self) -> np.ndarray: ...


class Equilibria(Branches, Protocol):
    def __getitem__(self, name: str) -> np.ndarray: ...


class CycleBranches(Branches, Protocol):
    @property
    def low(self) -> np.ndarray: ...
    @property
    def high(self) -> np.ndarray: ...
    @property
    def periods(self) -> np.ndarray: ...
    @property
    def kinds(self) -> Any: ...
    @property
    def equilibria(self) -> Equilibria | None: ...


def plot_intervals(
    path: str,
    values: np.ndarray,
    intervals: Sequence[np.ndarray],
    regimes: Sequence[str],
    system: System,
    ax: OptionalAxes,
) -> Figure:
    """Draw each interval as a dot."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    kinds = {"periodic": ("period", style.BLUE), "chaos": ("chaos", style.RED)}
    for name, (start, colour) in (kinds | {"undecided": ("undecided", style.GREY)}).items():
        chosen = [i for i, regime in enumerate(regimes) if regime.startswith(start)]
        if chosen:
            x = np.repeat(values[chosen], [len(intervals[i]) for i in chosen])
            y = np.concatenate([intervals[i] for i in chosen])
            ax.plot(x, y, ".", color=colour, markersize=1, rasterized=True)
            ax.plot([], [], "o", color=colour, label=name)
    units = units_of(system)
    ax.set(
        xlabel=style.label(path, units),
        ylabel=style.label("t", units, "interspike interval"),
    )
    ax.update_datalim([(values.min(), 1), (values.max(), 1)], updatey=False)
    if ax.lines:
        style.legend_above(ax)
    style.mark_on_top(ax, values[np.array(regimes) == "diverged"])
    return figure


def _branch(ax: Axes, result: Equilibria, special: SpecialPoints, output: str) -> None:
    for number in np.unique(result.branch):
        on = result.branch == number
        x, y, stable = result.values[on], result[output][on], result.stable[on]
        dotted, solid = ("unstable", "stable") if number == 0 else ("", "")
        ax.plot(x, y, ":", color="black", linewidth=1, label=dotted)
        ax.plot(x, np.where(stable, y, np.nan), color="black", label=solid)
    for (name, points), marker in zip(special.items(), "so^", strict=False):
        if len(points):
            ax.plot(points[:, -1], points[:, 0], marker, color=style.RED, markersize=5, label=name)


def plot_equilibria(
    result: Equilibria, special: SpecialPoints, plant: Plant, ax: OptionalAxes
) -> Figure:
    """Draw the output along the branches."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    units, output = units_of(plant), outline_of(plant).output
    _branch(ax, result, special, output)
    ax.set(xlabel=style.label(result.path, units), ylabel=style.label(output, units))
    style.legend_above(ax)
    return figure


_CYCLE_MARKS = {
    "fold of cycles": ("D", ["fold"]),
    "period doubling": ("x", ["doubling"]),
    "torus": ("*", ["torus"]),
    "branch point of cycles": ("v", ["branch point"]),
    "infinite period": ("P", ["circle", "homoclinic"]),
}


def _families(ax: Axes, result: CycleBranches, *curves: np.ndarray) -> None:
    """Draw numbers that each cycle has; only the first line of each style gets a label."""
    breaks = np.flatnonzero(np.diff(result.branch)) + 1
    x = np.insert(result.values, breaks, np.nan)
    unstable = ~result.stable
    reach = unstable | np.r_[unstable[1:], False] | np.r_[False, unstable[:-1]]
    for i, y in enumerate(curves):
        for shown, line, colour, name in (
            (reach, "--", style.BLUE, "unstable cycle"),
            (result.stable, "-", style.GREEN, "stable cycle"),
        ):
            if shown.any():
                heights = np.insert(np.where(shown, y, np.nan), breaks, np.nan)
                ax.plot(x, heights, line, color=colour, linewidth=1.2, label="" if i else name)
        for name, (marker, kinds) in _CYCLE_MARKS.items():
            if (at := np.isin(result.kinds, kinds)).any():
                label = "" if i else name
                ax.plot(result.values[at], y[at], marker, color=style.PURPLE, ms=4, label=label)


def plot_cycles(
    result: CycleBranches, special: SpecialPoints, plant: Plant, ax: OptionalAxes
) -> Figure:
    """Draw the equilibria with each cycle's least and greatest output, and below the periods."""
    figure, axes = style.panels(ax, 2)
    units, output = units_of(plant), outline_of(plant).output
    if result.equilibria:
        _branch(axes[0], result.equilibria, special, output)
    _families(axes[0], result, result.high, result.low)
    axes[0].set(ylabel=style.label(output, units))
    if axes[0].get_legend_handles_labels()[0]:
        style.legend_above(axes[0], columns=4)
    for panel in axes[1:]:
        _families(panel, result, result.periods)
        panel.set(ylabel=style.label("t", units, "period"), yscale=style.scale(result.periods))
    axes[-1].set(xlabel=style.label(result.path, units))
    return figure


def plot_fast_slow(
    burst: Run,
    name: str,
    branch: Equilibria,
    special: SpecialPoints,
    cycles: CycleBranches | np.ndarray | None,
    nullcline: Sequence[np.ndarray],
    ax: OptionalAxes,
) -> Figure:
    """Draw the fast subsystem's diagram with the burst over it: whole, and close up.

    The ``cycles`` may be the stable ones alone, as the rows values, high and low.
    """
    figure, axes = style.panels(ax, 2, stacked=False)
    output, slow = outline_of(burst.system).output, burst[name]
    for panel in axes:
        panel.plot(slow, burst[output], color=style.SKY, linewidth=0.6, label="burst")
        _branch(panel, branch, special, output)
        if isinstance(cycles, np.ndarray):
            panel.plot(cycles[0], cycles[1], color=style.GREEN, label="cycle")
            panel.plot(cycles[0], cycles[2], color=style.GREEN)
        elif cycles is not None:
            _families(panel, cycles, cycles.high, cycles.low)
        panel.set_xlim(branch.values.min(), branch.values.max())
        panel.set_ylim(panel.get_ylim())
        panel.plot(*nullcline, "--", color=style.ORANGE, linewidth=1, label="nullcline")
        panel.set(xlabel=style.label(name, burst.units), ylabel=style.label(output, burst.units))
    axes[0].legend(fontsize="x-small", ncols=2, frameon=False, loc="lower left")
    for panel in axes[1:]:
        margin = np.ptp(slow) / 2 or np.ptp(branch.values) / 20
        panel.set_xlim(slow.min() - margin, slow.max() + margin)
    return figure


def plot_portrait(
    values: list[np.ndarray], names: list[str], units: Mapping[str, str], ax: OptionalAxes
) -> Figure:
    """Draw a trajectory in two or three dimensions."""
    if ax is None and len(names) == 3:
        ax = plt.figure(figsize=(5.5, 5), layout="constrained").add_subplot(projection="3d")
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    if hasattr(ax, "set_zlabel") != (len(names) == 3):
        raise ValueError('Three signals need axes with projection="3d", and two need plain ones.')
    ax.plot(*values, color=style.BLUE, linewidth=0.5)
    labels = (style.label(name, units) for name in names)
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    return figure


def plot_sync_portrait(
    run: Run,
    before: list[list[np.ndarray]],
    after: list[list[np.ndarray]],
    gain: float,
    ax: OptionalAxes,
) -> Figure:
    """Draw plant against reference, from each node's two curves before and after switch-on."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    plant, reference = compared_signals(run.system)
    for curves, colour, width, name in (
        (before, style.ORANGE, 0.5, "before"),
        (after, style.BLUE, 1, "after"),
    ):
        for row, (output, aim) in enumerate(curves):
            label = f"{name} switch-on" if row == 0 else None
            ax.plot(gain * aim, output, color=colour, linewidth=width, label=label)
    across = style.label(reference, run.units, None if gain == 1 else f"{gain:g} × {reference}")
    ax.set(xlabel=across, ylabel=style.label(plant, run.units))
    style.legend_above(ax)
    return figure
