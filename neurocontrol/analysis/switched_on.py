"""A deterministic loop with its law switched on, as one plant for the tools that need a flow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from neurocontrol.ir.model import Model, Trigger
from neurocontrol.ir.passes.deterministic import DELAY_CURE, ideal_equations, require_ideal
from neurocontrol.ir.symbols import TIME, internal
from neurocontrol.ir.values import Numbers, without_limits
from neurocontrol.model.components.block import traced
from neurocontrol.model.components.events import When
from neurocontrol.model.components.plant import Plant, neuron_of, stated_scale
from neurocontrol.model.components.ports import output_name, output_of
from neurocontrol.model.loops.wiring import GAIN, SWITCH_ON
from neurocontrol.model.stimuli.signals import symbolic
from neurocontrol.model.system import System, outline_of
from neurocontrol.model.units import units_of
from neurocontrol.symbolic.functions import LessEqual
from neurocontrol.symbolic.tracing import Traced, exact, expression, symbol

INPUT = internal("u")
_NOMINAL = "@nominal."


@dataclass(frozen=True, eq=False)
class _Flow:
    loop: System
    rates: dict[Symbol, Expr]
    paths: tuple[str, ...]  # of the numbers in the rates
    signals: dict[str, Expr]  # the plant's own, by the names that it gives them
    error: Expr  # without a reference that is a number or a signal, which no state moves
    triggers: tuple[Trigger, ...] = ()


class SwitchedOn(Plant):
    """Its states are named as the loop's signals are, and its input adds to the plant's first."""

    _has_paths_as_states = True

    flow: _Flow
    values: tuple[float, ...]

    @property
    def states(self) -> dict[str, float]:  # type: ignore[override]
        return {state.name: 0.0 for state in self.flow.rates}

    @property
    def units(self) -> Mapping[str, str]:  # type: ignore[override]
        units = units_of(self.flow.loop)
        return units | {n: units[f"plant.{n}"] for n in self.flow.signals if f"plant.{n}" in units}

    @property
    def output_name(self) -> str:
        name = output_name(neuron_of(self.flow.loop))
        return name if name in self.flow.signals else f"plant.{name}"

    def _validate(self) -> None:
        if scale := stated_scale(neuron_of(self.flow.loop)):
            vars(self)["output_scale"] = scale
        super()._validate()

    def at(self, formula: Expr, x: Sequence[float], u: float = 0.0) -> Expr:
        """Return one of the flow's expressions with these states and this block's numbers."""
        names = [*self.flow.rates, *map(symbol, self.flow.paths), INPUT]
        return formula.xreplace(
            dict(zip(names, map(expression, [*x, *self.values, u]), strict=True))
        )

    def dynamics(self, t: float, x: Sequence[float], u: float) -> Sequence[float]:
        return [cast(float, Traced(self.at(rate, x, u))) for rate in self.flow.rates.values()]

    def signals(self, t: float, x: Sequence[float]) -> Mapping[str, Traced]:
        return {name: Traced(self.at(value, x)) for name, value in self.flow.signals.items()}

    def events(self, t: float, x: Sequence[float]) -> Mapping[str, When]:
        def value(formula: Expr) -> Any:
            return Traced(self.at(formula, x))

        return {
            each.name.removeprefix("plant.").replace(".", " "): When(
                value(each.condition),
                {state.name: value(new) for state, new in each.changes},
                value(each.refractory),
                tuple(state.name for state in each.hold),
            )
            for each in self.flow.triggers
        }

    def __repr__(self) -> str:
        return repr(self.flow.loop)


def read_out(plant: Plant, x: Sequence[Expr]) -> Expr:
    """Return a plant's output at the states x or, if it stands for a loop, the error."""
    model = symbolic(plant, "")
    if isinstance(model, SwitchedOn):
        return model.at(model.flow.error, traced(x))
    return output_of(model, x)


def initial_state(equations: Model, numbers: Numbers) -> np.ndarray:
    """Return a continuous system's states at t = 0, with those that its law's `start` sets."""
    return numbers.function([TIME], list(_first_values(equations).values()))(0.0)


def _first_values(equations: Model) -> dict[Symbol, Expr]:
    start = {state: value for event in equations.events for state, value in event.steps[0]}
    return {s: sympy.sympify(start.get(s, s)).xreplace(equations.initial) for s in equations.rates}


def as_plant(
    system: System,
    tool: str,
    path: str = "",
    bounds: tuple[float, ...] = (),
    *,
    with_events: bool = False,
) -> tuple[Plant, str]:
    """Return a plant as it is or a loop as a plant, and the name there of a ``path`` to vary."""
    outline = outline_of(system)
    if outline.nodes is not None:
        raise TypeError(
            f"{tool} needs a plant, or a loop around one, and not a network. Pass its neuron, or "
            "write a small network as one plant."
        )
    outline.require_no_delays(tool, DELAY_CURE)
    if not outline.is_controlled:
        return neuron_of(system), path
    require_ideal(system, tool)
    if not with_events:
        outline.require_no_events(
            f"{tool} of a loop", "Pass the plant alone or a loop without them, or use simulate."
        )
    equations = ideal_equations(system, INPUT)
    numbers = outline.values()
    known = _known_numbers(numbers.values, path)
    switched = {LessEqual(SWITCH_ON, TIME): S.One}

    def lasting(formula: Expr) -> Expr:
        return without_limits(sympy.sympify(formula).xreplace(switched).xreplace(known))

    rates = {state: lasting(rate) for state, rate in equations.rates.items()}
    triggers = [each.mapped(lasting) for each in equations.triggers]
    reset = {state for each in triggers for state in (*dict(each.changes), *each.hold)}
    if any(rate.has(TIME) for rate in rates.values()):
        raise ValueError(
            f"The loop varies in time, so {tool} finds no fixed operating point: give its "
            "reference, its disturbance and its parameters constant values."
        )
    start = dict(zip(rates, initial_state(equations, numbers), strict=True))
    # A state of the law that never moves, such as an integral with no gain, is one more constant.
    others = {symbol(p): exact(value) for p, value in numbers.values.items() if p != path}
    own = {
        s: rate.xreplace(others)
        for s, rate in rates.items()
        if s.name.startswith("controller.") and s not in reset
    }
    first = _first_values(equations)
    still = {
        state: without_limits(first[state].xreplace(known | {TIME: S.Zero}))
        for state, rate in own.items()
        if rate == 0
    }
    for value in {*bounds, 0.0} if bounds and bounds[0] <= 0 <= bounds[1] else bounds:
        for state in own.keys() - still.keys():
            if own[state].xreplace({symbol(path): exact(value)}) == 0:
                raise ValueError(
                    f"At {path} = {value:g}, {state} never moves, so the equilibria there are not "
                    "isolated. Choose bounds that leave this value out."
                )
    rates = {state: rate.xreplace(still) for state, rate in rates.items() if state not in still}
    paths = tuple(p for p in numbers.values if symbol(p) not in known)
    values = [numbers.values[p] for p in paths]
    named = {name: sympy.sympify(v).xreplace(known) for name, v in equations.signals.items()}
    signals = {
        name.removeprefix("plant."): value
        for name, value in named.items()
        if name.startswith("plant.") and symbol(name) not in rates
    }
    target = S.Zero if outline.target == "reference" else named[str(outline.target)]
    fired = tuple(each.mapped(lambda e: sympy.sympify(e).xreplace(still)) for each in triggers)
    flow = _Flow(system, rates, paths, signals, named[outline.output] - GAIN * target, fired)
    plant = SwitchedOn(flow, values, initial=[start[s] for s in rates])
    return plant, f"values.{paths.index(path)}" if path else ""


def _known_numbers(values: Mapping[str, float], path: str) -> dict[Symbol, Expr]:
    """Return what stands for the numbers that are no parameters of their own."""
    known = {symbol(p): exact(value) for p, value in values.items() if math.isinf(value)}
    if _NOMINAL + path in values:  # the controller knows of a change to the reference
        known[symbol(_NOMINAL + path)] = symbol(path)
    return known
