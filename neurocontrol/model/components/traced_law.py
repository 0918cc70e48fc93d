"""A controller's methods as expressions, for a loop and for the controller on its own."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sympy import Expr, S

from neurocontrol.errors import ModelError
from neurocontrol.ir.model import Trigger
from neurocontrol.ir.symbols import TIME
from neurocontrol.model.components.block import call_block, checked, read, state_symbols, traced
from neurocontrol.model.components.events import triggers_of
from neurocontrol.model.components.measured import Measured
from neurocontrol.model.stimuli.signals import symbolic
from neurocontrol.symbolic.functions import Clip, Where
from neurocontrol.symbolic.tracing import Traced

Law = Any  # a Controller, which imports this file


class TracedLaw:
    """A controller at a ``path``, which is switched ``on`` and has the ``limits`` of each input."""

    def __init__(
        self, controller: Law, path: str, on: Expr, limits: Sequence[tuple[Expr, Expr]]
    ) -> None:
        self.controller, self.path, self.limits = controller, path, limits
        self.block, self.states = symbolic(controller, path), state_symbols(controller, path)
        self.running = S.One if controller.observer else on  # whether its states move

    def arguments(self, measured: Measured) -> tuple[object, ...]:
        """Return (t, z, measured)."""
        return Traced(TIME), traced(self.states), measured

    def commands(
        self, measured: Measured, miscounted: Callable[[int], ModelError]
    ) -> tuple[Expr, ...]:
        """Return what ``output`` asks for: the first input, or all."""

        def convert(result: object) -> tuple[Expr, ...]:
            commands = commands_of(result)
            if len(commands) not in (1, len(self.limits)):
                raise miscounted(len(commands))
            return commands

        return read(self.block, "output", self.arguments(measured), convert)

    def applied(self, commands: Sequence[Expr], acting: Expr) -> list[Expr]:
        """Return the inputs: the commands within their limits while ``acting``, and else 0."""
        pairs = zip(commands, self.limits, strict=False)
        return [Where(acting, Clip(command, *limits), 0) for command, limits in pairs]

    def evolution(self, measured: Measured, u: Sequence[Expr]) -> dict[Expr, Expr]:
        """Return each state's rate or, if the law is discrete, its next value."""
        method, values = (
            "update" if self.block.discrete else "dynamics",
            [S.Zero] * len(self.states),
        )
        if self.states and hasattr(self.block, method):  # or else only events change the states
            applied = traced(u) if len(u) > 1 else Traced(u[0])
            values = call_block(self.block, method, *self.arguments(measured), applied)
        return {
            z: Where(self.running, value, z if self.block.discrete else 0)
            for z, value in zip(self.states, values, strict=True)
        }

    def triggers(self, measured: Measured) -> tuple[Trigger, ...] | None:
        """Return its events, or None if it has no such method."""
        return triggers_of(self.block, self.path, *self.arguments(measured))


def commands_of(result: object) -> tuple[Expr, ...]:
    """Return what a law's ``output`` gave: one value, or one for each input."""
    is_several = isinstance(result, tuple | list) or (
        isinstance(result, np.ndarray) and result.ndim
    )
    return tuple(map(checked, np.array(result, dtype=object).ravel() if is_several else [result]))


def check_moves(law: Law, *, by_events: bool) -> None:
    """Refuse states that nothing changes."""
    moves = hasattr(law, "update" if law.discrete else "dynamics")
    if law.states and not (moves or by_events):
        raise ModelError(
            f"{type(law).__name__} has states, so it must define either `dynamics` (their "
            "rates) or `update` (their next values), or change them in `events`."
        )
