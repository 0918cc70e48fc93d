"""The two kinds of block that users subclass: plants and controllers."""

import contextlib
import traceback
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import sympy
from sympy import Expr

from neurocontrol.errors import ModelError, unknown
from neurocontrol.model.functions import computed, numeric
from neurocontrol.model.parameters import FINITE, POSITIVE, Parameter
from neurocontrol.model.record import Record, numbers, transformed
from neurocontrol.model.signals import TIME, Signal, symbolic
from neurocontrol.model.tracing import Traced, expression, symbol


class Block(Record):
    """What plants and controllers share: named states, and equations that can be traced."""

    _attributes = frozenset({"states", "units", "output_scale", "observer"})

    states: Mapping[str, float] = {}
    units: Mapping[str, str] = {}

    def _validate(self) -> None:
        owner = type(self).__name__
        if not isinstance(self.states, Mapping):
            raise ModelError(
                f"{owner}.states must map each state's name to its initial value, as in "
                f'{{"V": 0.0}}, not {self.states!r}.'
            )
        for name, value in self.states.items():
            if not isinstance(name, str) or name in ("", "t") or "." in name or "@" in name:
                raise ModelError(
                    f"{owner} cannot have a state named {name!r}: use text without '.' or '@', "
                    "other than 't'."
                )
            if name in self._fields:
                raise ModelError(f"{owner} has a state and a parameter named {name!r}: rename one.")
            FINITE.number(value, f"{owner}.states[{name!r}]")


@contextlib.contextmanager
def reading(where: str) -> Iterator[None]:
    """Turn whatever a user's equations raise into an error that names the method and line."""
    try:
        yield
    except Exception as error:
        inner = error.__cause__ if isinstance(error.__cause__, ModelError) else error
        if getattr(inner, "located", False):
            raise
        library = (str(Path(__file__).parent), *np.__path__, *sympy.__path__)
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not frame.filename.startswith(library)]
        own = [frame for frame in own if frame.filename != contextlib.__file__]
        line = f"\n  {own[-1].filename}, line {own[-1].lineno}: {own[-1].line}" if own else ""
        cause = str(inner) if isinstance(inner, ModelError) else f"{type(inner).__name__}: {inner}"
        if "values to unpack" in cause:
            cause += ". Unpack one value for each name in `states`."
        located = ModelError(f"In {where}: {cause}{line}")
        located.located = True  # type: ignore[attr-defined]
        raise located from None


def checked(value: Any) -> Expr:
    """Return the expression of one result of a block, if it is a real number."""
    result = expression(value)
    if computed(result).has(sympy.nan, sympy.zoo, sympy.I):
        raise ModelError("The result is not a real number: it divides by 0, or is imaginary.")
    return result


def call_block(block: Block, method: str, *arguments: Any) -> list[Expr]:
    """Call a method that returns one value for each state, and return their expressions."""
    with reading(f"{type(block).__name__}.{method}"):
        values, names = getattr(block, method)(*arguments), list(block.states)
        if not isinstance(values, Sequence | np.ndarray | Iterator):
            raise ModelError(
                f"It must return a tuple with one value for each state ({', '.join(names)}), not "
                f"{values!r}. A tuple of one value needs a comma: `return (value,)`."
            )
        results = [checked(value) for value in values]
        if len(results) != len(names):
            raise ModelError(
                f"It returns {len(results)} values, but there are {len(names)} states "
                f"({', '.join(names)}): return one for each."
            )
        return results


def traced(expressions: Sequence[Expr]) -> tuple[Any, ...]:
    """Wrap expressions for a block to compute with."""
    return tuple(map(Traced, expressions))


class Plant(Block):
    """A neuron, or any system x' = f(t, x, u) with one input.

    Subclass it: list the ``states``, annotate the parameters and write `dynamics` in plain
    arithmetic and NumPy functions. The first state is the measured output.

    Parameters
    ----------
    initial : sequence or dict, optional
        The initial state, in order or by name. The default is in ``states``.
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

    output_scale: float = 1.0
    initial: tuple[float, ...] = Parameter(None)  # type: ignore[assignment]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._fields["initial"] = cls._fields.pop("initial")  # last, and so by keyword only
        cls._sign()

    def dynamics(self, t: float, x: Sequence[float], u: float, /) -> Sequence[float]:
        """Return the rate of change of each state, at time t, state x and input u."""
        raise ModelError("The method is missing: define `def dynamics(self, t, x, u)`.")

    def _accept(self, name: str, value: Any) -> Any:
        field = self._fields[name]
        if name == "initial":
            return value  # checked last, since the states may depend on the other fields
        if isinstance(value, Signal) and field.kind in (float, None):
            for extreme in value._extremes():
                field.number(extreme, f"Every value of the signal {type(self).__name__}.{name}")
            return value
        return super()._accept(name, value)

    def _validate(self) -> None:
        super()._validate()
        owner, names = type(self).__name__, list(self.states)
        if not names:
            raise ModelError(f'{owner} has no states: declare them, as in states = {{"V": 0.0}}.')
        POSITIVE.number(self.output_scale, f"{owner}.output_scale")
        given: Any = {} if self.initial is None else self.initial
        if not isinstance(given, Mapping):
            given = np.atleast_1d(np.array(given, dtype=object))
            if given.shape != (len(names),):
                raise ValueError(
                    f"{owner}.initial has {given.size} values, but there are {len(names)} states: "
                    f"give one for each of {', '.join(names)}."
                )
            given = dict(zip(names, given, strict=True))
        for name in given.keys() - set(names):
            raise unknown(name, names, f"{owner}.initial has no state")
        values = {**self.states, **given}
        vars(self)["initial"] = tuple(
            FINITE.number(values[name], f"{owner}.initial.{name}") for name in names
        )

    def _parts(self) -> dict[str, Any]:
        initial = self.initial
        named = initial if isinstance(initial, dict) else zip(self.states, initial, strict=True)
        return super()._parts() | {"initial": dict(named)}

    def _shown(self) -> dict[str, Any]:
        shown = super()._shown()
        if self.initial == tuple(self.states.values()):
            del shown["initial"]
        return shown

    def _vector_field(self) -> list[Expr]:
        """Trace the dynamics with every parameter a plain symbol, be it a signal or not."""

        def leaf(path: str, item: Any) -> Any:
            plain = isinstance(item, float | Signal)
            return Traced(symbol(path)) if plain else symbolic(item, path)

        x = traced([symbol(f"@x{i}") for i in range(len(self.states))])
        return call_block(transformed(self, "", leaf), "dynamics", Traced(TIME), x, Traced(_INPUT))

    def to_control(self, name: str = "plant") -> Any:
        """Return a ``control.NonlinearIOSystem`` with the input ``u``, and each state an output.

        Its parameters carry ``name`` as a prefix (``plant_b``), and its extra attribute
        ``initial`` is the initial state.
        """
        from neurocontrol.design.bridge import export_plant

        return export_plant(self, name)

    def same_model(self, other: object) -> bool:
        """Tell whether another plant has the same states and equations, whatever its values."""
        return (
            isinstance(other, Plant)
            and list(self.states) == list(other.states)
            and self._vector_field() == other._vector_field()
        )

    def input_gain(self) -> Any:
        """Return g, if the input enters only the first equation, as g·u with g constant.

        Raises
        ------
        ValueError
            If it enters in any other way, or g is 0.
        """
        owner = type(self).__name__
        x = [symbol(f"@x{i}") for i in range(len(self.states))]
        inside_a_law = isinstance(self.initial, dict)
        model = self if inside_a_law else symbolic(self, "")
        first, *others = call_block(model, "dynamics", Traced(TIME), traced(x), Traced(_INPUT))
        for name, rate in zip(list(self.states)[1:], others, strict=True):
            if rate.has(_INPUT):
                raise ModelError(f"The input of {owner} also enters the equation of {name!r}.")
        gain = first.diff(_INPUT)
        rest = first - first.xreplace({_INPUT: 0}) - gain * _INPUT
        if gain.has(TIME, _INPUT, *x) or (rest != 0 and sympy.expand(rest) != 0):
            raise ModelError(f"The input of {owner} does not enter with a constant gain.")
        if inside_a_law:
            return Traced(gain)
        values = numbers(self)
        value = float(numeric(list(map(symbol, values)), [gain])(*values.values())[0])
        if value == 0:
            raise ModelError(f"The input of {owner} has no effect on its output.")
        return value


_INPUT = symbol("@u")


@dataclass(frozen=True)
class Measured:
    """What a controller knows.

    Attributes
    ----------
    e : float
        The plant's measured output minus the reference's.
    plant, reference : tuple
        Their states. Noise affects ``plant[0]``. A number or signal has one state, its value.
    plant_model, reference_model : Plant
        The nominal models, untouched by mismatch; the second is None for a number or signal.
    on : float
        1 from switch-on, and 0 before.
    saturation : (low, high)
        The limits of the input, infinite where there are none.
    """

    e: float
    plant: tuple[float, ...]
    reference: tuple[float, ...]
    plant_model: Plant
    reference_model: Any
    on: float
    saturation: tuple[float, float]


class Controller(Block):
    """A feedback law u = output(t, z, measured), with optional states z of its own.

    Subclass it and write `output`. With ``states``, also write ``dynamics(t, z, measured, u)``,
    which returns their rates, or for a discrete law ``update(t, z, measured, u)``, which returns
    their values at the next sample. There u is the applied input, after saturation and delay.

    Attributes
    ----------
    states : dict, optional
        Each state's name and initial value.
    observer : bool, optional
        If true, the states run from t = 0. Otherwise they are held until switch-on.
    sample_period : float, optional
        The period for which a discrete law is made. A loop takes it over, and refuses another.

    Examples
    --------
    >>> class PI(nc.Controller):
    ...     states = {"integral": 0.0}
    ...     kp: float = 2.0
    ...     ki: float = 1.0
    ...
    ...     def output(self, t, z, measured):
    ...         return -self.kp * measured.e - self.ki * z[0]
    ...
    ...     def dynamics(self, t, z, measured, u):
    ...         return (measured.e,)
    """

    observer: ClassVar[bool] = False

    @property
    def discrete(self) -> bool:
        """Whether ``update`` drives the states. Override it in a class with ``dynamics`` too."""
        if hasattr(self, "update") and hasattr(self, "dynamics"):
            raise ModelError(f"{type(self).__name__} has `dynamics` and `update`: remove one.")
        return hasattr(self, "update")

    def output(self, t: float, z: Sequence[float], measured: Measured) -> float:
        """Return the input that the law asks for, before saturation."""
        raise ModelError("The method is missing: define `def output(self, t, z, measured)`.")

    def start(self, measured: Measured) -> Sequence[float]:
        """Return the initial states, given the measurement at t = 0."""
        return tuple(self.states.values())

    def signals(self, t: float, z: Sequence[float], measured: Measured) -> Mapping[str, float]:
        """Return further values to record, as ``run["controller.NAME"]``."""
        return {}

    def check(self, plant: Plant, reference: Any) -> None:
        """Raise ValueError if the law cannot serve this nominal plant and reference."""

    def _validate(self) -> None:
        super()._validate()
        if self.states and not hasattr(self, "update" if self.discrete else "dynamics"):
            raise ModelError(
                f"{type(self).__name__} has states, so it must define either `dynamics` (their "
                "rates) or `update` (their next values)."
            )

    def to_control(
        self,
        name: str = "controller",
        *,
        plant: Plant | None = None,
        reference: Plant | None = None,
        saturation: Any = None,
        switch_on: float = 0.0,
        sample_period: float | None = None,
    ) -> Any:
        """Return a ``control.NonlinearIOSystem`` from the error ``e`` to the applied input ``u``.

        Parameters
        ----------
        name : str, optional
            The system's name, and the prefix of its parameters.
        plant, reference : Plant, optional
            The nominal models, for a law that uses more than the error. The inputs are then
            their states (``plant_x``, ..., ``reference_x``, ...), or ``reference`` if that is None.
        saturation, switch_on : optional
            As in `ClosedLoop`. They are part of the block, since its states may depend on u.
        sample_period : float, optional
            For a discrete law that has none of its own.
        """
        from neurocontrol.design.bridge import export_controller

        return export_controller(self, name, plant, reference, saturation, switch_on, sample_period)
