"""Values as they were some time ago."""

from collections.abc import Iterable
from typing import Any, TypeVar, cast

import numpy as np
import sympy
from sympy import Expr, Symbol

from neurocontrol.errors import ModelError, is_number
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tracing import Traced, expression, is_tracing, refusal

ValueT = TypeVar("ValueT")
NO_DELAY = (
    "This needs equations without a delay, since their state is then a few numbers and not a "
    "history. Remove the delay, or use simulate, a study or analysis.lyapunov_spectrum."
)


class Delayed(fn.Real):
    """``Delayed(value, by)``, or with a third argument: what stands for it until t = by."""

    @classmethod
    def eval(cls, value: Expr, by: Expr, *before: Expr) -> Any:
        return value if by == 0 or (value.is_Number and not before) else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        raise ModelError(NO_DELAY)

    def _sympystr(self, printer: Any) -> str:
        return f"delayed({', '.join(map(printer.doprint, self.args))})"


def delayed(value: ValueT, by: float, *, before: Any = None) -> ValueT:
    """Return what a value was the time ``by`` ago, within a plant, a law or a coupling.

    Parameters
    ----------
    value : float or sequence
        An expression of t and the states, or several.
    by : float
        A number, or an expression of parameters, which is constant in a run. It may be 0, or
        shorter than the solver's step.
    before : float or sequence, optional
        The result until t = ``by``; it may depend on t. The default is the value at t = 0.

    Examples
    --------
    >>> class Overshooting(nc.Plant):
    ...     states = {"x": 1.0}
    ...     tau: float = 1.0
    ...
    ...     def dynamics(self, t, x, u):
    ...         return (u - nc.delayed(x[0], self.tau),)
    >>> print(nc.simulate(Overshooting(), 2)["x"][-1].round(6))
    -0.5
    """
    if is_number(by) and by == 0:
        return value
    if not is_tracing():
        raise TypeError(
            "nc.delayed has a value only within the equations of a plant, a law or a coupling, "
            "during a run. A law in Python can keep its own list of what it has measured."
        )
    if not isinstance(by, Traced) and not (is_number(by) and 0 <= by < np.inf):
        raise refusal(f"The time of nc.delayed must be one finite number, at least 0, not {by!r}.")
    if isinstance(value, tuple | list | np.ndarray) and np.ndim(np.array(value, dtype=object)):
        starts = np.broadcast_to(np.array(before, dtype=object), len(value))
        items = [delayed(v, by, before=b) for v, b in zip(value, starts, strict=True)]
        return cast(ValueT, np.array(items, object) if isinstance(value, np.ndarray) else (*items,))
    arguments = [value, by] if before is None else [value, by, before]
    call = next((each.call for each in arguments if isinstance(each, Traced) and each.call), None)
    return cast(ValueT, Traced(Delayed(*map(expression, arguments)), call))


def delays_in(expressions: Iterable[Expr]) -> set[Delayed]:
    """Return every delayed value in some expressions, nested ones too."""
    return set().union(*(sympy.sympify(each).atoms(Delayed) for each in expressions))


def undelayed(value: Expr) -> Expr:
    """Return an expression as it would be if every delay were 0."""
    return fn.rewritten(value, {Delayed: lambda now, *_: now})


def frozen(value: Expr) -> Expr:
    """Return an expression with the present values for the past ones, which have no derivative."""
    return fn.rewritten(value, {Delayed: lambda now, *_: fn.Frozen(now)})


def present_slope(value: Expr, variable: Symbol) -> Expr:
    """Return the derivative by a present value, which moves a past one only if its delay is 0."""
    past = {node: sympy.Dummy(real=True) for node in value.atoms(Delayed)}

    def opened(node: Expr) -> Expr:
        inner = node.args[0].xreplace({n: opened(n) for n in node.args[0].atoms(Delayed)})
        return fn.Where(fn.Equal(node.args[1], 0), inner, past[node])

    slope = value.xreplace({node: opened(node) for node in past}).diff(variable)
    return slope.xreplace({stand_in: node for node, stand_in in past.items()})
