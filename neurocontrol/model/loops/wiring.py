"""Trace the blocks of a closed loop and connect them into one set of equations."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Protocol, cast

import sympy
from sympy import Expr, S, Symbol

from neurocontrol.errors import ModelError
from neurocontrol.ir.model import Event, Model, Trigger
from neurocontrol.ir.symbols import (
    ANSWER,
    ASKING,
    DELAY_SAMPLES,
    DURATION,
    MEAN,
    NOMINAL,
    PINNED,
    QUESTION,
    READY,
    SWITCH_ON,
    TIME,
    VARYING,
    WHITE,
    Slot,
    internal,
)
from neurocontrol.model.components.block import call_block, checked, read, state_symbols, traced
from neurocontrol.model.components.controller import Controller
from neurocontrol.model.components.events import event_members
from neurocontrol.model.components.external import Answer, Varying
from neurocontrol.model.components.instants import refuse_equalities
from neurocontrol.model.components.measured import Measured
from neurocontrol.model.components.plant import Plant, neuron_of, wire_plant
from neurocontrol.model.components.ports import (
    as_input,
    input_count,
    input_names,
    output_name,
    output_of,
)
from neurocontrol.model.components.saturation import Limits, limit_paths
from neurocontrol.model.components.traced_law import TracedLaw, check_moves
from neurocontrol.model.lint.misspelt_members import CONTROLLER, warn_of_ignored
from neurocontrol.model.loops.pinning import Pinned
from neurocontrol.model.loops.sensing import Seen, held, with_noise
from neurocontrol.model.networks.mean_field import has_common_law, with_means
from neurocontrol.model.networks.network import Network, network_of, wire_network
from neurocontrol.model.stimuli.ornstein_uhlenbeck import OrnsteinUhlenbeck, with_coloured_noise
from neurocontrol.model.stimuli.signals import Signal, expression_of, symbolic, terms_in
from neurocontrol.model.uncertainty import Mismatch, Noise
from neurocontrol.model.values.immutable import Record
from neurocontrol.symbolic.delays import Delayed
from neurocontrol.symbolic.functions import Both, Less, LessEqual, Maximum, Not, Where
from neurocontrol.symbolic.tracing import symbol

DELAY, PERIOD = symbol("delay"), symbol("sample_period")
GAIN, LAG = symbol("reference_gain"), symbol("reference_lag")
TAIL = sympy.Rational(1, 5)  # the share of the controlled time that counts as steady
_Step = dict[Expr, Expr]
_SAME_TIME = 1 + sympy.Rational(1, 10**12)  # instants within this ratio differ only by round-off


class LoopParts(Protocol):
    """The fields of a `ClosedLoop` that decide its equations."""

    @property
    def plant(self) -> Plant | Network: ...
    @property
    def model(self) -> Plant | Network: ...
    @property
    def reference(self) -> Plant | Signal | float: ...
    @property
    def controller(self) -> Controller: ...
    @property
    def saturation(self) -> Limits | Mapping[str, Limits]: ...
    @property
    def noise(self) -> Noise | None: ...
    @property
    def disturbance(self) -> Signal | float | None: ...
    @property
    def sample_period(self) -> float | None: ...
    @property
    def delay(self) -> float: ...
    @property
    def reference_lag(self) -> float: ...
    @property
    def mismatch(self) -> Mismatch | None: ...
    @property
    def pinned(self) -> Pinned | None: ...


def wire_loop(loop: LoopParts, extra_input: Expr = S.Zero) -> Model:
    """Return the equations of a closed loop."""
    wiring = _Loop(loop)
    equations = wiring.equations(extra_input)
    if wiring.lacks_last_input(equations):
        return _Loop(loop, keeps_last_input=True).equations(extra_input)
    return equations


def _from(time: Expr) -> Expr:
    return LessEqual(time, TIME)


class _Loop:
    """Collects the states and events that the parts of a loop add."""

    def __init__(self, loop: LoopParts, *, keeps_last_input: bool = False) -> None:
        self.loop = loop
        self.keeps_last_input = keeps_last_input  # as ``measured.u``, which few laws read
        self.rates: dict[Symbol, Expr] = {}
        self.initial: dict[Symbol, Expr] = {}
        self.signals: dict[str, Expr] = {}
        self.held: dict[Symbol, Expr] = {}
        self.events: list[Event] = []
        self.triggers: list[Trigger] = []
        self.law_events: tuple[Trigger, ...] = ()
        self.waiting: dict[Expr, Symbol] = {}  # a discrete law's next states
        given = loop.mismatch.level if loop.mismatch else None
        self.varied = frozenset(given if isinstance(given, dict) else ())
        # A delay that is 0 in every trial costs nothing.
        self.delay = DELAY if loop.sample_period or loop.delay or "delay" in self.varied else S.Zero
        self.lag = LAG if loop.reference_lag or LAG.name in self.varied else S.Zero
        self.acting = _from(SWITCH_ON + self.delay)
        self.network = network_of(loop.plant)
        self.networked = self.network is not None
        self.is_common = has_common_law(cast(Record, loop))
        self.has_copies = self.networked and not self.is_common  # of the law, in the pinned nodes
        if self.has_copies:
            self.acting = Both(self.acting, PINNED)
        self.neuron = neuron_of(loop.plant)
        paths = limit_paths(loop.saturation, input_count(self.neuron))
        self.limits = [(symbol(low), symbol(high)) for low, high in paths]
        self.applied = [
            internal(f"sample.u.{i}") for i in range(len(paths))
        ]  # over the last sample
        self.law = TracedLaw(loop.controller, "controller", _from(SWITCH_ON), self.limits)
        self.z, self.is_discrete = self.law.states, self.law.block.discrete

    def equations(self, extra_input: Expr) -> Model:
        x = state_symbols(self.neuron, "plant")
        model = symbolic(self.neuron, "plant.neuron" if self.networked else "plant")
        reference, target = self._lagged(*self._reference())
        true = Seen(tuple(x), reference, output_of(model, x), target)
        means = self._means(true)
        if means:
            true = true._replace(plant=tuple(means[each] for each in x), output=means[true.output])
        seen = self._noisy(true)
        self._start(self._measured(seen))
        measured, commands = (self._sampled if self.loop.sample_period else self._continuous)(seen)
        u = self.law.applied(commands, self.acting)
        drive = list(map(self._received, u))
        drive[0] = drive[0] + self._unknown_input() + extra_input
        readers = [self.loop.controller]
        if self.network:
            plant = wire_network(self.network, "plant", drive, readers, self.varied)
        else:
            plant = wire_plant(self.neuron, "plant", drive, readers=readers, noisy=True)
        self._controller_states(measured, u)
        self._controller_events()

        error = true.output - GAIN * true.target
        names = input_names(self.neuron)
        inputs = dict(zip(names, [*u, *[S.Zero] * len(names)], strict=False))
        limits = [
            Where(self.acting, limit, free)
            for pair in self.limits[: len(u)]
            for limit, free in zip(pair, (-sympy.oo, sympy.oo), strict=True)
        ]
        tail = DURATION - TAIL * (DURATION - SWITCH_ON)
        signals = {"e": error, "u": u[0]} | {f"u.{name}": value for name, value in inputs.items()}
        equations = Model(
            rates=plant.rates | self.rates,
            initial=plant.initial | self.initial,
            signals=signals | plant.signals | self.signals,
            held=self.held,
            events=tuple(self.events),
            probes=(error, *(Where(self.acting, command, 0) for command in commands)),
            networked=self.networked,
            gates=(_from(SWITCH_ON), _from(tail), *limits),
            triggers=(*plant.triggers, *self.triggers),
            commands=len(u),
        )
        if means:
            equations = with_means(equations, {mean: value for value, mean in means.items()})
        refuse_equalities(equations)
        return (
            with_coloured_noise(equations)
            if terms_in(cast(Record, self.loop), OrnsteinUhlenbeck)
            else equations
        )

    def _received(self, u: Expr) -> Expr:
        """Return what a node gets of an input."""
        if isinstance(self.loop.pinned, dict):
            return PINNED * u
        return Where(PINNED, u, 0) if self.is_common else u

    def _means(self, true: Seen) -> dict[Expr, Symbol]:
        """Return what a common controller sees in place of each state and of the output."""
        if not self.is_common:
            return {}
        states = dict(zip(true.plant, map(MEAN, self.neuron.states), strict=True))
        return {true.output: MEAN(output_name(self.neuron))} | states

    def _hold(self, state: Symbol) -> Symbol:
        """Add a discrete state, which starts at 0."""
        self.held[state] = S.Zero
        return state

    def _reference(self) -> tuple[tuple[Expr, ...], Expr]:
        """Return the reference's states and its output."""
        reference = self.loop.reference
        if not isinstance(reference, Plant):
            self.signals["reference"] = expression_of(reference, "reference")
            return (self.signals["reference"],), self.signals["reference"]
        neuron = wire_plant(reference, "reference", readers=[self.loop.controller], noisy=True)
        self.rates |= neuron.rates
        self.initial |= neuron.initial
        self.signals |= neuron.signals
        self.triggers += neuron.triggers
        return tuple(neuron.rates), neuron.signals[f"reference.{output_name(reference)}"]

    def _lagged(self, states: Sequence[Expr], output: Expr) -> tuple[tuple[Expr, ...], Expr]:
        """Return what the plant should follow; under a lag, that is recorded as ``lagged``."""
        for name, value in list(self.signals.items()) if self.lag != 0 else ():
            self.signals[name.replace("reference", "lagged", 1)] = Delayed(value, self.lag)
        return tuple(Delayed(x, self.lag) for x in states), Delayed(output, self.lag)

    def _unknown_input(self) -> Expr:
        # Two independent white currents are one, of the summed variance.
        levels = [symbol("noise.process")] if self.loop.noise else []
        levels += [symbol("plant.noise.process")] if self.network and self.network.noise else []
        total = WHITE * (sympy.sqrt(sum(x**2 for x in levels)) if len(levels) > 1 else sum(levels))
        if self.loop.disturbance is None:
            return total
        self.signals["disturbance"] = expression_of(self.loop.disturbance, "disturbance")
        return total + self.signals["disturbance"]

    @property
    def _period(self) -> Expr | None:
        """For how long a draw of the measurement noise is held."""
        if self.loop.noise and self.loop.noise.period:
            return symbol("noise.period")
        return PERIOD if self.loop.sample_period else None

    def _noisy(self, true: Seen) -> Seen:
        if self.loop.noise is None or self._period is None:
            return true
        seen, event = with_noise(
            true, self.neuron.states, self.loop.noise, self._period, self._hold
        )
        self.events.append(event)
        return seen

    def _measured(self, seen: Seen) -> Measured:
        neuron, limits = self.loop.reference, tuple(map(traced, self.limits))
        e, on, output, gain = traced(
            [seen.output - GAIN * seen.target, _from(SWITCH_ON), seen.output, GAIN]
        )
        held_for = self._period
        if self.loop.sample_period and held_for != PERIOD:
            held_for = Maximum(held_for, PERIOD)
        return Measured(
            e=e,
            plant=traced(seen.plant),
            reference=traced(seen.reference),
            plant_model=symbolic(
                neuron_of(self.loop.model), "model.neuron" if self.networked else "model"
            ),
            reference_model=symbolic(neuron, NOMINAL("reference").name, self.lag)
            if isinstance(neuron, Plant)
            else None,
            on=on,
            saturation=limits[0],
            saturations=limits,
            output=output,
            reference_gain=gain,
            reference_lag=traced([self.lag])[0] if self.lag != 0 else 0.0,
            u=as_input(self.neuron, self.applied) if self.loop.sample_period else None,
            period=None if held_for is None else traced([held_for])[0],
        )

    def _start(self, measured: Measured) -> None:
        if self.z:
            first = dict(zip(self.z, call_block(self.law.block, "start", measured), strict=True))
            started = self._hold(internal("started"))
            self.events.append(Event.at(Where(started, sympy.oo, 0), first | {started: S.One}))

    def _output(self, measured: Measured) -> tuple[Expr, ...]:
        def miscounted(count: int) -> ModelError:
            names = input_names(self.neuron)
            inputs = f"{len(names)} inputs ({', '.join(names)})" if names[1:] else "one input"
            return ModelError(
                f"It returns {count} values, but {type(self.neuron).__name__} has {inputs}. Return "
                "one number for the first input, or one for each; a plant declares several in "
                "`input_names`."
            )

        return self.law.commands(measured, miscounted)

    def _continuous(self, seen: Seen) -> tuple[Measured, Sequence[Expr]]:
        if self.loop.noise:
            self.signals["measured"] = seen.output
        measured = self._measured(seen)
        self._read_events(measured)
        return measured, [Delayed(command, self.delay) for command in self._output(measured)]

    def _sampled(self, seen: Seen) -> tuple[Measured, Sequence[Expr]]:
        count, slot, first = (
            self._hold(internal(f"sample.{x}")) for x in ("count", "slot", "command")
        )
        seen, sample = held(seen, self._hold)
        self.signals["measured"] = seen.output
        measured = self._measured(seen)
        self._read_events(measured)
        outputs = self._output(measured)
        commands = [
            first,
            *(self._hold(internal(f"sample.command.{i}")) for i in range(1, len(outputs))),
        ]
        update = {}
        if self.z and self.is_discrete:
            # The next state waits for its sample, so that recorded states match the input.
            following = self.law.evolution(measured, self.law.applied(commands, self.acting))
            for i, (state, value) in enumerate(following.items()):
                waiting = self.waiting[state] = self._hold(internal(f"sample.next.{i}"))
                sample[state] = Where(count, waiting, state)
                update[waiting] = value
        if self.keeps_last_input or any(output.has(*self.applied) for output in outputs):
            acted = Less((SWITCH_ON + DELAY) * _SAME_TIME, count * PERIOD)
            before = self.law.applied(commands, Both(acted, PINNED) if self.has_copies else acted)
            values = [*before, *[S.Zero] * len(self.applied)]
            sample |= dict(zip(map(self._hold, self.applied), values, strict=False))
        # The delay line is a ring: the place after the newest command holds the oldest one.
        places = [Slot(slot * len(commands) + i) for i in range(len(commands))]
        send = dict(zip(places, outputs, strict=True))
        send[slot] = Where(Less(slot, DELAY_SAMPLES), slot + 1, 0)
        counted, rest = {count: count + 1}, (dict(zip(commands, places, strict=True)), update)
        if answers := set().union(*(output.atoms(Answer) for output in outputs)):
            self._ask(count, answers, (sample, counted), (send, *rest))
        elif self.law_events:  # the law's events see a sample before its output
            self.events.append(Event.at(count * PERIOD, sample, counted, late=(send, *rest)))
        else:
            self.events.append(Event.at(count * PERIOD, sample, send | counted, *rest))
        return measured, commands

    def lacks_last_input(self, equations: Model) -> bool:
        """Tell whether the equations read a ``measured.u`` that no sample keeps."""
        if not self.loop.sample_period or self.applied[0] in self.held:
            return False
        return any(sympy.sympify(each).has(*self.applied) for each in equations.expressions())

    def _ask(
        self, count: Symbol, answers: set[Expr], before: Sequence[_Step], after: Sequence[_Step]
    ) -> None:
        """Split a sample in two events, between which Python answers the question of its law."""
        questions = {each.args[1:] for each in answers}
        if len(questions) > 1:
            raise ModelError("A loop can ask only one law in Python, with one measurement.")
        values = [(count - 1) * PERIOD, *questions.pop()]
        question = {
            self._hold(VARYING(value.args[0])): value.args[1]
            for value in values
            if isinstance(value, Varying)
        }
        plain = values[: len(values) - len(question)]
        question |= {self._hold(QUESTION(i)): value for i, value in enumerate(plain)}
        for name in [*map(ANSWER, range(len(self.limits))), ASKING, READY]:
            self._hold(name)
        wanted = Less(SWITCH_ON * _SAME_TIME, count * PERIOD)  # the next sample would be too late
        flags = {ASKING: wanted, READY: Not(wanted)}
        self.events.append(Event.at(count * PERIOD, *before, question | flags))
        known = {each: ANSWER(int(each.args[0])) for each in answers}
        steps = ({to: value.xreplace(known) for to, value in step.items()} for step in after)
        self.events.append(Event.at(Where(READY, 0, sympy.oo), *steps, {READY: S.Zero}))

    def _controller_states(self, measured: Measured, u: Sequence[Expr]) -> None:
        if self.is_discrete:
            self.held |= dict.fromkeys(self.z, S.Zero)
        else:
            self.rates |= self.law.evolution(measured, u)
            self.initial |= dict.fromkeys(self.z, S.Zero)
        self.signals |= {state.name: state for state in self.z}
        self.signals |= read(self.law.block, "signals", self.law.arguments(measured), self._named)

    def _read_events(self, measured: Measured) -> None:
        found = self.law.triggers(measured)
        warn_of_ignored(self.loop.controller, CONTROLLER, optional=event_members(found))
        check_moves(self.loop.controller, by_events=found is not None)
        self.law_events = found or ()

    def _controller_events(self) -> None:
        for each in self.law_events:
            if self.is_discrete and each.hold and each.refractory != 0:
                raise ModelError(
                    f"The event {each.name!r} would hold a state of a discrete law, whose `update` "
                    "sets it at every sample. Pass hold=[], and keep the state in `update`."
                )
            queued = [(self.waiting[z], value) for z, value in each.changes if z in self.waiting]
            condition = Both(self.law.running, each.condition)
            condition = Both(PINNED, condition) if self.has_copies else condition
            changes = (*each.changes, *queued)
            self.triggers.append(dataclasses.replace(each, condition=condition, changes=changes))

    def _named(self, extra: object) -> tuple[tuple[str, Expr], ...]:
        if not isinstance(extra, Mapping):
            raise ModelError(f"It must return a dict of names and values, not {extra!r}.")
        if taken := extra.keys() & self.law.block.states.keys():
            raise ModelError(f"{min(taken)!r} is already the name of a state: choose another.")
        return tuple((f"controller.{name}", checked(value)) for name, value in extra.items())
