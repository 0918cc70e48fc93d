"""Models and arrays as the systems and responses of python-control."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import sympy
from sympy import Expr

from neurocontrol.ir.model import Model
from neurocontrol.ir.passes.switch_on import initial_state
from neurocontrol.ir.prepare import require_supported
from neurocontrol.ir.symbols import INPUT, NOMINAL, TIME, local_name
from neurocontrol.symbolic.tracing import symbol

if TYPE_CHECKING:
    import control


def apart_from_inputs(
    name: str, signals: Iterable[str], inputs: Iterable[str], output: str
) -> list[str]:
    """Return a plant's signals, with a prefix on any that python-control would wire to an input.

    It joins signals of one name, and exported blocks have the inputs u, e and d. A plant's output
    is meant to be joined, so it may be an e or a d.
    """
    taken = {"u", *_labels(inputs)} | ({"e", "d"} - {output})
    return [f"{name}.{signal}" if signal in taken else signal for signal in signals]


class _Default(float):
    """A parameter's value as it was exported, which tells it from one that the user sets."""

    block: str


def _default(value: float, block: str) -> _Default:
    default = _Default(value)
    default.block = block
    return default


def _labels(names: Iterable[object]) -> list[str]:
    """Return names without dots, which python-control forbids."""
    labels = [NOMINAL.stripped(str(name), "nominal_").replace(".", "_") for name in names]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(f"Two names both become {twice[0]!r} in python-control: rename one.")
    return labels


def nonlinear_system(
    name: str, model: Model, inputs: Mapping[str, Expr], dt: float = 0
) -> "control.NonlinearIOSystem":
    """Return a model whose outputs are its signals. With ``dt``, its one event is each step."""
    import control

    rates = dict(*model.events[0].steps) if dt else model.rates
    values, outputs = model.values, model.signals
    expressions = [*rates.values(), *outputs.values()]
    require_supported(model, "python-control", "The system")
    used = {s.name for e in expressions for s in sympy.sympify(e).free_symbols}
    paths = [path for path in values.values if path in used]
    # Parameters share one namespace in an interconnection, so each carries its block's name.
    keys = _labels(paths)
    symbols = [TIME, *rates, *inputs.values(), *map(symbol, paths)]

    if twice := [each.name for each in symbols if symbols.count(each) > 1]:
        raise ValueError(f"Two things would be named {twice[0]!r}: export with another name.")
    own = {key: _default(values.values[path], name) for key, path in zip(keys, paths, strict=True)}

    def value(params: Mapping[str, float], key: str) -> float:
        # Every loop has a plant_I, and an interconnection hands the last one's to them all.
        given = params[key]
        return own[key] if isinstance(given, _Default) and given.block != name else given

    def callback(bodies: Iterable[Expr]) -> Callable[..., np.ndarray]:
        function = values.function(symbols, list(bodies))
        return lambda t, x, u, params: function(t, *x, *u, *(value(params, key) for key in keys))

    def state_name(state: Expr) -> str:
        # A response lists inputs, outputs and states in one table, so each name has one meaning.
        short, signals = local_name(state, name), {**inputs, **outputs}
        keeps_prefix = signals.get(state.name) == state or signals.get(short, state) != state
        return state.name if keeps_prefix else short

    return control.NonlinearIOSystem(
        callback(rates.values()) if rates else None,
        callback(outputs.values()),
        params=dict(own),
        name=name,
        inputs=_labels(inputs),
        outputs=_labels(outputs),
        states=_labels(map(state_name, rates)) or None,
        dt=dt if dt or rates else None,  # without states it joins either kind of system
    )


def plant_system(
    name: str, model: Model, inputs: Mapping[str, Expr], output: str
) -> "control.NonlinearIOSystem":
    """Return a plant that was traced at the path ``name``, with its ``initial`` state."""
    short = (each.removeprefix(f"{name}.") for each in model.signals)
    names = apart_from_inputs(name, short, inputs, output)
    signals = dict(zip(names, model.signals.values(), strict=True))
    system = nonlinear_system(name, dataclasses.replace(model, signals=signals), inputs)
    system.initial = initial_state(model)
    return system


def loop_system(name: str, model: Model) -> "control.NonlinearIOSystem":
    """Return a loop whose input d is the model's `INPUT`, with its ``initial`` state."""
    system = nonlinear_system(name, model, {"d": INPUT})
    system.initial = initial_state(model)
    return system


def state_space(
    jacobian: np.ndarray, at: np.ndarray, states: list[str], inputs: list[str], outputs: list[str]
) -> "control.StateSpace":
    """Return the system [[A, B], [C, 0]], with the operating point ``at``."""
    import control

    n = len(states)
    matrices = jacobian[:n, :n], jacobian[:n, n:], jacobian[n:, :n], 0
    names = {"inputs": _labels(inputs), "outputs": _labels(outputs), "states": _labels(states)}
    system = control.ss(*matrices, **names, dt=0, remove_useless_states=False)
    system.at = at
    return system


def time_response(
    name: str, t: np.ndarray, outputs: Mapping[str, np.ndarray], inputs: Mapping[str, np.ndarray]
) -> "control.TimeResponseData":
    """Return recorded signals. There may be no inputs."""
    import control

    if len(t) < 2:
        raise ValueError("python-control needs at least two recorded instants.")
    driven = {"inputs": np.array(list(inputs.values())), "input_labels": _labels(inputs)}
    return control.TimeResponseData(
        t,
        np.array(list(outputs.values())),
        issiso=len(outputs) == 1 and len(inputs) <= 1,
        output_labels=_labels(outputs),
        sysname=name,
        **(driven if inputs else {}),
    )
