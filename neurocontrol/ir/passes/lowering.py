"""Lowering: the passes that take a model to the plain form from which code is printed."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import sympy
from sympy import Expr, S, Symbol

from neurocontrol.ir.derivatives import lie_derivative
from neurocontrol.ir.model import Event, Model
from neurocontrol.ir.passes.delays import Gains, with_echoes, with_predictable_gains, with_taps
from neurocontrol.ir.passes.means import gains_on_means, require_continuous
from neurocontrol.ir.passes.modes import SAMPLING, Guard, located, tangled
from neurocontrol.ir.passes.reactions import (
    count_of,
    reactions,
    watched_resets,
    with_refractory_periods,
)
from neurocontrol.ir.passes.saltation import (
    CROSSED,
    around_a_crossing,
    rate_of,
    with_tangent_resets,
)
from neurocontrol.ir.passes.schedule import scheduled
from neurocontrol.ir.symbols import INTERNAL, Inflow, is_common, white_noises_in
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.delays import Delayed, delays_in, undelayed
from neurocontrol.symbolic.evaluation import magnitude

_Gains = dict[Symbol | int, Expr]  # of one noise: on each state that it drives, and on each probe


@dataclass(frozen=True)
class Switching:
    """What the kernel needs to locate crossings and to act on them."""

    guards: list[Expr]  # infinite while they do not matter; the surfaces come first
    sizes: list[Expr]  # of their terms, which their round-off is in proportion to
    speeds: list[Expr]  # how fast each surface's guard changes, where the motion may slide
    surfaces: int
    delayed: tuple[int, ...]  # the surfaces whose comparison is also read from the past
    tangled: set[tuple[int, int]]
    reactions: tuple[Event, ...]
    saltation: tuple[Event, ...]  # before and after a crossing, if there are tangent vectors
    events: tuple[str, ...]  # the triggers that users see
    # Values that the kernel reads or sets, each list in consecutive rows.
    modes: list[Symbol]
    counts: list[Symbol]
    snapshots: list[Symbol]

    def rows(self) -> list[Symbol]:
        """Return the values that are held beside the equations' own."""
        return [*self.modes, *self.counts, *self.snapshots, SAMPLING, CROSSED]

    def expressions(self) -> list[Expr]:
        """Return every right-hand side."""
        assigned = [e for event in self.reactions + self.saltation for e in event.expressions()]
        return [*self.guards, *self.speeds, *assigned]


@dataclass(frozen=True)
class Lowered:
    """Equations with only timed events, the gains of their white noise, and what switches."""

    equations: Model
    gains: dict[Symbol, _Gains]
    switching: Switching | None
    has_common_past: bool  # all nodes of a network read one history


def lowered(equations: Model, surfaces: bool) -> Lowered:
    """Run every pass; ``surfaces`` says whether the solver locates comparisons of states."""
    resets = watched_resets(equations)
    names = tuple(t.name for t in equations.triggers if t.name not in INTERNAL)
    one_past = bool(equations.means) and all(map(is_common, delays_in(equations.expressions())))
    timed = scheduled(equations, keep_stable=True)
    require_continuous(timed)
    timed = with_refractory_periods(with_tangent_resets(timed))
    found = located(with_taps(timed), surfaces=surfaces)
    result = found.equations.mapped(fn.computed)
    if result.taps and not surfaces:
        result = with_predictable_gains(result)
    driven = {noise: _driven_by(noise, result) for noise in white_noises_in(result.rates.values())}
    driven = {noise: each | gains_on_means(each, result) for noise, each in driven.items()}
    if result.taps and not surfaces:
        result, echoes = with_echoes(result, driven)
        driven |= echoes
    gains = {noise: _with_probes(each, result) for noise, each in driven.items()}
    if not (found.guards or result.triggers or found.snapshots):
        return Lowered(_without_waiting(result), gains, None, one_past)

    guards = [dataclasses.replace(guard, gap=fn.computed(guard.gap)) for guard in found.guards]
    sliders = [guard for guard in guards if guard.is_surface]
    acting = reactions(result if result.triggers else _without_waiting(result), resets)
    switching = Switching(
        guards=[_while_it_matters(guard) for guard in guards],
        sizes=[magnitude(guard.gap) for guard in guards],
        speeds=[] if result.networked else [rate_of(guard.gap, result) for guard in sliders],
        surfaces=len(sliders),
        delayed=_delayed_surfaces(timed, found.guards),
        tangled=tangled(result, [guard.mode for guard in sliders]),
        reactions=acting.events,
        saltation=around_a_crossing(result, [g.gap for g in guards]) if result.tangents else (),
        events=names,
        modes=[guard.mode for guard in guards],
        counts=list(map(count_of, names)),
        snapshots=found.snapshots,
    )
    return Lowered(acting.equations, gains, switching, one_past)


def _delayed_surfaces(equations: Model, guards: list[Guard]) -> tuple[int, ...]:
    """Return the surfaces that a delayed comparison, or a comparison of delayed values, reads."""
    delays = delays_in(equations.expressions())
    if not (delays and any(guard.is_surface for guard in guards)):
        return ()
    switches = (
        node
        for each in equations.expressions()
        for node in sympy.sympify(each).atoms(fn.Condition, sympy.sign, fn.Floor)
    )
    values = [*delays, *(node for node in switches if node.has(Delayed))]
    still = dict.fromkeys(equations.rates, S.Zero)
    alone = Model(still, equations.initial, {}, probes=tuple(map(undelayed, values)))
    gaps = {_monic(guard.gap, still) for guard in located(alone, surfaces=True).guards}
    return tuple(
        i for i, guard in enumerate(guards) if guard.is_surface and _monic(guard.gap, still) in gaps
    )


def _monic(gap: Expr, states: Iterable[Symbol]) -> Expr:
    """Return a guard without its constant factor and its sign, which do not move its surface."""
    moving = sympy.factor_terms(gap).as_independent(*states, as_Add=False)[1]
    return -moving if moving.could_extract_minus_sign() else moving


def _while_it_matters(guard: Guard) -> Expr:
    return fn.Where(fn.computed(guard.matters), guard.gap, sympy.oo)


def _without_waiting(equations: Model) -> Model:
    """With no trigger to wait for, an event's late steps follow at once."""
    events = tuple(Event(event.time, event.steps + event.late) for event in equations.events)
    return dataclasses.replace(equations, events=events)


def _driven_by(noise: Symbol, equations: Model) -> Gains:
    driven = {state: rate.diff(noise) for state, rate in equations.rates.items() if rate.has(noise)}
    # Equations that are not linear in a noise are refused if it is ever above 0.
    return {} if any(gain.has(noise, Inflow) for gain in driven.values()) else driven


def _with_probes(driven: Gains, equations: Model) -> _Gains:
    return driven | {i: lie_derivative(probe, driven) for i, probe in enumerate(equations.probes)}
