"""Bursts in spike trains, and whether several neurons fire theirs together.

The method is from Corson, Balev and Aziz-Alaoui, "Detection of synchronization phenomena in
networks of Hindmarsh-Rose neuronal models".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from neurocontrol.model.parameters import FINITE, NON_NEGATIVE, Parameter
from neurocontrol.studies.tables import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RATIO = Parameter(at_least=1)


@dataclass(frozen=True, eq=False, repr=False)
class Bursts(Printed):
    """The bursts of one train; ``len`` counts them. The first and last may be cut short.

    Attributes
    ----------
    starts, ends, sizes : array
        Each burst's first and last spike, and its number of spikes.
    ratio : float
        The shortest of the long intervals over the longest of the short ones. It is near 1 for
        tonic firing, and NaN with fewer than three spikes.
    """

    starts: np.ndarray
    ends: np.ndarray
    sizes: np.ndarray
    ratio: float
    _spikes: np.ndarray

    def __len__(self) -> int:
        return len(self.starts)

    def plot(self, *, ax: Any = None) -> "Figure":
        """Plot the spikes and bursts, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.networks import plot_bursts

        return plot_bursts([self], np.empty((0, 1)), ax)

    def __str__(self) -> str:
        count = f"{len(self._spikes):,} spikes"
        if not len(self):
            why = (
                "too few to tell" if math.isnan(self.ratio) else f"interval ratio {self.ratio:.3g}"
            )
            return f"{count}, and no bursts ({why})"
        sizes = f"{self.sizes.min()} to {self.sizes.max()}"
        return f"{count} in {len(self):,} bursts of {sizes} (interval ratio {self.ratio:.3g})"


@dataclass(frozen=True, eq=False, repr=False)
class BurstSynchrony(Printed):
    """Whether all neurons burst, and start their bursts together.

    Attributes
    ----------
    ratio : float
        The least interval ratio among the neurons.
    matched : float
        The share of all bursts that belong to a group: one of each neuron, all mutually nearest.
    span : float
        The mean time from a group's first start to its last; infinite if there is no group.
    synchronized : bool or None
        Whether all three meet their limits. None means undefined, and then the figures are NaN.
    reason : str
        The verdict in words.
    groups : array
        The starts, as (group, neuron).
    """

    ratio: float
    matched: float
    span: float
    synchronized: bool | None
    reason: str
    groups: np.ndarray
    _bursts: list[Bursts]

    def plot(self, *, ax: Any = None) -> "Figure":
        """Plot a raster with the bursts and groups, into ``ax`` if given."""
        from neurocontrol.plotting.networks import plot_bursts

        return plot_bursts(self._bursts, self.groups, ax)

    def __str__(self) -> str:
        figures = f"\nratio {self.ratio:.4g}, matched {self.matched:.3f}, span {self.span:.4g}"
        return self.reason + figures * (self.synchronized is not None)


def two_means(intervals: np.ndarray) -> tuple[float, float]:
    """Return the values either side of the split with the least summed squared deviation."""
    ordered = np.sort(intervals)
    sizes = np.arange(1, len(ordered))
    # That split has the largest variance between its two groups.
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (sizes * sizes[::-1])
    split = int(between.argmax())
    return float(ordered[split]), float(ordered[split + 1])


def _train(times: Any, name: str) -> np.ndarray:
    try:
        train = np.array(times, dtype=float)
    except (TypeError, ValueError):
        train = np.array(np.nan)
    if train.ndim != 1 or not np.isfinite(train).all():
        raise ValueError(f"{name} must be a list of finite spike times.")
    if np.any(np.diff(train) <= 0):
        raise ValueError(
            f"{name} must hold rising spike times, and not a sampled voltage: see spike_times."
        )
    return train


def _split(train: np.ndarray, min_ratio: float) -> Bursts:
    first, ratio = np.empty(0, int), math.nan
    if len(train) >= 3:
        short, long = two_means(np.diff(train))
        ratio = long / short
        if ratio >= min_ratio:
            first = np.r_[0, np.flatnonzero(np.diff(train) >= long) + 1]
    last = np.r_[first[1:], len(train)][: len(first)] - 1
    return Bursts(train[first], train[last], last - first + 1, ratio, train)


def bursts(spike_times: Any, *, min_ratio: float = 2.0) -> Bursts:
    """Split one spike train at its long intervals, which exact two-means clustering picks.

    Parameters
    ----------
    spike_times : array
        In order.
    min_ratio : float, optional
        If long and short intervals differ by less than this factor, there are no bursts.

    Examples
    --------
    >>> nc.analysis.bursts([0, 1, 2, 20, 21, 40, 41, 42]).sizes
    array([3, 2, 3])
    """
    return _split(_train(spike_times, "spike_times"), _RATIO.number(min_ratio, "min_ratio"))


def matching(starts: Sequence[np.ndarray]) -> np.ndarray:
    """Return, as (group, neuron), the starts that are all each other's nearest.

    That is so if the whole group lies in the stretch of time nearest to each member, which takes
    one pass over the neurons and not one over their pairs.
    """
    if not all(map(len, starts)):
        return np.empty((0, len(starts)))
    members, after, until = [], -np.inf, np.inf
    for own in starts:
        borders = np.r_[-np.inf, (own[1:] + own[:-1]) / 2, np.inf]
        nearest = np.searchsorted(borders, starts[0]) - 1
        members.append(own[nearest])
        after, until = np.maximum(after, borders[nearest]), np.minimum(until, borders[nearest + 1])
    groups = np.transpose(members)
    return groups[(groups.min(axis=1) > after) & (groups.max(axis=1) <= until)]


def burst_synchrony(
    spike_trains: Sequence[Any],
    *,
    transient: float | None = None,
    min_ratio: float = 2.0,
    min_matched: float = 0.95,
    max_span: float = 30.0,
) -> BurstSynchrony:
    """Test whether neurons start their bursts together.

    Parameters
    ----------
    spike_trains : list of array
        Each neuron's spike times, such as ``run.spikes``.
    transient : float, optional
        Spikes before this time are left out.
    min_ratio, min_matched, max_span : float, optional
        The limits for ``ratio``, ``matched`` and ``span``. The span is a time, and its default
        suits Hindmarsh–Rose.

    Returns
    -------
    BurstSynchrony
    """
    start = -math.inf if transient is None else FINITE.number(transient, "transient")
    min_ratio, max_span = (
        _RATIO.number(min_ratio, "min_ratio"),
        NON_NEGATIVE.number(max_span, "max_span"),
    )
    min_matched = Parameter(at_least=0, at_most=1).number(min_matched, "min_matched")
    trains = [_train(train, f"spike_trains[{i}]") for i, train in enumerate(spike_trains)]
    split = [_split(train[train >= start], 1.0) for train in trains]
    shown = [_split(each._spikes, min_ratio) for each in split]
    quiet = [str(i) for i, each in enumerate(split) if math.isnan(each.ratio)]
    if quiet or len(trains) < 2:
        why = (
            f"fewer than three spikes in the trains {', '.join(quiet[:10])}"
            if quiet
            else "fewer than two trains"
        )
        nothing = np.empty((0, len(trains)))
        return BurstSynchrony(
            math.nan, math.nan, math.nan, None, f"undefined: {why}", nothing, shown
        )

    # A train's first burst may have begun earlier, so only those after a pause have a known start.
    starts = [each.starts[1:] for each in split]
    groups, everything = matching(starts), np.concatenate(starts)
    # A burst at an edge of the window is not held against synchrony: its partners may lie outside.
    first, last = max(each.starts[0] for each in split), max(each.ends[-1] for each in split)
    outside = (everything < groups.min(initial=math.inf)) & (everything <= first + max_span)
    outside |= (everything > groups.max(initial=-math.inf)) & (everything >= last - max_span)
    ratio = min(each.ratio for each in split)
    matched = groups.size / max(int(np.sum(~outside)), 1)
    span = float(np.ptp(groups, axis=1).mean()) if len(groups) else math.inf
    failures = {
        "a neuron fires tonically": ratio < min_ratio,
        "too few bursts are matched": matched < min_matched,
        "the bursts start too far apart": span > max_span,
    }
    failed = [reason for reason, fails in failures.items() if fails]
    reason = f"not synchronised: {'; '.join(failed)}" if failed else "synchronised"
    return BurstSynchrony(ratio, matched, span, not failed, reason, groups, shown)
