"""Active control of a plant that has an input for every state."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr

from neurocontrol.errors import ModelError, is_number
from neurocontrol.ir.symbols import TIME, internal
from neurocontrol.model.components.block import call_block, traced
from neurocontrol.model.components.controller import Controller
from neurocontrol.model.components.measured import Measured
from neurocontrol.model.components.plant import Plant
from neurocontrol.model.components.ports import as_input, input_count
from neurocontrol.model.stimuli.signals import symbolic
from neurocontrol.model.system import numbers_of
from neurocontrol.model.values.parameters import parameter
from neurocontrol.symbolic.delays import delayed, delays_in
from neurocontrol.symbolic.tracing import Traced, expression

_CURE = "Give the plant `input_names`, one for each state, or use LyapunovFeedback or MEC."


class ActiveControl(Controller):
    """Cancels the difference of the two models on every state, so that each error just decays.

    With p' = f(p) + B·u, a reference r' = fʳ(r) and the errors e = p − g·r, it solves

        B·u = g·fʳ(r) − f(p) − rates·e,

    so that eᵢ(t) = eᵢ(0)·exp(−rateᵢ·t) if the model is exact. g is the loop's ``reference_gain``.
    The two neurons may be different models with equally many states. See Bai and Lonngren,
    "Synchronization of two Lorenz systems using active control".

    Parameters
    ----------
    rates : float, sequence or dict
        One for all states, or one for each, in order or by name.

    Examples
    --------
    >>> ActiveControl(rates=(1, 2, 3))
    ActiveControl(rates=(1.0, 2.0, 3.0))
    """

    rates: float | tuple[float, ...] | dict[str, float] = parameter(at_least=0)

    if TYPE_CHECKING:

        def __init__(self, rates: ArrayLike | Mapping[str, float]) -> None: ...

    def _accept(self, name: str, value: Any) -> Any:
        if hasattr(value, "to_dict") and all(isinstance(label, str) for label in value.index):
            value = value.to_dict()
        elif not (is_number(value) or isinstance(value, Mapping)):
            value = tuple(np.ravel(value).tolist())
        return super()._accept(name, value)

    def _rates_for(self, states: Sequence[str]) -> list[float]:
        rates = self.rates
        if isinstance(rates, Mapping) and set(rates) == set(states):
            return [rates[name] for name in states]
        if isinstance(rates, tuple) and len(rates) == len(states):
            return list(rates)
        if isinstance(rates, Mapping | tuple):
            raise ValueError(
                f"ActiveControl.rates must be one number, or one for each of {', '.join(states)}."
            )
        return [rates] * len(states)

    def check(self, plant: Plant, reference: object) -> None:
        states = list(plant.states)
        self._rates_for(states)
        if not isinstance(reference, Plant) or len(reference.states) != len(states):
            raise ValueError(
                f"ActiveControl needs a neuron with {len(states)} states as the reference, like "
                f"the plant, and not {reference!r}."
            )
        if input_count(plant) != len(states):
            raise ValueError(
                f"ActiveControl needs an input for each of the {len(states)} states, and "
                f"{type(plant).__name__} has {input_count(plant)}. {_CURE}"
            )
        x = [internal(f"x{i}") for i in range(len(states))]
        gains = _affine(symbolic(plant, ""), x)[1].applyfunc(numbers_of(plant).substituted)
        if sympy.expand(gains.det()) == 0:
            raise ValueError(
                f"The inputs of {type(plant).__name__} cannot move every state. {_CURE}"
            )

    def output(self, t: float, z: Sequence[float], measured: Measured) -> Any:
        p, r = ([expression(x) for x in each] for each in (measured.plant, measured.reference))
        reference, gain = cast(Plant, measured.reference_model), expression(measured.reference_gain)
        drift, gains = _affine(measured.plant_model, p)
        lag = measured.reference_lag
        aim = call_block(reference, "dynamics", delayed(t, lag), traced(r), as_input(reference, ()))
        # Until t has reached the lag, the lagged reference stands still.
        aim = [each * expression(delayed(1.0, lag, before=0.0)) for each in aim]
        rates = map(expression, self._rates_for(list(measured.plant_model.states)))
        terms = zip(aim, drift, rates, p, r, strict=True)
        wanted = sympy.Matrix([gain * a - f - k * (x - gain * y) for a, f, k, x, y in terms])
        return traced(list(_inverse(gains) * wanted))


def _affine(model: Plant, x: Sequence[Expr]) -> tuple[list[Expr], sympy.ImmutableMatrix]:
    """Return f and B of f(x) + B·u."""
    u = [internal(f"u{i}") for i in range(len(x))]
    rates = call_block(model, "dynamics", Traced(TIME), traced(x), as_input(model, u))
    if any(node.has(*u) for node in delays_in(rates)):
        raise ModelError(
            f"ActiveControl needs inputs that act at once, and {type(model).__name__} has a delay "
            "on one. Give the loop that delay, as ClosedLoop(delay=...), or use MEC."
        )
    gains = sympy.ImmutableMatrix(rates).jacobian(u)
    drift = [rate.xreplace(dict.fromkeys(u, sympy.S.Zero)) for rate in rates]
    rest = sympy.Matrix(rates) - sympy.Matrix(drift) - gains * sympy.Matrix(u)
    if gains.has(*u) or any(each != 0 and sympy.expand(each) != 0 for each in rest):
        raise ModelError(
            f"ActiveControl needs inputs that enter {type(model).__name__} linearly. Use MEC."
        )
    return drift, gains


@functools.lru_cache(64)
def _inverse(gains: sympy.ImmutableMatrix) -> sympy.Matrix:
    """Invert without a choice of pivots, since any entry may be a parameter that is 0."""
    if gains.is_diagonal():
        return sympy.diag(*(1 / entry for entry in gains.diagonal()))
    return gains.adjugate() / gains.det(method="berkowitz")
