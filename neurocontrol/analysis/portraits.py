"""Phase portraits: signals against each other."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.model.components.plant import neuron_of
from neurocontrol.model.networks.network import network_of
from neurocontrol.model.system import compared_signals, is_controlled, outline_of
from neurocontrol.studies.run import Run
from neurocontrol.trials.trajectory import gain_of, run_details

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels


def phase_portrait(
    run: Run,
    signals: Sequence[str] | None = None,
    *,
    transient: float = 0.0,
    ax: "Panels | None" = None,
) -> "Figure":
    """Plot two or three signals against each other, and return the figure.

    The line breaks at each event, since a reset is no motion.

    Parameters
    ----------
    run : Run
        What to draw.
    signals : list of str, optional
        The default is the plant's first three states.
    transient : float, optional
        The time before which nothing is drawn.
    ax : Axes, optional
        Where to draw; for three signals it needs ``projection="3d"``.
    """
    from neurocontrol.plotting.dynamics_figures import plot_portrait

    _require_run(run, "phase_portrait")
    if signals is None:
        states = {outline_of(run.system).prefix + name for name in neuron_of(run.system).states}
        signals = [name for name in run if name in states][:3]
    if network_of(run.system):
        raise ValueError("A portrait is of one neuron: plot a network's rows yourself.")
    if isinstance(signals, str) or len(signals) not in (2, 3):
        raise ValueError(f"A portrait needs a list of two or three signals, not {signals!r}.")
    names = list(signals)
    return plot_portrait(_broken(run, names, run.t >= transient), names, run.units, ax)


def sync_portrait(run: Run, *, transient: float = 0.0, ax: "Panels | None" = None) -> "Figure":
    """Plot the plant's output against the reference's, before and after switch-on.

    The reference is multiplied by the loop's ``reference_gain`` and taken its ``reference_lag``
    earlier, so synchrony is the diagonal.

    Parameters
    ----------
    run : Run
        Of a closed loop.
    transient, ax : optional
        As for `phase_portrait`.
    """
    from neurocontrol.plotting.dynamics_figures import plot_sync_portrait

    _require_run(run, "sync_portrait")
    if not is_controlled(run.system):
        raise TypeError("sync_portrait needs a run of a ClosedLoop.")
    names, details = list(compared_signals(run.system)), run_details(run)
    rows = range(len(np.atleast_2d(run[names[0]])))
    shown, is_on = run.t >= transient, run.t >= details.switch_on
    before, after = (
        [_broken(run, names, part, row) for row in rows if part.any()]
        for part in (shown & ~is_on, shown & is_on)
    )
    return plot_sync_portrait(run, before, after, gain_of(run), ax)


def _require_run(run: object, tool: str) -> None:
    if not isinstance(run, Run):
        cure = "study.replay(trial)" if hasattr(run, "replay") else "nc.simulate(system, duration)"
        raise TypeError(f"{tool} draws a Run, not {type(run).__name__}: pass {cure}.")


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
