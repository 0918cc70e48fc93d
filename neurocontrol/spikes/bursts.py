"""Burst detection by interspike intervals, and burst synchrony by the matching of bursts.

The method is from Corson, Balev and Aziz-Alaoui, "Detection of synchronization phenomena in
networks of Hindmarsh-Rose neuronal models".
"""

import functools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.model.values.parameters import FINITE, NON_NEGATIVE, Parameter
from neurocontrol.model.values.quantities import has_units
from neurocontrol.spikes import detection
from neurocontrol.spikes.burst_gaps import Gap, burst_gap, stretches, two_means
from neurocontrol.spikes.neo_objects import in_unit, is_signal, time_beside
from neurocontrol.summaries import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

_RATIO = Parameter(at_least=1)
_SPAN = 30.0  # the default limit, which suits Hindmarsh–Rose
_SPAN_SHARE = 0.25  # of the time between bursts: starts further apart are nearer to antiphase


@dataclass(frozen=True, eq=False, repr=False)
class Bursts(Printed):
    """The bursts of one train; ``len`` counts them. The first and last may be cut short.

    Attributes
    ----------
    starts, ends, sizes : array
        Each burst's first and last spike, and its number of spikes, which is two or more.
    lone : array
        The spikes that belong to no burst: all of them, in a train without bursts.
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

    @functools.cached_property
    def lone(self) -> np.ndarray:
        """The times of the spikes that belong to no burst."""
        begun = np.searchsorted(self.starts, self._spikes, side="right")
        return self._spikes[begun == np.searchsorted(self.ends, self._spikes)]

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot the spikes and bursts, into ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.network_figures import plot_bursts

        return plot_bursts([self._spikes], [(self.starts, self.ends)], np.empty((0, 1)), ax)

    def __str__(self) -> str:
        count = f"{len(self._spikes):,} spikes"
        if not len(self):
            why = (
                "too few to tell" if math.isnan(self.ratio) else f"interval ratio {self.ratio:.3g}"
            )
            return f"{count}, and no bursts ({why})"
        sizes = f"{self.sizes.min()} to {self.sizes.max()}"
        found = f"{self.sizes.sum():,} spikes in {len(self):,} bursts of {sizes}"
        lone = f", and {len(self.lone):,} lone" if len(self.lone) else ""
        return f"{found}{lone} (interval ratio {self.ratio:.3g})"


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
        The starts, as (group, neuron), with the neurons in the order given.
    """

    ratio: float
    matched: float
    span: float
    synchronized: bool | None
    reason: str
    groups: np.ndarray
    _bursts: list[Bursts]
    _labels: tuple[Hashable, ...] = field(default=(), kw_only=True)

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot a raster with the bursts and groups, into ``ax`` if given."""
        from neurocontrol.plotting.network_figures import plot_bursts

        spans = [(each.starts, each.ends) for each in self._bursts]
        return plot_bursts(list(map(spikes_of, self._bursts)), spans, self.groups, ax, self._labels)

    def __str__(self) -> str:
        figures = f"\nratio {self.ratio:.4g}, matched {self.matched:.3f}, span {self.span:.4g}"
        return self.reason + figures * (self.synchronized is not None)


def _train(times: ArrayLike, name: str) -> np.ndarray:
    if is_signal(times):
        return detection.spike_times(times)
    if has_units(times):
        times = in_unit(times, "ms", name)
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


def _cut(train: np.ndarray, gap: Gap) -> Bursts:
    first, sizes = stretches(np.diff(train), gap.long)
    first, sizes = first[sizes > 1], sizes[sizes > 1]
    return Bursts(train[first], train[first + sizes - 1], sizes, gap.ratio, train)


def _split(train: np.ndarray, min_ratio: float) -> Bursts:
    ratio = math.nan
    if len(train) >= 3:
        if gap := burst_gap(np.diff(train), min_ratio):
            return _cut(train, gap)
        ratio = two_means(np.diff(train)).ratio
    return Bursts(np.empty(0), np.empty(0), np.empty(0, int), ratio, train)


def bursts(spike_times: ArrayLike, *, min_ratio: float = 2.0) -> Bursts:
    """Split one spike train at its long intervals.

    The long intervals may vary widely, and may include pauses. A spike by itself is no burst, and
    nor is regular firing that pauses once or changes its rate.

    Parameters
    ----------
    spike_times : array
        In order. A spike train of neo is taken in ms. Of a `Trace` or a signal of neo, the spikes
        are found first.
    min_ratio : float, optional
        If long and short intervals differ by less than this factor, there are no bursts.

    Examples
    --------
    >>> nc.analysis.bursts([0, 1, 2, 20, 21, 40, 41, 42]).sizes
    array([3, 2, 3])
    >>> nc.analysis.bursts([0, 1, 2, 20, 40, 41]).lone
    array([20.])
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
    spike_trains: Iterable[ArrayLike] | Mapping[Any, ArrayLike],
    *,
    transient: float | None = None,
    min_ratio: float = 2.0,
    min_matched: float = 0.95,
    max_span: float | None = None,
) -> BurstSynchrony:
    """Test whether neurons start their bursts together.

    Parameters
    ----------
    spike_trains : list, dict or Series of array
        Each neuron's spike times, such as ``run.spikes``. Labels name the neurons in the verdict
        and the plot.
    transient : float, optional
        Spikes before this time are left out.
    min_ratio, min_matched, max_span : float, optional
        The limits for ``ratio``, ``matched`` and ``span``. The span is a time, and its default
        of 30 suits Hindmarsh–Rose; that default is cut to a quarter of the time between bursts.

    Returns
    -------
    BurstSynchrony
    """
    named = list(spike_trains.items()) if hasattr(spike_trains, "items") else []
    labels, named = tuple(label for label, _ in named), named or list(enumerate(spike_trains))
    given = [train for _, train in named]
    transient = time_beside(given, transient, "transient")
    max_span = time_beside(given, max_span, "max_span")
    start = -math.inf if transient is None else FINITE.number(transient, "transient")
    min_ratio = _RATIO.number(min_ratio, "min_ratio")
    max_span = None if max_span is None else NON_NEGATIVE.number(max_span, "max_span")
    min_matched = Parameter(at_least=0, at_most=1).number(min_matched, "min_matched")
    trains = [_train(train, f"spike_trains[{label!r}]") for label, train in named]
    trains = [train[train >= start] for train in trains]
    shown = [_split(train, min_ratio) for train in trains]
    quiet = [str(label) for (label, _), train in zip(named, trains, strict=True) if len(train) < 3]
    if quiet or len(trains) < 2:
        why = (
            f"fewer than three spikes in the trains {', '.join(quiet[:10])}"
            if quiet
            else "fewer than two trains"
        )
        nothing = np.empty((0, len(trains)))
        return BurstSynchrony(
            math.nan, math.nan, math.nan, None, f"undefined: {why}", nothing, shown, _labels=labels
        )

    # A train without bursts is cut at its longer intervals all the same, to give the figures.
    split = [
        each if len(each) else _cut(train, two_means(np.diff(train)))
        for each, train in zip(shown, trains, strict=True)
    ]
    # A burst that opens its train may have begun earlier, so its start is not known.
    starts = [
        each.starts[each.starts > train[0]] for each, train in zip(split, trains, strict=True)
    ]
    groups, everything = matching(starts), np.concatenate(starts)
    if max_span is None:
        periods = np.concatenate([np.diff(each.starts) for each in shown])
        max_span = min(_SPAN, _SPAN_SHARE * float(np.median(periods))) if len(periods) else _SPAN
    # A burst at an edge of the window is not held against synchrony: its partners may lie outside.
    first, last = max(train[0] for train in trains), max(train[-1] for train in trains)
    outside = (everything < groups.min(initial=math.inf)) & (everything <= first + max_span)
    outside |= (everything > groups.max(initial=-math.inf)) & (everything >= last - max_span)
    ratio = min(each.ratio for each in split)
    matched = groups.size / max(int(np.sum(~outside)), 1)
    span = float(np.ptp(groups, axis=1).mean()) if len(groups) else math.inf
    failures = {
        "a neuron fires tonically": min(map(len, shown)) < 2,
        "too few bursts are matched": matched < min_matched,
        "the bursts start too far apart": span > max_span,
    }
    failed = [reason for reason, fails in failures.items() if fails]
    reason = f"not synchronised: {'; '.join(failed)}" if failed else "synchronised"
    return BurstSynchrony(ratio, matched, span, not failed, reason, groups, shown, _labels=labels)


def spikes_of(found: Bursts) -> np.ndarray:
    """Return the whole train in which some bursts were found."""
    return found._spikes
