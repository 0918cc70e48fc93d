"""What a symbol of a model stands for."""

import enum
from dataclasses import dataclass

from sympy import Expr


class Kind(enum.Enum):
    """How a variable gets its value."""

    STATE = "state"  # by its rate
    DISCRETE = "discrete state"  # at events, with a zero-order hold between them
    PARAMETER = "parameter"
    INPUT = "input"  # from the tool that asked for it
    WIENER = "Wiener process"  # the variable is its dW/dt


@dataclass(frozen=True)
class Variable:
    """One symbol of a model."""

    kind: Kind
    owner: str  # "plant", "reference", "controller", "model", "loop" or "library"
    scope: str | None  # the population whose nodes each have their own; None if all share it
    value: Expr | float  # a state's first value, or a parameter's nominal one; otherwise 0
    scale: float | None = None  # the size of its swings, if its owner states that
