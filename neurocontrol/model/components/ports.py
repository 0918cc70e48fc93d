"""A plant's optional members: named inputs, further signals, its output and its own noise.

A user's older class may have a field or a helper of one of these names, for a purpose of its own.
So a member counts only if it has the shape that the contract gives it.
"""

import difflib
import inspect
from collections.abc import Mapping, Sequence

from sympy import Expr, S, Symbol

from neurocontrol.errors import ModelError, unknown, warn
from neurocontrol.ir.symbols import TIME
from neurocontrol.model.components.block import Block, checked, read, takes, traced
from neurocontrol.symbolic.delays import present_slope
from neurocontrol.symbolic.tracing import Traced

SENSES = ("ito", "stratonovich")


def is_name(name: object) -> bool:
    """Tell whether something can name a signal or an input."""
    return isinstance(name, str) and name not in ("", "t") and not set(name) & set(".@")


def input_names(plant: Block) -> tuple[str, ...]:
    """Return the names that a plant gives its inputs, if it does."""
    names = getattr(plant, "input_names", ())
    if not isinstance(names, tuple | list) or not all(isinstance(name, str) for name in names):
        return ()
    if not all(map(is_name, names)) or len(set(names)) < len(names):
        raise ModelError(
            f"{type(plant).__name__}.input_names must be distinct names without '.' or '@', not "
            f"{names!r}."
        )
    return tuple(names)


def input_count(plant: Block) -> int:
    """Return how many inputs a plant has."""
    return max(1, len(input_names(plant)))


def input_signals(plant: Block | None) -> list[str]:
    """Return the names that a plant's inputs have among the signals of a run."""
    names = () if plant is None else input_names(plant)
    return [f"u.{name}" for name in names] if len(names) > 1 else ["u"]


def as_input(plant: Block, values: Expr | Sequence[Expr]) -> object:
    """Return the u that ``dynamics`` takes; inputs that are not given are 0."""
    given, count = list(values) if isinstance(values, Sequence) else [values], input_count(plant)
    inputs = traced([*given, *[S.Zero] * (count - len(given))])
    return inputs if count > 1 else inputs[0]


def _takes_t_and_x(plant: Block, method: str) -> bool:
    return inspect.isroutine(getattr(type(plant), method, None)) and takes(plant, method, 2)


def has_signals(plant: Block) -> bool:
    """Tell whether a plant has a method ``signals(t, x)``."""
    return _takes_t_and_x(plant, "signals")


def signals_of(model: Block, x: Sequence[Expr]) -> dict[str, Expr]:
    """Trace the further signals of a plant whose numbers are symbols."""
    if not has_signals(model):
        return {}

    def convert(values: object) -> tuple[tuple[str, Expr], ...]:
        if not isinstance(values, Mapping):
            raise ModelError(f"It must return a dict of names and values, not {values!r}.")
        return tuple((name, checked(value)) for name, value in values.items())

    try:
        signals = dict(read(model, "signals", (Traced(TIME), traced(x)), convert))
    except ModelError as error:
        if isinstance(getattr(model, "output_name", None), str):
            raise
        warn(f"{type(model).__name__}.signals has no effect, and nothing is recorded. {error}")
        return {}
    for name in signals:
        if not is_name(name) or name in model.states:
            raise ModelError(
                f"{type(model).__name__}.signals cannot have the name {name!r}: use text without "
                "'.' or '@', other than 't' and the names of the states."
            )
    return signals


def output_name(plant: Block) -> str:
    """Return the state or signal that is measured; `check_output` sees that it exists."""
    name = getattr(plant, "output_name", None)
    if isinstance(name, str) and (name in plant.states or has_signals(plant)):
        return name
    return next(iter(plant.states))


def check_output(plant: Block, signals: Mapping[str, Expr]) -> None:
    """Refuse an ``output_name`` that names nothing, unless it is plainly the user's own label."""
    name, known = getattr(plant, "output_name", None), [*plant.states, *signals]
    if not isinstance(name, str) or name in known:
        return
    error = unknown(name, known, f"{type(plant).__name__}.output_name: there is no state or signal")
    if has_signals(plant) or difflib.get_close_matches(name.lower(), map(str.lower, known)):
        raise ModelError(str(error))
    if "output_name" not in vars(plant):  # a field is the user's own setting
        warn(
            f"{type(plant).__name__}.output_name has no effect, since {name!r} is none of "
            f"{', '.join(known)}. The output is the first state."
        )


def output_of(model: Block, x: Sequence[Expr]) -> Expr:
    """Return the output of a plant whose numbers are symbols, at the states x."""
    name, states = output_name(model), dict(zip(model.states, x, strict=True))
    if name in states:
        return states[name]
    signals = signals_of(model, x)
    check_output(model, signals)
    return signals[name]


def has_diffusion(plant: Block) -> bool:
    """Tell whether a plant has noise of its own."""
    sense = getattr(plant, "noise_sense", None)
    if not isinstance(sense, str) or not _takes_t_and_x(plant, "diffusion"):
        return False
    if sense not in SENSES:
        raise ModelError(
            f'{type(plant).__name__}.noise_sense must be "ito" or "stratonovich", not {sense!r}.'
        )
    return True


def diffusion_of(model: Block, x: Sequence[Symbol]) -> dict[Symbol, tuple[Expr, Expr]]:
    """Return each noisy state's σ, and what its rate gains when read in Stratonovich's sense."""
    if not has_diffusion(model):
        return {}
    states = dict(zip(model.states, x, strict=True))

    def convert(values: object) -> tuple[tuple[Symbol, Expr], ...]:
        if not isinstance(values, Mapping):
            raise ModelError(
                f'It must return a dict by state, such as {{"V": 0.1}}, not {values!r}.'
            )
        if extra := values.keys() - states.keys():
            raise ModelError(str(unknown(extra.pop(), states, "There is no state")))
        return tuple((states[name], checked(value)) for name, value in values.items())

    levels = read(model, "diffusion", (Traced(TIME), traced(x)), convert)
    is_ito = getattr(model, "noise_sense", "") == "ito"
    # σσ'/2 is (σ²)'/4, which stays finite where σ is a root that reaches 0.
    return {
        state: (level, -present_slope(level**2, state) / 4 if is_ito else S.Zero)
        for state, level in levels
    }


def contract_members(plant: Block) -> frozenset[str]:
    """Return those of the optional members that this plant has, as the contract means them."""
    present = {
        "input_names": bool(input_names(plant)),
        "signals": has_signals(plant),
        "output_name": isinstance(getattr(plant, "output_name", None), str),
        "diffusion": has_diffusion(plant),
        "noise_sense": has_diffusion(plant),
    }
    return frozenset(name for name, found in present.items() if found)
