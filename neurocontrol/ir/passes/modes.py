"""Discontinuity locking: comparisons become modes, which stay fixed between located crossings.

A comparison a < b has the guard b − a, whose mode is its sign: 1, −1, or 0 on the surface itself.
With every mode fixed the equations are smooth, so the solvers keep their order. No guard depends on
a mode, which is what lets the kernel try a surface's two sides without moving any other.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import sympy
from sympy import Expr, Rational, S, Symbol

from neurocontrol.ir.model import Model, Trigger
from neurocontrol.ir.symbols import (
    PACE,
    STEP,
    TIME,
    Inflow,
    Sines,
    internal,
    sender,
    white_noises_in,
)
from neurocontrol.symbolic import functions as fn

SAMPLING = internal("sampling")  # 1 while switching is too fast to locate
_MOST_NESTED = 4  # modes within one comparison: it needs a guard for each choice of them
_RECENTRE = Rational(3, 4)  # how far from the step of a floor its argument may go
_SWITCHES = (fn.Less, fn.LessEqual, fn.Floor)
_PARTIAL = (sympy.log, sympy.asin, sympy.acos, fn.Power, fn.Log1p)


@dataclass
class Guard:
    """A value whose sign the kernel keeps in ``mode``.

    A surface is one on which the rates switch with a state, and so may slide or chatter.
    """

    gap: Expr
    mode: Symbol
    is_surface: bool
    uses: dict[Expr, None] = field(default_factory=dict)  # conditions under which the mode matters

    @property
    def matters(self) -> Expr:
        return S.One if S.One in self.uses else functools.reduce(fn.Either, self.uses)


@dataclass(frozen=True)
class Located:
    """Equations in terms of modes, and the guards of those, the surfaces first."""

    equations: Model
    guards: list[Guard]
    snapshots: list[Symbol]  # the states at the last sample, for comparisons along edges


class _Unlocated(Exception):
    """A signal holds a comparison that nothing else does."""


def located(equations: Model, *, surfaces: bool) -> Located:
    """Give the triggers and the time guards; with ``surfaces``, the states in the rates too."""
    return _Rewriter(equations, surfaces).result()


@functools.lru_cache(2**14)
def _switches(node: Expr) -> bool:
    if isinstance(node, fn.Stable):  # its branches only choose how to compute one value
        return False
    return isinstance(node, _SWITCHES) or any(map(_switches, node.args))


def _split_absolute(a: Expr, b: Expr, compare: Callable[[Expr, Expr], Expr]) -> Expr | None:
    """Write a comparison with |x| on one side as two of x, which have no corner."""
    if isinstance(a, fn.Absolute):
        return fn.Both(compare(a.args[0], b), compare(-b, a.args[0]))
    if isinstance(b, fn.Absolute):
        return fn.Either(compare(a, b.args[0]), compare(b.args[0], -a))
    return None


class _Rewriter:
    def __init__(self, equations: Model, surfaces: bool) -> None:
        self.equations, self.surfaces = equations, surfaces
        self.states = {*equations.rates, *equations.past_values()}
        self.senders = {sender(x): x for x in self.states}
        self.guards: dict[tuple[Expr, bool], Guard] = {}
        self.modes: set[Symbol] = set()
        self.steps: dict[
            Expr, Symbol
        ] = {}  # for a floor's argument, the whole number nearest to it
        self.snapshots: dict[Symbol, Symbol] = {}
        self.done: dict[tuple[Expr, Expr, str], Expr] = {}
        self.role = "rate"  # or "trigger", "signal" or "part of a signal"

    def result(self) -> Located:
        old = self.equations
        rates = {state: self.visit(rate, S.One) for state, rate in old.rates.items()}
        probes = [self.visit(probe, S.One) for probe in old.probes]
        self.role = "trigger"
        triggers = [self._trigger(trigger) for trigger in old.triggers]
        recentred: set[Expr] = set()
        while pending := [value for value in self.steps if value not in recentred]:
            recentred |= set(pending)
            triggers += [self._trigger(self._recentring(value)) for value in pending]
        self.role = "signal"
        signals = {name: self.visit(value, S.One) for name, value in old.signals.items()}

        guards = sorted(self.guards.values(), key=lambda guard: not guard.is_surface)
        held = dict.fromkeys(self.steps.values(), S.Zero)
        paces = self._paces(guards) if self.surfaces else {}
        new = dataclasses.replace(
            old,
            rates=rates | paces,
            initial=old.initial | dict.fromkeys(paces, S.Zero),
            held=old.held | held,
            probes=tuple(probes),
            signals=signals,
            triggers=tuple(triggers),
        )
        return Located(new, guards, list(self.snapshots.values()))

    def _trigger(self, trigger: Trigger) -> Trigger:
        condition, blocked = (self.visit(c, S.One) for c in (trigger.condition, trigger.blocked))
        return dataclasses.replace(trigger, condition=condition, blocked=blocked)

    def _recentring(self, value: Expr) -> Trigger:
        step = self.steps[value]
        away = fn.Less(_RECENTRE, fn.Absolute(value - step))
        return Trigger(internal("floor").name, away, ((step, fn.Floor(value + S.Half)),))

    def _paces(self, guards: list[Guard]) -> dict[Symbol, Expr]:
        """Return the rates of extra states, whose error control resolves what no other's would.

        That is each wave in a guard, and the equivalent control of a sliding motion.
        """
        waves = {wave for guard in guards for wave in guard.gap.atoms(sympy.sin, sympy.cos, Sines)}
        rates = sorted(waves, key=sympy.default_sort_key)
        surfaces = [guard.mode for guard in guards if guard.is_surface]
        if surfaces and not self.equations.networked:
            # Unequal weights cannot cancel, and a rate above 0 keeps the state's size in view.
            rates.append(sympy.Add(*((2 + mode) / (i + 1) for i, mode in enumerate(surfaces))))
        return {PACE(i): rate for i, rate in enumerate(rates)}

    def _moves(self, node: Expr) -> bool:
        used = node.free_symbols
        return TIME in used or not (used.isdisjoint(self.states) and used.isdisjoint(self.senders))

    def visit(self, node: Expr, use: Expr) -> Expr:
        """Rewrite an expression that matters under the condition ``use``."""
        node = sympy.sympify(node)
        if not _switches(node):
            return node
        key = node, use, self.role
        if key not in self.done:
            self.done[key] = self._rewritten(node, use)
        return self.done[key]

    def _rewritten(self, node: Expr, use: Expr) -> Expr:
        if isinstance(node, _SWITCHES) and self._moves(node):
            return self._shown(node) if self.role == "signal" else self._switch(node, use)
        if not isinstance(node, fn.Where):
            return node.func(*(self.visit(argument, use) for argument in node.args))
        condition, then, otherwise = node.args
        if not self._moves(condition):
            uses = (c if use == 1 else fn.Both(use, c) for c in (condition, fn.Not(condition)))
            return fn.Where(condition, *map(self.visit, (then, otherwise), uses))
        fixed, then, otherwise = (self.visit(argument, use) for argument in node.args)
        value = fn.Where(fixed, then, otherwise)
        if fixed == condition or not (self._is_partial(then) or self._is_partial(otherwise)):
            return value
        # A step may carry a branch past its surface, to where a root or a logarithm is undefined.
        return fn.Where(fn.Equal(value, value), value, fn.Where(condition, then, otherwise))

    def _shown(self, node: Expr) -> Expr:
        """Let a signal use the modes that exist, while they matter, and so show what acts."""
        self.role = "part of a signal"
        try:
            result = self._switch(node, S.One)
        except _Unlocated:
            return node
        finally:
            self.role = "signal"
        used = [guard.matters for guard in self.guards.values() if result.has(guard.mode)]
        return fn.Where(functools.reduce(fn.Both, used, S.One), result, node)

    def _is_partial(self, node: Expr) -> bool:
        roots = [p for p in node.atoms(sympy.Pow) if not (p.exp.is_Integer and p.exp > 0)]
        return any(map(self._moves, [*roots, *node.atoms(*_PARTIAL)]))

    def _switch(self, node: Expr, use: Expr) -> Expr:
        used = node.free_symbols
        own, sent = not used.isdisjoint(self.states), not used.isdisjoint(self.senders)
        if white_noises_in([node]) or node.has(Inflow):
            return node
        if (own or sent) and not self.surfaces and self.role != "trigger":
            return node
        if own and sent:
            return self._sampled(node)
        if sent:  # the sender's own guard decides
            result = self.visit(node.xreplace(self.senders), S.One)
            kept = [*self.states, *self.modes, *self.steps.values()]
            return result.xreplace({name: sender(name) for name in kept})
        if isinstance(node, fn.Floor):
            return self._floor(node.args[0], use)
        if split := _split_absolute(node.args[0], node.args[1], node.func):
            return self.visit(split, use)
        gap = node.args[1] - node.args[0]
        opened = self.visit(fn.rewritten(gap, self._openers()), use)
        nested = sorted(opened.free_symbols & self.modes, key=sympy.default_sort_key)
        if len(nested) > _MOST_NESTED:
            opened, nested = gap, []
        return self._compared(node.func, opened, nested, use)

    def _openers(self) -> dict[type, Callable[..., Expr]]:
        """Return rules that write corners as comparisons, so that every guard is smooth."""

        def opened(kind: type[fn.Branching], *arguments: Expr) -> Expr:
            moves = any(map(self._moves, arguments))
            return kind.branches(*arguments) if moves else kind(*arguments)

        return {kind: functools.partial(opened, kind) for kind in fn.Branching.__subclasses__()}

    def _compared(self, kind: type, gap: Expr, nested: list[Symbol], use: Expr) -> Expr:
        if not nested:
            return kind(0, self._sign(gap, use) if self._moves(gap) else gap)
        mode, *rest = nested
        above, below, on = (
            self._compared(kind, gap.xreplace({mode: side}), rest, use)
            for side in (S.One, S.NegativeOne, S.Zero)
        )
        return fn.Where(fn.Less(0, mode), above, fn.Where(fn.Less(mode, 0), below, on))

    def _sign(self, gap: Expr, use: Expr) -> Expr:
        """Take the sign factor by factor, so that e, −e and k·e all lie on one surface."""
        signs = []
        for factor in sympy.Mul.make_args(sympy.factor_terms(gap)):
            base, exponent = factor.args if factor.is_Pow else (factor, S.One)
            if not self._moves(factor) or isinstance(factor, sympy.exp):
                signs.append(S.One if factor.is_positive else fn.sign(factor))
            elif exponent.is_Integer:
                signs.append(self._mode(base, use) ** (2 - exponent % 2))
            else:
                signs.append(self._mode(factor, use))
        return sympy.Mul(*signs)

    def _mode(self, gap: Expr, use: Expr) -> Expr:
        if gap.could_extract_minus_sign():
            return -self._mode(-gap, use)
        key = gap, self.role != "trigger" and not gap.free_symbols.isdisjoint(self.states)
        if self.role == "part of a signal":
            if key not in self.guards:
                raise _Unlocated
            return self.guards[key].mode
        if key not in self.guards:
            self.guards[key] = Guard(gap, internal(f"mode.{len(self.guards)}"), key[1])
            self.modes.add(self.guards[key].mode)
        self.guards[key].uses[use] = None
        return self.guards[key].mode

    def _floor(self, value: Expr, use: Expr) -> Expr:
        """Watch the nearest step of a floor; a trigger moves on to the next in good time."""
        if value not in self.steps:
            if self.role == "part of a signal":
                raise _Unlocated
            self.steps[value] = STEP(len(self.steps))
        step = self.steps[value]
        return step - 1 + self._switch(fn.LessEqual(step, value), use)

    def _sampled(self, node: Expr) -> Expr:
        """An edge keeps no mode. Where it chatters, it compares the states of the last sample."""
        self.snapshots = {x: internal(f"snapshot.{x.name}") for x in self.equations.rates}
        pairs = [
            *self.snapshots.items(),
            *((sender(x), sender(y)) for x, y in self.snapshots.items()),
        ]
        return node.xreplace({now: fn.Where(SAMPLING, then, now) for now, then in pairs})


def tangled(equations: Model, modes: list[Symbol]) -> set[tuple[int, int]]:
    """Return the pairs of modes that do not just add up in the rates, and so cannot both slide."""
    pairs: set[tuple[int, int]] = set()

    @functools.cache
    def within(node: Expr) -> frozenset[int]:
        if node.is_Atom:
            return frozenset([modes.index(node)] if node in modes else [])
        parts = [within(argument) for argument in node.args]
        together = frozenset().union(*parts)
        is_linear = node.is_Add or isinstance(node, fn.Kept)
        is_linear |= node.is_Mul and sum(map(bool, parts)) == 1
        is_linear |= isinstance(node, fn.Where) and not parts[0]
        if not is_linear:
            pairs.update((i, j) for i in together for j in together if i != j)
        return together

    for rate in equations.rates.values():
        within(rate)
    return pairs
