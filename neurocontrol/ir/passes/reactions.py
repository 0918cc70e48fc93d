"""State events: triggers become assignments, which run once the modes are up to date."""

import dataclasses
from dataclasses import dataclass

import sympy
from sympy import Expr, S, Symbol

from neurocontrol.ir.model import Event, Model
from neurocontrol.ir.passes.refractory_states import refractory
from neurocontrol.ir.symbols import INTERNAL, TIME, internal
from neurocontrol.symbolic import functions as fn

FIRED = internal("fired")  # 1 if the last round of reactions changed anything
STUCK = internal("stuck")  # 1 once a spike's reset has left its condition true


def count_of(name: str) -> Symbol:
    """Return the symbol for how often a trigger has fired."""
    return internal(f"count.{name}")


def now_if(condition: Expr) -> Expr:
    """Return the time of an event that is due whenever a condition holds."""
    return fn.Where(condition, 0, sympy.oo)


@dataclass(frozen=True)
class Reactions:
    """Equations without triggers, and the events to run, once each, in their place."""

    equations: Model
    events: tuple[Event, ...]


def with_refractory_periods(equations: Model) -> Model:
    """Return the equations with each refractory time as a flag that an event lowers."""
    rates, held, events, triggers = dict(equations.rates), dict(equations.held), [], []
    for i, trigger in enumerate(equations.triggers):
        if trigger.refractory != 0:
            resting, until = internal(f"resting.{i}.flag"), internal(f"resting.{i}.until")
            held |= {resting: S.Zero, until: S.Zero}
            events.append(Event.at(fn.Where(resting, until, sympy.oo), {resting: S.Zero}))
            begin = (resting, fn.Less(0, trigger.refractory)), (until, TIME + trigger.refractory)
            trigger = refractory(trigger, rates, resting, begin)
        triggers.append(trigger)
    return dataclasses.replace(
        equations,
        rates=rates,
        held=held,
        events=(*equations.events, *events),
        triggers=tuple(triggers),
    )


def watched_resets(equations: Model) -> set[str]:
    """Name the spikes that reset a state of their own condition, which must then turn false."""
    return {
        trigger.name
        for trigger in equations.triggers
        if trigger.name.rpartition(".")[2] == "spike"
        and any(trigger.condition.has(state) for state, _ in trigger.changes)
    }


def reactions(equations: Model, resets: set[str]) -> Reactions:
    """Return one round: judge every condition, make the changes, or else run the late steps."""
    if not equations.triggers:
        return Reactions(equations, ())
    held = equations.held | {FIRED: S.Zero, STUCK: S.Zero}
    verdicts: dict[Expr, Expr] = {}
    fires, changes, stuck = [], [], STUCK
    for i, trigger in enumerate(equations.triggers):
        armed, fire = internal(f"armed.{i}"), internal(f"fire.{i}")
        held |= {armed: S.One, fire: S.Zero}
        holds, free = trigger.condition, fn.Not(trigger.blocked)
        verdicts[fire] = fn.Both(fn.Both(holds, armed), free)
        verdicts[armed] = fn.Where(holds, fn.Where(free, 0, armed), 1)
        stuck = fn.Either(stuck, fn.Both(fire, holds)) if trigger.name in resets else stuck
        count = count_of(trigger.name)
        counted = {} if trigger.name in INTERNAL else {count: count + 1}
        changes.append(Event.at(now_if(fire), dict(trigger.changes) | counted))
        fires.append(fire)
    verdicts[STUCK] = stuck
    round_ = [Event.at(S.Zero, verdicts, {FIRED: fn.Less(0, sympy.Add(*fires))}), *changes]

    timed = []
    for i, event in enumerate(equations.events):
        if event.late:
            waiting = internal(f"waiting.{i}")
            held[waiting] = S.Zero
            done = (waiting, S.Zero), (FIRED, S.One)
            round_.append(Event(now_if(fn.Both(waiting, fn.Not(FIRED))), (*event.late, done)))
            event = Event(event.time, (*event.steps, ((waiting, S.One),)))
        timed.append(event)
    rest = dataclasses.replace(equations, held=held, events=tuple(timed), triggers=())
    return Reactions(rest, tuple(round_))
