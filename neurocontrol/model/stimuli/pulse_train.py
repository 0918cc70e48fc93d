"""A periodic train of rectangular pulses."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from neurocontrol.errors import whole_number
from neurocontrol.model.stimuli.signals import PulseRow, Signal, pulses_of, terms_in
from neurocontrol.model.values.immutable import Record, join
from neurocontrol.model.values.parameters import parameter
from neurocontrol.symbolic.evaluation import pulse_sum
from neurocontrol.symbolic.tracing import Traced

_KNOTTED = 100  # the pulses whose edges stand for all of them
_ROUNDING = 1e-12  # pulses that fill their period may pass it by this share


class PulseTrain(Signal):
    """A pulse of height ``amplitude`` at ``start``, and again after every ``period``.

    No solver steps over a pulse, however short it is.

    Parameters
    ----------
    amplitude : float
        The height.
    period, width : float
        The time from one pulse to the next, and how long each lasts.
    start : float, optional
        When the first begins.
    count : int, optional
        How many there are. The default is no end.
    gap : float, optional
        Makes the train biphasic: this long after it ends, each pulse is followed by its negative.

    Examples
    --------
    >>> nc.PulseTrain(2, period=10, width=1, gap=0.5)([0.5, 1.2, 2, 5, 10])
    array([ 2.,  0., -2.,  0.,  2.])
    """

    _positional = 3

    amplitude: float
    period: float = parameter(above=0)
    width: float = parameter(above=0)
    start: float = 0.0
    count: float | None = parameter(None, at_least=0)
    gap: float | None = parameter(None, at_least=0)

    if TYPE_CHECKING:

        def __init__(
            self,
            amplitude: float,
            period: float,
            width: float,
            *,
            start: float = 0.0,
            count: int | None = None,
            gap: float | None = None,
        ) -> None: ...

    def _validate(self) -> None:
        if self.count is not None:
            whole_number(self.count, "PulseTrain.count")
        if self.gap is None and self.width > self.period * (1 + _ROUNDING):
            raise ValueError(
                f"PulseTrain.width = {self.width:g} is longer than its period, {self.period:g}: "
                "shorten the pulse. The arguments are (amplitude, period, width)."
            )
        if self.gap is not None and 2 * self.width + self.gap > self.period * (1 + _ROUNDING):
            raise ValueError(
                f"PulseTrain's two phases of width {self.width:g} and their gap of {self.gap:g} do "
                f"not fit in its period, {self.period:g}: shorten the width or the gap."
            )
        if self.width < 1e-10 * (abs(self.start) + self.period):
            raise ValueError(
                f"PulseTrain.width = {self.width:g} is lost in round-off: make it at least 1e-10 "
                "times the start and the period."
            )

    def _pulse_row(self) -> PulseRow:
        count, gap = (math.inf if each is None else each for each in (self.count, self.gap))
        return PulseRow(self.amplitude, self.start, self.width, self.period, count, gap)

    def _at(self, t: Any) -> Any:
        return pulse_sum(t, *self._pulse_row())

    def _traced(self, path: str) -> Traced:
        return pulses_of({path: self})

    def _knots(self) -> list[float]:
        edges = [0.0, self.width]
        edges += [] if self.gap is None else [self.width + self.gap, 2 * self.width + self.gap]
        first = max(0, math.floor(-self.start / self.period))
        last = min(first + _KNOTTED, math.inf if self.count is None else self.count)
        pulses = range(first, int(last))
        return [self.start + n * self.period + edge for n in pulses for edge in edges]


def _overfills(path: str, values: Mapping[str, float | np.ndarray]) -> np.ndarray:
    """Tell where a train's pulses pass its period. A value may be (trial,) or (trial, node)."""
    width, period, gap = (
        np.transpose(np.atleast_2d(np.transpose(values.get(join(path, name), np.nan))))
        for name in ("width", "period", "gap")
    )
    taken = np.where(np.isnan(gap), width, 2 * width + gap)
    return np.asarray(taken > period * (1 + _ROUNDING))


def doubtful_trains(neuron: Record, values: Mapping[str, float | np.ndarray]) -> np.ndarray:
    """Tell which nodes have a train that overfills its period, or a count that is not whole."""
    wrong = np.zeros(1, bool)
    for path in terms_in(neuron, PulseTrain):
        is_broken = np.asarray(values.get(join(path, "count"), 0.0)) % 1 != 0
        wrong = wrong | _overfills(path, values).ravel() | is_broken
    return wrong


def check_trains(system: Record, values: Mapping[str, float | np.ndarray]) -> None:
    """Check that the pulses of every train fit in their period, in each trial."""
    for path in terms_in(system, PulseTrain):
        if _overfills(path, values).any():
            raise ValueError(
                f"In some trial the pulses of {path} do not fit in their period: narrow the range "
                "of its width, gap or period."
            )
