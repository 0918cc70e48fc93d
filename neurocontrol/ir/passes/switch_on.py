"""A deterministic loop as it is once its controller has been switched on."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from neurocontrol.ir.model import Model
from neurocontrol.ir.symbols import NOMINAL, SWITCH_ON, TIME, owner_of
from neurocontrol.ir.values import without_limits
from neurocontrol.symbolic.functions import LessEqual
from neurocontrol.symbolic.tracing import exact, symbol


def initial_state(model: Model) -> np.ndarray:
    """Return the continuous states at t = 0, with those that a controller's `start` sets."""
    return model.values.function([TIME], list(_first_values(model).values()))(0.0)


def _first_values(model: Model) -> dict[Symbol, Expr]:
    start = {state: value for event in model.events for state, value in event.steps[0]}
    return {x: sympy.sympify(start.get(x, x)).xreplace(model.initial) for x in model.rates}


def after_switch_on(model: Model, path: str = "", bounds: Sequence[float] = ()) -> Model:
    """Return the loop with its controller on from t = 0, and without timed events or metrics.

    Infinite limits drop out. A state of the controller that never moves, such as an integral with
    no gain, becomes a constant. All this must hold wherever a ``path`` lies within its ``bounds``.
    """
    values, first = model.values.values, _first_values(model)
    known = {symbol(p): exact(value) for p, value in values.items() if math.isinf(value)}
    if NOMINAL(path).name in values:  # the controller knows of a change to the reference
        known[NOMINAL(path)] = symbol(path)
    switched = {LessEqual(SWITCH_ON, TIME): S.One}

    def lasting(value: Expr) -> Expr:
        return without_limits(sympy.sympify(value).xreplace(switched).xreplace(known))

    model = Model(model.rates, {}, model.signals, triggers=model.triggers, values=model.values)
    model = model.mapped(lasting)
    still = {x: lasting(first[x].xreplace({TIME: S.Zero})) for x in _still(model, path, bounds)}
    return dataclasses.replace(
        model.mapped(lambda value: sympy.sympify(value).xreplace(still)),
        rates={x: rate.xreplace(still) for x, rate in model.rates.items() if x not in still},
        initial={x: value for x, value in first.items() if x not in still},
    )


def _still(model: Model, path: str, bounds: Sequence[float]) -> list[Symbol]:
    """Return the controller's states that never move, whatever the value of the path."""
    reset = {x for each in model.triggers for x in (*dict(each.changes), *each.hold)}
    others = {symbol(p): exact(value) for p, value in model.values.values.items() if p != path}
    rates = {
        x: rate.xreplace(others)
        for x, rate in model.rates.items()
        if owner_of(x, True) == "controller" and x not in reset
    }
    for value in {*bounds, 0.0} if bounds and bounds[0] <= 0 <= bounds[1] else bounds:
        for x, rate in rates.items():
            if rate != 0 and rate.xreplace({symbol(path): exact(value)}) == 0:
                raise ValueError(
                    f"At {path} = {value:g}, {x} never moves, so the equilibria there are not "
                    "isolated. Choose bounds that leave this value out."
                )
    return [x for x, rate in rates.items() if rate == 0]
