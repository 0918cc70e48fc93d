"""The intermediate representation (IR): a hybrid system, as ODEs between events."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sympy import Expr, S, Symbol

from neurocontrol.ir.populations import Population, Projection
from neurocontrol.ir.symbols import (
    TIME,
    internal,
    is_common,
    is_of_reference,
    owner_of,
    white_noises_in,
)
from neurocontrol.ir.values import Numbers
from neurocontrol.ir.variables import Kind, Variable
from neurocontrol.symbolic.tracing import symbol

Assignments = tuple[tuple[Expr, Expr], ...]  # targets and values, which are assigned at once
_DATA = ("values", "scales", "inputs", "populations", "projections")
_NO_VALUES = Numbers()


@dataclass(frozen=True)
class Event:
    """Assignments that happen at an instant.

    ``time`` depends on discrete states that the event itself changes: that is how it repeats, or
    stops. The ``steps`` run in order, and the assignments of one step at once. The ``late`` steps
    wait until every `Trigger` of that instant has fired.
    """

    time: Expr
    steps: tuple[Assignments, ...]
    late: tuple[Assignments, ...] = ()

    @classmethod
    def at(
        cls, time: Expr, *steps: dict[Expr, Expr], late: Iterable[dict[Expr, Expr]] = ()
    ) -> "Event":
        first, later = (tuple(tuple(s.items()) for s in part if s) for part in (steps, late))
        return cls(time, first, later)

    def expressions(self) -> list[Expr]:
        """Return the time and every value that is assigned."""
        return [self.time, *(value for step in self.steps + self.late for _, value in step)]

    def mapped(self, change: Callable[[Expr], Expr]) -> "Event":
        """Return the event with ``change`` applied to each of its `expressions`."""
        time = change(self.time)
        steps, late = (tuple(_each(s, change) for s in part) for part in (self.steps, self.late))
        return Event(time, steps, late)


@dataclass(frozen=True)
class Trigger:
    """Assignments that happen when a condition becomes true: see `when`."""

    name: str
    condition: Expr
    changes: Assignments
    refractory: Expr = S.Zero
    hold: tuple[Symbol, ...] = ()
    blocked: Expr = S.Zero  # while this holds, the trigger waits

    def expressions(self) -> list[Expr]:
        """Return the conditions and every value."""
        return [self.condition, self.refractory, self.blocked, *(v for _, v in self.changes)]

    def mapped(self, change: Callable[[Expr], Expr]) -> "Trigger":
        """Return the trigger with ``change`` applied to each of its `expressions`."""
        condition, changes = change(self.condition), _each(self.changes, change)
        refractory, blocked = change(self.refractory), change(self.blocked)
        return Trigger(self.name, condition, changes, refractory, self.hold, blocked)


@dataclass(frozen=True)
class Tangents:
    """Which states are tangent vectors, for them to take the jumps that the motion takes."""

    follows: tuple[Symbol, ...]  # for each component, the state that it is a change of
    units: tuple[Expr, ...]  # and the size of its unit, in that state's
    vectors: tuple[tuple[Symbol, ...], ...]


@dataclass(frozen=True)
class DelayTap:
    """The states, discrete ones too, that are read the time ``by`` ago, as symbols for the kernel.

    One that ``is_predictable`` reads no later than the start of the step under way.
    """

    number: int
    by: Expr
    leaves: tuple[Symbol, ...]
    is_predictable: bool = False

    @property
    def known(self) -> Symbol:
        """1 once t has reached the delay. Until then each value is that of t = 0."""
        return internal(f"past.{self.number}.known")

    @property
    def blur(self) -> Symbol:
        """The variance of a unit Brownian bridge between the steps' ends, at the instant read."""
        return internal(f"past.{self.number}.blur")

    def value(self, leaf: Symbol) -> Symbol:
        """Return the symbol for what a leaf was."""
        return internal(f"past.{self.number}.value.{leaf.name}")

    def slope(self, leaf: Symbol) -> Symbol:
        """Return the symbol for how fast it changed."""
        return internal(f"past.{self.number}.slope.{leaf.name}")


@dataclass(frozen=True)
class LoopPorts:
    """Where a loop's controller meets its plant. The limits are infinite until the law acts."""

    error: Expr
    commands: tuple[Expr, ...]  # for each input that the law drives, before saturation
    limits: tuple[tuple[Expr, Expr], ...]
    is_on: Expr


def _each(step: Assignments, change: Callable[[Expr], Expr]) -> Assignments:
    return tuple((target, change(value)) for target, value in step)


@dataclass(frozen=True)
class Model:
    """Differential equations between events.

    `variables` says what each symbol stands for. A network has the equations of any one node.
    """

    rates: dict[Symbol, Expr]  # the continuous states
    initial: dict[Symbol, Expr]
    signals: dict[str, Expr]  # what a run records
    held: dict[Symbol, Expr] = field(default_factory=dict)  # the discrete states, with first values
    events: tuple[Event, ...] = ()  # those at one instant run in this order
    probes: tuple[Expr, ...] = ()  # what the metrics watch: the error, and each input's command
    gates: tuple[Expr, ...] = ()  # values for the metrics that change only at instants
    networked: bool = False  # the lanes are the nodes of one network, and not separate trials
    triggers: tuple[Trigger, ...] = ()
    tangents: Tangents | None = None
    commands: int = 1  # how many inputs the law drives; the gates end with their limits
    taps: tuple[DelayTap, ...] = ()  # in place of delayed values, once they are lowered
    means: Assignments = ()  # states that are the mean of a value over all nodes; their rates are 0
    # Run-time data, which no compiled code depends on: it is neither compared nor pickled.
    values: Numbers = _NO_VALUES
    scales: tuple[tuple[str, float], ...] = ()  # the outputs whose size is stated, with that size
    inputs: tuple[Symbol, ...] = ()
    populations: tuple[Population, ...] = ()
    projections: tuple[Projection, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _DATA}

    def structure(self) -> "Model":
        """Return the model without its run-time data, for a cache to keep."""
        return Model(**self.__getstate__())

    def _key(self) -> tuple[object, ...]:
        parts = self.__getstate__().values()
        return tuple(tuple(v.items()) if isinstance(v, dict) else v for v in parts)

    def __hash__(self) -> int:
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    @property
    def loop(self) -> LoopPorts | None:
        """The ports of a closed loop, if this is one."""
        if not self.gates:
            return None
        is_on, _, *limits = self.gates
        pairs = tuple(zip(limits[::2], limits[1::2], strict=True))
        return LoopPorts(self.probes[0], self.probes[1 : 1 + self.commands], pairs, is_on)

    @property
    def variables(self) -> dict[Symbol, Variable]:
        """Every state, discrete state, parameter, input and Wiener process. Made anew each time."""
        kinds: dict[Kind, Mapping[Symbol, Expr | float]] = {
            Kind.STATE: self.initial,
            Kind.DISCRETE: self.held,
            Kind.PARAMETER: {symbol(path): v for path, v in self.values.values.items()},
            Kind.INPUT: dict.fromkeys(self.inputs, 0.0),
            Kind.WIENER: dict.fromkeys(white_noises_in(self.rates.values()), 0.0),
        }
        scales, in_loop = dict(self.scales), bool(self.gates)
        return {
            x: Variable(kind, owner_of(x, in_loop), self._scope(x, kind), v, scales.get(x.name))
            for kind, values in kinds.items()
            for x, v in values.items()
        }

    def _scope(self, x: Symbol, kind: Kind) -> str | None:
        for population in self.populations:
            if kind is Kind.PARAMETER:
                is_own = x.name.startswith(f"{population.path}.") or x.name in population.values
            else:
                is_own = not (is_common(x) if self.means else is_of_reference(x))
            if is_own:
                return population.path
        return None

    def expressions(self) -> list[Expr]:
        """Return every right-hand side."""
        tables = (self.rates, self.initial, self.signals, self.held)
        return [
            *(e for t in tables for e in t.values()),
            *(e for each in self.events for e in each.expressions()),
            *(e for each in self.triggers for e in each.expressions()),
            *self.probes,
            *self.gates,
            *(value for _, value in self.means),
        ]

    def mapped(self, change: Callable[[Expr], Expr]) -> "Model":
        """Return the equations with ``change`` applied to every right-hand side."""

        def each(pairs: Iterable[tuple[Any, Expr]]) -> dict[Any, Expr]:
            return {key: change(value) for key, value in pairs}

        return replace(
            self,
            rates=each(self.rates.items()),
            initial=each(self.initial.items()),
            held=each(self.held.items()),
            events=tuple(event.mapped(change) for event in self.events),
            probes=tuple(map(change, self.probes)),
            gates=tuple(map(change, self.gates)),
            triggers=tuple(trigger.mapped(change) for trigger in self.triggers),
            signals=each(self.signals.items()),
            means=_each(self.means, change),
        )

    def past_values(self) -> dict[Symbol, Symbol]:
        """Return the symbol for each past value of a state, with that for its slope."""
        pairs = ((tap, x) for tap in self.taps for x in tap.leaves if x in self.rates)
        return {tap.value(x): tap.slope(x) for tap, x in pairs}

    def by_time(self, value: Expr) -> Expr:
        """Return how fast a value changes while the states stand still."""
        used = value.free_symbols
        past = (value.diff(x) * slope for x, slope in self.past_values().items() if x in used)
        return sum(past, value.diff(TIME))

    def text(self) -> str:
        """Return the equations for people to read; parameters are named by their paths."""
        named = {self.signals["u"]: symbol("u")} if self.loop else {}
        rates = {x: rate for x, rate in self.rates.items() if x not in dict(self.means)}
        lines = [f"d {state}/dt = {rate.xreplace(named)}" for state, rate in rates.items()]
        lines += [f"{mean} = mean({value})" for mean, value in self.means]
        lines += [f"{name} = {value}" for name, value in self.signals.items() if name != str(value)]
        for event in self.events:
            lines.append(f"at t = {event.time}: {_worded(*event.steps, *event.late)}")
        for each in self.triggers:
            hold = f"; then hold {list(each.hold)} for {each.refractory}"
            rest = hold if each.refractory != 0 else ""
            lines.append(f"{each.name}, when {each.condition}: {_worded(each.changes)}{rest}")
        return "\n".join(lines)


def _worded(*steps: Assignments) -> str:
    return "; ".join(f"{to} := {value}" for step in steps for to, value in step)
