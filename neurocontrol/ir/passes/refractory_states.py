"""Refractory times as states, so that a tangent vector can carry how much later one ends."""

import dataclasses

from sympy import Expr, S, Symbol

from neurocontrol.ir.model import Assignments, Model, Trigger
from neurocontrol.ir.symbols import TIME, internal
from neurocontrol.symbolic import functions as fn

_NEVER = S.NegativeOne  # the release time of a state that is free


def refractory(
    trigger: Trigger, rates: dict[Symbol, Expr], resting: Expr, start_timer: Assignments
) -> Trigger:
    """Return a trigger that starts a timer. While ``resting`` it waits, and its ``rates`` are 0.

    Only the timer differs between the tools: a timed event, a release time or a countdown.
    """
    rates |= {x: fn.Where(resting, 0, rates[x]) for x in trigger.hold if x in rates}
    return Trigger(trigger.name, trigger.condition, trigger.changes + start_timer, blocked=resting)


def with_release_times(equations: Model) -> Model:
    """Return the same motion, with one more state, which comes last, for each refractory time."""
    rates, initial, triggers = dict(equations.rates), dict(equations.initial), []
    for i, trigger in enumerate(equations.triggers):
        if trigger.refractory == 0:
            triggers.append(trigger)
            continue
        release = internal(f"release.{i}")
        resting = fn.Less(TIME, release)
        triggers.append(
            refractory(trigger, rates, resting, ((release, TIME + trigger.refractory),))
        )
        rates[release], initial[release] = S.Zero, _NEVER
        is_over = fn.Both(fn.Not(resting), fn.LessEqual(0, release))
        triggers.append(Trigger(internal("release").name, is_over, ((release, _NEVER),)))
    return dataclasses.replace(equations, rates=rates, initial=initial, triggers=tuple(triggers))
