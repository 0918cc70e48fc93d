"""Delay lowering: write each delayed value in terms of the past of single states.

Only those go into the history, where the solver's own dense output describes them. A steep or
switching function of them is then as exact in the past as it is in the present.
"""

import dataclasses
import functools
from collections.abc import Iterable

import sympy
from sympy import Expr, S, Symbol

from neurocontrol.errors import ModelError
from neurocontrol.ir.model import DelayTap, Model
from neurocontrol.ir.symbols import (
    ECHO,
    INTERNAL,
    NOMINAL,
    TIME,
    WIENER,
    internal,
    sender,
    white_noises_in,
)
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.delays import Delayed, delays_in

Gains = dict[Symbol, Expr]  # of one noise, on each state that it drives
BLUR = internal("blur")


def with_taps(equations: Model) -> Model:
    """Return scheduled equations with the symbols of their ``taps`` for all delayed values."""
    found = delays_in(equations.expressions())
    if not found:
        return equations
    opener = _Opener(equations)
    for node in found:
        opener.require_constant(node.args[1])
    result = equations.mapped(lambda each: opener.ago(sympy.sympify(each), S.Zero))
    taps = (DelayTap(i, by, tuple(leaves)) for i, (by, leaves) in enumerate(opener.taps.items()))
    return dataclasses.replace(result, taps=tuple(taps))


class _Opener:
    def __init__(self, equations: Model) -> None:
        self.states = set(equations.rates)
        self.leaves = {*equations.rates, *equations.held}
        self.senders = {sender(x): x for x in equations.rates}
        self.taps: dict[Expr, dict[Symbol, None]] = {}  # by delay, what is read that long ago
        self.ago = functools.cache(self._ago)

    def require_constant(self, by: Expr) -> None:
        used = {self.senders.get(name, name) for name in by.free_symbols}
        if moving := used & {TIME, *self.leaves, *white_noises_in([by])}:
            named = sorted(x.name for x in moving if x not in INTERNAL and x != TIME)
            raise ModelError(
                f"The time of a delay depends on {', '.join(named) or 'the time'}, and it must be "
                "constant in a run. Make it a number or a parameter, or blend several such delays."
            )

    def _tap(self, by: Expr) -> DelayTap:
        self.taps.setdefault(by, {})
        return DelayTap(list(self.taps).index(by), by, ())

    def _past(self, leaf: Symbol, by: Expr) -> Symbol:
        tap = self._tap(by)
        self.taps[by][leaf] = None
        return tap.value(leaf)

    def _ago(self, node: Expr, shift: Expr) -> Expr:
        """Return an expression as it was ``shift`` ago, or at t = 0 if that is later."""
        if isinstance(node, Delayed):
            value, by, *before = node.args
            past = self.ago(value, shift + by)
            if not before:
                return past
            is_known = fn.Either(self._tap(shift + by).known, fn.Equal(by, 0))
            return fn.Where(is_known, past, self.ago(before[0], shift))
        if node.args:
            arguments = tuple(self.ago(each, shift) for each in node.args)
            return node if arguments == node.args else node.func(*arguments)
        if shift == 0 or not node.is_Symbol:
            return node
        if node == TIME:
            return fn.Where(self._tap(shift).known, TIME - shift, 0)
        if node in self.leaves:
            return fn.Where(fn.Equal(shift, 0), node, self._past(node, shift))
        if node in self.senders:
            return fn.Where(fn.Equal(shift, 0), node, sender(self._past(self.senders[node], shift)))
        # A run refuses a delayed white noise unless its level is 0.
        return S.Zero if white_noises_in([node]) else node


def with_predictable_gains(equations: Model) -> Model:
    """Keep the past in a noise's gain independent of the noise of the step under way.

    It is so for any delay above 0. A step that is longer than the delay would read its own noise,
    and add the drift by which Stratonovich's integral differs from Itô's.
    """
    rates, taps = dict(equations.rates), list(equations.taps)
    gains = {(x, w): rate.diff(w) for x, rate in rates.items() for w in white_noises_in([rate])}
    used = set().union(*(gain.free_symbols for gain in gains.values()))
    settled: dict[Expr, Expr] = {}
    for tap in equations.taps:
        if leaves := tuple(x for x in tap.leaves if x in rates and tap.value(x) in used):
            taps.append(DelayTap(len(taps), tap.by, leaves, is_predictable=True))
            settled |= {tap.value(x): taps[-1].value(x) for x in leaves}
    for (x, noise), gain in gains.items():
        if not gain.has(noise):
            rates[x] += noise * (gain.xreplace(settled) - gain)
    return dataclasses.replace(equations, rates=rates, taps=tuple(taps))


def with_echoes(equations: Model, gains: dict[Symbol, Gains]) -> tuple[Model, dict[Symbol, Gains]]:
    """Let the observers sample the peaks of a past that white noise has made rough.

    They move the states along each noise's gains. So a probe adds a state that is always 0 to each
    such past value, and a further noise has a gain on that state, though it never drives it.
    Under `BLUR` it also has the variance that the history's smooth path lacks, for a gain of 1.
    """
    watched = [*equations.probes, *equations.signals.values()]
    used = set().union(*(sympy.sympify(each).free_symbols for each in watched))
    echoes: dict[Symbol, Gains] = {}
    sums: dict[Expr, Expr] = {}
    for tap in equations.taps:
        for noise, driven in gains.items():
            for x in (x for x in tap.leaves if x in driven and tap.value(x) in used):
                jolt = ECHO(f"{tap.number}.{x.name}")
                sums[tap.value(x)] = tap.value(x) + jolt
                echo = WIENER(ECHO(f"{tap.number}.{noise.name}").name)
                echoes.setdefault(echo, {BLUR: tap.blur})[jolt] = fn.Where(tap.known, driven[x], 0)
    still = {jolt: S.Zero for each in echoes.values() for jolt in each if jolt != BLUR}
    changed = dataclasses.replace(
        equations,
        rates=equations.rates | still,
        initial=equations.initial | still,
        probes=tuple(sympy.sympify(each).xreplace(sums) for each in equations.probes),
        signals={k: sympy.sympify(each).xreplace(sums) for k, each in equations.signals.items()},
    )
    return changed, echoes


def named_delays(expressions: Iterable[Expr]) -> str:
    """Word the delays in some expressions, as in "a delay (plant.tau)"; "" if there are none."""
    times = (node.args[1] for node in delays_in(expressions))
    names = {f"{float(by):g}" if by.is_number else NOMINAL.stripped(str(by)) for by in times}
    listed = ", ".join(sorted(names))
    return listed and (f"delays ({listed})" if len(names) > 1 else f"a delay ({listed})")
