"""The Ornstein–Uhlenbeck process: coloured noise, as a signal."""

import dataclasses
from typing import TYPE_CHECKING, Any, NoReturn

import sympy
from sympy import Expr, S

from neurocontrol.errors import is_number
from neurocontrol.ir.model import Model
from neurocontrol.ir.symbols import (
    COLOURED,
    STREAM,
    TIME,
    WIENER,
    Gaussian,
    Wandering,
    is_known_to_law,
    path_of,
)
from neurocontrol.model.stimuli.signals import RecordT, Signal, signals_in, terms_in
from neurocontrol.model.values.immutable import join
from neurocontrol.model.values.parameters import parameter
from neurocontrol.symbolic.tracing import Traced, symbol

_USUAL = 3  # deviations: how far it is taken to reach, where a parameter has a valid range


class OrnsteinUhlenbeck(Signal):
    """A random signal of mean 0 whose correlation decays as exp(−|Δt|/``tau``).

    It starts in its stationary state, and is independent from trial to trial, from node to node and
    from one use to another. White noise drives it, so it needs a solver with a fixed step. A
    controller's model knows only its mean.

    Parameters
    ----------
    sigma : float
        Its standard deviation.
    tau : float
        Its correlation time.

    Examples
    --------
    >>> from neurocontrol.plants import HodgkinHuxley
    >>> run = nc.simulate(HodgkinHuxley(I=5 + nc.OrnsteinUhlenbeck(sigma=2, tau=3)), 50)
    """

    _gain = "sigma"

    sigma: float = parameter(at_least=0)
    tau: float = parameter(above=0)

    if TYPE_CHECKING:

        def __init__(self, sigma: float, tau: float) -> None: ...

    def _at(self, t: Any) -> NoReturn:
        raise TypeError(
            "An OrnsteinUhlenbeck signal has values only in a run. Give it to a loop as the "
            'disturbance, and read run["disturbance"].'
        )

    def _swing(self) -> float:
        return _USUAL * self.sigma

    def _traced(self, path: str) -> Traced:
        if is_known_to_law(path):
            return Traced(S.Zero)
        return Traced(symbol(join(path, "sigma")) * Wandering(symbol(join(path, "tau")), TIME))

    def __mul__(self, factor: float) -> Signal:
        return super().__mul__(abs(factor)) if is_number(factor) else NotImplemented


def with_coloured_noise(equations: Model) -> Model:
    """Return the equations with a state of its own in place of each such process."""
    found = set().union(*(sympy.sympify(e).atoms(Wandering) for e in equations.expressions()))
    if not found:
        return equations
    states: dict[Expr, Expr] = {}
    rates, initial = {}, {}
    for node in sorted(found, key=str):
        tau, path = node.args[0], path_of(node)
        state = states[node] = COLOURED(path)
        rates[state] = sympy.sqrt(2 / tau) * WIENER(path) - state / tau
        initial[state] = Gaussian(STREAM(f"start/{path}"), 0)
    result = equations.mapped(lambda expression: sympy.sympify(expression).xreplace(states))
    return dataclasses.replace(result, rates=result.rates | rates, initial=result.initial | initial)


def at_means(block: RecordT) -> RecordT:
    """Return a block with its mean in place of each signal that is only coloured noise."""
    noisy = {path.partition(".terms.")[0] for path in terms_in(block, OrnsteinUhlenbeck)}
    means = {
        path: getattr(signal, "offset", 0.0)
        for path, signal in signals_in(block).items()
        if path in noisy
        and all(isinstance(term, OrnsteinUhlenbeck) for term in getattr(signal, "terms", ()))
    }
    return block.replace(means) if means else block
