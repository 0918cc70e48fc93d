"""Past values as variables of their own, so that delay equations can be differentiated."""

from collections.abc import Iterable, Mapping, Sequence

from sympy import Expr, S, Symbol

from neurocontrol.ir.model import Model
from neurocontrol.ir.passes.delays import named_delays
from neurocontrol.ir.symbols import TIME, internal, sender
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.delays import Delayed


class PastValues:
    """Gives a symbol to what each of some variables was, each delay ago.

    The expressions that it returns hold once t has passed every delay.
    """

    def __init__(self, variables: Iterable[Symbol]) -> None:
        self._variables = set(variables)
        self.delays: list[Expr] = [S.Zero]
        self.meanings: dict[Symbol, tuple[Symbol, Expr]] = {}  # a variable, and how long ago

    def of(self, variable: Symbol, by: Expr) -> Symbol:
        """Return the symbol for a variable, or for a past value, the time ``by`` earlier."""
        variable, already = self.meanings.get(variable, (variable, S.Zero))
        by += already
        if by == 0 or variable not in self._variables:
            return variable
        self.delays += [] if by in self.delays else [by]
        name = internal(f"then.{self.delays.index(by)}.{variable.name}")
        self.meanings[name] = variable, by
        return name

    def opened(self, value: Expr, by: Expr = S.Zero) -> Expr:
        """Return an expression as it was the time ``by`` ago, with symbols for its past values."""

        def earlier(now: Expr, by: Expr, *before: Expr) -> Expr:
            names = sorted(now.free_symbols, key=str)
            return now.xreplace({x: TIME - by if x == TIME else self.of(x, by) for x in names})

        present = fn.rewritten(value, {Delayed: earlier})
        return present if by == 0 else earlier(present, by)

    def among(self, variables: Sequence[Symbol]) -> list[Symbol]:
        """Return those past values of some variables that have a symbol."""
        return [name for name, (variable, _) in self.meanings.items() if variable in variables]

    def at_every_delay(self, variables: Sequence[Symbol], delays: Sequence[Expr]) -> list[Symbol]:
        """Return all the variables at the first delay, then all at the second, and so on."""
        return [self.of(x, by) for by in delays for x in variables]

    def delays_of(self, variables: Sequence[Symbol]) -> list[Expr]:
        """Return 0, and each delay at which one of the variables has a symbol."""
        return [S.Zero, *dict.fromkeys(self.meanings[name][1] for name in self.among(variables))]

    def tied(self, pairs: Mapping[Symbol, Symbol]) -> dict[Symbol, Symbol]:
        """Extend pairs of variables that are always equal to their past values."""
        past = {name: self.meanings[name] for name in self.among(list(pairs))}
        return {**pairs, **{name: self.of(pairs[x], by) for name, (x, by) in past.items()}}

    def along(self, motion: Model) -> dict[Symbol, Expr]:
        """Return what the symbols for the past of a motion's states stand for."""
        return {name: Delayed(*self.meanings[name]) for name in self.among(list(motion.rates))}


def jumps_beside_delays(equations: Model) -> str:
    """Word a delay beside events or switching, whose jumps a tangent's past cannot take; or ""."""
    acting = [*equations.rates.values(), *(e for t in equations.triggers for e in t.expressions())]
    delays = named_delays(acting)
    if not delays:
        return ""
    states = [*equations.rates, *map(sender, equations.rates)]
    # The branches of a quotient only choose how to compute one smooth value.
    plain = [fn.rewritten(each, {fn.Stable: lambda _, rise, run: rise / run}) for each in acting]
    tests = (test for each in plain for test in each.atoms(fn.Less, fn.LessEqual, fn.Floor))
    if equations.triggers or any(test.has(*states) for test in tests):
        names = ", ".join(trigger.name for trigger in equations.triggers)
        jumps = f"events ({names})" if names else "a switch on a state, as in np.sign or np.where"
        return f"{delays} together with {jumps}"
    return ""
