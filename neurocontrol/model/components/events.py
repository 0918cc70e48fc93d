"""Events of a hybrid system: a guard condition, and the reset map for when it becomes true."""

import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from sympy import Expr, S, Symbol

from neurocontrol.errors import ModelError, is_number, listed, unknown, warn
from neurocontrol.ir.model import Trigger
from neurocontrol.model.components.block import Block, checked, read, state_symbols, takes
from neurocontrol.model.lint.misspelt_members import code_mentions
from neurocontrol.model.values.immutable import join
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tracing import Traced, expression

SPIKE = "spike"
_EXAMPLE = '{"spike": nc.when(v >= 30, {"v": -65})}'


@dataclass(frozen=True, eq=False)
class When:
    """An event, as `when` describes it."""

    condition: bool
    changes: Mapping[str, float]
    refractory: float
    hold: tuple[str, ...]


def when(
    condition: bool,
    changes: Mapping[str, float] | None = None,
    *,
    refractory: float = 0,
    hold: str | Iterable[str] | None = None,
) -> When:
    """Describe an event, for the dict that the ``events`` of a plant or a controller returns.

    It fires when the condition becomes true, and at the start if it is true then.

    Parameters
    ----------
    condition : bool
        A comparison, or several joined by ``&`` and ``|``.
    changes : dict, optional
        New values by state name. They are made at once, from the values before the event.
    refractory : float, optional
        For this time the event cannot fire again. If its condition has become true meanwhile and
        still is, it fires at the end.
    hold : list of str, optional
        The states that stand still for that time. The default is the first one in ``changes``.

    Examples
    --------
    >>> class Integrator(nc.Plant):
    ...     states = {"v": 0.0}
    ...
    ...     def dynamics(self, t, x, u):
    ...         return (1 + u,)
    ...
    ...     def events(self, t, x):
    ...         return {"spike": nc.when(x[0] >= 2, {"v": 0}, refractory=1)}
    >>> nc.simulate(Integrator(), 10).events["spike"].round(9)
    array([2., 5., 8.])
    """
    given: object = condition
    if not isinstance(given, bool | np.bool_) and not (
        isinstance(given, Traced) and _is_condition(given.expr)
    ):
        raise ModelError(
            f"The condition of nc.when must be a comparison, such as v >= 30, and not {given!r}. "
            "Join several with & and |."
        )
    if not isinstance(changes, Mapping | None):
        raise ModelError(
            f'The changes of nc.when must be a dict by state, as {{"v": -65}} is, not {changes!r}.'
        )
    if is_number(refractory) and not 0 <= refractory < np.inf:
        raise ModelError(f"refractory must be a finite time of at least 0, not {refractory!r}.")
    changes = dict(changes or {})
    held = tuple(changes)[:1] if hold is None else listed(hold, "hold")
    if hold is not None and held and is_number(refractory) and refractory == 0:
        warn("The hold of nc.when has no effect without a refractory time: give one.")
    return When(condition, changes, refractory, held)


def _is_condition(node: Expr) -> bool:
    if isinstance(node, fn.Both | fn.Either | fn.Not):
        return all(map(_is_condition, node.args))
    if isinstance(node, fn.Where):
        return all(map(_is_condition, node.args[1:]))
    return isinstance(node, fn.Condition) or node in (S.Zero, S.One)


def may_have_events(block: Block) -> bool:
    """Tell whether there is an ``events`` to call, as a method or as a field."""
    return callable(vars(block).get("events", getattr(type(block), "events", None)))


def triggers_of(block: Block, path: str, *arguments: object) -> tuple[Trigger, ...] | None:
    """Trace the events of a block whose numbers are symbols, and whose states lie at ``path``.

    What the member ``events`` returns decides whether it holds any. The result is None if the block
    has no such member, or has one for a purpose of its own.
    """
    if not may_have_events(block):
        return None
    returned = []
    states = dict(zip(block.states, state_symbols(block, path), strict=True))

    def state(event: str, name: str, verb: str) -> Symbol:
        if name not in states:
            error = unknown(name, states, f"The event {event!r} {verb} an unknown state,")
            raise ModelError(str(error))
        return states[name]

    def convert(events: object) -> tuple[Trigger, ...]:
        returned.append(events)
        if not isinstance(events, Mapping) or not all(isinstance(e, When) for e in events.values()):
            raise ModelError(f"It must return a dict of names and events, as in {_EXAMPLE}.")
        for name in events:
            if not isinstance(name, str) or not name or set(name) & set(".@"):
                raise ModelError(f"An event cannot be named {name!r}: use text without '.' or '@'.")
        return tuple(
            Trigger(
                join(path, name),
                expression(event.condition),
                tuple((state(name, k, "changes"), checked(v)) for k, v in event.changes.items()),
                checked(event.refractory),
                tuple(state(name, each, "holds") for each in event.hold),
            )
            for name, event in events.items()
        )

    try:
        return read(block, "events", arguments, convert)
    except ModelError as error:
        if _holds_event(returned) or (not returned and _failed_near_when(block, error)):
            raise
        if returned or not takes(block, "events", len(arguments)):
            return None
        warn(f"{type(block).__name__}.events has no effect, and no event fires. {error}")
        return ()


def _holds_event(value: object) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple | set):
        return any(map(_holds_event, value))
    return isinstance(value, When)


def _failed_near_when(block: Block, error: ModelError) -> bool:
    """Tell a faulty event, which is an error, from a helper that fails on a block's arguments."""
    cause = error.__context__ or error
    ran = (frame.f_code for frame, _ in traceback.walk_tb(cause.__traceback__))
    kind: type = type(block)
    return any("when" in code.co_names for code in ran) or code_mentions(kind, "events", when)


def event_members(triggers: tuple[Trigger, ...] | None) -> frozenset[str]:
    """Return the name of the method for events, if `triggers_of` has found it to be that."""
    return frozenset([] if triggers is None else ["events"])
