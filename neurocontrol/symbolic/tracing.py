"""Tracing by operator overloading: numbers that record what is done to them, in SymPy."""

import contextlib
import contextvars
import functools
import math
import operator
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
import sympy
from sympy import Expr, S

from neurocontrol.errors import KEEP_IN_A_STATE, ModelError, is_number
from neurocontrol.symbolic import functions as f
from neurocontrol.symbolic import tables
from neurocontrol.symbolic.user_code import runs_users_code

_MOST_TABLE_PARAMETERS = 50  # each point is then a branch in the compiled code
_HIGHEST_POWER = 64  # of a polynomial; SymPy would take long to expand a higher one

_refusals: contextvars.ContextVar[list[ModelError]] = contextvars.ContextVar("refusals")


def refusal(message: str) -> ModelError:
    """Return the error for what a traced value cannot do, and keep it for `unswallowed`."""
    error = ModelError(message)
    _refusals.get([]).append(error)
    return error


@contextlib.contextmanager
def unswallowed() -> Iterator[None]:
    """Raise a refusal that the user's code caught, since numbers would not take its fallback."""
    raised: list[ModelError] = []
    token = _refusals.set(raised)
    try:
        yield
    finally:
        _refusals.reset(token)
    for error in raised:
        # An attempt that NumPy makes and gives up by itself never reaches a frame of the user's.
        if any(runs_users_code(frame) for frame, _ in traceback.walk_tb(error.__traceback__)):
            raise error


def is_tracing() -> bool:
    """Tell whether a block's method is being read."""
    return _refusals.get(None) is not None


@functools.lru_cache(maxsize=2**14)
def symbol(name: str) -> sympy.Symbol:
    """Return the real symbol of that name."""
    return sympy.Symbol(name, real=True)


def exact(number: Any) -> Expr:
    """Return a number as it was written: 0.1 is 1/10."""
    if math.isnan(number):
        raise ModelError("The equations hold a NaN: check the constants in them.")
    if math.isinf(number):
        return S.Infinity if number > 0 else S.NegativeInfinity
    return _rational(repr(float(number)))


_rational = functools.lru_cache(maxsize=2**12)(sympy.Rational)


def expression(value: Any) -> Expr:
    """Return the SymPy form of a traced value or a plain number."""
    if isinstance(value, Traced):
        if value.call and value.call.over:
            raise refusal(
                "It uses a value that an earlier call left in a list, a global or an attribute. "
                f"The equations are read once, and not at each step. {KEEP_IN_A_STATE}"
            )
        return value.expr
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return expression(value.item())
    if isinstance(value, Expr):
        return value.xreplace({number: exact(number) for number in value.atoms(sympy.Float)})
    if is_number(value) or isinstance(value, bool | np.bool_):
        return exact(value)
    raise ModelError(f"Expected one number, but got {value!r}.")


def _power(base: Expr, exponent: Expr) -> Expr:
    if exponent.is_Rational and exponent.q <= 2 and abs(exponent) <= _HIGHEST_POWER:
        return base**exponent
    if base.is_Number and base > 0:
        return sympy.exp(exponent * sympy.log(base))
    return f.Power(base, exponent)


def _divide(above: Expr, below: Expr) -> Expr:
    """Divide; a gating rate z/(exp(z) − 1), which is 0/0 at z = 0, becomes 1/exprel(z)."""
    one, rest = below.as_coeff_Add()
    size, growth = rest.as_coeff_Mul()
    if isinstance(growth, sympy.exp) and one == -size:
        z = growth.args[0]
        for factor in sympy.Mul.make_args(above):
            if z.is_rational_function() and factor.is_polynomial() and not factor.is_number:
                ratio = sympy.cancel(factor / z)
                if not ratio.free_symbols & factor.free_symbols and not ratio.has(sympy.Add):
                    return above / factor * ratio / size / f.Exprel(z, 0)
    return above / below


_OPERATIONS: dict[str, Callable[..., Expr]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": _divide,
    "power": _power,
    "float_power": _power,
    "negative": operator.neg,
    "positive": operator.pos,
    "absolute": f.Absolute,
    "fabs": f.Absolute,
    "sign": f.sign,
    "heaviside": lambda x, at_zero: f.Where(f.Less(0, x), 1, f.Where(f.Less(x, 0), 0, at_zero)),
    "floor": f.Floor,
    "ceil": lambda x: -f.Floor(-x),
    "floor_divide": lambda a, b: f.Floor(a / b),
    "remainder": lambda a, b: a - b * f.Floor(a / b),
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "sqrt": sympy.sqrt,
    "cbrt": lambda x: f.sign(x) * f.Power(f.Absolute(x), sympy.Rational(1, 3)),
    "hypot": lambda a, b: sympy.sqrt(a**2 + b**2),
    "exp": sympy.exp,
    "exp2": lambda x: _power(S(2), x),
    "expm1": f.Expm1,
    "exprel": lambda x: f.Exprel(x, 0),
    "expit": lambda x: 1 / (1 + sympy.exp(-x)),
    "log": sympy.log,
    "log2": lambda x: sympy.log(x) / sympy.log(2),
    "log10": lambda x: sympy.log(x) / sympy.log(10),
    "log1p": f.Log1p,
    "logaddexp": lambda a, b: f.Maximum(a, b) + f.Log1p(sympy.exp(-f.Absolute(a - b))),
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tan": sympy.tan,
    "arcsin": sympy.asin,
    "arccos": sympy.acos,
    "arctan": sympy.atan,
    "sinh": sympy.sinh,
    "cosh": sympy.cosh,
    "tanh": sympy.tanh,
    "maximum": f.Maximum,
    "minimum": f.Minimum,
    "clip": lambda x, low, high: f.Minimum(f.Maximum(x, low), high),
    "where": f.Where,
    "less": f.Less,
    "less_equal": f.LessEqual,
    "greater": lambda a, b: f.Less(b, a),
    "greater_equal": lambda a, b: f.LessEqual(b, a),
    "equal": f.Equal,
    "not_equal": lambda a, b: f.Not(f.Equal(a, b)),
    "logical_and": f.Both,
    "bitwise_and": f.Both,
    "logical_or": f.Either,
    "bitwise_or": f.Either,
    "logical_not": f.Not,
    "invert": f.Not,
}


def _unsupported(name: str) -> NoReturn:
    raise refusal(
        f"{name} cannot be used in the equations. Use arithmetic, comparisons, nc.exprel and "
        "NumPy's exp, log, sqrt, sin, cos, tanh, cosh, abs, sign, where, clip, maximum, minimum, "
        "floor, ceil, mod or interp. "
        "For an input that varies in time, give a parameter a signal such as nc.Pulse or nc.Trace."
    )


_MAY_CANCEL = {"multiply", "divide", "power", "float_power", "square", "hypot", "exp", "exp2"}


def _is_root_or_log(node: Expr) -> bool:
    return isinstance(node, sympy.log) or bool(
        node.is_Pow and node.exp.is_Rational and node.exp.q > 1
    )


def _with_domain(result: Expr, operands: Sequence[Expr], variables: frozenset[Expr]) -> Expr:
    """Keep sqrt(x)**2 and exp(log(x)), which SymPy turns into x, undefined for x < 0.

    Only an argument that is linear in some variable counts, since that is sure to change sign.
    """
    terms = [term for operand in operands for term in sympy.Add.make_args(operand)]
    for node in filter(_is_root_or_log, (n for term in terms for n in sympy.Mul.make_args(term))):
        inner = node.args[0]
        varying = inner.free_symbols & variables
        if not varying or any(
            _is_root_or_log(n) and n.args[0] == inner for n in result.atoms(sympy.Pow, sympy.log)
        ):
            continue
        if inner.is_polynomial(*varying) and any(not inner.diff(x).has(*varying) for x in varying):
            result = f.Where(f.Less(inner, 0), node, result)
    return result


@functools.lru_cache(maxsize=2**14)  # a system is traced at every call, mostly to the same end
def _result(name: str, operands: tuple[Expr, ...], variables: frozenset[Expr] | None) -> Expr:
    result = _OPERATIONS[name](*operands)
    return result if variables is None else _with_domain(result, operands, variables)


def apply(name: str, *arguments: Any) -> Any:
    """Apply an operation, by its NumPy name, to traced values, numbers or arrays of them."""
    if name not in _OPERATIONS:
        _unsupported(f"np.{name}")

    def one(*values: Any) -> Traced:
        calls = (value.call for value in values if isinstance(value, Traced) and value.call)
        call, operands = next(calls, None), tuple(map(expression, values))
        variables = frozenset(call.variables) if call and name in _MAY_CANCEL else None
        return Traced(_result(name, operands, variables), call)

    plain = (a for a in arguments if type(a) is not Traced)
    if any(isinstance(a, np.ndarray | list | tuple) and np.ndim(a) for a in plain):
        arrays = [np.array(argument, dtype=object) for argument in arguments]
        return np.frompyfunc(one, len(arrays), 1)(*arrays)
    return one(*arguments)


def _interpolated(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> "Traced":
    """Trace ``np.interp``."""
    if period is not None:
        _unsupported("np.interp with a period (pass x % period instead)")
    xp, fp = (np.array(each, dtype=object) for each in (xp, fp))
    if xp.ndim != 1 or xp.shape != fp.shape or not len(xp):
        raise ModelError("np.interp needs two lists of numbers, of one length.")
    ends = fp[0] if left is None else left, fp[-1] if right is None else right
    call, at = getattr(x, "call", None), expression(x)
    is_known = not any(isinstance(each, Traced) for each in xp)
    if is_known and (np.diff(xp.astype(float)) < 0).any():
        raise ModelError("The points of np.interp must be in increasing order: sort the table.")
    if not any(isinstance(each, Traced) for each in [*xp, *fp, *ends]):
        if not np.isfinite(np.r_[xp, fp, ends].astype(float)).all():
            raise ModelError("The table of np.interp holds a NaN or an infinity: remove that row.")
        return Traced(tables.looked_up(at, xp.astype(float), fp.astype(float), *ends), call)
    if len(xp) > _MOST_TABLE_PARAMETERS:
        raise refusal(
            f"A table for np.interp may have up to {_MOST_TABLE_PARAMETERS} points that are "
            f"parameters, not {len(xp)}. Keep it in a constant, which has no type annotation."
        )
    points, values, (below, above) = ([expression(v) for v in each] for each in (xp, fp, ends))
    return Traced(tables.written_out(at, points, values, below, above), call)


def _method(name: str, *, reflected: bool = False) -> Callable[..., Any]:
    if reflected:
        return lambda self, other: apply(name, other, self)
    return lambda self, *others: apply(name, self, *others)


class Call:
    """One call of a block's method. What comes from its arguments is void once it is over."""

    def __init__(self) -> None:
        self.over = False
        self.variables: set[Expr] = set()  # the symbols among its arguments


class Traced:
    """Stands for a state, an input or a parameter while a block's equations are read."""

    __slots__ = ("call", "expr")

    def __init__(self, expr: Expr, call: Call | None = None) -> None:
        self.expr, self.call = expr, call

    __add__, __radd__ = _method("add"), _method("add", reflected=True)
    __sub__, __rsub__ = _method("subtract"), _method("subtract", reflected=True)
    __mul__, __rmul__ = _method("multiply"), _method("multiply", reflected=True)
    __truediv__, __rtruediv__ = _method("divide"), _method("divide", reflected=True)
    __pow__, __rpow__ = _method("power"), _method("power", reflected=True)
    __mod__, __rmod__ = _method("remainder"), _method("remainder", reflected=True)
    __floordiv__, __rfloordiv__ = _method("floor_divide"), _method("floor_divide", reflected=True)
    __floor__, __ceil__ = _method("floor"), _method("ceil")
    __neg__, __pos__, __abs__ = _method("negative"), _method("positive"), _method("absolute")
    __lt__, __le__ = _method("less"), _method("less_equal")
    __gt__, __ge__ = _method("greater"), _method("greater_equal")
    __eq__, __ne__ = _method("equal"), _method("not_equal")
    __and__ = __rand__ = _method("logical_and")
    __or__ = __ror__ = _method("logical_or")
    __invert__ = _method("logical_not")

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Pass for a float in the user's own `isinstance`, `np.isscalar` and `singledispatch`."""
        frame = sys._getframe(1)
        while frame.f_back and (
            frame.f_globals.get("__name__") in ("abc", "functools", "typing")
            or frame.f_code.co_name == "isscalar"
        ):
            frame = frame.f_back
        if not runs_users_code(frame):
            return type(self)
        return bool if isinstance(self.expr, f.Condition) else float

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            _unsupported(f"np.{ufunc.__name__} with options, or in place (write a = a + b),")
        return apply(ufunc.__name__, *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.where:
            return apply("where", *args)
        if function is np.clip:
            given = dict(zip(("a", "min", "max"), args, strict=False))
            given |= {name.removeprefix("a_"): value for name, value in kwargs.items()}
            value = given["a"]
            for bound, operation in (("min", "maximum"), ("max", "minimum")):
                if given.get(bound) is not None:
                    value = apply(operation, value, given[bound])
            return value
        if function is np.interp:
            return _interpolated(*args, **kwargs)
        if function in (np.round, np.piecewise, np.select):
            _unsupported(f"np.{function.__name__}")
        return function._implementation(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        # np.exp of an array of traced values calls each element's method of that name.
        if name in _OPERATIONS:
            return lambda *others: apply(name, self, *others)
        raise AttributeError(f"A traced number has no attribute {name!r}")

    def __bool__(self) -> NoReturn:
        raise refusal(
            "A Python `if`, `and`, `or`, `max` or `min` cannot depend on a state, an input, the "
            "time or a parameter, since the equations are read once for all values. Write "
            "np.where(condition, a, b), with & and | between conditions, or np.maximum, "
            "np.minimum or np.clip."
        )

    def __float__(self) -> NoReturn:
        raise refusal(
            "A state, input or parameter was turned into a plain number, as math.exp, float() "
            "and assignment into a float array do. Write np.exp, np.tanh, np.sqrt and so on in "
            "place of the math module's, and return a tuple."
        )

    __int__ = __index__ = __round__ = __float__

    def __repr__(self) -> str:
        return str(self.expr)
