"""Tell whether two texts from `Model.text` say the same, however they are worded.

Another SymPy may order terms differently, and a later release may add a parameter whose default
changes nothing. So both texts are evaluated at one arbitrary point. They are parsed, and never
executed.
"""

import ast
import hashlib
import operator
import re
from collections.abc import Callable, Mapping

import mpmath

_BETWEEN_EXPRESSIONS = re.compile(r"\n|; | := | = |: ")
_TOKEN = re.compile(r"\d+\.?\d*(?:e[+-]?\d+)?|[@\w][@\w.]*")
_ARITHMETIC: dict[type, Callable[..., mpmath.mpf]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_DIGITS = 80  # with half of them compared, no small term is lost beside a large one


def say_the_same(stored: str, present: str, values: Mapping[str, float]) -> bool:
    """Return True if the texts surely agree. Parameters that are new take their ``values``."""
    before, now = _BETWEEN_EXPRESSIONS.split(stored), _BETWEEN_EXPRESSIONS.split(present)
    known = set(_TOKEN.findall(stored))
    new = {path: value for path, value in values.items() if path not in known}
    with mpmath.workdps(_DIGITS):
        try:
            return all(
                a == b or mpmath.almosteq(_value(a, {}), _value(b, new), 10.0 ** (-_DIGITS / 2), 0)
                for a, b in zip(before, now, strict=True)
            )
        except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError):
            return False


def _arbitrary(name: str) -> mpmath.mpf:
    """Return a number between 1 and 2 that depends only on the name."""
    return 1 + mpmath.mpf(int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])) / 2**64


def _value(expression: str, given: Mapping[str, float]) -> mpmath.mpf:
    def function(name: str, *arguments: ast.expr) -> mpmath.mpf:
        # Any function that depends on all its arguments will do, and this one has no branches.
        terms = (_arbitrary(f"{name} {i}") * evaluate(a) for i, a in enumerate(arguments))
        return 2 + mpmath.sin(_arbitrary(name) + sum(terms))

    def evaluate(node: ast.expr) -> mpmath.mpf:
        match node:
            case ast.Constant(str(token)) if token[0].isdigit():
                return mpmath.mpf(token)
            case ast.Constant(str(token)):
                return mpmath.mpf(given[token]) if token in given else _arbitrary(token)
            case ast.UnaryOp(ast.USub(), operand):
                return -evaluate(operand)
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                return _ARITHMETIC[type(sign)](evaluate(left), evaluate(right))
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                return function(type(sign).__name__, left, right)
            case ast.Call(ast.Attribute(ast.Constant(str(name))), arguments):
                return function(name, *arguments)
        raise ValueError(f"{expression} cannot be evaluated.")

    # Paths are not Python names, so every token is quoted; "exp".of(x) then stands for a call.
    quoted = _TOKEN.sub(lambda token: repr(token[0]), expression).replace("'(", "'.of(")
    return evaluate(ast.parse(quoted, mode="eval").body)
