"""The library's own symbols and functions in a model."""

import functools
from collections.abc import Iterable

from sympy import Expr, S, Symbol

from neurocontrol.symbolic.functions import Real
from neurocontrol.symbolic.tracing import symbol

TIME = symbol("t")
# Names with "@" are the library's own, and cannot clash with a user's.
DURATION = symbol("@duration")
NODES = symbol("@nodes")  # how many a network has
WHITE = symbol("@white")  # dW/dt, held over one step


class Recorded(Real):
    """``Recorded(table, t)``: a `Trace` at time t; ``table`` is a symbol named by its path."""


class Pulses(Real):
    """``Pulses(t, *rows)``: a sum of steps, pulses and trains, whose code does not grow with it.

    Each has six numbers in turn: amplitude, start, width, period, count and gap.
    """

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return S.Zero


class Sines(Real):
    """``Sines(n, t, *rows)``: derivative n of a sum of sines, each an amplitude and a period."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        order, time, *rows = self.args
        return Sines(order + 1, time, *rows) * time.diff(symbol)


class Gaussian(Real):
    """``Gaussian(key, n)``: sample n of a trial's random stream."""


class Wandering(Real):
    """``Wandering(tau, t)``: the unit Ornstein–Uhlenbeck process whose time constant is there."""


class Slot(Real):
    """``Slot(n)``: place n of the delay line, to read or to assign to."""


class Inflow(Real):
    """``Inflow(n, current)``: the weighted sum of a current over a node's edges in coupling n."""


class Pooled(Inflow):
    """An `Inflow` on a graph that joins all to all: the mean of the current over all senders."""


def sender(state: Symbol) -> Symbol:
    """Return the symbol for a state of the neuron at the other end of an edge."""
    return symbol(f"@sender.{state.name}")


def stream(channel: str) -> Symbol:
    """Return the symbol for the key of a trial's random stream."""
    return symbol(f"@stream.{channel}")


def white(path: str) -> Symbol:
    """Return dW/dt of the Wiener process that belongs to a state or a signal."""
    return symbol(f"{WHITE.name}/{path}")


def whites_in(expressions: Iterable[Expr]) -> list[Symbol]:
    """Return the white noises in some expressions. `WHITE`, which enters with u, is first."""
    return sorted(set().union(*map(_whites_of, expressions)), key=str)


@functools.lru_cache(maxsize=2**12)
def _whites_of(value: Expr) -> frozenset[Symbol]:
    return frozenset(x for x in getattr(value, "free_symbols", ()) if x.name.startswith(WHITE.name))


def key_of(noise: Symbol) -> Symbol:
    """Return the symbol for the key of a white noise's stream."""
    return stream("process" if noise == WHITE else noise.name.removeprefix("@"))
