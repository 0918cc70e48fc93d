"""Refractory times as states, so that a tangent vector can carry how much later one ends."""

import dataclasses

from sympy import S

from neurocontrol.ir.model import Model, Trigger
from neurocontrol.ir.symbols import TIME, internal
from neurocontrol.symbolic import functions as fn

_NEVER = S.NegativeOne  # the release time of a state that is free


def with_release_times(equations: Model) -> Model:
    """Return the same motion, with one more state, which comes last, for each refractory time."""
    rates, initial, triggers = dict(equations.rates), dict(equations.initial), []
    for i, trigger in enumerate(equations.triggers):
        if trigger.refractory == 0:
            triggers.append(trigger)
            continue
        release = internal(f"release.{i}")
        resting = fn.Less(TIME, release)
        rates |= {x: fn.Where(resting, 0, rates[x]) for x in trigger.hold} | {release: S.Zero}
        initial[release] = _NEVER
        changes = (*trigger.changes, (release, TIME + trigger.refractory))
        triggers.append(Trigger(trigger.name, trigger.condition, changes, blocked=resting))
        is_over = fn.Both(fn.Not(resting), fn.LessEqual(0, release))
        triggers.append(Trigger(internal("release").name, is_over, ((release, _NEVER),)))
    return dataclasses.replace(equations, rates=rates, initial=initial, triggers=tuple(triggers))
