"""Bifurcation diagrams and phase portraits."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurocontrol.analysis.bifurcations.branches import Equilibria, special_points
from neurocontrol.analysis.fast_slow_decomposition import FastSlow
from neurocontrol.analysis.firing_regimes import IntervalDiagram
from neurocontrol.analysis.orbits.diagram import CycleBranches
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.system import System, compared_signals, outline_of
from neurocontrol.model.units import units_of
from neurocontrol.plotting import style
from neurocontrol.proofs.lyapunov.candidate import gain_of
from neurocontrol.studies.run import Run, run_details

if TYPE_CHECKING:
    from neurocontrol.summaries import Panels


def plot_intervals(diagram: IntervalDiagram, system: System, ax: "Panels | None") -> Figure:
    """Draw each interval as a dot."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    kinds = {"periodic": ("period", style.BLUE), "chaos": ("chaos", style.RED)}
    for name, (start, colour) in (kinds | {"undecided": ("undecided", style.GREY)}).items():
        chosen = [i for i, regime in enumerate(diagram.regimes) if regime.startswith(start)]
        if chosen:
            x = np.repeat(diagram.values[chosen], [len(diagram.intervals[i]) for i in chosen])
            y = np.concatenate([diagram.intervals[i] for i in chosen])
            ax.plot(x, y, ".", color=colour, markersize=1, rasterized=True)
            ax.plot([], [], "o", color=colour, label=name)
    units = units_of(system)
    ax.set(
        xlabel=style.label(diagram.path, units),
        ylabel=style.label("t", units, "interspike interval"),
    )
    ax.update_datalim([(diagram.values.min(), 1), (diagram.values.max(), 1)], updatey=False)
    if ax.lines:
        style.legend_above(ax)
    style.mark_on_top(ax, diagram.values[np.array(diagram.regimes) == "diverged"])
    return figure


def _branch(ax: Axes, result: Equilibria, output: str) -> None:
    for number in np.unique(result.branch):
        on = result.branch == number
        x, y, stable = result.values[on], result[output][on], result.stable[on]
        first = number == 0
        ax.plot(x, y, ":", color="black", linewidth=1, label="unstable" * int(first))
        ax.plot(x, np.where(stable, y, np.nan), color="black", label="stable" * int(first))
    for (name, points), marker in zip(special_points(result).items(), "so^", strict=False):
        if len(points):
            ax.plot(points[:, -1], points[:, 0], marker, color=style.RED, markersize=5, label=name)


def plot_equilibria(result: Equilibria, plant: Plant, ax: "Panels | None") -> Figure:
    """Draw the output along the branches."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    units, output = units_of(plant), outline_of(plant).output
    _branch(ax, result, output)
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
                ax.plot(x, heights, line, color=colour, linewidth=1.2, label=name * (i == 0))
        for name, (marker, kinds) in _CYCLE_MARKS.items():
            if (at := np.isin(result.kinds, kinds)).any():
                label = name * (i == 0)
                ax.plot(result.values[at], y[at], marker, color=style.PURPLE, ms=4, label=label)


def plot_cycles(result: CycleBranches, plant: Plant, ax: "Panels | None") -> Figure:
    """Draw the equilibria with each cycle's least and greatest output, and below the periods."""
    figure, axes = style.panels(ax, 2)
    units, output = units_of(plant), outline_of(plant).output
    if result.equilibria:
        _branch(axes[0], result.equilibria, output)
    _families(axes[0], result, result.high, result.low)
    axes[0].set(ylabel=style.label(output, units))
    if axes[0].get_legend_handles_labels()[0]:
        style.legend_above(axes[0], columns=4)
    for panel in axes[1:]:
        _families(panel, result, result.periods)
        panel.set(ylabel=style.label("t", units, "period"), yscale=style.scale(result.periods))
    axes[-1].set(xlabel=style.label(result.path, units))
    return figure


def plot_fast_slow(result: FastSlow, ax: "Panels | None") -> Figure:
    """Draw the fast subsystem's diagram with the burst over it: whole, and close up."""
    figure, axes = style.panels(ax, 2, stacked=False)
    burst, output = result.burst, outline_of(result.burst.system).output
    slow, cycle = burst[result.slow], result.cycle
    for panel in axes:
        panel.plot(slow, burst[output], color=style.SKY, linewidth=0.6, label="burst")
        _branch(panel, result.branch, output)
        if result.cycles is not None:
            _families(panel, result.cycles, result.cycles.high, result.cycles.low)
        elif cycle is not None:
            panel.plot(cycle.values, cycle.high, color=style.GREEN, label="cycle")
            panel.plot(cycle.values, cycle.low, color=style.GREEN)
        panel.set_xlim(result.branch.values.min(), result.branch.values.max())
        panel.set_ylim(panel.get_ylim())
        panel.plot(*result.nullcline, "--", color=style.ORANGE, linewidth=1, label="nullcline")
        panel.set(
            xlabel=style.label(result.slow, burst.units), ylabel=style.label(output, burst.units)
        )
    axes[0].legend(fontsize="x-small", ncols=2, frameon=False, loc="lower left")
    for panel in axes[1:]:
        margin = np.ptp(slow) / 2 or np.ptp(result.branch.values) / 20
        panel.set_xlim(slow.min() - margin, slow.max() + margin)
    return figure


def _broken(run: Run, names: list[str], part: np.ndarray, row: int = 0) -> list[np.ndarray]:
    """Return part of some signals, with a NaN at each event that may make one of them jump."""
    owners = {name.rpartition(".")[0] for name in names}
    node = run_details(run).extras.get("recorded", [0])[row]
    times = [
        each[node] if isinstance(each, list) else each
        for name, each in run.events.items()
        if owners - {"plant", "reference"} or name.rpartition(".")[0] in owners
    ]
    t = run.t[part]
    places = np.unique(np.searchsorted(t, np.concatenate([[], *times])))
    places = places[(places > 0) & (places < len(t))]
    signals = (run[name][row] if run[name].ndim > 1 else run[name] for name in names)
    return [np.insert(signal[part], places, np.nan) for signal in signals]


def plot_portrait(run: Run, names: list[str], transient: float, ax: "Panels | None") -> Figure:
    """Draw a trajectory in two or three dimensions."""
    values = _broken(run, names, run.t >= transient)
    if ax is None and len(names) == 3:
        ax = plt.figure(figsize=(5.5, 5), layout="constrained").add_subplot(projection="3d")
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    if hasattr(ax, "set_zlabel") != (len(names) == 3):
        raise ValueError('Three signals need axes with projection="3d", and two need plain ones.')
    ax.plot(*values, color=style.BLUE, linewidth=0.5)
    labels = (style.label(name, run.units) for name in names)
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    return figure


def plot_sync_portrait(run: Run, transient: float, ax: "Panels | None") -> Figure:
    """Draw plant against reference."""
    figure, (ax,) = style.panels(ax, 1, stacked=False)
    plant, reference = compared_signals(run.system)
    gain = gain_of(run)
    after = run.t >= run_details(run).switch_on
    for part, colour, width, name in (
        (~after, style.ORANGE, 0.5, "before"),
        (after, style.BLUE, 1, "after"),
    ):
        part = part & (run.t >= transient)
        if part.any():
            for row in range(len(np.atleast_2d(run[plant]))):
                aim, output = _broken(run, [reference, plant], part, row)
                label = f"{name} switch-on" if row == 0 else None
                ax.plot(gain * aim, output, color=colour, linewidth=width, label=label)
    across = style.label(reference, run.units, None if gain == 1 else f"{gain:g} × {reference}")
    ax.set(xlabel=across, ylabel=style.label(plant, run.units))
    style.legend_above(ax)
    return figure
