"""One-sided limits and derivatives, which tell whether there is a kink or a jump at a point.

Every kink and jump comes from a comparison, a floor or the piece of a table. A `sided` expression
gives each variable x two offsets: those see x + nudge(x), and the rest sees x + shift(x). So a
nudge switches to a neighbouring formula without moving, and a shift moves without switching.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tables import Piece
from neurocontrol.symbolic.tracing import symbol

Values = Mapping[Symbol, np.ndarray]

TOUCHING = 1e-11  # a relative distance that round-off, summed over many steps, can account for
_AT_ZERO = 1e-14  # the nudge for a variable that is 0, and so has no size to be relative to
_NUDGE, _SHIFT = "@nudge.", "@shift."
_DIRECTIONS = 4  # with their opposites, enough that some cross any surface at a good angle
_FURTHER = 10  # a smooth change over this many nudges outweighs that across a smooth join
_POLE = 1.5  # a value that is this much smaller on all sides belongs to a pole
_ROUND_OFF = 1e-12
_COMPARISONS = (fn.Less, fn.LessEqual, fn.Equal)
_STAIRS = (fn.Floor, Piece)


def nudge(variable: Symbol) -> Symbol:
    """Return the symbol for a variable's offset within comparisons."""
    return symbol(_NUDGE + variable.name)


def shift(variable: Symbol) -> Symbol:
    """Return the symbol for a variable's offset outside comparisons."""
    return symbol(_SHIFT + variable.name)


def sided(expression: Expr, variables: Sequence[Symbol]) -> Expr:
    """Return the expression with offsets, whose comparisons survive any substitution."""
    expression = fn.rewritten(
        fn.computed(expression), {sympy.sign: lambda x: fn.Less(0, x) - fn.Less(x, 0)}
    )
    nudged = {x: x + nudge(x) for x in variables}
    # With both sides in one sum, constants cancel before they can swallow a small nudge.
    switches = {
        test: test.func(0, (test.args[1] - test.args[0]).xreplace(nudged))
        for test in expression.atoms(*_COMPARISONS)
        if test.has(*variables)
    }
    switches |= {stair: stair.xreplace(nudged) for stair in expression.atoms(*_STAIRS)}
    return expression.xreplace(switches | {x: x + shift(x) for x in variables})


def _offsets(expression: Expr, kinds: tuple[str, ...] = (_NUDGE, _SHIFT)) -> set[Symbol]:
    return {name for name in expression.free_symbols if name.name.startswith(kinds)}


def unsided(expression: Expr) -> Expr:
    """Return a sided expression with all its offsets at 0."""
    return expression.xreplace(dict.fromkeys(_offsets(expression), S.Zero))


def unshifted(expression: Expr) -> Expr:
    """Return a sided expression at its own point, with the side still open."""
    return expression.xreplace(dict.fromkeys(_offsets(expression, (_SHIFT,)), S.Zero))


def comparisons(expressions: Iterable[Expr]) -> list[Expr]:
    """Return the comparisons and stairs in sided expressions that a nudge can switch."""
    found = set().union(*(each.atoms(*_COMPARISONS, *_STAIRS) for each in expressions))
    return sorted((test for test in found if _offsets(test, (_NUDGE,))), key=sympy.default_sort_key)


class Evaluates(Protocol):
    """Whatever knows the values of the parameters in expressions."""

    def function(
        self, symbols: Sequence[Expr], expressions: Sequence[Expr]
    ) -> Callable[..., np.ndarray]: ...


def evaluator(numbers: Evaluates, expressions: Sequence[Expr]) -> Callable[[Values], np.ndarray]:
    """Return the expressions as a function of values by symbol. Offsets left out are 0."""
    used = set().union(*(expression.free_symbols for expression in expressions))
    functions: dict[tuple[Symbol, ...], Callable[..., np.ndarray]] = {}
    offsets = set().union(*map(_offsets, expressions))

    def evaluate(values: Values) -> np.ndarray:
        names = tuple(sorted(offsets | (used & values.keys()), key=lambda name: name.name))
        if names not in functions:  # made when first needed, which for many is never
            functions[names] = numbers.function(names, expressions)
        rows = functions[names](*(values.get(name, 0.0) for name in names))
        shape = np.broadcast_shapes(*{np.shape(value) for value in values.values()})
        rows = rows.reshape(len(rows), *[1] * (len(shape) + 1 - rows.ndim), *rows.shape[1:])
        return np.broadcast_to(rows, (len(rows), *shape))

    return evaluate


def touching(values: np.ndarray, size: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the distance within which round-off hides which side of a kink a variable is on."""
    return np.where(values == 0, _AT_ZERO * size, TOUCHING * np.abs(values))


def directions(count: int) -> np.ndarray:
    """Return (direction, variable): fixed directions in general position, and their opposites."""
    random = np.random.RandomState(0)
    shape = _DIRECTIONS, count
    chosen = random.uniform(0.3, 1, shape) * random.choice([-1, 1], shape)
    return np.vstack([chosen, -chosen])


def nudged(values: Values, offsets: Values) -> Values:
    """Return the values that select the formulas which hold at an offset."""
    return {**values, **{nudge(x): offset for x, offset in offsets.items()}}


def broken(
    function: Callable[[Values], np.ndarray],
    values: Values,
    around: Sequence[Values],
    *,
    bounded: bool = False,
) -> np.ndarray:
    """Tell, for each expression and point, whether it is discontinuous within some offsets.

    Ask only about points at which a comparison switches. There, an expression is broken if a
    neighbouring formula differs by more than either formula changes over ten times the distance,
    or, unless it is known to be ``bounded``, if it has a pole, as the slope of a square root does.
    """
    here = function(values)
    gap, change, away = np.zeros((3, *here.shape))
    shifts = [{shift(x): _FURTHER * each for x, each in offsets.items()} for offsets in around]
    with np.errstate(all="ignore"):
        for offsets, shifted in zip(around, shifts, strict=True):
            beside = nudged(values, offsets)
            there, further = function(beside), function({**beside, **shifted})
            gap = np.maximum(gap, np.abs(there - here))
            own = np.abs(function({**values, **shifted}) - here)
            change = np.fmax(change, np.fmax(own, np.abs(further - there)))
            away = np.fmax(away, np.abs(further))
        continuous = gap <= change + _ROUND_OFF * np.abs(here)
        pole = (np.abs(here) > _POLE * away) & (away > 0) & (not bounded)
        return np.asarray(~continuous | pole)


def on_a_cycle(coupled: np.ndarray) -> np.ndarray:
    """Tell which entries of a matrix with this pattern can affect its eigenvalues or exponents.

    The others only feed one block of a triangular matrix forward into another.
    """
    reaches = coupled | np.eye(len(coupled), dtype=bool)
    for _ in range(len(coupled).bit_length()):
        reaches = reaches @ reaches
    return np.asarray(reaches & reaches.T)
