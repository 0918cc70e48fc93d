"""The jump of tangent vectors at a crossing: the saltation matrix, applied in three parts.

A neighbouring motion crosses a guard g later by δt = −∇g·q / g'. So the vector q first gains
f·δt, which makes it the difference between the two crossings. The resets then act on that
difference, and last it loses f·δt with the rates that hold afterwards. See di Bernardo, Budd,
Champneys and Kowalczyk, "Piecewise-smooth Dynamical Systems".
"""

import dataclasses
from collections.abc import Sequence

import sympy
from sympy import Expr, S, Symbol

from neurocontrol.ir.derivatives import lie_derivative
from neurocontrol.ir.model import Event, Model, Tangents
from neurocontrol.ir.symbols import TIME, internal
from neurocontrol.symbolic import functions as fn

CROSSED = internal("crossed")  # the number of the guard, from 1, that is being crossed


def _lags(tangents: Tangents) -> list[Symbol]:
    return [internal(f"lag.{j}") for j in range(len(tangents.vectors))]


def _along(value: Expr, tangents: Tangents, vector: Sequence[Symbol]) -> Expr:
    """Return the change of a value along a vector."""
    parts = zip(tangents.follows, tangents.units, vector, strict=True)
    return sympy.Add(*(fn.Kept(value.diff(x) * unit) * q for x, unit, q in parts))


def rate_of(value: Expr, equations: Model) -> Expr:
    """Return how fast a value changes along the motion."""
    moved = {x: fn.Kept(rate) for x, rate in equations.rates.items() if value.has(x)}
    return equations.by_time(value) + lie_derivative(value, moved)


def with_tangent_resets(equations: Model) -> Model:
    """Return the equations with every trigger's changes applied to the vectors too."""
    tangents = equations.tangents
    if tangents is None:
        return equations
    triggers, lags = [], _lags(tangents)
    for trigger in equations.triggers:
        new = dict(trigger.changes)
        changes = [
            (q, (_along(new[x], tangents, vector) + new[x].diff(TIME) * lag) / unit)
            for vector, lag in zip(tangents.vectors, lags, strict=True)
            for x, unit, q in zip(tangents.follows, tangents.units, vector, strict=True)
            if x in new
        ]
        triggers.append(dataclasses.replace(trigger, changes=(*trigger.changes, *changes)))
    held = equations.held | dict.fromkeys(lags, S.Zero)
    return dataclasses.replace(equations, held=held, triggers=tuple(triggers))


def around_a_crossing(equations: Model, gaps: Sequence[Expr]) -> tuple[Event, Event]:
    """Return what to run before the modes change, and what after."""
    tangents = equations.tangents
    assert tangents is not None
    lags = dict(zip(_lags(tangents), tangents.vectors, strict=True))
    late: dict[Expr, Expr] = dict.fromkeys(lags, S.Zero)
    for number, gap in enumerate(gaps, 1):
        speed = fn.Kept(rate_of(gap, equations))
        for lag, vector in lags.items() if speed != 0 else ():
            own = -_along(gap, tangents, vector) / speed
            late[lag] = fn.Where(fn.Equal(CROSSED, number), own, late[lag])

    def moved(direction: int) -> dict[Expr, Expr]:
        return {
            q: q + direction * fn.Kept(equations.rates[x] / unit) * lag
            for lag, vector in lags.items()
            for x, unit, q in zip(tangents.follows, tangents.units, vector, strict=True)
        }

    due = fn.Where(CROSSED, 0, sympy.oo)
    return Event.at(due, late, moved(1)), Event.at(due, moved(-1), dict.fromkeys(lags, S.Zero))
