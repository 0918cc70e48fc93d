"""Figures of networks: signals by node, rasters, clusters and weights."""

from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from neurocontrol.errors import listed
from neurocontrol.model.system import is_controlled, outline_of
from neurocontrol.plotting import style
from neurocontrol.plotting.inputs import inputs_of, mark_limits
from neurocontrol.plotting.protocols import Run
from neurocontrol.plotting.style import OptionalAxes

_MOST_LINES, _MOST_LABELS, _MOST_TICKED_ROWS, _MOST_WEIGHTS = len(style.COLOURS), 20, 100, 200
_MESH_ROWS, _MESH_COLUMNS = 600, 3000  # about what a figure has pixels for


def _raster(ax: Axes, trains: Sequence[np.ndarray], size: float = 0.6) -> None:
    rows = np.repeat(np.arange(len(trains)), list(map(len, trains)))
    times = np.concatenate([[], *trains])
    if len(trains) > _MOST_TICKED_ROWS:
        ax.plot(times, rows, ",", color="black", rasterized=True)
    else:
        ax.vlines(times, rows - size / 2, rows + size / 2, color="black", linewidth=0.5)
    ax.set(ylabel="node", ylim=(-0.6, len(trains) - 0.4))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _signal(ax: Axes, run: Run, name: str) -> None:
    values, label = np.atleast_2d(run[name]), style.label(name, run.units)
    if outline_of(run.system).is_common and run[name].ndim == 1:
        is_input = name in inputs_of(run)
        ax.plot(run.t, run[name], color=style.GREEN if is_input else style.BLUE, linewidth=0.8)
        if is_input:
            mark_limits(ax, run, name)
        ax.set_ylabel(style.label(name, run.units, "e of the mean") if name == "e" else label)
    elif name == "e":
        size = np.abs(values)
        ax.plot(run.t, size.max(axis=0), color=style.RED, linewidth=0.7, label="worst node")
        ax.plot(run.t, np.median(size, axis=0), color=style.BLUE, linewidth=0.7, label="median")
        ax.axhline(run.metrics.band, color=style.GREY, linestyle="--", linewidth=0.8, label="band")
        ax.set(yscale="log", ylabel=style.label("e", run.units, "|e|"))
        style.legend_above(ax)
    elif len(values) <= _MOST_LINES:
        for row, node, colour in zip(values, run.nodes, style.COLOURS, strict=False):
            ax.plot(run.t, row, color=colour, linewidth=0.7, label=style.text(node))
        if is_controlled(run.system) and name in inputs_of(run):
            mark_limits(ax, run, name)
        ax.set_ylabel(label)
        if len(values) > 1:
            style.legend_above(ax)
    else:
        every = max(1, len(run.t) // _MESH_COLUMNS)
        rows = np.arange(len(values))[:: max(1, len(values) // _MESH_ROWS)]
        mesh = ax.pcolormesh(run.t[::every], rows, values[rows, ::every], rasterized=True)
        ax.figure.colorbar(mesh, cax=ax.inset_axes((1.01, 0, 0.015, 1)), label=label)
        ax.set_ylabel("node")


def plot_network_run(
    run: Run, signals: Sequence[str] | None, switch_on: float, ax: OptionalAxes
) -> Figure:
    """Draw the chosen signals; by default the spikes, then the output or else e and inputs."""
    is_loop = is_controlled(run.system)
    output = outline_of(run.system).output
    usual = ["e", *inputs_of(run)] if is_loop else [output] if output in run else list(run)[:1]
    names: list[str | None] = list(listed(signals or [], "signals"))
    names = names or [None, *(name for name in usual if name in run and len(run.t) > 1)]
    figure, axes = style.panels(ax, len(names))
    for name, panel in zip(names, axes, strict=False):
        if name is None:
            _raster(panel, run.spikes)
        else:
            _signal(panel, run, name)
    style.mark_switch_on(axes, switch_on if is_loop else 0)
    axes[-1].set_xlabel(style.label("t", run.units, "time"))
    return figure


def plot_bursts(
    trains: Sequence[np.ndarray],
    bursts: Sequence[tuple[np.ndarray, np.ndarray]],
    groups: np.ndarray,
    ax: OptionalAxes,
    labels: Sequence[Hashable] = (),
) -> Figure:
    """Draw spikes, a bar under each burst (starts, ends), and a stripe across each group."""
    figure, (ax,) = style.panels(ax, 1)
    _raster(ax, trains, 0.4)
    named = range(0, len(labels), 1 + len(labels) // _MOST_LABELS)
    if labels:
        ax.set_yticks(named, [style.text(labels[row]) for row in named])
    rows = np.repeat(np.arange(len(bursts)), [len(starts) for starts, _ in bursts]) - 0.3
    starts, ends = np.hstack([np.empty((2, 0)), *map(np.array, bursts)])
    ax.hlines(rows, starts, ends, color=style.BLUE, linewidth=2, label="burst")
    for i, group in enumerate(groups):
        ax.axvspan(
            group.min(), group.max(), color=style.ORANGE, alpha=0.5, label="" if i else "group"
        )
    ax.set_xlabel("time")
    style.legend_above(ax)
    return figure


def plot_clusters(
    groups: Sequence[Sequence[Hashable]],
    labels: np.ndarray,
    band: float,
    run: Run,
    ax: OptionalAxes,
) -> Figure:
    """Draw the distance between the highest and lowest output: of all, and in each large group."""
    figure, (ax,) = style.panels(ax, 1)
    outputs = run[outline_of(run.system).output]
    ax.plot(run.t, np.ptp(outputs, axis=0), color=style.GREY, linewidth=0.5, label="all nodes")
    for i, (group, colour) in enumerate(zip(groups, style.COLOURS[:4], strict=False)):
        if len(group) > 1:
            name = ", ".join(map(str, group)) if len(group) < 5 else f"{len(group)} nodes"
            width = np.ptp(outputs[labels == i], axis=0)
            ax.plot(run.t, width, color=colour, linewidth=0.6, label=style.text(name))
    ax.axhline(band, color="black", linestyle="--", linewidth=0.8, label="band")
    ax.set(xlabel=style.label("t", run.units, "time"), ylabel="width", yscale="log")
    style.legend_above(ax)
    return figure


def plot_weights(t: np.ndarray, values: np.ndarray, duration: float, ax: OptionalAxes) -> Figure:
    """Draw each weight, or an even selection, against time."""
    figure, (ax,) = style.panels(ax, 1)
    values = values[:: max(1, len(values) // _MOST_WEIGHTS)]
    steps = np.column_stack([values, values[:, -1]]).T
    ax.step(np.r_[t, duration], steps, where="post", color=style.BLUE, alpha=0.5)
    ax.set(xlabel="time", ylabel="weight")
    return figure
