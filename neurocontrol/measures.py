"""Numbers of your own for each trial of a study: ``measure={"peak": nc.measures.Max("V")}``.

These are computed while the solver runs, from its own steps, so nothing is recorded. Any Python
function of a `Run` is a measure too. The times are on the run's clock, whenever control begins.
"""

from dataclasses import KW_ONLY, dataclass

from neurocontrol.model.values.parameters import FINITE, NON_NEGATIVE

__all__ = ["Final", "FirstSpike", "Integral", "Max", "Mean", "Min", "SpikeCount", "Std"]


@dataclass(frozen=True)
class Measure:
    """The base of the built-in measures."""

    def __post_init__(self) -> None:
        owner, fields = type(self).__name__, vars(self)
        if not isinstance(fields.get("signal", ""), str):
            raise TypeError(
                f'{owner} needs the name of a signal, as in {owner}("e"), not {fields["signal"]!r}.'
            )
        if "start" in fields:
            fields["start"] = NON_NEGATIVE.number(fields["start"], f"{owner}.start")
        if fields.get("threshold") is not None:
            fields["threshold"] = FINITE.number(fields["threshold"], f"{owner}.threshold")


@dataclass(frozen=True)
class Final(Measure):
    """A signal's value at the end of the run; in a network, the mean over the nodes.

    Parameters
    ----------
    signal : str
        Its name in a `Run`, such as "e" or "plant.V".

    Examples
    --------
    >>> from neurocontrol.plants import LeakyIntegrateAndFire
    >>> measure = {"end": nc.measures.Final("V")}
    >>> nc.sweep(LeakyIntegrateAndFire(), 200, {"I": [5, 10]}, measure=measure)["end"].round(3)
    array([[-60.],
           [-55.]])
    """

    signal: str


@dataclass(frozen=True)
class OfSignal(Measure):
    """A measure of one signal, from ``start`` to the end of the run."""

    signal: str
    _: KW_ONLY
    start: float = 0.0


class Mean(OfSignal):
    """The mean of ``signal`` over the time from ``start``; in a network, also over the nodes."""


class Std(OfSignal):
    """The standard deviation of ``signal`` over the time from ``start``.

    In a network it is the root of the mean of the nodes' variances.
    """


class Max(OfSignal):
    """The greatest value of ``signal`` from ``start``; in a network, in any node."""


class Min(OfSignal):
    """The least value of ``signal`` from ``start``; in a network, in any node."""


class Integral(OfSignal):
    """The integral of ``signal`` from ``start``; in a network, the mean over the nodes."""


@dataclass(frozen=True, kw_only=True, repr=False)
class OfSpikes(Measure):
    """A measure of those of ``run.spikes`` that come at or after ``start``.

    A ``threshold`` takes the place of the plant's ``spike_threshold``.
    """

    start: float = 0.0
    threshold: float | None = None

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"


class SpikeCount(OfSpikes):
    """How many of ``run.spikes`` come at or after ``start``; in a network, the mean of a node.

    With a ``threshold``, a spike is an excursion of the output above it.
    """


class FirstSpike(OfSpikes):
    """The time of the first spike at or after ``start``, or ``inf``; in a network, in any node.

    With a ``threshold``, a spike is an excursion of the output above it, timed at its peak.
    """
