"""Signals against time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neurocontrol.errors import listed
from neurocontrol.model.networks.network import network_of
from neurocontrol.model.system import compared_signals, is_controlled, outline_of
from neurocontrol.plotting import style
from neurocontrol.plotting.inputs import inputs_of, mark_limits
from neurocontrol.plotting.network_figures import plot_network_run
from neurocontrol.plotting.protocols import Run
from neurocontrol.plotting.style import OptionalAxes


def plot_run(
    run: Run, signals: Sequence[str] | None, switch_on: float, gain: float, ax: OptionalAxes
) -> Figure:
    """Draw the chosen signals, or an overview."""
    is_loop = is_controlled(run.system)
    if network_of(run.system):
        return plot_network_run(run, signals, switch_on, ax)
    inputs = inputs_of(run) if is_loop else []
    if signals is None and inputs and {"e", *compared_signals(run.system)} <= set(run):
        figure, axes = style.panels(ax, 2 + len(inputs))
        _outputs(run, gain, axes[0])
        if len(axes) > 1:
            _error(run, axes[1])
        for name, panel in zip(inputs, axes[2:], strict=False):
            _input(run, name, panel)
    else:
        first = None if is_loop else outline_of(run.system).output
        usual = sorted(run, key=lambda name: name != first)
        names = list(listed(signals or usual, "signals"))
        values = [run[name] for name in names or ["e"]]
        figure, axes = style.panels(ax, len(names))
        for name, signal, panel in zip(names, values, axes, strict=False):
            panel.plot(run.t, signal, color=style.BLUE, linewidth=0.9)
            panel.set_ylabel(style.label(name, run.units))
    if is_loop:
        style.mark_switch_on(axes, switch_on)
        if signals is None and axes[0].get_legend_handles_labels()[0]:
            style.legend_above(axes[0])
    axes[-1].set_xlabel(style.label("t", run.units, "time"))
    return figure


def _outputs(run: Run, gain: float, ax: Axes) -> None:
    plant, reference = compared_signals(run.system)
    aim = "lagged reference" if reference.startswith("lagged") else "reference"
    aim = aim if gain == 1 else f"{gain:g} × {aim}"
    ax.plot(run.t, gain * run[reference], color=style.ORANGE, linewidth=1.8, label=aim)
    ax.plot(run.t, run[plant], color=style.BLUE, linewidth=0.8, label="plant")
    ax.set_ylabel(style.label(plant, run.units, plant.removeprefix("plant.")))


def _error(run: Run, ax: Axes) -> None:
    size, band = np.abs(run["e"]), run.metrics.band
    ax.axhline(band, color=style.GREY, linestyle="--", linewidth=0.8)
    ax.annotate("band", (1, band), xycoords=ax.get_yaxis_transform(), va="bottom", ha="right")
    ax.plot(run.t, size, color=style.RED, linewidth=0.8)
    ax.set_yscale("log")
    # Zero crossings dip arbitrarily deep, and should not set the scale.
    low = np.quantile(size[size > 0], 0.01) if size.any() else band
    ax.set_ylim(max(min(low, band) / 10, 1e-16 * band), max(size.max(initial=0), band) * 5)
    ax.set_ylabel(style.label("e", run.units, "|e|"))


def _input(run: Run, name: str, ax: Axes) -> None:
    ax.plot(run.t, run[name], color=style.GREEN, linewidth=0.8)
    mark_limits(ax, run, name)
    ax.set_ylabel(style.label(name, run.units))


def plot_lyapunov_history(
    run: Run,
    V: np.ndarray,
    dV: np.ndarray,
    round_off: np.ndarray,
    switch_on: float,
    ax: OptionalAxes,
) -> Figure:
    """Draw V, and dV/dt with the instants at which it is positive."""
    figure, axes = style.panels(ax, 2)
    t = run.t
    axes[0].plot(t, V, color=style.BLUE, linewidth=0.9)
    axes[0].set(ylabel="V", yscale="log" if np.any(V > 0) else "linear")
    for panel in axes[1:]:
        rising = (t >= switch_on) & (dV > round_off)
        panel.plot(t, dV, color=style.GREEN, linewidth=0.8)
        panel.plot(t[rising], dV[rising], ".", color=style.RED, ms=2, label="V rises")
        largest = np.abs(dV[np.isfinite(dV)]).max(initial=0) or 1
        panel.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(largest) - 3), linscale=2)
        panel.set_ylabel("dV/dt")
    style.mark_switch_on(axes, switch_on)
    if len(axes) > 1:
        style.legend_above(axes[1])
    axes[-1].set_xlabel(style.label("t", run.units, "time"))
    return figure
