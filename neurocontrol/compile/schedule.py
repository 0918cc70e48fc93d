"""Turn every edge in time into an event, so that no solver can step over it.

A comparison of the time with a constant becomes a flag that an event raises, whether it comes
from ``switch_on``, a signal or a user's own ``np.where(t > 500, ...)``. A trace becomes the
straight piece that holds until its next sample. Between events the equations are then smooth in t.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from neurocontrol.model.signals import Trace
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.equations import TIME, Equations, Event, Recorded, sender
from neurocontrol.symbolic.tracing import symbol

PACE, LIVE = symbol("@pace"), symbol("@live")


class Table(fn.Real):
    """``Table(n)``: entry n of the table that all lanes share."""


def table_start(path: str) -> Symbol:
    """Return the symbol for where a trace's `pieces` begin in the table."""
    return symbol(f"@table.{path}")


def pieces(trace: Trace) -> np.ndarray:
    """Return a row (start, value, slope, end) for each straight piece of a trace."""
    t, values = trace.t, trace.values
    widths = np.diff(t)
    slopes = np.divide(np.diff(values), widths, out=np.zeros(len(widths)), where=widths > 0)
    return np.column_stack(
        [np.r_[t[0], t], np.r_[values[0], values], np.r_[0.0, slopes, 0.0], np.r_[t, np.inf]]
    )


def scheduled(equations: Equations) -> Equations:
    """Return equivalent equations whose edges in time are all events."""
    varying = {*equations.rates, *map(sender, equations.rates), *equations.held}
    held: dict[Symbol, Expr] = {}
    events: dict[object, Event] = {}

    def passed(time: Expr) -> Expr:
        if time not in events:
            flag = symbol(f"@flag.{len(events)}")
            held[flag] = S.Zero
            events[time] = Event.at(fn.Where(flag, sympy.oo, time), {flag: S.One})
        return events[time].steps[0][0][0]

    def comparison(kind: Any) -> Callable[[Expr, Expr], Expr]:
        def rule(a: Expr, b: Expr) -> Expr:
            gap = b - a
            if not gap.has(TIME) or gap.free_symbols & (varying | set(held)):
                return kind(a, b)
            if isinstance(a, fn.Absolute):
                return fn.Both(rule(a.args[0], b), rule(-b, a.args[0]))
            if isinstance(b, fn.Absolute):
                return fn.Either(rule(a, b.args[0]), rule(b.args[0], -a))
            rate, start = gap.diff(TIME), gap.xreplace({TIME: 0})
            if not gap.is_polynomial(TIME) or rate.has(TIME):
                return kind(a, b)
            flag = passed(fn.Where(fn.Equal(rate, 0), sympy.oo, -start / rate))
            falling = fn.Where(fn.Less(rate, 0), fn.Not(flag), kind(0, start))
            return fn.Where(fn.Less(0, rate), flag, falling)

        return rule

    def piece(table: Symbol, time: Expr) -> Expr:
        path = table.name.removeprefix("@nominal.")
        row, *columns = (symbol(f"@trace.{path}.{i}") for i in range(5))
        start, value, slope, end = columns
        held.update(dict.fromkeys(columns, S.Zero) | {row: table_start(path)})
        load = {column: Table(row + i) for i, column in enumerate(columns)}
        events[path] = Event.at(end, load | {row: row + 4})
        return value + slope * (time - start)

    rules: dict[type, Callable[..., Expr]] = {
        fn.Less: comparison(fn.Less),
        fn.LessEqual: comparison(fn.LessEqual),
        Recorded: piece,
    }
    result = equations.mapped(lambda expression: fn.rewritten(fn.computed(expression), rules))
    rates, initial = dict(result.rates), dict(result.initial)
    error = result.probes[0] if result.probes else S.Zero
    if waves := [term for term in sympy.Add.make_args(error) if term.has(sympy.sin)]:
        # The metrics watch this reference, so the steps must resolve it even if no state follows.
        rates[PACE], initial[PACE] = sympy.Add(*waves), S.Zero
    if result.networked:  # the lanes beyond the last node stand still
        rates = {state: fn.Where(LIVE, rate, 0) for state, rate in rates.items()}
    return dataclasses.replace(
        result,
        rates=rates,
        initial=initial,
        held=held | result.held,
        events=(*events.values(), *result.events),
    )
