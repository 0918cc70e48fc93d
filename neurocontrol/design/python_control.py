"""Export to python-control."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr

from neurocontrol.design.equilibrium import Field, state_of
from neurocontrol.design.one_sided import ROUND_OFF, jacobian_from_all_sides
from neurocontrol.design.switched_on import INPUT, as_plant, initial_state
from neurocontrol.errors import ModelError
from neurocontrol.model.blocks import call_block, checked, read, state_symbols, traced
from neurocontrol.model.controller import Controller, Measured
from neurocontrol.model.events import has_events
from neurocontrol.model.loop import ClosedLoop
from neurocontrol.model.loop_wiring import wire_loop
from neurocontrol.model.network import network_of
from neurocontrol.model.node_labels import is_series
from neurocontrol.model.parameters import NON_NEGATIVE, POSITIVE
from neurocontrol.model.plant import Plant, wire_plant
from neurocontrol.model.saturation import Saturation, limits_of
from neurocontrol.model.signals import symbolic
from neurocontrol.model.substitution import Numbers
from neurocontrol.model.system import is_controlled, outline_of
from neurocontrol.model.values.immutable import numbers
from neurocontrol.studies.run import Run
from neurocontrol.symbolic.equations import TIME
from neurocontrol.symbolic.functions import Clip, LessEqual, Where
from neurocontrol.symbolic.tracing import Traced, exact, symbol

if TYPE_CHECKING:
    import control

_NO_EVENTS = "Its systems cannot jump: simulate here, and export the run with run.to_control()."


def linearize(
    plant: Plant | ClosedLoop, at: ArrayLike | Mapping[str, float] | None = None
) -> "control.StateSpace":
    """Return the linearisation from the exact Jacobian: u to the output, or a loop's d to e.

    Parameters
    ----------
    plant : Plant or ClosedLoop
        With constant parameters. The input is taken as 0. A loop must be deterministic, and is
        taken with its law switched on; its input d adds to the plant's.
    at : sequence, dict or Series, optional
        The state; a loop's are named as in a run, such as "plant.V".
        The default is the equilibrium; if there are several, the one nearest to the
        plant's initial state, with a warning.

    Returns
    -------
    control.StateSpace
        Its extra attribute ``at`` is the operating point.

    Raises
    ------
    ValueError
        If the point lies on a kink or a jump, as of ``np.maximum``, where no Jacobian exists,
        or where an event fires. A loop with events is refused.

    Examples
    --------
    >>> from neurocontrol.plants import HodgkinHuxley
    >>> print(nc.linearize(HodgkinHuxley(I=12)).poles().real.max() > 0)
    True
    """
    import control

    outline = outline_of(plant)
    plant = as_plant(plant, "linearize")[0]
    field = Field(plant)
    if at is None:
        found = field.equilibria()
        found = [x for x in found if not field.firing(x)] or found[:1]
        if not found:
            raise ValueError(f"No equilibrium of {plant!r} was found: give the state, with at=...")
        if outline.is_controlled and len(found) > 1 and field.is_degenerate(found[0]):
            raise ValueError(
                "The loop's equilibria are not isolated: a state such as an adapted gain can rest "
                "at any value. Give the operating point with at=..., such as the end of a run."
            )
        if len(found) > 1:
            listed = ", ".join(f"{point[0]:.6g}" for point in found[:5])
            warnings.warn(
                f"The plant has equilibria with the outputs {listed}. The first is used, as "
                "nearest to the initial state; pass at=... to choose.",
                stacklevel=2,
            )
    if is_series(at) and np.size(at) < len(plant.states):
        raise ValueError(f"`at` must have a value for each of {', '.join(plant.states)}.")
    state = found[0] if at is None else state_of(plant, at)
    if event := field.firing(state).item():
        raise ValueError(
            f"linearize cannot take a state at which the event {event!r} fires, as it does at "
            f"{state}: the plant does not stay there. Choose parameters at which it rests, or "
            "another state with at=...."
        )
    jacobian = field.jacobian(state)
    doubt = _doubt(plant, state, jacobian[:, :-1]) if at is None else ROUND_OFF * np.abs(state)
    if (where_branches_meet := jacobian_from_all_sides(plant, state, doubt)) is not None:
        jacobian = where_branches_meet
    if not np.isfinite(jacobian).all():
        raise ValueError(f"The Jacobian is not finite at {state}: write a 0/0 with nc.exprel.")
    names = _labels(_state_names(plant, "plant"))
    read_out = [[(name == outline.output) - (name == outline.target) for name in plant.states]]
    matrices = jacobian[:, :-1], jacobian[:, -1:], np.array(read_out, float), 0
    inputs, outputs = (["d"], ["e"]) if outline.is_controlled else (["u"], names[:1])
    system = control.ss(
        *matrices, inputs=inputs, outputs=outputs, states=names, dt=0, remove_useless_states=False
    )
    system.at = state
    return system


def _doubt(plant: Plant, state: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """Return how far an equilibrium that was found may lie from the true one, in any units."""
    size = np.abs(state) + np.abs(plant.initial)
    # A state that rests at 0 takes on the round-off of the others, by Skeel's condition number.
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        handed_on = np.abs(np.linalg.inv(jacobian)) @ np.abs(jacobian) @ np.abs(state)
        size += np.nan_to_num(handed_on, posinf=0)
    return ROUND_OFF * size


def _state_names(plant: Plant, name: str) -> list[str]:
    """Return the states' names, with a prefix on any that python-control would wire to an input.

    It joins signals of one name, and exported blocks have the inputs u, e and d. A plant's output
    is meant to be joined, so it may be an e or a d.
    """
    return [
        f"{name}.{state}" if state == "u" or (i and state in ("e", "d")) else state
        for i, state in enumerate(plant.states)
    ]


class _Default(float):
    """A parameter's value as it was exported, which tells it from one that the user sets."""

    block: str


def _default(value: float, block: str) -> _Default:
    default = _Default(value)
    default.block = block
    return default


def _labels(names: Iterable[object]) -> list[str]:
    """Return names without dots, which python-control forbids."""
    labels = [str(name).replace("@nominal.", "nominal_").replace(".", "_") for name in names]
    for label in {label for label in labels if labels.count(label) > 1}:
        raise ValueError(f"Two names both become {label!r} in python-control: rename one.")
    return labels


def _system(
    name: str,
    values: Numbers,
    rates: Mapping[Expr, Expr],
    inputs: Mapping[str, Expr],
    outputs: Mapping[str, Expr],
    dt: float = 0,
) -> "control.NonlinearIOSystem":
    import control

    expressions = [*rates.values(), *outputs.values()]
    used = {s.name for e in expressions for s in sympy.sympify(e).free_symbols}
    paths = [path for path in values.values if path in used]
    # Parameters share one namespace in an interconnection, so each carries its block's name.
    keys = _labels(paths)
    symbols = [TIME, *rates, *inputs.values(), *map(symbol, paths)]

    for clash in {each.name for each in symbols if symbols.count(each) > 1}:
        raise ValueError(f"Two things would be named {clash!r}: export with another name.")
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
        short, signals = state.name.removeprefix(f"{name}."), {**inputs, **outputs}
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
        dt=dt,
    )


def export_plant(plant: Plant, name: str) -> "control.NonlinearIOSystem":
    """See `Plant.to_control`."""
    outline_of(plant).require_no_events("python-control", _NO_EVENTS)
    equations = wire_plant(plant, name, INPUT)
    names = _state_names(plant, name)
    outputs = dict(zip(names, equations.rates, strict=True))
    system = _system(name, Numbers(plant, name), equations.rates, {"u": INPUT}, outputs)
    system.initial = np.array(plant.initial)
    return system


def export_loop(loop: ClosedLoop, name: str) -> "control.NonlinearIOSystem":
    """See `ClosedLoop.to_control`."""
    outline_of(loop).require_one_neuron("python-control")
    if imperfections := outline_of(loop).imperfections():
        raise ValueError(
            f"The loop has {' and '.join(imperfections)}, which a continuous, deterministic "
            "NonlinearIOSystem cannot express. Export it without, or export a run of it."
        )
    outline_of(loop).require_no_events("python-control", _NO_EVENTS)
    equations = wire_loop(loop.replace(noise=None), INPUT)
    values = Numbers(loop, drawn=outline_of(loop).fixed_mismatch())
    system = _system(name, values, equations.rates, {"d": INPUT}, equations.signals)
    system.initial = initial_state(equations, values)
    return system


class _Unavailable:
    """Stands for the states and models that a law exported alone does not have."""

    def _refuse(self, *arguments: object) -> NoReturn:
        raise ModelError("The law uses more than the error: pass plant=... and reference=....")

    __getattr__ = __getitem__ = __iter__ = __len__ = _refuse


def export_controller(
    controller: Controller,
    name: str,
    plant: Plant | None,
    reference: Plant | None,
    saturation: Saturation | None,
    switch_on: float,
    sample_period: float | None,
) -> "control.NonlinearIOSystem":
    """See `Controller.to_control`."""
    if has_events(controller):
        raise ValueError(
            f"python-control cannot take events, here those of {type(controller).__name__}. "
            + _NO_EVENTS
        )
    low, high = limits_of(saturation)
    limits = exact(-math.inf if low is None else low), exact(math.inf if high is None else high)
    if limits[0] > limits[1]:
        raise ValueError(f"saturation must be (low, high), not {saturation!r}.")
    on = LessEqual(exact(NON_NEGATIVE.number(switch_on, "switch_on")), TIME) if switch_on else 1
    values, absent = Numbers(controller, name), _Unavailable()
    inputs = {"e": symbol("@e")}
    parts: list[Any] = [Traced(inputs["e"]), absent, absent, absent, absent]
    if plant is not None:
        controller.check(plant, 0.0 if reference is None else reference)
        x = state_symbols(plant, "plant")
        r = state_symbols(reference, "reference") if reference else [symbol("reference")]
        inputs = {state.name: state for state in [*x, *r]}
        models = []
        for block, path in ((plant, f"{name}.model"), (reference, f"{name}.reference")):
            values.include(block, path)
            models.append(block and symbolic(block, path))
        parts = [Traced(x[0] - r[0]), traced(x), traced(r), *models]
    parts += [Traced(sympy.sympify(on)), traced(limits)]
    measured = Measured(*parts)

    law, z = symbolic(controller, name), state_symbols(controller, name)
    command = read(law, "output", (Traced(TIME), traced(z), measured), checked)
    u = Where(on, Clip(command, *limits), 0)
    period = numbers(controller).get("sample_period", sample_period)
    if controller.discrete and period is None:
        raise ValueError(f"{type(law).__name__} is discrete: give its sample_period.")
    if not controller.discrete and sample_period is not None:
        raise ValueError(f"{type(law).__name__} is continuous: leave sample_period out.")
    method = "update" if controller.discrete else "dynamics"
    laws = call_block(law, method, Traced(TIME), traced(z), measured, Traced(u)) if z else []
    rates = {
        state: Where(1 if law.observer else on, rate, state if controller.discrete else 0)
        for state, rate in zip(z, laws, strict=True)
    }
    dt = POSITIVE.number(period, "sample_period") if controller.discrete else 0
    return _system(name, values, rates, inputs, {"u": u}, dt)


def export_run(run: Run) -> "control.TimeResponseData":
    """See `Run.to_control`."""
    import control

    if network_of(run.system):
        raise ValueError("A network's signals have a row for each node: use to_xarray().")
    if len(run.t) < 2:
        raise ValueError("python-control needs at least two recorded instants.")
    is_loop = is_controlled(run.system)
    names = [name for name in run if not (is_loop and name == "u")]
    inputs = {"inputs": run["u"][None], "input_labels": ["u"]} if is_loop else {}
    outputs = np.array([run[name] for name in names])
    return control.TimeResponseData(
        run.t,
        outputs,
        issiso=len(names) == 1,
        output_labels=_labels(names),
        sysname=type(run.system).__name__,
        **inputs,
    )
