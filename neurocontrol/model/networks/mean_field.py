"""Mean-field feedback: one controller that acts on the means over all nodes of a network."""

import dataclasses
from collections.abc import Mapping

import sympy
from sympy import Expr, S, Symbol

from neurocontrol.ir.model import Event, Model
from neurocontrol.ir.symbols import PLANT_SAMPLE
from neurocontrol.model.values.field_table import Declared, is_taken


def has_common_law(loop: Declared) -> bool:
    """Tell whether a loop has ``common=True``, and not a field of that name for another purpose."""
    return not is_taken(type(loop), "common") and bool(vars(loop)["common"])


def with_means(equations: Model, means: Mapping[Symbol, Expr]) -> Model:
    """Return the equations with a state for each of the means that they need."""
    read = _symbols(equations)
    events = tuple(_without_samples_but(read, event) for event in equations.events)
    equations = dataclasses.replace(equations, events=events)
    read = _symbols(equations)
    still = {mean: S.Zero for mean in means if mean in read}
    return dataclasses.replace(
        equations,
        rates=equations.rates | still,
        initial=equations.initial | still,
        means=tuple((mean, means[mean]) for mean in still),
    )


def _symbols(equations: Model) -> set[Symbol]:
    return set().union(*(sympy.sympify(each).free_symbols for each in equations.expressions()))


def _without_samples_but(read: set[Symbol], event: Event) -> Event:
    """Take no sample of a state that the law never reads, since its mean would cost time."""
    steps = tuple(
        tuple((to, v) for to, v in step if to in read or str(to) not in PLANT_SAMPLE)
        for step in event.steps
    )
    return dataclasses.replace(event, steps=steps)
