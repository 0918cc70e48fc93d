"""Functions of time that serve as a reference, a disturbance or a plant parameter."""

import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar, overload

import numpy as np
import sympy
from numpy.typing import ArrayLike

from neurocontrol.errors import is_number, warn
from neurocontrol.ir.symbols import TIME, Pulses, Recorded, Sines
from neurocontrol.model.values.immutable import Record, inner_records, join, transformed
from neurocontrol.model.values.parameters import POSITIVE, parameter
from neurocontrol.model.values.quantities import without_unit
from neurocontrol.model.values.static_types import PassesForFloat
from neurocontrol.symbolic.delays import Delayed
from neurocontrol.symbolic.tracing import Traced, expression, symbol

RecordT = TypeVar("RecordT", bound=Record)

# Up to this many terms of a kind, a sum is written out. Beyond, the kernel runs through a list.
_WRITTEN_OUT = 4


class PulseRow(NamedTuple):
    """A step, a pulse or a train, as the numbers of one term of `Pulses`."""

    amplitude: float
    start: float
    width: float = math.inf
    period: float = math.inf
    pulses: float = 1.0
    gap: float = math.inf


class Signal(Record, PassesForFloat):
    """A function of time. Call it for its values; add, subtract and scale it with numbers."""

    _gain: ClassVar[str] = "amplitude"  # the field that scales the whole signal

    @overload
    def __call__(self, t: float) -> float: ...
    @overload
    def __call__(self, t: ArrayLike) -> np.ndarray: ...
    def __call__(self, t: ArrayLike) -> float | np.ndarray:
        t = without_unit(t, "The time", convert_to="ms")
        values = np.asarray(self._at(np.asarray(t, dtype=float)), dtype=float)
        return values if values.ndim else np.float64(values)

    def _at(self, t: Any) -> Any:
        raise NotImplementedError

    def _traced(self, path: str) -> Traced:
        return Traced(expression(symbolic(self, path)._at(Traced(TIME))))

    def _knots(self) -> list[float]:
        """Return the instants between which the signal is linear, sines apart."""
        return []

    def _swing(self) -> float | None:
        """Return how far a signal without knots goes to either side of 0."""
        return None

    def _pulse_row(self) -> PulseRow | None:
        return None

    def _terms(self, path: str = "") -> dict[str, "Signal"]:
        return {path: self}

    def _gains(self, path: str) -> list[str]:
        """Return the paths that scale the signal, if all are scaled alike."""
        return [join(path, self._gain)]

    def _extremes(self) -> tuple[float, float]:
        """Return bounds on the values taken from t = 0 on."""
        terms = self._terms().values()
        knots = np.array([0.0, *(knot for term in terms for knot in term._knots())])
        times = np.maximum(0.0, np.concatenate([knots, np.nextafter(knots, -np.inf)]))
        values = getattr(self, "offset", 0.0) + sum(
            (term(times) for term in terms if term._swing() is None), np.zeros(len(times))
        )
        swing = sum(term._swing() or 0.0 for term in terms)
        return float(values.min() - swing), float(values.max() + swing)

    def __add__(self, other: "Signal | float") -> "Signal":
        if not (is_number(other) or isinstance(other, Signal)):
            return NotImplemented
        parts = [part if isinstance(part, Signal) else Sum((), part) for part in (self, other)]
        terms = [term for part in parts for term in part._terms().values()]
        return Sum(terms, sum(getattr(part, "offset", 0.0) for part in parts))

    def __mul__(self, factor: float) -> "Signal":
        if not is_number(factor):
            return NotImplemented
        return self.replace({self._gain: factor * getattr(self, self._gain)})

    def __radd__(self, other: "Signal | float") -> "Signal":
        return self.__add__(other)

    def __rmul__(self, factor: float) -> "Signal":
        return self.__mul__(factor)

    def __truediv__(self, divisor: float) -> "Signal":
        return self * (1 / divisor)

    def __neg__(self) -> "Signal":
        return self * -1

    def __sub__(self, other: "Signal | float") -> "Signal":
        return self + -other

    def __rsub__(self, other: "Signal | float") -> "Signal":
        return -self + other


def symbolic(record: RecordT, path: str, lag: sympy.Expr = sympy.S.Zero) -> RecordT:
    """Copy a block or signal, with a traced value in place of each number and signal.

    The signals are as they were the time ``lag`` before.
    """

    def leaf(at: str, item: object) -> Any:
        if isinstance(item, Signal):
            return Traced(Delayed(item._traced(at).expr, lag))
        return symbolic(item, at, lag) if isinstance(item, Record) else Traced(symbol(at))

    copy: RecordT = transformed(record, path, leaf)
    return copy


def signals_in(record: Record, path: str = "") -> dict[str, Signal]:
    """Return the outermost signals below a record, by path."""
    found: dict[str, Signal] = {}
    for at, item in inner_records(record, path):
        found |= {at: item} if isinstance(item, Signal) else signals_in(item, at)
    return found


class Step(Signal):
    """0 before ``start``, and ``amplitude`` from then on.

    Parameters
    ----------
    amplitude : float
        The height.
    start : float
        The time of the edge.

    Examples
    --------
    >>> (1 + nc.Step(2, start=5))([0, 5])
    array([1., 3.])
    """

    amplitude: float
    start: float = 0.0

    if TYPE_CHECKING:

        def __init__(self, amplitude: float, start: float = 0.0) -> None: ...

    def _at(self, t: Any) -> Any:
        return np.where(t >= self.start, self.amplitude, 0.0)

    def _knots(self) -> list[float]:
        return [self.start]

    def _pulse_row(self) -> PulseRow:
        return PulseRow(self.amplitude, self.start)


class Pulse(Signal):
    """``amplitude`` from ``start`` until ``start + width``, and 0 elsewhere.

    Parameters
    ----------
    amplitude : float
        The height.
    start, width : float
        When it begins, and how long it lasts. No solver steps over it, however short it is.
    """

    amplitude: float
    start: float
    width: float = parameter(above=0)

    if TYPE_CHECKING:

        def __init__(self, amplitude: float, start: float, width: float) -> None: ...

    def _validate(self) -> None:
        if self.width < 1e-10 * abs(self.start):
            raise ValueError(
                f"Pulse.width = {self.width:g} is lost in round-off at start = {self.start:g}: "
                "make it at least 1e-10 times the start."
            )

    def _at(self, t: Any) -> Any:
        return np.where((t >= self.start) & (t < self.start + self.width), self.amplitude, 0.0)

    def _knots(self) -> list[float]:
        return [self.start, self.start + self.width]

    def _pulse_row(self) -> PulseRow:
        return PulseRow(self.amplitude, self.start, self.width)


class Sine(Signal):
    """``amplitude`` · sin(2π t/``period``).

    Parameters
    ----------
    amplitude : float
        The height of the peaks.
    period : float
        The time between them.
    """

    amplitude: float
    period: float = parameter(above=0)

    if TYPE_CHECKING:

        def __init__(self, amplitude: float, period: float) -> None: ...

    def _at(self, t: Any) -> Any:
        return self.amplitude * np.sin(2 * math.pi * t / self.period)

    def _swing(self) -> float:
        return abs(self.amplitude)


class Trace(Signal):
    """Samples joined by straight lines, holding the first value before and the last one after.

    Parameters
    ----------
    t : array
        Times, in order and in the plant's unit of time. A repeated time makes a jump.
    values : array
        The value at each time.
    scale : float, optional
        A factor on all values.

    Notes
    -----
    Arrays with units, such as neo's, are converted to ms and mV with a warning. Values in any
    other unit keep their numbers, also with a warning.

    Examples
    --------
    >>> nc.Trace([0, 10], [0, 1])([5, 20])
    array([0.5, 1. ])
    """

    _gain = "scale"
    _positional = 2

    t: np.ndarray
    values: np.ndarray
    scale: float = 1.0

    if TYPE_CHECKING:

        def __init__(self, t: ArrayLike, values: ArrayLike, *, scale: float = 1.0) -> None: ...

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        time: str | int | None = None,
        value: str | int | None = None,
        dt: float | None = None,
        *,
        sweep: str | int | None = None,
        channel: str | int | None = None,
        sheet: str | int | None = None,
        units: tuple[str, str] | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> "Trace":
        """Read a recording from a text table, an Axon file (ABF or ATF), NWB or an xlsx workbook.

        A text table keeps its numbers. The other formats come out in ms and mV, and each sweep
        starts at time 0. ABF 2, NWB and xlsx need the extra ``formats``.

        Parameters
        ----------
        path : path
            A file of up to 512 MiB, once unpacked. Its kind is told from its content.
        time, value : str or int, optional
            The columns of a table, by name or by number from 0, if it does not make them plain.
        dt : float, optional
            The sampling interval, for a table without times. It is never converted.
        sweep, channel : str or int, optional
            What to read of an Axon or NWB file, by name or by number from 0. If the file has
            several and you choose none, the error lists them.
        sheet : str or int, optional
            The same for a workbook.
        units : (str, str), optional
            The units to convert to, such as ``("ms", "mV")``, from those that the file declares.
        delimiter, decimal, encoding : str, optional
            They are detected; an error asks for one if the file is ambiguous.
        """
        from neurocontrol.io.recordings.reader import read_recording

        dt = None if dt is None else POSITIVE.number(dt, "dt")
        choices: dict[str, Any] = {"sweep": sweep, "channel": channel, "sheet": sheet}
        of_text: dict[str, Any] = {"delimiter": delimiter, "decimal": decimal, "encoding": encoding}
        return cls(*read_recording(path, time, value, dt, units=units, **choices, **of_text))

    def _accept(self, name: str, value: Any) -> Any:
        if name == "scale":
            return super()._accept(name, value)
        if np.ma.isMaskedArray(value) and np.ma.is_masked(value):
            warn(f"The mask of Trace.{name} has no effect: remove those samples, or fill them.")
        value = without_unit(value, f"Trace.{name}", convert_to="ms" if name == "t" else "mV")
        try:
            array = np.array(value, dtype=float)
        except (TypeError, ValueError) as error:
            raise TypeError(f"Trace.{name} must be a sequence of numbers: {error}.") from None
        if array.ndim != 1 or not array.size:
            raise ValueError(f"Trace.{name} must be one row of numbers, not shape {array.shape}.")
        if not np.isfinite(array).all():
            index = np.isfinite(array).argmin()
            raise ValueError(f"Trace.{name}[{index}] is {array[index]}: remove that sample.")
        array.flags.writeable = False
        return array

    def _validate(self) -> None:
        if len(self.t) != len(self.values):
            raise ValueError(
                f"Trace has {len(self.t)} times but {len(self.values)} values: give one for each."
            )
        if (backwards := self.t[1:] < self.t[:-1]).any():
            index = backwards.argmax()
            raise ValueError(
                f"Trace.t runs backwards from {self.t[index]:g} to {self.t[index + 1]:g}, at "
                f"index {index + 1}: sort the samples by time."
            )

    def _parts(self) -> dict[str, Any]:
        return {"scale": self.scale}

    def _at(self, t: Any) -> Any:
        return self.scale * np.interp(t, self.t, self.values)

    def _traced(self, path: str) -> Traced:
        return Traced(symbol(join(path, "scale")) * Recorded(sympy.Symbol(path), TIME))

    def _knots(self) -> list[float]:
        return list(self.t)

    def __repr__(self) -> str:
        return f"<Trace of {len(self.t):,} samples, from t = {self.t[0]:g} to {self.t[-1]:g}>"


class Sum(Signal):
    """Signals and a number, added up. Its paths are ``offset`` and ``terms.0.amplitude``, ...."""

    terms: tuple[Signal, ...]
    offset: float = 0.0

    def _at(self, t: Any) -> Any:
        return sum((term._at(t) for term in self.terms), self.offset + 0 * t)

    def _traced(self, path: str) -> Traced:
        terms, parts = self._terms(path), [Traced(symbol(join(path, "offset")))]
        pulses = {at: term for at, term in terms.items() if term._pulse_row()}
        sines = [at for at, term in terms.items() if isinstance(term, Sine)]
        if len(pulses) > _WRITTEN_OUT:
            parts.append(pulses_of(pulses))
            terms = {at: term for at, term in terms.items() if at not in pulses}
        if len(sines) > _WRITTEN_OUT:
            rows = [symbol(join(at, name)) for at in sines for name in ("amplitude", "period")]
            parts.append(Traced(Sines(0, TIME, *rows)))
            terms = {at: term for at, term in terms.items() if not isinstance(term, Sine)}
        parts += [term._traced(at) for at, term in terms.items()]
        return Traced(sympy.Add(*(part.expr for part in parts)))

    def _validate(self) -> None:
        for term in self.terms:
            if not isinstance(term, Signal) or isinstance(term, Sum):
                raise TypeError(f"The terms of a sum must be single signals, not {term!r}.")

    def _terms(self, path: str = "") -> dict[str, Signal]:
        return {join(path, f"terms.{i}"): term for i, term in enumerate(self.terms)}

    def _gains(self, path: str) -> list[str]:
        inner = [gain for at, term in self._terms(path).items() for gain in term._gains(at)]
        return [join(path, "offset"), *inner]

    def __mul__(self, factor: float) -> Signal:
        if not is_number(factor):
            return NotImplemented
        return Sum([term * factor for term in self.terms], self.offset * factor)

    def __repr__(self) -> str:
        return " + ".join(map(repr, [*self.terms, *([self.offset] if self.offset else [])])) or "0"


def pulses_of(terms: Mapping[str, Signal]) -> Traced:
    """Return the sum of steps, pulses and trains, which are given by path."""
    rows = [symbolic(term, at)._pulse_row() or () for at, term in terms.items()]
    return Traced(Pulses(TIME, *(expression(number) for row in rows for number in row)))


def terms_in(record: Record, kind: type[RecordT], path: str = "") -> dict[str, RecordT]:
    """Return every signal of one kind below a record, by path."""
    terms = [signal._terms(at) for at, signal in signals_in(record, path).items()]
    return {at: term for part in terms for at, term in part.items() if isinstance(term, kind)}


def traces_in(record: Record, path: str = "") -> dict[str, Trace]:
    """Return every `Trace` below a record, by path."""
    return terms_in(record, Trace, path)


def extremes_of(signal: Signal) -> tuple[float, float]:
    """Return bounds on the values that a signal takes from t = 0 on."""
    return signal._extremes()


def knots_of(signal: Signal) -> list[float]:
    """Return the instants between which a signal is linear, sines apart."""
    return [knot for term in signal._terms().values() for knot in term._knots()]


def gains_of(signal: Signal, path: str) -> list[str]:
    """Return the paths that scale a signal at ``path``, if all are scaled alike."""
    return signal._gains(path)


def expression_of(value: Signal | float, path: str) -> sympy.Expr:
    """Return the expression for a signal or a number at ``path``."""
    return value._traced(path).expr if isinstance(value, Signal) else symbol(path)
