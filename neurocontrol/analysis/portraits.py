"""Signals against each other."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from neurocontrol.model.components.plant import neuron_of
from neurocontrol.model.networks.network import network_of
from neurocontrol.model.system import is_controlled, outline_of
from neurocontrol.studies.run import Run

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
    return plot_portrait(run, list(signals), transient, ax)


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
    return plot_sync_portrait(run, transient, ax)


def _require_run(run: object, tool: str) -> None:
    if not isinstance(run, Run):
        cure = "study.replay(trial)" if hasattr(run, "replay") else "nc.simulate(system, duration)"
        raise TypeError(f"{tool} draws a Run, not {type(run).__name__}: pass {cure}.")
