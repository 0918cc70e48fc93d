"""Controllers that run as plain Python, while the kernel waits for them at each sample."""

import copy
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, cast

from sympy import Expr, S

from neurocontrol.errors import ModelError
from neurocontrol.ir.symbols import NOMINAL
from neurocontrol.model.components.controller import Controller, Measured
from neurocontrol.model.values.immutable import fields_of, join
from neurocontrol.symbolic.functions import Real
from neurocontrol.symbolic.tracing import Traced, expression, symbol

Law = Callable[[float, Measured], float | Sequence[float]]
_ROOTS_OF_MODELS = ("model", "model.neuron", NOMINAL("reference").name)


class Answer(Real):
    """``Answer(i, *question)``: input i as Python gives it.

    The question is e, the output, the states of plant and reference, the last applied inputs, and
    then a `Varying` for each parameter of the models that is not constant.
    """

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return S.Zero


class Varying(Real):
    """``Varying(path, value)``: a model's parameter that is a signal, or a filter's estimate."""


def _varying(measured: Measured) -> list[Expr]:
    found = []
    for field in ("plant_model", "reference_model"):
        model = getattr(measured, field)
        for name in fields_of(model) if model else ():
            own = {symbol(f"{root}.{name}") for root in _ROOTS_OF_MODELS}
            if isinstance(value := vars(model)[name], Traced) and value.expr not in own:
                found.append(Varying(symbol(f"{field}.{name}"), value.expr))
    return found


class PythonLaw(Controller):
    """The base of the laws that are called with ordinary floats, once a sample."""

    def new_law(self, period: float) -> Law:
        """Return the function for one trial, which may keep state of its own."""
        raise NotImplementedError

    def output(self, t: float, z: Sequence[float], measured: Measured) -> Any:
        if measured.u is None:
            raise ModelError(
                f"{type(self).__name__} runs in Python once a sample, so it needs a ClosedLoop "
                "with a sample_period."
            )
        applied = measured.u if isinstance(measured.u, tuple) else (measured.u,)
        seen = measured.e, measured.output, *measured.plant, *measured.reference, *applied
        question = [*map(expression, seen), *_varying(measured)]
        answers = tuple(Traced(Answer(i, *question)) for i in range(len(applied)))
        return answers if isinstance(measured.u, tuple) else answers[0]


class External(PythonLaw):
    """A law in plain Python, such as an optimiser or a trained policy.

    ``law(t, measured)`` is called at each sample, from the last one at or before switch-on, and its
    result is held. It sees ordinary floats; ``measured.u`` is the input that was applied over the
    sample before. The loop needs a ``sample_period``.

    Parameters
    ----------
    law : callable
        It returns the input, or a tuple with one for each of the plant's. Each trial gets its own
        deep copy, so an object may keep state in its attributes. A function is not copied, and all
        trials share what it keeps in a closure or a global.

    Examples
    --------
    >>> from neurocontrol.plants import FitzHughNagumo
    >>> law = External(lambda t, measured: -3.0 if measured.e > 1 else -3 * measured.e)
    >>> run = nc.simulate(nc.ClosedLoop(FitzHughNagumo(), 0, law, sample_period=0.1), 20)
    """

    law: Law

    if TYPE_CHECKING:

        def __init__(self, law: Law) -> None: ...

    def _accept(self, name: str, value: Any) -> Any:
        if name != "law":
            return super()._accept(name, value)
        if not callable(value) or isinstance(value, type):
            raise TypeError(f"External needs a function law(t, measured), not {value!r}.")
        return value

    def _parts(self) -> dict[str, Any]:
        return {name: part for name, part in super()._parts().items() if name != "law"}

    def new_law(self, period: float) -> Law:
        try:
            return cast(Law, copy.deepcopy(self.law))
        except Exception as error:
            raise TypeError(
                f"Each trial needs its own copy of the law {self.law!r}, and copy.deepcopy failed: "
                f"{error}. Give it a __deepcopy__, or wrap it in a function if it keeps no state."
            ) from error


def python_law_in(controller: Controller, path: str = "controller") -> tuple[str, PythonLaw] | None:
    """Return the law in Python that a controller is or wraps, with its path."""
    if isinstance(controller, PythonLaw):
        return path, controller
    parts = (
        (name, part) for name, part in vars(controller).items() if isinstance(part, Controller)
    )
    return next(filter(None, (python_law_in(part, join(path, name)) for name, part in parts)), None)
