"""Controllers that run as plain Python, while the kernel waits for them at each sample."""

from collections.abc import Callable, Sequence
from typing import Any

from sympy import Expr, S

from neurocontrol.errors import ModelError
from neurocontrol.ir.symbols import NOMINAL
from neurocontrol.model.components.controller import Controller
from neurocontrol.model.components.measured import Measured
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

    def _require_equations(self) -> None:
        raise ValueError(
            f"python-control cannot take {type(self).__name__}, which runs in Python and has no "
            "equations. Export a run of its loop."
        )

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


def python_law_in(controller: Controller, path: str = "controller") -> tuple[str, PythonLaw] | None:
    """Return the law in Python that a controller is or wraps, with its path."""
    if isinstance(controller, PythonLaw):
        return path, controller
    parts = (
        (name, part) for name, part in vars(controller).items() if isinstance(part, Controller)
    )
    return next(filter(None, (python_law_in(part, join(path, name)) for name, part in parts)), None)
