"""Export to python-control."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr

from neurocontrol.analysis.switched_on import INPUT, as_plant, initial_state
from neurocontrol.errors import ModelError, warn
from neurocontrol.ir.passes.deterministic import ideal_equations, law_without_equations
from neurocontrol.ir.symbols import TIME, internal
from neurocontrol.ir.values import Numbers
from neurocontrol.keywords import renamed
from neurocontrol.model.components.block import call_block, read, state_symbols, traced
from neurocontrol.model.components.controller import (
    Controller,
    Measured,
    check_law,
    check_moves,
    commands_of,
    needs_unit_gain,
)
from neurocontrol.model.components.events import triggers_of
from neurocontrol.model.components.external import python_law_in
from neurocontrol.model.components.plant import Plant, input_symbols, neuron_of, wire_plant
from neurocontrol.model.components.ports import input_names, output_name
from neurocontrol.model.components.saturation import Saturation, saturation_of
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.networks.network import network_of
from neurocontrol.model.networks.node_labels import is_series
from neurocontrol.model.stimuli.signals import symbolic
from neurocontrol.model.system import is_controlled, numbers_of, outline_of
from neurocontrol.model.values.immutable import numbers
from neurocontrol.model.values.parameters import FINITE, NON_NEGATIVE, POSITIVE
from neurocontrol.numerics.one_sided import ROUND_OFF, jacobian_from_all_sides
from neurocontrol.numerics.vector_field import Field, state_of
from neurocontrol.studies.run import Run
from neurocontrol.symbolic.delays import refuse_delays
from neurocontrol.symbolic.functions import Clip, LessEqual, Where
from neurocontrol.symbolic.tracing import Traced, exact, symbol

if TYPE_CHECKING:
    import control

_NO_EVENTS = "Its systems cannot jump: simulate here, and export the run with run.to_control()."
_NO_DELAYS = (
    "Its systems keep no history: take the delay out and use control.pade in its place, or "
    "simulate here and export the run with run.to_control()."
)


@renamed(plant="system")
def linearize(
    system: Plant | ClosedLoop, at: ArrayLike | Mapping[str, float] | None = None
) -> "control.StateSpace":
    """Return the linearisation from the exact Jacobian: inputs to output, or a loop's d to e.

    Parameters
    ----------
    system : Plant or ClosedLoop
        With constant parameters. The inputs are taken as 0, and a plant's ``diffusion`` is left
        out. A loop must be deterministic, and is taken with its law switched on; its input d adds
        to the plant's first.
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
        or where an event fires. A loop with events is refused, and so is any delay.

    Examples
    --------
    >>> from neurocontrol.plants import HodgkinHuxley
    >>> print(nc.linearize(HodgkinHuxley(I=12)).poles().real.max() > 0)
    True
    """
    import control

    outline = outline_of(system)
    plant = as_plant(system, "linearize")[0]
    field = Field(plant)
    if at is None:
        found = Field(plant, keeps_totals=True).equilibria()
        found = [x for x in found if not field.firing(x)] or found[:1]
        if not found:
            raise ValueError(f"No equilibrium of {plant!r} was found: give the state, with at=...")
        if outline.is_controlled and len(found) > 1 and field.is_degenerate(found[0]):
            raise ValueError(
                "The loop's equilibria are not isolated: a state such as an adapted gain can rest "
                "at any value. Give the operating point with at=..., such as the end of a run."
            )
        if len(found) > 1:
            listed = ", ".join(f"{field.output(point)[0]:.6g}" for point in found[:5])
            warn(
                f"The plant has equilibria with the outputs {listed}. The first is used, as "
                "nearest to the initial state; pass at=... to choose."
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
    doubt = ROUND_OFF * np.abs(state)
    if at is None:
        doubt = _doubt(plant, state, field.jacobian(state)[:, :-1])
    jacobian = jacobian_from_all_sides(plant, state, doubt)
    if not np.isfinite(jacobian).all():
        raise ValueError(f"The Jacobian is not finite at {state}: write a 0/0 with nc.exprel.")
    size = field.size
    names = _labels(_exported(plant, "plant", plant.states))
    matrices = jacobian[:size, :size], jacobian[:size, size:], jacobian[size:, :size], 0
    inputs, outputs = ["d"], ["e"]
    if not outline.is_controlled:
        inputs = _labels(_inputs_of(plant))
        outputs = _labels(_exported(plant, "plant", [outline.output]))
    linear = control.ss(
        *matrices, inputs=inputs, outputs=outputs, states=names, dt=0, remove_useless_states=False
    )
    linear.at = state
    return linear


def _doubt(plant: Plant, state: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """Return how far an equilibrium that was found may lie from the true one, in any units."""
    size = np.abs(state) + np.abs(plant.initial)
    # A state that rests at 0 takes on the round-off of the others, by Skeel's condition number.
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        handed_on = np.abs(np.linalg.inv(jacobian)) @ np.abs(jacobian) @ np.abs(state)
        size += np.nan_to_num(handed_on, posinf=0)
    return ROUND_OFF * size


def _inputs_of(plant: Plant | None) -> list[str]:
    """Return the names that a plant's inputs have among the signals of a run."""
    names = () if plant is None else input_names(plant)
    return [f"u.{name}" for name in names] if len(names) > 1 else ["u"]


def _exported(plant: Plant, name: str, signals: Iterable[str]) -> list[str]:
    """Return the signals' names, with a prefix on any that python-control would wire to an input.

    It joins signals of one name, and exported blocks have the inputs u, e and d. A plant's output
    is meant to be joined, so it may be an e or a d.
    """
    taken = {"u", *_labels(_inputs_of(plant))} | ({"e", "d"} - {output_name(plant)})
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
    refuse_delays(expressions, "python-control", _NO_DELAYS)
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
        dt=dt if dt or rates else None,  # without states it joins either kind of system
    )


def export_plant(plant: Plant, name: str) -> "control.NonlinearIOSystem":
    """See `Plant.to_control`."""
    outline_of(plant).require_no_events("python-control", _NO_EVENTS)
    if outline_of(plant).has_white_noise():
        raise ValueError(
            f"{type(plant).__name__} has noise, which python-control's NonlinearIOSystem cannot "
            "express. Export it without its diffusion and random signals, or export a run of it."
        )
    inputs = dict(zip(_inputs_of(plant), input_symbols(plant), strict=True))
    equations = wire_plant(plant, name, list(inputs.values()))
    names = _exported(plant, name, (each.removeprefix(f"{name}.") for each in equations.signals))
    outputs = dict(zip(names, equations.signals.values(), strict=True))
    system = _system(name, numbers_of(plant, name), equations.rates, inputs, outputs)
    system.initial = np.array(plant.initial)
    return system


def export_loop(loop: ClosedLoop, name: str) -> "control.NonlinearIOSystem":
    """See `ClosedLoop.to_control`."""
    outline_of(loop).require_one_neuron("python-control")
    if law := law_without_equations(loop):
        raise ValueError(f"python-control cannot take {law}. Export a run of the loop.")
    if imperfections := outline_of(loop).imperfections():
        raise ValueError(
            f"The loop has {' and '.join(imperfections)}, which a continuous, deterministic "
            "NonlinearIOSystem cannot express. Export it without, or export a run of it."
        )
    outline_of(loop).require_no_events("python-control", _NO_EVENTS)
    equations = ideal_equations(loop, INPUT)
    values = outline_of(loop).values()
    system = _system(name, values, equations.rates, {"d": INPUT}, equations.signals)
    system.initial = initial_state(equations, values)
    return system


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
    pairs = given.values() if isinstance(given, dict) else [given] * len(_inputs_of(plant))
    limits = [tuple(pair.as_numbers().values()) for pair in pairs]
    if any(low > high for low, high in limits):
        raise ValueError(f"saturation must be (low, high), not {saturation!r}.")
    return [(exact(low), exact(high)) for low, high in limits]


def _seen(neuron: Plant | None, path: str) -> tuple[list[Expr], Expr]:
    """Return symbols for a neuron's states and its output, or for a reference that is none."""
    if neuron is None:
        return [symbol(path)], symbol(path)
    return state_symbols(neuron, path), symbol(f"{path}.{output_name(neuron)}")


def export_controller(
    controller: Controller,
    name: str,
    plant: Plant | None,
    reference: Plant | None,
    saturation: Saturation | None,
    switch_on: float,
    sample_period: float | None,
    reference_gain: float = 1.0,
) -> "control.NonlinearIOSystem":
    """See `Controller.to_control`."""
    kind = type(controller).__name__
    if found := python_law_in(controller):
        raise ValueError(
            f"python-control cannot take {type(found[1]).__name__}, which runs in Python and has "
            "no equations. Export a run of its loop."
        )
    limits, gain = (
        _limits(saturation, plant),
        exact(FINITE.number(reference_gain, "reference_gain")),
    )
    if gain != 1 and needs_unit_gain(controller):
        raise ValueError(f"{kind} needs a reference_gain of 1: use MEC or ActiveControl.")
    on = LessEqual(exact(NON_NEGATIVE.number(switch_on, "switch_on")), TIME) if switch_on else 1
    values, absent = numbers_of(controller, name), _Unavailable()
    inputs = {"e": internal("e")}
    parts: list[Any] = [Traced(inputs["e"]), absent, absent, absent, absent]
    more: dict[str, Any] = {"output": absent, "reference_gain": Traced(gain)}
    if plant is not None:
        check_law(controller, plant, 0.0 if reference is None else reference)
        (x, output), (r, target) = _seen(plant, "plant"), _seen(reference, "reference")
        inputs = {each.name: each for each in [*x, output, *r, target]}
        models = []
        for block, path in ((plant, f"{name}.model"), (reference, f"{name}.reference")):
            values = values if block is None else values | numbers_of(block, path)
            models.append(block and symbolic(block, path))
        parts = [Traced(output - gain * target), traced(x), traced(r), *models]
        more["output"] = Traced(output)
    parts += [Traced(sympy.sympify(on)), traced(limits[0])]
    measured = Measured(*parts, saturations=tuple(map(traced, limits)), **more)

    law, z, names = symbolic(controller, name), state_symbols(controller, name), _inputs_of(plant)
    last = [symbol(f"{name}.last_{each}") for each in names]

    def sampled(period: float) -> Measured:
        before = traced(last) if len(last) > 1 else Traced(last[0])
        return dataclasses.replace(measured, u=before, period=traced([exact(period)])[0])

    def wired(measured: Measured) -> tuple[dict[Expr, Expr], list[Expr]]:
        if triggers_of(law, name, Traced(TIME), traced(z), measured):
            raise ValueError(
                f"python-control cannot take events, here those of {kind}. {_NO_EVENTS}"
            )
        check_moves(controller, by_events=False)
        commands = read(law, "output", (Traced(TIME), traced(z), measured), commands_of)
        if len(commands) not in (1, len(names)):
            raise ValueError(
                f"{kind} returns {len(commands)} inputs: pass a plant with as many, as plant=...."
            )
        u = [Where(on, Clip(c, *pair), 0) for c, pair in zip(commands, limits, strict=False)]
        method, applied = "update" if law.discrete else "dynamics", traced(u)
        arguments = Traced(TIME), traced(z), measured, applied if len(u) > 1 else applied[0]
        rates = {
            state: Where(1 if law.observer else on, rate, state if law.discrete else 0)
            for state, rate in zip(z, call_block(law, method, *arguments) if z else [], strict=True)
        }
        return rates, u

    period = numbers(controller).get("sample_period", sample_period)
    if controller.discrete and period is None:
        raise ValueError(f"{kind} is discrete: give its sample_period.")
    if not controller.discrete and sample_period is not None:
        raise ValueError(f"{kind} is continuous: leave sample_period out.")
    dt = POSITIVE.number(period, "sample_period") if controller.discrete else 0
    if sample_period is not None and not math.isclose(
        POSITIVE.number(sample_period, "sample_period"), dt
    ):
        raise ValueError(
            f"{kind} was made for a sample period of {dt:g}, and sample_period is "
            f"{sample_period:g}: leave it out, or design the law for that period."
        )
    try:
        rates, u = wired(sampled(dt) if dt else measured)
    except ModelError:
        wired(sampled(1.0))  # any other fault shows here too
        raise ValueError(
            f"python-control cannot take {kind}: it is continuous, and reads measured.period or "
            "measured.u, which only a loop with noise or samples has. Export a run of that loop."
        ) from None
    if any(sympy.sympify(each).has(*last) for each in [*rates.values(), *u]):
        rates |= dict(zip(last, [*u, *[sympy.S.Zero] * len(last)], strict=False))
    return _system(name, values, rates, inputs, dict(zip(names, u, strict=False)), dt)


def export_run(run: Run) -> "control.TimeResponseData":
    """See `Run.to_control`."""
    import control

    if network_of(run.system):
        raise ValueError("A network's signals have a row for each node: use to_xarray().")
    if len(run.t) < 2:
        raise ValueError("python-control needs at least two recorded instants.")
    is_loop = is_controlled(run.system)
    names = [name for name in run if not (is_loop and name.partition(".")[0] == "u")]
    driven = [name for name in _inputs_of(neuron_of(run.system)) if name in run] or ["u"]
    inputs = {}
    if is_loop:
        inputs = {"inputs": np.array([run[n] for n in driven]), "input_labels": _labels(driven)}
    outputs = np.array([run[name] for name in names])
    return control.TimeResponseData(
        run.t,
        outputs,
        issiso=len(names) == len(driven) == 1,
        output_labels=_labels(names),
        sysname=type(run.system).__name__,
        **inputs,
    )
