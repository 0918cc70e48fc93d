"""Trace the blocks of a closed loop and connect them into one set of equations."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Protocol

import sympy
from sympy import Expr, S, Symbol

from neurocontrol.errors import ModelError
from neurocontrol.model.blocks import call_block, checked, read, state_symbols, traced
from neurocontrol.model.controller import Controller, Measured
from neurocontrol.model.events import has_events, refuse_equalities, triggers_of
from neurocontrol.model.guards.lookalikes import CONTROLLER, warn_of_ignored
from neurocontrol.model.network import Network, network_of, wire_network
from neurocontrol.model.plant import Plant, neuron_of, wire_plant
from neurocontrol.model.signals import Signal, expression_of, symbolic
from neurocontrol.model.uncertainty import Noise
from neurocontrol.symbolic.equations import (
    DURATION,
    TIME,
    WHITE,
    Equations,
    Event,
    Gaussian,
    Slot,
    Trigger,
    stream,
)
from neurocontrol.symbolic.functions import Both, Clip, Less, LessEqual, Where
from neurocontrol.symbolic.tracing import Traced, symbol

SWITCH_ON, DELAY, PERIOD = symbol("switch_on"), symbol("delay"), symbol("sample_period")
LOW, HIGH = symbol("saturation.low"), symbol("saturation.high")
DELAY_SAMPLES = symbol("@delay_samples")
PINNED = symbol("@pinned")
TAIL = sympy.Rational(1, 5)  # the share of the controlled time that counts as steady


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
    def noise(self) -> Noise | None: ...
    @property
    def disturbance(self) -> Signal | float | None: ...
    @property
    def sample_period(self) -> float | None: ...


def wire_loop(loop: LoopParts, extra_input: Expr = S.Zero) -> Equations:
    """Return the equations of a closed loop."""
    return _Loop(loop).equations(extra_input)


def _from(time: Expr) -> Expr:
    return LessEqual(time, TIME)


class _Loop:
    """Collects the states and events that the parts of a loop add."""

    def __init__(self, loop: LoopParts) -> None:
        self.loop = loop
        warn_of_ignored(loop.controller, CONTROLLER, has_events=has_events(loop.controller))
        self.law = symbolic(loop.controller, "controller")
        self.z = state_symbols(loop.controller, "controller")
        self.rates: dict[Symbol, Expr] = {}
        self.initial: dict[Symbol, Expr] = {}
        self.signals: dict[str, Expr] = {}
        self.held: dict[Symbol, Expr] = {}
        self.events: list[Event] = []
        self.triggers: list[Trigger] = []
        self.waiting: dict[Expr, Symbol] = {}  # a discrete law's next states
        self.acting = _from(SWITCH_ON + (DELAY if loop.sample_period else 0))
        self.network = network_of(loop.plant)
        self.networked = self.network is not None
        if self.networked:
            self.acting = Both(self.acting, PINNED)
        self.running = S.One if loop.controller.observer else _from(SWITCH_ON)

    def equations(self, extra_input: Expr) -> Equations:
        x, reference = state_symbols(neuron_of(self.loop.plant), "plant"), self._reference()
        seen = [self._noisy(x[0]), *x[1:]]
        self._start(self._measured(seen, reference))
        control = self._sampled if self.loop.sample_period else self._continuous
        measured, command = control(seen, reference)
        u = self._applied(command)
        wire: Callable[..., Equations] = wire_network if self.networked else wire_plant
        drive = u + self._unknown_input() + extra_input
        plant = wire(self.loop.plant, "plant", drive, readers=[self.loop.controller])
        self._controller_states(measured, u)
        self._controller_events(measured)

        error = x[0] - reference[0]
        limits = Where(self.acting, LOW, -sympy.oo), Where(self.acting, HIGH, sympy.oo)
        tail = DURATION - TAIL * (DURATION - SWITCH_ON)
        equations = Equations(
            rates=plant.rates | self.rates,
            initial=plant.initial | self.initial,
            signals={"e": error, "u": u} | plant.signals | self.signals,
            held=self.held,
            events=tuple(self.events),
            probes=(error, Where(self.acting, command, 0)),
            networked=self.networked,
            gates=(_from(SWITCH_ON), _from(tail), *limits),
            triggers=(*plant.triggers, *self.triggers),
        )
        refuse_equalities(equations)
        return equations

    def _hold(self, name: str, first: Expr = S.Zero) -> Symbol:
        self.held[symbol(name)] = first
        return symbol(name)

    def _applied(self, command: Expr) -> Expr:
        return Where(self.acting, Clip(command, LOW, HIGH), 0)

    def _reference(self) -> list[Expr]:
        if not isinstance(self.loop.reference, Plant):
            self.signals["reference"] = expression_of(self.loop.reference, "reference")
            return [self.signals["reference"]]
        neuron = wire_plant(self.loop.reference, "reference", readers=[self.loop.controller])
        self.rates |= neuron.rates
        self.initial |= neuron.initial
        self.signals |= neuron.signals
        self.triggers += neuron.triggers
        return list(neuron.rates)

    def _unknown_input(self) -> Expr:
        # Two independent white currents are one, of the summed variance.
        levels = [symbol("noise.process")] if self.loop.noise else []
        levels += [symbol("plant.noise.process")] if self.network and self.network.noise else []
        total = WHITE * (sympy.sqrt(sum(x**2 for x in levels)) if len(levels) > 1 else sum(levels))
        if self.loop.disturbance is None:
            return total
        self.signals["disturbance"] = expression_of(self.loop.disturbance, "disturbance")
        return total + self.signals["disturbance"]

    def _noisy(self, output: Expr) -> Expr:
        noise = self.loop.noise
        if noise is None or not (noise.period or self.loop.sample_period):
            return output
        count, gain, offset = map(self._hold, ("@noise.count", "@noise.gain", "@noise.offset"))
        draw = {
            gain: 1 + symbol("noise.relative") * Gaussian(stream("relative"), count),
            offset: symbol("noise.measurement") * Gaussian(stream("measurement"), count),
            count: count + 1,
        }
        period = symbol("noise.period") if noise.period else PERIOD
        self.events.append(Event.at(count * period, draw))
        return output * gain + offset

    def _measured(self, plant: list[Expr], reference: list[Expr]) -> Measured:
        neuron = self.loop.reference
        return Measured(
            e=Traced(plant[0] - reference[0]),  # type: ignore[arg-type]
            plant=traced(plant),
            reference=traced(reference),
            plant_model=symbolic(neuron_of(self.loop.model), "model.neuron")
            if self.networked
            else symbolic(neuron_of(self.loop.model), "model"),
            reference_model=symbolic(neuron, "@nominal.reference")
            if isinstance(neuron, Plant)
            else None,
            on=Traced(_from(SWITCH_ON)),  # type: ignore[arg-type]
            saturation=(Traced(LOW), Traced(HIGH)),  # type: ignore[arg-type]
        )

    def _start(self, measured: Measured) -> None:
        if self.z:
            first = dict(zip(self.z, call_block(self.law, "start", measured), strict=True))
            started = self._hold("@started")
            self.events.append(Event.at(Where(started, sympy.oo, 0), first | {started: S.One}))

    def _output(self, measured: Measured) -> Expr:
        return read(self.law, "output", (Traced(TIME), traced(self.z), measured), checked)

    def _evolution(self, method: str, measured: Measured, u: Expr) -> list[Expr]:
        if not hasattr(self.law, method):  # only events change the states
            return [S.Zero] * len(self.z)
        return call_block(self.law, method, Traced(TIME), traced(self.z), measured, Traced(u))

    def _continuous(self, seen: list[Expr], reference: list[Expr]) -> tuple[Measured, Expr]:
        if self.loop.noise:
            self.signals["measured"] = seen[0]
        measured = self._measured(seen, reference)
        return measured, self._output(measured)

    def _sampled(self, seen: list[Expr], reference: list[Expr]) -> tuple[Measured, Expr]:
        count, slot, command = map(self._hold, ("@sample.count", "@sample.slot", "@sample.command"))
        plant = [self._hold(f"@sample.plant.{i}") for i in range(len(seen))]
        target = [self._hold(f"@sample.reference.{i}") for i in range(len(reference))]
        self.signals["measured"] = plant[0]
        measured = self._measured(plant, target)
        sample = dict(zip(plant + target, seen + reference, strict=True))
        update = {}
        if self.z and self.law.discrete:
            # The next state waits for its sample, so that recorded states match the input.
            following = self._evolution("update", measured, self._applied(command))
            for i, (state, value) in enumerate(zip(self.z, following, strict=True)):
                waiting = self.waiting[state] = self._hold(f"@sample.next.{i}")
                sample[state] = Where(count, waiting, state)
                update[waiting] = Where(self.running, value, state)
        # The delay line is a ring: the place after the newest command holds the oldest one.
        send = {
            Slot(slot): self._output(measured),
            slot: Where(Less(slot, DELAY_SAMPLES), slot + 1, 0),
        }
        counted, rest = {count: count + 1}, ({command: Slot(slot)}, update)
        if has_events(self.loop.controller):  # the law's events see a sample before its output does
            self.events.append(Event.at(count * PERIOD, sample, counted, late=(send, *rest)))
        else:
            self.events.append(Event.at(count * PERIOD, sample, send | counted, *rest))
        return measured, command

    def _controller_states(self, measured: Measured, u: Expr) -> None:
        if self.law.discrete:
            self.held |= dict.fromkeys(self.z, S.Zero)
        elif self.z:
            for state, rate in zip(self.z, self._evolution("dynamics", measured, u), strict=True):
                self.rates[state], self.initial[state] = Where(self.running, rate, 0), S.Zero
        self.signals |= {state.name: state for state in self.z}
        arguments = Traced(TIME), traced(self.z), measured
        self.signals |= read(self.law, "signals", arguments, self._named)

    def _controller_events(self, measured: Measured) -> None:
        for each in triggers_of(self.law, "controller", Traced(TIME), traced(self.z), measured):
            if self.law.discrete and each.hold and each.refractory != 0:
                raise ModelError(
                    f"The event {each.name!r} would hold a state of a discrete law, whose `update` "
                    "sets it at every sample. Pass hold=[], and keep the state in `update`."
                )
            queued = [(self.waiting[z], value) for z, value in each.changes if z in self.waiting]
            condition = Both(self.running, each.condition)
            condition = Both(PINNED, condition) if self.networked else condition
            changes = (*each.changes, *queued)
            self.triggers.append(dataclasses.replace(each, condition=condition, changes=changes))

    def _named(self, extra: object) -> tuple[tuple[str, Expr], ...]:
        if not isinstance(extra, Mapping):
            raise ModelError(f"It must return a dict of names and values, not {extra!r}.")
        for name in extra.keys() & self.law.states.keys():
            raise ModelError(f"{name!r} is already the name of a state: choose another.")
        return tuple((f"controller.{name}", checked(value)) for name, value in extra.items())
