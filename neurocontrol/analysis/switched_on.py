"""A plant, or a loop after switch-on, as the autonomous system that the analyses take."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import sympy
from sympy import Expr, S, Symbol

from neurocontrol.ir.model import Model, Trigger
from neurocontrol.ir.passes.switch_on import after_switch_on, initial_state
from neurocontrol.ir.prepare import prepare
from neurocontrol.ir.symbols import INPUT, NOMINAL, TIME, local_name
from neurocontrol.model.components.events import When
from neurocontrol.model.components.plant import Plant, neuron_of, open_loop, stated_scale
from neurocontrol.model.components.ports import output_name
from neurocontrol.model.loops.wiring import GAIN
from neurocontrol.model.stimuli.ornstein_uhlenbeck import OrnsteinUhlenbeck
from neurocontrol.model.stimuli.signals import terms_in
from neurocontrol.model.system import System, numbers_of, outline_of
from neurocontrol.model.units import units_of
from neurocontrol.numerics.vector_field import VectorField
from neurocontrol.symbolic.tracing import Traced, expression, symbol


@dataclass(frozen=True, eq=False)
class _Flow:
    loop: System
    rates: dict[Symbol, Expr]
    paths: tuple[str, ...]  # of the numbers in the rates
    signals: dict[str, Expr]  # the plant's own, by the names that it gives them
    error: Expr  # without a reference that is a number or a signal, which no state moves
    triggers: tuple[Trigger, ...] = ()


class SwitchedOn(Plant):
    """The system that a result holds for a loop, such as ``fast_slow(loop).burst.system``.

    Its states are named as the loop's signals are, and its input adds to the plant's first. The
    analyses read its `model`. The methods of a plant serve only to simulate it.
    """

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

    def _at(self, formula: Expr, x: Sequence[float], u: float = 0.0) -> Expr:
        """Return one of the flow's expressions with these states and this block's numbers."""
        names = [*self.flow.rates, *map(symbol, self.flow.paths), INPUT]
        return formula.xreplace(
            dict(zip(names, map(expression, [*x, *self.values, u]), strict=True))
        )

    def model(self, u: Expr) -> Model:
        """Return the flow, with this block's names for its numbers. The one probe is the error."""
        flow = self.flow
        names = {symbol(path): symbol(f"values.{i}") for i, path in enumerate(flow.paths)}
        names[INPUT] = u
        return Model(
            flow.rates,
            {x: symbol(f"initial.{x.name}") for x in flow.rates},
            {x.name: x for x in flow.rates} | flow.signals,
            probes=(flow.error,),
            triggers=tuple(replace(each, name=_event_name(each)) for each in flow.triggers),
            values=numbers_of(self),
        ).mapped(lambda formula: sympy.sympify(formula).xreplace(names))

    def dynamics(self, t: float, x: Sequence[float], u: float) -> Sequence[float]:
        return [cast(float, Traced(self._at(rate, x, u))) for rate in self.flow.rates.values()]

    def signals(self, t: float, x: Sequence[float]) -> Mapping[str, Traced]:
        return {name: Traced(self._at(value, x)) for name, value in self.flow.signals.items()}

    def events(self, t: float, x: Sequence[float]) -> Mapping[str, When]:
        def value(formula: Expr) -> Any:
            return Traced(self._at(formula, x))

        return {
            _event_name(each): When(
                value(each.condition),
                {state.name: value(new) for state, new in each.changes},
                value(each.refractory),
                tuple(state.name for state in each.hold),
            )
            for each in self.flow.triggers
        }

    def __repr__(self) -> str:
        return repr(self.flow.loop)


def _event_name(trigger: Trigger) -> str:
    return local_name(trigger.name, "plant").replace(".", " ")


def model_of(plant: Plant, u: Sequence[Expr]) -> Model:
    """Return the equations of what `as_plant` gave, under the inputs u."""
    return plant.model(u[0]) if isinstance(plant, SwitchedOn) else open_loop(plant, u=u)


class PlantField(VectorField):
    """The vector field of what `as_plant` gave, which is refused unless it is autonomous."""

    def __init__(self, plant: Plant, path: str = INPUT.name, *, conserving: bool = False) -> None:
        model = model_of(plant, [INPUT if path == INPUT.name else S.Zero])
        output = output_name(plant)
        if noisy := list(terms_in(plant, OrnsteinUhlenbeck)):
            raise ValueError(
                f"{type(plant).__name__} has noise, an OrnsteinUhlenbeck signal in "
                f"{noisy[0].partition('.')[0]}, so it has no fixed operating point: give that "
                "parameter its mean value."
            )
        if any(each.has(TIME) for each in [*model.rates.values(), model.signals[output]]):
            raise ValueError(
                f"{plant!r} varies in time, so it has no fixed operating point: give its "
                "parameters constant values."
            )
        for each in model.triggers:
            if each.changes and each.condition.has(TIME):
                raise ValueError(
                    f"The event {each.name!r} of {plant!r} depends on the time, so there is no "
                    "fixed operating point: remove the event, or use simulate."
                )
        super().__init__(model, output, symbol(path), stated_scale(plant), conserving=conserving)
        self.plant = plant


def as_plant(
    system: System,
    tool: str,
    path: str = "",
    bounds: tuple[float, ...] = (),
) -> tuple[Plant, str]:
    """Return a plant as it is or a loop as a plant, and the name there of a ``path`` to vary."""
    outline = outline_of(system)
    model = prepare(outline.over([path] if path else []), tool, INPUT)
    if not outline.is_controlled:
        return neuron_of(system), path
    model = after_switch_on(model, path, bounds)
    if any(rate.has(TIME) for rate in model.rates.values()):
        raise ValueError(
            f"The loop varies in time, so {tool} finds no fixed operating point: give its "
            "reference, its disturbance and its parameters constant values."
        )
    # The numbers are renamed by their places here, and those names order the terms of each sum.
    values = {
        p: value
        for p, value in model.values.values.items()
        if not math.isinf(value) and p != NOMINAL(path).name
    }
    signals = {
        name.removeprefix("plant."): value
        for name, value in model.signals.items()
        if name.startswith("plant.") and symbol(name) not in model.rates
    }
    target = S.Zero if outline.target == "reference" else model.signals[str(outline.target)]
    error = model.signals[outline.output] - GAIN * target
    flow = _Flow(system, model.rates, tuple(values), signals, error, model.triggers)
    plant = SwitchedOn(flow, tuple(values.values()), initial=initial_state(model))
    return plant, f"values.{flow.paths.index(path)}" if path else ""
