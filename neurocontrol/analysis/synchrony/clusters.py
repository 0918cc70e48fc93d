"""Which neurons of a network are synchronised with which."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.model.networks.network import network_of
from neurocontrol.model.system import outline_of
from neurocontrol.model.values.parameters import POSITIVE
from neurocontrol.studies.run import Run
from neurocontrol.summaries import Printed, table
from neurocontrol.trials.network_metrics import cluster_labels
from neurocontrol.trials.trajectory import run_details

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

_FEWEST_INSTANTS = 10
_TOGETHER = 1e-12  # of the duration: events this close are one


@dataclass(frozen=True, eq=False, repr=False)
class Clusters(Printed):
    """Groups of nodes whose outputs stay within a band of each other until the end.

    Attributes
    ----------
    groups : list of list
        The nodes' names, the largest group first. A lone node is a group of one.
    since : array
        For each group, the first recorded instant from which that holds.
    confirmed : array
        ``since`` plus the ``hold``.
    labels : array
        For each recorded node, the index of its group.
    """

    groups: list[list[Hashable]]
    since: np.ndarray
    confirmed: np.ndarray
    labels: np.ndarray
    band: float
    _run: Run
    _output: str

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the width of each group against time, into ``ax`` if given."""
        from neurocontrol.plotting.network_figures import plot_clusters

        return plot_clusters(self.groups, self.labels, self.band, self._run, ax)

    def __str__(self) -> str:
        rows = [
            (len(group), since, ", ".join(map(str, group[:12])) + (", ..." if group[12:] else ""))
            for group, since in zip(self.groups[:20], self.since, strict=False)
            if len(group) > 1
        ]
        alone = sum(len(group) == 1 for group in self.groups)
        head = (
            f"{len(self.groups):,} groups within {self.band:g}, of which {alone:,} are lone nodes"
        )
        return f"{head}\n{table(('size', 'since', 'nodes'), rows)}" if rows else head


def _last_lone_event(run: Run, rows: np.ndarray, hold: float) -> float:
    """Return when some of these recorded nodes last had an event without the others."""
    last, nodes = -np.inf, run_details(run).extras["recorded"][rows]
    for name, trains in run.events.items():
        if not isinstance(trains, list) or name.startswith("controller."):
            continue
        times = np.sort(np.concatenate([trains[node] for node in nodes]))
        volleys = np.split(times, np.flatnonzero(np.diff(times) > _TOGETHER * run.duration) + 1)
        last = max([last, *(each[-1] for each in volleys if len(each) % len(nodes))])
        if last >= run.duration - hold:
            raise ValueError(
                f"clusters cannot take the event {name!r} here: nodes that agree at the recorded "
                f"instants have it at different times, as late as t = {last:g}, and may be far "
                "apart in between. Compare the times in run.events instead."
            )
    return float(last)


def clusters(run: Run, *, band: float | None = None, hold: float | None = None) -> Clusters:
    """Group a network's nodes by synchrony, at the recorded instants.

    Neurons that rest at the same potential are a group too. A group whose events do not coincide
    is refused, since between one node's reset and another's they are far apart.

    Parameters
    ----------
    run : Run
        Of a network, with its output recorded.
    band : float, optional
        The largest difference within a group. The default is the run's own band.
    hold : float, optional
        For how long before the end it must hold. The default is the last fifth of the run.

    Returns
    -------
    Clusters
    """
    network = network_of(getattr(run, "system", None))
    if network is None or run.diverged:
        raise ValueError("clusters needs a run of a Network that did not diverge.")
    name = outline_of(run.system).output
    outputs, band = run[name], POSITIVE.number(run.metrics.band if band is None else band, "band")
    hold = POSITIVE.number(run.duration / 5 if hold is None else hold, "hold")
    window = outputs[:, np.searchsorted(run.t, run.duration - hold) :]
    if hold > run.duration or window.shape[1] < _FEWEST_INSTANTS:
        raise ValueError(
            f"The last {hold:g} time units must lie within the run and hold at least "
            f"{_FEWEST_INSTANTS} recorded instants: record more, or change the hold."
        )
    # Group on a few instants, then add the ones at which a group turns out too wide.
    instants = set(np.linspace(0, window.shape[1] - 1, 32).astype(int).tolist())
    while True:
        labels = cluster_labels(window[:, sorted(instants)], band)
        members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
        widths = [np.ptp(window[rows], axis=0) for rows in members if len(rows) > 1]
        missed = {int(width.argmax()) for width in widths if width.max() >= band} - instants
        if not missed:
            break
        instants |= missed
    members.sort(key=lambda rows: (-len(rows), rows[0]))
    since, nodes = np.full(len(members), run.t[0]), run.nodes
    for i, rows in enumerate(members):
        labels[rows] = i
        if len(rows) > 1:
            apart = np.flatnonzero(np.ptp(outputs[rows], axis=0) >= band)
            reset = np.searchsorted(run.t, _last_lone_event(run, rows, hold))
            since[i] = run.t[min(max(apart.max(initial=-1) + 1, reset), len(run.t) - 1)]
    groups = [[nodes[row] for row in rows] for rows in members]
    return Clusters(groups, since, since + hold, labels, band, run, name)
