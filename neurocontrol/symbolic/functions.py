"""The SymPy functions that traced equations hold beside SymPy's own.

SymPy's `Piecewise`, `Max` and `Abs` rearrange their arguments, which is slow and can split a real
expression into complex parts. These stay as written. A condition is a number, 0 or 1.
"""

import operator
from collections.abc import Callable
from typing import Any, ClassVar

import sympy
from sympy import Expr, Function, S


class Real(Function):
    """A real function of real arguments."""

    is_extended_real = True

    def _eval_evalf(self, precision: int) -> None:
        return None


class Condition(Real):
    """1 where it holds and 0 elsewhere."""

    holds: ClassVar[Callable[..., Any]]

    @classmethod
    def eval(cls, *args: Expr) -> Any:
        if all(arg.is_Number and arg is not S.NaN for arg in args):
            return S.One if cls.holds(*args) else S.Zero
        return None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return S.Zero

    def _sympystr(self, printer: Any) -> str:
        sign = {Less: "<", LessEqual: "<=", Equal: "==", Both: "and", Either: "or"}.get(type(self))
        words = [printer.doprint(argument) for argument in self.args]
        return f"({f' {sign} '.join(words)})" if sign else f"(not {words[0]})"


class Less(Condition):
    holds = operator.lt


class LessEqual(Condition):
    holds = operator.le


class Equal(Condition):
    holds = operator.eq


class Both(Condition):
    holds = staticmethod(lambda a, b: (a != 0) & (b != 0))


class Either(Condition):
    holds = staticmethod(lambda a, b: (a != 0) | (b != 0))


class Not(Condition):
    holds = staticmethod(lambda a: a == 0)


class Where(Real):
    """The second argument where the first is not 0, and the third elsewhere."""

    @classmethod
    def eval(cls, condition: Expr, then: Expr, otherwise: Expr) -> Any:
        if condition.is_Number or then == otherwise:
            return otherwise if condition == 0 else then
        return None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        condition, then, otherwise = self.args
        return Where(condition, then.diff(symbol), otherwise.diff(symbol))


class Branching(Real):
    """A function that `Where` defines, and that has a quicker form in the kernel."""

    @classmethod
    def eval(cls, *args: Expr) -> Any:
        return cls.branches(*args) if all(arg.is_Number for arg in args) else None

    @staticmethod
    def branches(*args: Any, **kwargs: Any) -> Expr:
        raise NotImplementedError

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return self.branches(*self.args).diff(symbol)


class Absolute(Branching):
    branches = staticmethod(lambda x: Where(Less(x, 0), -x, x))


class Maximum(Branching):
    branches = staticmethod(lambda a, b: Where(Less(a, b), b, a))


class Minimum(Branching):
    branches = staticmethod(lambda a, b: Where(Less(b, a), b, a))


class Clip(Branching):
    branches = staticmethod(
        lambda x, low, high: Where(Less(high, x), high, Where(Less(x, low), low, x))
    )


class Floor(Real):
    """The largest whole number that is no larger."""

    @classmethod
    def eval(cls, x: Expr) -> Any:
        return sympy.floor(x) if x.is_Number else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return S.Zero


class Power(Real):
    """A power whose exponent is neither whole nor half."""

    def fdiff(self, argindex: int = 1) -> Expr:
        base, exponent = self.args
        return exponent * Power(base, exponent - 1) if argindex == 1 else self * sympy.log(base)


class Expm1(Real):
    def fdiff(self, argindex: int = 1) -> Expr:
        return sympy.exp(self.args[0])


class Log1p(Real):
    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / (1 + self.args[0])


class Exprel(Real):
    """``Exprel(x, n)`` is derivative n of (exp(x) − 1)/x: ∫ sⁿ exp(sx) ds over [0, 1]."""

    is_positive = True

    @classmethod
    def eval(cls, x: Expr, order: Expr) -> Any:
        return 1 / (order + 1) if x == 0 else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return Exprel(self.args[0], self.args[1] + 1)

    def _sympystr(self, printer: Any) -> str:
        return f"exprel{chr(39) * int(self.args[1])}({printer.doprint(self.args[0])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        primes, argument = "'" * int(self.args[1]), printer._print(self.args[0])
        text = rf"\operatorname{{exprel}}{primes}\left({argument}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


class Kept(Real):
    """Its argument, kept in one piece so that it is computed once, and not multiplied out."""

    @classmethod
    def eval(cls, value: Expr) -> Any:
        return value if value.is_Atom else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return self.args[0].diff(symbol)


class Frozen(Real):
    """Its argument, taken as a constant where it is differentiated."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return S.Zero


class Stable(Real):
    """``Stable(value, rise, run)`` is rise/run, with an accurate ``value`` to compute with."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return self.args[0].diff(symbol)


def sign(x: Expr) -> Expr:
    """Return 1, −1 or 0."""
    return Where(Less(0, x), 1, Where(Less(x, 0), -1, 0))


def readable(expression: Expr) -> Expr:
    """Rewrite an expression in SymPy's own terms, for people to read and substitute into."""

    def truth(value: Any) -> Any:
        return sympy.Ne(value, 0)

    def indicator(holds: Any) -> Expr:
        return sympy.Piecewise((1, holds), (0, True))

    rules: dict[type, Callable[..., Expr]] = {
        Less: lambda a, b: indicator(a < b),
        LessEqual: lambda a, b: indicator(a <= b),
        Equal: lambda a, b: indicator(sympy.Eq(a, b)),
        Both: lambda a, b: indicator(truth(a) & truth(b)),
        Either: lambda a, b: indicator(truth(a) | truth(b)),
        Not: lambda a: indicator(~truth(a)),
        Where: lambda c, a, b: sympy.Piecewise((a, truth(c)), (b, True)),
        Absolute: lambda x: sympy.Abs(x, evaluate=False),
        Maximum: lambda a, b: sympy.Max(a, b, evaluate=False),
        Minimum: lambda a, b: sympy.Min(a, b, evaluate=False),
        Clip: lambda x, a, b: sympy.Min(sympy.Max(x, a, evaluate=False), b, evaluate=False),
        Floor: sympy.floor,
        Power: operator.pow,
        Expm1: lambda x: sympy.exp(x) - 1,
        Log1p: lambda x: sympy.log(1 + x),
        Stable: lambda value, rise, run: rise / run,
    }
    return rewritten(expression, rules)


def rewritten(expression: Expr, rules: dict[type, Callable[..., Expr]]) -> Expr:
    """Apply ``rules[type(node)](*arguments)`` to each node, from the leaves up."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node.args and node not in done:
            arguments = tuple(map(visit, node.args))
            rule = rules.get(type(node))
            unchanged = rule is None and arguments == node.args
            done[node] = node if unchanged else (rule or node.func)(*arguments)
        return done.get(node, node)

    return visit(sympy.sympify(expression))


def computed(expression: Expr) -> Expr:
    """Return the expression with each quotient in the form to compute with."""
    return rewritten(expression, {Stable: lambda value, rise, run: value})
