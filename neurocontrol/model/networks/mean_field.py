"""What all nodes of a network have in common when one controller acts on their means."""

import dataclasses
from collections.abc import Mapping

import sympy
from sympy import Expr, S, Symbol

from neurocontrol.ir.model import WHITE, Event, Model
from neurocontrol.model.values.field_table import Declared, is_taken
from neurocontrol.symbolic.tracing import symbol

MEAN = "@mean."  # before the name of a state or of the output
_OWN_PATHS = ("plant.", "disturbance")  # whose random signals differ from node to node
_OWN_NAMES = (
    *("plant.", "@sender.", "@pinned", "@live", "@stream."),
    *(kind + path for kind in ("@white/", "@wandering.") for path in _OWN_PATHS),
)


def has_common_law(loop: Declared) -> bool:
    """Tell whether a loop has ``common=True``, and not a field of that name for another purpose."""
    return not is_taken(type(loop), "common") and bool(vars(loop)["common"])


def mean_of(name: str) -> Symbol:
    """Return the symbol for the mean of a state, or of the output, over all nodes."""
    return symbol(MEAN + name)


def is_common(value: Expr) -> bool:
    """Tell whether a part of a common loop's equations is the same in all nodes."""
    used = sympy.sympify(value).free_symbols
    return WHITE not in used and not any(each.name.startswith(_OWN_NAMES) for each in used)


def is_common_stream(channel: str) -> bool:
    """Tell whether a common loop draws from a random stream once, and not for each node."""
    kind, _, path = channel.partition("/")
    return kind != "process" and not (kind in ("white", "start") and path.startswith(_OWN_PATHS))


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
        tuple((to, v) for to, v in step if to in read or not str(to).startswith("@sample.plant."))
        for step in event.steps
    )
    return dataclasses.replace(event, steps=steps)
