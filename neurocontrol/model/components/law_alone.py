"""A controller without a loop: its inputs are the error, or the states of plant and reference."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NoReturn

import sympy
from sympy import Expr, S

from neurocontrol.errors import ModelError
from neurocontrol.ir.model import Event, Model
from neurocontrol.ir.prepare import TOOLS, Feature
from neurocontrol.ir.symbols import TIME, internal
from neurocontrol.model.components.block import state_symbols, traced
from neurocontrol.model.components.measured import Measured
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.components.ports import input_names, input_signals, output_name
from neurocontrol.model.components.saturation import Saturation, saturation_of
from neurocontrol.model.components.traced_law import Law, TracedLaw, check_moves
from neurocontrol.model.stimuli.signals import symbolic
from neurocontrol.model.system import numbers_of
from neurocontrol.model.values.immutable import numbers
from neurocontrol.model.values.parameters import NON_NEGATIVE, POSITIVE
from neurocontrol.symbolic.functions import LessEqual
from neurocontrol.symbolic.tracing import Traced, exact, symbol


def law_alone(
    controller: Law,
    name: str,
    plant: Plant | None,
    reference: Plant | None,
    saturation: Saturation | None,
    switch_on: float,
    sample_period: float | None,
    reference_gain: float,
) -> tuple[Model, dict[str, Expr], float]:
    """Return the model, its inputs and its sample period or 0: see `Controller.to_control`."""
    limits, gain = _limits(saturation, plant), exact(float(reference_gain))
    on = LessEqual(exact(NON_NEGATIVE.number(switch_on, "switch_on")), TIME) if switch_on else S.One
    values, absent = numbers_of(controller, name), _Unavailable()
    inputs = {"e": internal("e")}
    parts: list[Any] = [Traced(inputs["e"]), absent, absent, absent, absent]
    more: dict[str, Any] = {"output": absent, "reference_gain": Traced(gain)}
    if plant is not None:
        (x, output), (r, target) = _seen(plant, "plant"), _seen(reference, "reference")
        inputs = {each.name: each for each in [*x, output, *r, target]}
        models = []
        for block, path in ((plant, f"{name}.model"), (reference, f"{name}.reference")):
            values = values if block is None else values | numbers_of(block, path)
            models.append(block and symbolic(block, path))
        parts = [Traced(output - gain * target), traced(x), traced(r), *models]
        more["output"] = Traced(output)
    parts += [Traced(on), traced(limits[0])]
    measured = Measured(*parts, saturations=tuple(map(traced, limits)), **more)

    kind, names = type(controller).__name__, input_signals(plant)
    law, dt = TracedLaw(controller, name, on, limits), _period(controller, sample_period)
    last = [symbol(f"{name}.last_{each}") for each in names]

    def sampled(period: float) -> Measured:
        before = traced(last) if len(last) > 1 else Traced(last[0])
        return dataclasses.replace(measured, u=before, period=traced([exact(period)])[0])

    def miscounted(count: int) -> ModelError:
        return ModelError(
            f"{kind} returns {count} inputs: pass a plant with as many, as plant=...."
        )

    def wired(measured: Measured) -> tuple[dict[Expr, Expr], list[Expr]]:
        if law.triggers(measured):
            raise ValueError(
                f"{kind} has events, and python-control cannot take events. "
                + TOOLS["python-control"][Feature.EVENTS]
            )
        check_moves(controller, by_events=False)
        u = law.applied(law.commands(measured, miscounted), on)
        return law.evolution(measured, u), u

    try:
        changes, u = wired(sampled(dt) if dt else measured)
    except ModelError:
        wired(sampled(1.0))  # any other fault shows here too
        raise ValueError(
            f"python-control cannot take {kind}: it is continuous, and reads measured.period or "
            "measured.u, which only a loop with noise or samples has. Export a run of that loop."
        ) from None
    if any(sympy.sympify(each).has(*last) for each in [*changes.values(), *u]):
        changes |= dict(zip(last, [*u, *[S.Zero] * len(last)], strict=False))
    rates, events = ({}, (Event.at(TIME, changes),)) if dt else (changes, ())
    signals = dict(zip(names, u, strict=False))
    return Model(rates, {}, signals, events=events, values=values), inputs, dt


def _period(controller: Law, sample_period: float | None) -> float:
    kind, period = (
        type(controller).__name__,
        numbers(controller).get("sample_period", sample_period),
    )
    if not controller.discrete:
        if sample_period is not None:
            raise ValueError(f"{kind} is continuous: leave sample_period out.")
        return 0
    if period is None:
        raise ValueError(f"{kind} is discrete: give its sample_period.")
    dt = POSITIVE.number(period, "sample_period")
    if sample_period is None or math.isclose(POSITIVE.number(sample_period, "sample_period"), dt):
        return dt
    raise ValueError(
        f"{kind} was made for a sample period of {dt:g}, and sample_period is "
        f"{sample_period:g}: leave it out, or design the law for that period."
    )


class _Unavailable:
    """Stands for the states, output and models that a law exported alone does not have."""

    def _refuse(self, *arguments: object) -> NoReturn:
        raise ModelError("The law uses more than the error: pass plant=... and reference=....")

    __getattr__ = __getitem__ = __iter__ = __len__ = __neg__ = __abs__ = __pow__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse
    __truediv__ = __rtruediv__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


def _limits(saturation: Saturation | None, plant: Plant | None) -> list[tuple[Expr, Expr]]:
    """Return the limits of each input."""
    if plant is None and isinstance(saturation, Mapping) and saturation.keys() - {"low", "high"}:
        raise ValueError(
            f"saturation has the keys {', '.join(saturation)}: use low and high or, for limits by "
            "input, pass the plant that names them as plant=...."
        )
    given = saturation_of(saturation, () if plant is None else input_names(plant))
    pairs = given.values() if isinstance(given, dict) else [given] * len(input_signals(plant))
    limits = [tuple(pair.as_numbers().values()) for pair in pairs]
    if any(low > high for low, high in limits):
        raise ValueError(f"saturation must be (low, high), not {saturation!r}.")
    return [(exact(low), exact(high)) for low, high in limits]


def _seen(neuron: Plant | None, path: str) -> tuple[list[Expr], Expr]:
    """Return symbols for a neuron's states and its output, or for a reference that is none."""
    if neuron is None:
        return [symbol(path)], symbol(path)
    return state_symbols(neuron, path), symbol(f"{path}.{output_name(neuron)}")
