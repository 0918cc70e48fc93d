"""The base class of neurons, and of whatever else is controlled."""

import dataclasses
import functools
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, S, Symbol

from neurocontrol.errors import ModelError, is_number, unknown
from neurocontrol.export import python_control
from neurocontrol.ir.model import Model, Trigger
from neurocontrol.ir.prepare import prepare
from neurocontrol.ir.symbols import INPUT, TIME, WIENER, internal
from neurocontrol.ir.values import Numbers
from neurocontrol.model.components.block import Block, call_block, state_symbols, traced
from neurocontrol.model.components.events import event_members, triggers_of
from neurocontrol.model.components.instants import refuse_equalities
from neurocontrol.model.components.ports import (
    as_input,
    check_output,
    contract_members,
    diffusion_of,
    has_diffusion,
    input_count,
    input_signals,
    output_name,
    output_of,
    signals_of,
)
from neurocontrol.model.lint.misspelt_members import PLANT, warn_of_ignored
from neurocontrol.model.stimuli.ornstein_uhlenbeck import OrnsteinUhlenbeck, with_coloured_noise
from neurocontrol.model.stimuli.signals import Signal, extremes_of, symbolic, terms_in
from neurocontrol.model.system import Outline, System, numbers_of, outline_of
from neurocontrol.model.values.field_table import is_taken
from neurocontrol.model.values.immutable import Record, join, numbers, transformed
from neurocontrol.model.values.parameters import FINITE, POSITIVE, Parameter
from neurocontrol.model.values.state_labels import by_label
from neurocontrol.model.values.static_types import Converted
from neurocontrol.symbolic.delays import delays_in
from neurocontrol.symbolic.evaluation import numeric
from neurocontrol.symbolic.tracing import Traced, symbol

if TYPE_CHECKING:
    import control


class Plant(Block, System):
    """A neuron, or any system x' = f(t, x, u).

    Subclass it: list the ``states``, annotate the parameters and write `dynamics` in plain
    arithmetic and NumPy functions. Three more methods are optional: ``events(t, x)`` for resets
    (see `when`), ``signals(t, x)`` for a dict of further values to record, and ``diffusion(t, x)``
    for a dict of σ by state, each with a Wiener process of its own.

    Parameters
    ----------
    initial : sequence, dict or pandas.Series, optional
        The initial state, in order or by name. The default is in ``states``.
    spike_threshold : float, optional
        A spike is an excursion of the output above this level, unless there is an event "spike".
        A subclass may state it too. Without it, spikes are told by their shape and level.
    **parameters : float or signal
        Values for the annotated parameters.

    Attributes
    ----------
    states : dict
        Each state's name and default initial value.
    units : dict, optional
        The units of "t", "u" and the states, for plots and files.
    output_scale : float, optional
        The size of the output's swings, 1 by default. The default error band is 1 % of it.
    output_name : str, optional
        The state or signal that is measured. The default is the first state.
    input_names : tuple of str, optional
        With two or more, u is a tuple.
    noise_sense : "ito" or "stratonovich", optional
        How ``diffusion`` is read, which has no effect without it.

    Examples
    --------
    >>> class Passive(nc.Plant):
    ...     states = {"V": 0.0}
    ...     g: float = nc.parameter(0.5, at_least=0)
    ...     I: float = 0.0
    ...
    ...     def dynamics(self, t, x, u):
    ...         (V,) = x
    ...         return (self.I + u - self.g * V,)
    >>> print(nc.simulate(Passive(I=1), 100)["V"][-1].round(6))
    2.0
    """

    _positional = -1
    _added = _by_keyword_alone = ("spike_threshold",)

    output_scale = 1.0

    _: KW_ONLY
    spike_threshold: float | None = None
    initial: Converted[ArrayLike | Mapping[str, float] | None, tuple[float, ...]] = cast(
        Any, Parameter(None, sequence=True)
    )

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        cls._fields["initial"] = cls._fields.pop("initial")  # last, and so by keyword only
        cls._sign()

    def dynamics(self, t: float, x: Sequence[float], u: Any, /) -> Sequence[float]:
        """Return the rate of change of each state, at time t, state x and input u."""
        raise ModelError("The method is missing: define `def dynamics(self, t, x, u)`.")

    def _accept(self, name: str, value: object) -> Any:
        field = self._fields[name]
        if name == "initial":
            return value  # checked last, since the states may depend on the other fields
        is_level = name == "spike_threshold" and not is_taken(type(self), name)
        if isinstance(value, Signal) and field.kind in (float, None) and not is_level:
            for extreme in extremes_of(value):
                field.number(extreme, f"Every value of the signal {type(self).__name__}.{name}")
            return value
        return super()._accept(name, value)

    def _validate(self) -> None:
        super()._validate()
        owner, names = type(self).__name__, list(self.states)
        if not names:
            raise ModelError(f'{owner} has no states: declare them, as in states = {{"V": 0.0}}.')
        self._check_labels(names)
        POSITIVE.number(self.output_scale, f"{owner}.output_scale")
        given: Any = {} if self.initial is None else by_label(self.initial, f"{owner}.initial")
        if not isinstance(given, Mapping):
            given = np.atleast_1d(np.array(given, dtype=object))
            if given.shape != (len(names),):
                raise ValueError(
                    f"{owner}.initial has {given.size} values, but there are {len(names)} states: "
                    f"give one for each of {', '.join(names)}."
                )
            given = dict(zip(names, given, strict=True))
        if extra := given.keys() - set(names):
            raise unknown(extra.pop(), names, f"{owner}.initial has no state")
        values = {**self.states, **given}
        vars(self)["initial"] = tuple(
            FINITE.number(values[name], f"{owner}.initial.{name}") for name in names
        )

    def _outline(self) -> Outline:
        return _PlantOutline(self)

    def _parts(self) -> dict[str, object]:
        initial = self.initial
        named = initial if isinstance(initial, dict) else zip(self.states, initial, strict=True)
        return super()._parts() | {"initial": dict(named)}

    def _shown(self) -> dict[str, Any]:
        shown = super()._shown()
        if self.initial == tuple(self.states.values()):
            del shown["initial"]
        return shown

    def _traced_equations(self) -> tuple[list[Expr], set[Trigger], Expr]:
        """Trace the dynamics, events and output with each parameter a symbol, even a signal."""

        def leaf(path: str, item: float | Record) -> Traced | Record:
            if isinstance(item, Record) and not isinstance(item, Signal):
                return symbolic(item, path)
            return Traced(symbol(path))

        x = traced([internal(f"x{i}") for i in range(len(self.states))])
        model = transformed(self, "", leaf)
        rates = call_block(
            model, "dynamics", Traced(TIME), x, as_input(model, input_symbols(model))
        )
        output = output_of(model, [each.expr for each in x])
        return rates, set(triggers_of(model, "", Traced(TIME), x) or ()), output

    def to_control(self, name: str = "plant") -> "control.NonlinearIOSystem":
        """Return a ``control.NonlinearIOSystem`` whose outputs are the states and signals.

        Its input is ``u``, or ``u_NAME`` for each of several.
        Its parameters carry ``name`` as a prefix (``plant_b``), and its extra attribute
        ``initial`` is the initial state. A plant with events is refused.
        """
        outline = self._outline()
        prepare(outline, "python-control")
        inputs = dict(zip(input_signals(self), input_symbols(self), strict=True))
        model = open_loop(self, name, list(inputs.values()))
        return python_control.plant_system(name, model, inputs, outline.output)

    def same_model(self, other: object) -> bool:
        """Tell whether another plant has the same states, equations and events, at any values."""
        return (
            isinstance(other, Plant)
            and list(self.states) == list(other.states)
            and self._traced_equations() == other._traced_equations()
        )

    def input_gain(self) -> float:
        """Return g, if the first input enters only the output's equation, as g·u with g constant.

        Raises
        ------
        ValueError
            If it enters in any other way, or g is 0.
        """
        owner = type(self).__name__
        x = [internal(f"x{i}") for i in range(len(self.states))]
        is_traced = isinstance(self.initial, dict)
        model = self if is_traced else symbolic(self, "")
        if (output := output_name(self)) not in self.states:
            raise ModelError(f"The output of {owner} is the signal {output!r}, and not a state.")
        rates = call_block(model, "dynamics", Traced(TIME), traced(x), as_input(model, INPUT))
        others = dict(zip(self.states, rates, strict=True))
        first = others.pop(output)
        for name, rate in others.items():
            if rate.has(INPUT):
                raise ModelError(f"The input of {owner} also enters the equation of {name!r}.")
        if any(node.has(INPUT) for node in delays_in([first])):
            raise ModelError(f"The input of {owner} enters with a delay.")
        gain = first.diff(INPUT)
        rest = first - first.xreplace({INPUT: 0}) - gain * INPUT
        if gain.has(TIME, INPUT, *x) or (rest != 0 and sympy.expand(rest) != 0):
            raise ModelError(f"The input of {owner} does not enter with a constant gain.")
        if is_traced:
            return cast(float, Traced(gain))  # a law computes with it as with any number
        values = numbers(self)
        value = float(numeric(list(map(symbol, values)), [gain])(*values.values())[0])
        if value == 0:
            raise ModelError(f"The input of {owner} has no effect on its output.")
        return value


def input_symbols(plant: Plant) -> list[Symbol]:
    """Return a symbol for each of a plant's inputs."""
    return [INPUT, *(internal(f"u{i}") for i in range(1, input_count(plant)))]


def has_own_noise(outline: Outline) -> bool:
    """Tell whether a system has a random signal, or a diffusion that is not 0 in every trial."""
    if any(not path.startswith("model.") for path in terms_in(outline.system, OrnsteinUhlenbeck)):
        return True
    levels = [
        level
        for path in outline.neuron_paths().values()
        if has_diffusion(plant := cast(Plant, outline.part(path)))
        for level, _ in diffusion_of(
            symbolic(plant, path), state_symbols(plant, internal("x").name)
        ).values()
    ]
    return any(constants_of(outline).substituted(level) != 0 for level in levels)


def constants_of(outline: Outline) -> Numbers:
    """Return a system's numbers, with a symbol left for each that varies."""
    known = outline.values()
    return known.without(numbers(outline.system)).updated(outline.constants())


def has_events(plant: Plant) -> bool:
    """Tell whether a plant's ``events`` returns any."""
    x = traced(state_symbols(plant, ""))
    return bool(triggers_of(symbolic(plant, ""), "", Traced(TIME), x))


def moves_alike(plant: Plant, other: object) -> bool:
    """Tell whether two plants are one model, or would be but for further inputs of one."""
    if not isinstance(other, Plant) or input_count(plant) == input_count(other):
        return plant.same_model(other)

    def free(each: Plant) -> tuple[object, ...]:
        (rates, *rest), none = each._traced_equations(), dict.fromkeys(input_symbols(each), S.Zero)
        return list(each.states), [rate.xreplace(none) for rate in rates], *rest

    return free(plant) == free(other)


def stated_scale(plant: Plant) -> float | None:
    """Return the plant's ``output_scale``, or None if it states none and so may be of any size."""
    owner = next(each for each in (plant, *type(plant).__mro__) if "output_scale" in vars(each))
    return None if owner is Plant else plant.output_scale


def stated_threshold(plant: Plant) -> float | None:
    """Return the plant's ``spike_threshold``, unless its class declares it for the equations."""
    kind, value = type(plant), inspect.getattr_static(plant, "spike_threshold")
    if not is_number(value):
        return None
    if is_taken(kind, "spike_threshold") and _equations_use(plant, "spike_threshold"):
        return None
    return FINITE.number(value, f"{kind.__name__}.spike_threshold")


@functools.lru_cache(256)
def _equations_use(plant: Plant, name: str) -> bool:
    """Trace a plant with a symbol in place of one attribute, and tell whether that shows."""
    model, x, t = symbolic(plant, ""), state_symbols(plant, internal("x").name), Traced(TIME)
    vars(model)[name] = Traced(symbol(name))
    try:
        found = call_block(model, "dynamics", t, traced(x), as_input(model, input_symbols(model)))
        found += signals_of(model, x).values()
        found += [level for level, _ in diffusion_of(model, x).values()]
        for trigger in triggers_of(model, "", t, traced(x)) or ():
            found += trigger.expressions()
    except ModelError:  # it needs the plain number, as an `if` does
        return True
    return any(each.has(symbol(name)) for each in found)


class _PlantOutline(Outline):
    system: Plant

    def __init__(self, plant: Plant) -> None:
        self.system = plant

    def wired(self, extra_input: Expr) -> Model:
        return with_coloured_noise(wire_plant(self.system, u=extra_input, noisy=True))

    @property
    def output(self) -> str:
        return output_name(self.system)

    @property
    def scale(self) -> float | None:
        return stated_scale(self.system)

    def has_white_noise(self) -> bool:
        return has_own_noise(self)

    is_random = has_white_noise

    def imperfections(self) -> list[str]:
        return ["noise"] if self.has_white_noise() else []


def wire_plant(
    plant: Plant,
    path: str = "",
    u: Expr | Sequence[Expr] = S.Zero,
    below: str = "",
    readers: Sequence[Record] = (),
    *,
    noisy: bool = False,
) -> Model:
    """Return the equations of a plant driven by ``u``; its numbers may lie ``below`` its path.

    The ``readers`` are the blocks that may call the plant's own helpers. Its diffusion is left out
    unless ``noisy``.
    """
    x, numbers = state_symbols(plant, path), join(path, below) if below else path
    model = symbolic(plant, numbers)
    triggers = triggers_of(model, path, Traced(TIME), traced(x))
    members = event_members(triggers) | contract_members(plant)
    warn_of_ignored(plant, PLANT, *readers, optional=members)
    rates = dict(
        zip(
            x,
            call_block(model, "dynamics", Traced(TIME), traced(x), as_input(model, u)),
            strict=True,
        )
    )
    for state, (level, drift) in diffusion_of(model, x).items() if noisy else ():
        rates[state] += level * WIENER(state.name) + drift
    signals = signals_of(model, x)
    check_output(plant, signals)
    initial = [symbol(join(numbers, f"initial.{name}")) for name in plant.states]
    equations = Model(
        rates=rates,
        initial=dict(zip(x, initial, strict=True)),
        signals={state.name: state for state in x} | {join(path, k): v for k, v in signals.items()},
        triggers=triggers or (),
    )
    refuse_equalities(equations)
    return equations


def open_loop(
    plant: Plant, path: str = "", u: Expr | Sequence[Expr] = S.Zero, below: str = ""
) -> Model:
    """Return a plant on its own and without its diffusion, with its values: see `wire_plant`."""
    values = numbers_of(plant, join(path, below) if below else path)
    return dataclasses.replace(wire_plant(plant, path, u, below), values=values)


def neurons_of(system: object) -> dict[str, Plant]:
    """Return the output of each neuron of a system, the plant's first, with that neuron."""
    outline = outline_of(system)
    return {name: cast(Plant, outline.part(path)) for name, path in outline.neuron_paths().items()}


def neuron_of(system: object) -> Plant:
    """Return the model of a system's plant, or of its nodes."""
    outline = outline_of(system)
    return cast(Plant, outline.part(outline.neuron_path))
