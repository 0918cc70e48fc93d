"""The library's own symbols and functions: the one place that makes and recognises their names.

A user's symbol is named by its path, such as ``plant.x``. The library's names begin with "@", which
a user's cannot hold. They are data, and must never change: they key random streams, stand in
checkpoints, and order SymPy's terms.
"""

import functools
import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

import sympy
from sympy import Expr, S, Symbol

from neurocontrol.symbolic.functions import Real
from neurocontrol.symbolic.tracing import symbol

ValueT = TypeVar("ValueT")
MARK = "@"


def internal(name: str) -> Symbol:
    """Return a symbol of the library's own, which cannot clash with a user's."""
    return symbol(MARK + name)


TIME = symbol("t")
SWITCH_ON = symbol("switch_on")
DURATION = internal("duration")
INPUT = internal("u")  # a plant's first input, or what is added to it in a loop
NODES = internal("nodes")  # how many a network has
LIVE = internal("live")  # 0 in the lanes beyond a network's last node
PINNED = internal("pinned")  # a node's weight, which is 0 if it gets no input
WHITE = internal("white")  # dW/dt of the process noise, held over one step
DELAY_SAMPLES = internal("delay_samples")
# For a law in Python: the kernel waits for it, and then its answers are ready.
ASKING, READY = internal("ask.flag"), internal("ask.ready")
PULSE_ROWS, SINE_ROWS = 6, 2  # how many numbers one term of `Pulses` has, and one of `Sines`


class Family:
    """The names that share a prefix. Calling it gives the symbol for what follows the prefix."""

    def __init__(self, prefix: str) -> None:
        self._prefix = MARK + prefix

    def __call__(self, rest: object) -> Symbol:
        return symbol(f"{self._prefix}{rest}")

    def __contains__(self, name: Symbol | str) -> bool:
        return getattr(name, "name", name).startswith(self._prefix)

    def rest(self, name: Symbol | str) -> str:
        """Return what follows the prefix, or the whole of a name that lacks it."""
        return str(getattr(name, "name", name).removeprefix(self._prefix))

    def stripped(self, text: str, instead: str = "") -> str:
        """Return a text without the prefix, for people to read."""
        return text.replace(self._prefix, instead)


INTERNAL = Family("")
NOMINAL = Family("nominal.")  # a number of the reference, as the controller knows it
LITERAL = Family("=")  # an input of the kernel that is just a number
STREAM = Family("stream.")  # the key of a trial's random stream, by channel
WIENER = Family("white/")  # dW/dt of the Wiener process of a state or a signal, by its path
ECHO = Family("echo.")  # the effect of a noise that has acted a delay ago
COLOURED = Family("wandering.")  # the state of an Ornstein–Uhlenbeck process, by its path
MEAN = Family("mean.")  # of a state, or of the output, over all nodes
PACE = Family("pace.")  # a state that only makes the steps resolve a guard
STEP = Family("step.")  # the level of a floor of a state
PLANT_SAMPLE = Family("sample.plant.")
# What passes between the kernel and a law in Python. The first question is t.
HOST, QUESTION, ANSWER = Family("ask."), Family("ask.question."), Family("ask.answer.")
VARYING = Family("ask.varying.")  # a parameter that changes, by its path within `Measured`

# What differs from node to node under one controller for all.
_OWN_PATHS = ("plant.", "disturbance")
_OWN_NAMES = (
    *("plant.", "@sender.", "@pinned", "@live", "@stream."),
    *(kind + path for kind in ("@white/", "@wandering.") for path in _OWN_PATHS),
)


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


def white_noises_in(expressions: Iterable[Expr]) -> list[Symbol]:
    """Return the white noises in some expressions. `WHITE`, which enters with u, is first."""
    return sorted(set().union(*map(_white_noises_of, expressions)), key=str)


@functools.lru_cache(maxsize=2**12)
def _white_noises_of(value: Expr) -> frozenset[Symbol]:
    return frozenset(x for x in getattr(value, "free_symbols", ()) if x.name.startswith(WHITE.name))


def key_of(noise: Symbol) -> Symbol:
    """Return the symbol for the key of a white noise's stream."""
    return STREAM("process" if noise == WHITE else noise.name.removeprefix("@"))


def is_echo(noise: str) -> bool:
    """Tell whether a white noise only repeats one that has acted a delay ago."""
    return WIENER.rest(noise) in ECHO


def nominal_values(values: Mapping[str, ValueT]) -> dict[str, ValueT]:
    """Return the reference's numbers among some, by the names that a controller reads them by."""
    return {NOMINAL(p).name: value for p, value in values.items() if p.startswith("reference.")}


def owner_of(name: Symbol, in_loop: bool) -> str:
    """Return the block of a loop that a symbol belongs to, or "loop" or "library"."""
    if name in INTERNAL:
        return "library"
    root = str(name.name.partition(".")[0]) if in_loop else "plant"
    return root if root in ("plant", "reference", "controller", "model") else "loop"


def is_of_reference(name: Symbol) -> bool:
    """Tell whether a variable is the reference's, or is its noise or a sample of it."""
    return re.match(r"(@(white/|wandering\.|sample\.))?reference[.]", name.name) is not None


def is_known_to_law(path: str) -> bool:
    """Tell whether a path lies in the controller's model of the plant or of the reference."""
    return path.startswith("model.") or path in NOMINAL


def is_common(value: Expr) -> bool:
    """Tell whether a part of a common loop's equations is the same in all nodes."""
    used = sympy.sympify(value).free_symbols
    return WHITE not in used and not any(each.name.startswith(_OWN_NAMES) for each in used)


def is_shared_stream(channel: str, *, has_common_law: bool) -> bool:
    """Tell whether a network draws from a random stream once, and not for each node."""
    kind, _, path = channel.partition("/")
    is_own = kind == "process" or (kind in ("white", "start") and path.startswith(_OWN_PATHS))
    return "/reference" in channel or (has_common_law and not is_own)


def is_clock(held: Symbol) -> bool:
    """Tell whether a discrete state counts an event that recurs, as samples do."""
    return bool(held.name.endswith(".count"))


def is_limit(number: Symbol) -> bool:
    """Tell whether a number is a limit of a loop's saturation."""
    return bool(number.name.startswith("saturation"))


def path_of(process: Wandering) -> str:
    """Return the path of the signal that an Ornstein–Uhlenbeck process stands for."""
    return str(process.args[0].name.removesuffix(".tau"))


def local_name(name: Symbol | str, path: str = "") -> str:
    """Return a name without a block's ``path`` before it; by default, without its owner."""
    name = str(name)
    return name.removeprefix(f"{path}.") if path else name.partition(".")[2]
