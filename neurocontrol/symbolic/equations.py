"""A system as equations: what is compiled, differentiated, proved and exported."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from sympy import Expr, Symbol

from neurocontrol.symbolic.functions import Real
from neurocontrol.symbolic.tracing import symbol

TIME = symbol("t")
# Names with "@" are the library's own, and cannot clash with a user's.
DURATION = symbol("@duration")
WHITE = symbol("@white")  # dW/dt, held over one step


class Recorded(Real):
    """``Recorded(table, t)``: a `Trace` at time t; ``table`` is a symbol named by its path."""


class Gaussian(Real):
    """``Gaussian(key, n)``: sample n of a trial's random stream."""


class Slot(Real):
    """``Slot(n)``: place n of the delay line, to read or to assign to."""


class Inflow(Real):
    """``Inflow(n, current)``: the weighted sum of a current over a node's edges in coupling n."""


def sender(state: Symbol) -> Symbol:
    """Return the symbol for a state of the neuron at the other end of an edge."""
    return symbol(f"@sender.{state.name}")


def stream(channel: str) -> Symbol:
    """Return the symbol for the key of a trial's random stream."""
    return symbol(f"@stream.{channel}")


@dataclass(frozen=True)
class Event:
    """Assignments that happen at an instant.

    ``time`` depends on held values that the event itself changes: that is how it repeats, or
    stops. The ``steps`` run in order, and the assignments of one step at once.
    """

    time: Expr
    steps: tuple[tuple[tuple[Expr, Expr], ...], ...]

    @classmethod
    def at(cls, time: Expr, *steps: dict[Expr, Expr]) -> "Event":
        return cls(time, tuple(tuple(step.items()) for step in steps if step))


@dataclass(frozen=True)
class Equations:
    """Differential equations between events.

    A symbol is the time, a key of ``rates`` or of ``held``, or else a run-time number that is
    named by its path.
    """

    rates: dict[Symbol, Expr]  # the continuous states
    initial: dict[Symbol, Expr]
    signals: dict[str, Expr]  # what a run records
    held: dict[Symbol, Expr] = field(default_factory=dict)  # constant between events: first values
    events: tuple[Event, ...] = ()  # those at one instant run in this order
    probes: tuple[Expr, ...] = ()  # what the metrics watch: the error and the command
    gates: tuple[Expr, ...] = ()  # values for the metrics that change only at instants
    networked: bool = False  # the lanes are the nodes of one network, and not separate trials

    def _key(self) -> tuple[object, ...]:
        return tuple(tuple(v.items()) if isinstance(v, dict) else v for v in vars(self).values())

    def __hash__(self) -> int:
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Equations) and self._key() == other._key()

    def expressions(self) -> list[Expr]:
        """Return every right-hand side."""
        assigned = [e for event in self.events for step in event.steps for _, e in step]
        tables = (self.rates, self.initial, self.signals, self.held)
        times = [event.time for event in self.events]
        return [
            *(e for t in tables for e in t.values()),
            *assigned,
            *times,
            *self.probes,
            *self.gates,
        ]

    def mapped(self, change: Callable[[Expr], Expr]) -> "Equations":
        """Return the equations with ``change`` applied to every right-hand side."""

        def each(pairs: Iterable[tuple[Any, Expr]]) -> dict[Any, Expr]:
            return {key: change(value) for key, value in pairs}

        return Equations(
            rates=each(self.rates.items()),
            initial=each(self.initial.items()),
            held=each(self.held.items()),
            events=tuple(Event.at(change(e.time), *map(each, e.steps)) for e in self.events),
            probes=tuple(map(change, self.probes)),
            gates=tuple(map(change, self.gates)),
            signals=each(self.signals.items()),
            networked=self.networked,
        )

    def text(self) -> str:
        """Return the equations for people to read; parameters are named by their paths."""
        named = {self.signals["u"]: symbol("u")} if self.probes else {}
        lines = [f"d {state}/dt = {rate.xreplace(named)}" for state, rate in self.rates.items()]
        lines += [f"{name} = {value}" for name, value in self.signals.items() if name != str(value)]
        for event in self.events:
            changes = "; ".join(f"{to} := {value}" for step in event.steps for to, value in step)
            lines.append(f"at t = {event.time}: {changes}")
        return "\n".join(lines)
