"""Time events: every edge in time becomes an event, so that no solver can step over it.

A comparison of the time with a constant becomes a flag that an event raises, whether it comes
from ``switch_on``, a signal or a user's own ``np.where(t > 500, ...)``. A floor of the time becomes
a counter, and a trace the straight piece that holds until its next sample. Between events the
equations are then smooth in t.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from neurocontrol.ir.model import Event, Model
from neurocontrol.ir.symbols import (
    LIVE,
    NOMINAL,
    TIME,
    Pulses,
    Recorded,
    Sines,
    internal,
    is_common,
    sender,
)
from neurocontrol.ir.values import Samples
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.delays import Delayed
from neurocontrol.symbolic.tables import Entry, Piece
from neurocontrol.symbolic.tracing import symbol

_ERROR_PACE = internal("pace")  # a state that only makes the steps resolve the error
HORIZON = internal("horizon")  # within an event: every instant up to this one counts as now
_STEPS = (fn.Condition, fn.Floor, Piece)  # they jump, though their derivative is 0
_COUNTABLE = 2**52  # beyond this a float cannot count by ones


class Table(fn.Real):
    """``Table(n)``: entry n of the table that all lanes share."""


class NextEdge(fn.Real):
    """``NextEdge(t, *rows)``: the first edge of those `Pulses` after t."""


class Reaching(fn.Real):
    """``Reaching(level, start, rate)``: when start + rate·t is at a level, always rounded alike."""


def table_start(path: str) -> Symbol:
    """Return the symbol for where a trace's `pieces` begin in the table."""
    return internal(f"table.{path}")


def pieces(trace: Samples) -> np.ndarray:
    """Return a row (start, value, slope, end) for each straight piece of a trace."""
    t, values = trace.t, trace.values
    widths = np.diff(t)
    slopes = np.divide(np.diff(values), widths, out=np.zeros(len(widths)), where=widths > 0)
    return np.column_stack(
        [np.r_[t[0], t], np.r_[values[0], values], np.r_[0.0, slopes, 0.0], np.r_[t, np.inf]]
    )


def scheduled(equations: Model, *, keep_stable: bool = False) -> Model:
    """Return equivalent equations whose edges in time are all events."""
    schedule = _Schedule(equations)
    rules: dict[type, Callable[..., Expr]] = {
        fn.Less: functools.partial(schedule.comparison, fn.Less),
        fn.LessEqual: functools.partial(schedule.comparison, fn.LessEqual),
        fn.Floor: lambda x: schedule.staircase(fn.Floor(x), x, lambda n: n),
        Piece: lambda edges, x: schedule.staircase(Piece(edges, x), x, lambda n: Entry(edges, n)),
        Recorded: schedule.piece,
        Pulses: schedule.pulses,
    }
    rules |= {
        kind: functools.partial(schedule.corner, kind) for kind in fn.Branching.__subclasses__()
    }

    def marked(value: Expr, rise: Expr, run: Expr) -> Expr:
        return fn.Stable(value, 0, 1) if keep_stable else value

    def rewriter(rules: dict[type, Callable[..., Expr]]) -> Callable[[Expr], Expr]:
        return lambda value: fn.rewritten(fn.rewritten(value, {fn.Stable: marked}), rules)

    result = equations.mapped(rewriter(rules))
    # A change is worked out at one instant, where it matters whether a comparison is strict.
    exact = {kind: functools.partial(schedule.instant, kind) for kind in (fn.Less, fn.LessEqual)}
    triggers = tuple(
        dataclasses.replace(done, changes=given.mapped(rewriter(rules | exact)).changes)
        for done, given in zip(result.triggers, equations.triggers, strict=True)
    )
    rates, initial = dict(result.rates), dict(result.initial)
    error = result.probes[0] if result.probes else S.Zero
    terms = [t for each in sympy.Add.make_args(error) for t in _distributed(each)]
    waves = [term for term in terms if term.has(sympy.sin, Sines)]
    curved = [term for term in terms if term not in waves and not _is_affine(term, {TIME, *rates})]
    if curved and result.loop:
        waves.append(fn.Where(result.loop.is_on, sympy.Add(*curved), 0))
    if waves:
        # The metrics watch these terms, so the steps must resolve them even if no state follows.
        rates[_ERROR_PACE], initial[_ERROR_PACE] = sympy.Add(*waves), S.Zero
    if result.networked:  # the lanes beyond the last node stand still, but for what is common
        own = [state for state in rates if not (result.means and is_common(state))]
        rates |= {state: fn.Where(LIVE, rates[state], 0) for state in own}
    return dataclasses.replace(
        result,
        rates=rates,
        initial=initial,
        triggers=triggers,
        held=schedule.held | result.held,
        events=(*schedule.events.values(), *result.events),
    )


def _is_affine(value: Expr, moving: set[Expr]) -> bool:
    """Tell whether a value is a straight line in what moves, as far as its form shows."""
    parts = [part for part in value.args if not part.free_symbols.isdisjoint(moving)]
    is_linear = value.is_Add or isinstance(value, Delayed | fn.Kept)
    is_linear |= value.is_Mul and len(parts) == 1
    is_linear |= isinstance(value, fn.Where) and value.args[0] not in parts
    return not parts or (is_linear and all(_is_affine(part, moving) for part in parts))


def _distributed(product: Expr) -> tuple[Expr, ...]:
    """Return the terms of a sum that has a factor, each with that factor."""
    return tuple(sympy.Add.make_args(sympy.expand_mul(product, deep=False)))


class _Schedule:
    """Collects held values and their events; each comes after those that it depends on."""

    def __init__(self, equations: Model) -> None:
        self.varying = {*equations.rates, *map(sender, equations.rates), *equations.held}
        self.held: dict[Symbol, Expr] = {}
        self.events: dict[object, Event] = {}

    def _is_timed(self, value: Expr) -> bool:
        used = value.free_symbols
        return TIME in used and used.isdisjoint(self.varying) and not value.has(Delayed)

    def _line(self, value: Expr) -> tuple[Expr, Expr] | None:
        """Return (start, rate) if the value is start + rate·t between events."""
        if not self._is_timed(value) or any(step.has(TIME) for step in value.atoms(*_STEPS)):
            return None
        rate = value.diff(TIME)
        return None if rate.has(TIME) else (value.xreplace({TIME: 0}), rate)

    def _held(self, key: object, kind: str, event: Callable[[Symbol], Event]) -> Expr:
        """Return the value that an event keeps, which is its first target."""
        if key not in self.events:
            value = internal(f"{kind}.{len(self.events)}")
            self.held[value], self.events[key] = S.Zero, event(value)
        return self.events[key].steps[0][0][0]

    def _passed(self, time: Expr) -> Expr:
        def event(flag: Symbol) -> Event:
            if time.free_symbols.isdisjoint(self.held):
                return Event.at(fn.Where(flag, sympy.oo, time), {flag: S.One})
            # Other events move this time, and may move it into the future again.
            again = fn.Where(fn.Less(HORIZON, time), 0, sympy.oo)
            return Event.at(fn.Where(flag, again, time), {flag: 1 - flag})

        return self._held(time, "flag", event)

    def comparison(self, kind: Any, a: Expr, b: Expr) -> Expr:
        if not self._is_timed(b - a):
            return kind(a, b)
        if not (line := self._line(b - a)):
            wave = self._wave(kind, b - a)
            return kind(a, b) if wave is None else wave
        start, rate = line
        flag = self._passed(fn.Where(fn.Equal(rate, 0), sympy.oo, -start / rate))
        falling = fn.Where(fn.Less(rate, 0), fn.Not(flag), kind(0, start))
        return fn.Where(fn.Less(0, rate), flag, falling)

    def instant(self, kind: Any, a: Expr, b: Expr) -> Expr:
        """Like `comparison`, which takes the side after an edge, but right on the edge too."""
        after = self.comparison(kind, a, b)
        if not self._line(b - a):
            return after
        return (fn.Both if kind is fn.Less else fn.Either)(after, kind(a, b))

    def _wave(self, kind: Any, gap: Expr) -> Expr | None:
        """Write the sign of level + height·sin(phase) as a test of the phase within its turn."""
        level, term = gap.as_independent(TIME, as_Add=True)
        height, wave = term.as_independent(TIME, as_Add=False)
        if not isinstance(wave, sympy.sin | sympy.cos) or not (line := self._line(wave.args[0])):
            return None
        phase = wave.args[0] + (sympy.pi / 2 if isinstance(wave, sympy.cos) else 0)
        rises = sympy.asin(fn.Clip(-level / height, -1, 1))  # where the wave rises past −level
        turns = (phase - rises) / (2 * sympy.pi)
        part = turns - self.staircase(fn.Floor(turns), turns, lambda n: n)
        above = self.comparison(fn.Less, part, S.Half - rises / sympy.pi)
        crosses = fn.Less(fn.Absolute(level), fn.Absolute(height))
        stands = fn.Equal(line[1], 0)
        constant = kind(0, level + fn.Where(stands, height * wave.func(line[0]), 0))
        moving = fn.Both(crosses, fn.Not(stands))
        return fn.Where(moving, fn.Where(fn.Less(0, height), above, fn.Not(above)), constant)

    def corner(self, kind: type[fn.Branching], *arguments: Expr) -> Expr:
        """Write a corner in time as a choice, since a pulse may lie between two corners."""
        if not self._is_timed(kind(*arguments)):
            return kind(*arguments)
        rule = functools.partial(self.comparison, fn.Less)
        return fn.rewritten(kind.branches(*arguments), {fn.Less: rule})

    def staircase(self, level: Expr, x: Expr, edge: Callable[[Expr], Expr]) -> Expr:
        """Count the steps of a ``level`` that is n from where x reaches ``edge(n)``."""
        if not (line := self._line(x)):
            return level
        rising, constant = fn.Less(0, line[1]), fn.Equal(line[1], 0)

        def event(n: Symbol) -> Event:
            low, high = (Reaching(edge(each), *line) for each in (n, n + 1))
            early = fn.Less(HORIZON, fn.Where(rising, low, high))
            due = fn.Where(early, 0, fn.Where(rising, high, low))
            due = fn.Where(fn.Less(fn.Absolute(n), _COUNTABLE), due, sympy.oo)
            wrong = fn.Where(fn.Less(0, fn.Absolute(level - n)), 0, sympy.oo)
            # The level itself is only a short cut: at an edge, round-off may put it on either side.
            down, up = fn.Minimum(n - 1, level), fn.Maximum(n + 1, level)
            moved = fn.Where(fn.Equal(early, rising), down, up)
            return Event.at(fn.Where(constant, wrong, due), {n: fn.Where(constant, level, moved)})

        return self._held(level, "stair", event)

    def pulses(self, time: Expr, *rows: Expr) -> Expr:
        def event(level: Symbol) -> Event:
            edge = symbol(f"{level.name}.edge")
            self.held[edge] = S.Zero
            return Event.at(edge, {level: Pulses(HORIZON, *rows), edge: NextEdge(HORIZON, *rows)})

        return self._held(rows, "pulses", event)

    def piece(self, table: Symbol, time: Expr) -> Expr:
        path = NOMINAL.rest(table)
        row, *columns = (internal(f"trace.{path}.{i}") for i in range(5))
        start, value, slope, end = columns
        self.held.update(dict.fromkeys(columns, S.Zero) | {row: table_start(path)})
        load = {column: Table(row + i) for i, column in enumerate(columns)}
        self.events[path] = Event.at(end, load | {row: row + 4})
        return value + slope * (time - start)
