"""Warn of misspelt members: they look like part of a block's contract, yet are never read."""

import dataclasses
import difflib
import functools
import inspect
from collections.abc import Mapping
from types import FunctionType

from neurocontrol.errors import warn
from neurocontrol.model.values.immutable import Record
from neurocontrol.symbolic.user_code import functions_in, is_users, names_in

_PROPERTY = property, functools.cached_property
_TYPO = 0.85  # the likeness of `unit` to `units` is 0.89, and of `restart` to `start` 0.83


@dataclasses.dataclass(frozen=True, eq=False)
class Contract:
    """The methods and attributes that are read, and advice on some names that are not."""

    kind: str
    methods: str
    attributes: str
    advice: Mapping[str, str]


_JUMPS = "For a reset, let a method `events` return a dict of names and nc.when(...)."
_STARTS = "initial_state initial_states initial_conditions initial_values x0 y0 z0"
PLANT = Contract(
    "plant",
    "dynamics",
    "states units output_scale spike_threshold initial",
    {
        "reset resets event events on_spike after_spike": _JUMPS,
        "output outputs output_name output_index measure": "`output_name` names the output.",
        "signals": "A method `signals(self, t, x)` returns a dict of further values to record.",
        "diffusion noise noise_sense": (
            'A method `diffusion(self, t, x)` acts once `noise_sense` is "ito" or "stratonovich". '
            "For white noise where u enters, use nc.Noise(process=...)."
        ),
        "inputs input_names": "`input_names` is a tuple with the names of the inputs.",
        "update sample_period": "A plant runs in continuous time, by its `dynamics`.",
        f"start {_STARTS}": "The initial state is set by `states`, or by initial=....",
        "saturation": "Give it to the ClosedLoop.",
    },
)
CONTROLLER = Contract(
    "controller",
    "output dynamics update start signals check",
    "states units observer sample_period discrete",
    {
        "reset resets event events": _JUMPS,
        f"initial {_STARTS}": "The initial state is set by `states`, or by `start`.",
        "saturation switch_on delay": "Give it to the ClosedLoop.",
        "sample_time sampling_time sampling_period": "Name it `sample_period`.",
        "diffusion noise": "For noise, give the loop a nc.Noise.",
    },
)
COUPLING = Contract(
    "coupling",
    "current",
    "strength adaptation",
    {
        "states dynamics update reset events": "A coupling has no states: put them in the neuron.",
        "delay": "Pass delay=... when you make the coupling, or use nc.delayed in `current`.",
        "output": "A coupling acts by its `current`.",
    },
)


def warn_of_ignored(
    block: Record, contract: Contract, *readers: Record, optional: frozenset[str] = frozenset()
) -> None:
    """Warn of each misspelt member, unless the block's own code or a reader's uses it.

    The block has the ``optional`` members as the contract means them.
    """
    if not is_users(type(block)):
        return
    kind: type = type(block)
    for message in _messages(kind, contract, tuple(map(type, readers)), optional):
        warn(message)


@functools.lru_cache(256)
def _messages(
    cls: type[Record], contract: Contract, readers: tuple[type, ...], optional: frozenset[str]
) -> list[str]:
    stateless = contract is CONTROLLER and not cls.states  # type: ignore[attr-defined]
    idle = {"dynamics", "update", "start"} if stateless else set()
    read = {*contract.methods.split(), *contract.attributes.split()} - idle
    read |= optional
    used = _used(cls, read, readers)
    advice = {name: text for names, text in contract.advice.items() for name in names.split()}
    advice |= dict.fromkeys(idle, "The controller has no `states` for it to act on.")
    if not dataclasses.is_dataclass(cls):
        advice["__post_init__"] = "Compute what depends on the parameters in a property."
    unread = (
        f"it is not among the members of a {contract.kind} that are read, and the equations do not "
        "use it."
    )
    found = {}
    for owner in filter(is_users, cls.__mro__):
        for name, member in vars(owner).items():
            if name in read or name in used:
                continue
            is_field = name in cls._fields and name not in cls._declared.taken
            if name == "events" and name in advice and isinstance(member, _PROPERTY):
                found[name] = (
                    "it is a property, and must be a method. Remove the decorator, and let it take "
                    "the time and the states and return a dict of names and nc.when(...)."
                )
            elif name in advice and not is_field:
                found[name] = f"{unread} {advice[name]}"
            elif (meant := _misspelt(name, member, contract)) and meant not in vars(owner):
                found[name] = f"{unread} Did you mean `{meant}`?"
    return [
        f"{cls.__name__}.{name} has no effect: {text} If it is a helper of your own, "
        "give it another name."
        for name, text in found.items()
    ]


def _misspelt(name: str, member: object, contract: Contract) -> str | None:
    valid = (contract.methods if inspect.isfunction(member) else contract.attributes).split()
    close = difflib.get_close_matches(name.lower(), valid, n=1, cutoff=_TYPO)
    return close[0] if close and close[0] != name and not name.startswith("_") else None


@functools.lru_cache(256)
def code_mentions(cls: type, method: str, function: FunctionType) -> bool:
    """Tell whether a method, or the code that it leads to, names a function of the library."""
    reached = _reached(cls, {method}, ())
    return function in reached or any(function.__name__ in names_in(f) for f in reached)


def _used(cls: type, roots: set[str], readers: tuple[type, ...]) -> set[str]:
    """Return the names in the code that the roots lead to, and in all code of the readers."""
    return set().union(*map(names_in, filter(is_users, _reached(cls, roots, readers))))


def _reached(cls: type, roots: set[str], readers: tuple[type, ...]) -> set[FunctionType]:
    members = [m for reader in readers for owner in reader.__mro__ for m in vars(owner).values()]
    pending = [f for member in members for f in functions_in(member) if is_users(f)]
    bodies = [vars(owner) for owner in cls.__mro__]
    pending += [f for b in bodies for name in roots & b.keys() for f in functions_in(b[name])]
    seen = set()
    while pending:
        function = pending.pop()
        if function not in seen:
            seen.add(function)
            scopes: list[Mapping[str, object]] = list(bodies)
            if is_users(function):
                scopes += [function.__globals__, _closure(function)]
            names = names_in(function)
            pending += [f for s in scopes for n in names if n in s for f in functions_in(s[n])]
    return seen


def _closure(function: FunctionType) -> dict[str, object]:
    try:
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:  # not assigned yet
        return {}
    return dict(zip(function.__code__.co_freevars, cells, strict=True))
