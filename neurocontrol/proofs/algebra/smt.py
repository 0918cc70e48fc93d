"""Decide inequalities over the reals with z3, in exact arithmetic.

A function that is not algebraic becomes a variable with some true facts about it. That can only
add solutions, so "none" is a proof, while a solution still has to be checked.
"""

import functools
import itertools
import operator
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import sympy
from sympy import Expr

from neurocontrol.symbolic import functions as fn

_ODD = (sympy.tanh, sympy.sinh, sympy.atan, fn.Expm1, fn.Log1p)  # of their argument's sign
_RISING = (*_ODD, sympy.exp, sympy.log)
_PATIENCE = 0.05  # seconds of waiting at a time: on Windows, Ctrl-C does not end a wait


def available() -> bool:
    """Tell whether z3 is installed."""
    try:
        import z3  # noqa: F401
    except ImportError:
        return False
    return True


def satisfy(conditions: Sequence[Expr], deadline: float) -> dict[Expr, float] | bool | None:
    """Return a point where the conditions may hold, False if there is none, or else None."""
    import z3

    # z3 works in a thread of its own, so that this one stays in Python, where Ctrl-C is raised.
    context = z3.Context()
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(_solve, _Translator(z3, context), conditions, deadline)
        try:
            while not answer.done():
                wait([answer], _PATIENCE)
        finally:
            while not answer.done():
                context.interrupt()
                wait([answer], _PATIENCE)
    return answer.result()


def _solve(
    translate: "_Translator", conditions: Sequence[Expr], deadline: float
) -> dict[Expr, float] | bool | None:
    z3 = translate.z3
    solver = z3.Solver(ctx=translate.context)
    solver.set(ctrl_c=False)  # z3 would take the signal for itself, and answer "unknown"
    solver.add(*map(translate.truth, conditions))
    solver.add(*translate.facts())
    solver.set(timeout=int(min(max(1, 1000 * (deadline - time.monotonic())), 2**31)))
    verdict = solver.check()
    if verdict != z3.sat:
        return False if verdict == z3.unsat else None
    point = {}
    for node, variable in translate.variables.items():
        value = solver.model().eval(variable, model_completion=True)
        rational = value.approx(60) if z3.is_algebraic_value(value) else value
        point[node] = float(sympy.Rational(rational.as_fraction()))  # this cannot overflow
    return point


class _Translator:
    def __init__(self, z3: Any, context: Any) -> None:
        self.z3, self.context = z3, context
        self.variables: dict[Expr, Any] = {}
        self._facts: list[Any] = []
        self._done: dict[Expr, Any] = {}

    def truth(self, node: Expr) -> Any:
        if isinstance(node, fn.Less | fn.LessEqual | fn.Equal):
            return type(node).holds(*map(self.value, node.args))
        if isinstance(node, fn.Condition):
            connective = {fn.Both: self.z3.And, fn.Either: self.z3.Or, fn.Not: self.z3.Not}
            return connective[type(node)](*map(self.truth, node.args))
        return self.value(node) != 0

    def value(self, node: Expr) -> Any:
        if node not in self._done:
            self._done[node] = self._translated(node)
        return self._done[node]

    def _translated(self, node: Expr) -> Any:
        if node.is_Rational:
            return self.z3.RealVal(str(node), self.context)
        if node.is_Add or node.is_Mul:
            combine = operator.add if node.is_Add else operator.mul
            return functools.reduce(combine, map(self.value, node.args))
        if node.is_Pow and node.exp.is_Rational and node.exp.q <= 2 and node.exp not in (-1, _HALF):
            root = sympy.sqrt(node.base) if node.exp.q == 2 else node.base
            factor = self.value(root if node.exp > 0 else sympy.Pow(root, -1, evaluate=False))
            return functools.reduce(operator.mul, [factor] * abs(node.exp.p))
        if isinstance(node, fn.Condition):
            return self.z3.If(self.truth(node), self.value(sympy.S.One), self.value(sympy.S.Zero))
        if isinstance(node, fn.Where):
            return self.z3.If(self.truth(node.args[0]), *map(self.value, node.args[1:]))
        if isinstance(node, fn.Branching):
            return self.value(node.branches(*node.args))
        if isinstance(node, sympy.Abs):
            return self.value(fn.Absolute(*node.args))
        variable = self.variables[node] = self.z3.FreshReal(ctx=self.context)
        self._facts += self._known(node, variable)
        return variable

    def _known(self, node: Expr, y: Any) -> list[Any]:
        if node.is_Symbol:
            return []
        if isinstance(node, fn.Stable):
            return [y * self.value(node.args[2]) == self.value(node.args[1])]
        if node.is_number and not node.has(fn.Real) and node.is_finite:
            near = sympy.Rational(str(node.evalf(30)))
            slack = abs(near) / 10**25
            return [y >= self.value(near - slack), y <= self.value(near + slack)]
        if not node.args:
            return []
        x = self.value(node.args[0])
        if node.is_Pow and node.exp == -1:
            return [self.z3.Or(x == 0, x * y == 1)]
        if node.is_Pow and node.exp == _HALF:
            return [self.z3.Or(x < 0, self.z3.And(y >= 0, y * y == x))]
        if isinstance(node, fn.Power) and node.args[1].is_positive:
            return [self.z3.Or(x < 0, self.z3.And(y >= 0, (y == 0) == (x == 0)))]
        facts = [(y > 0) == (x > 0), (y < 0) == (x < 0)] if isinstance(node, _ODD) else []
        bounds: dict[type, list[Any]] = {
            sympy.exp: [y > 0, y >= 1 + x, (y < 1) == (x < 0), (y > 1) == (x > 0)],
            sympy.log: [(y > 0) == (x > 1), (y < 0) == (x < 1)],
            sympy.cosh: [y >= 1, (y == 1) == (x == 0)],
            fn.Exprel: [y > 0],
            fn.Floor: [y <= x, x < y + 1],
            sympy.tanh: [y > -1, y < 1, y * y <= x * x],
            sympy.sin: [y >= -1, y <= 1, y * y <= x * x],
            sympy.cos: [y >= -1, y <= 1],
        }
        return facts + bounds.get(type(node), [])

    def facts(self) -> list[Any]:
        """Return what is known of each function, and of two values of the same one."""
        related = []
        for (a, fa), (b, fb) in itertools.combinations(list(self.variables.items()), 2):
            if type(a) is type(b) and isinstance(a, (*_RISING, sympy.sin, sympy.cos)):
                run, rise = self.value(a.args[0]) - self.value(b.args[0]), fa - fb
                if isinstance(a, _RISING):
                    related += [(rise > 0) == (run > 0), (rise < 0) == (run < 0)]
                if isinstance(a, sympy.tanh | sympy.atan | sympy.sin | sympy.cos):
                    related.append(rise * rise <= run * run)
        return self._facts + related


_HALF = sympy.S.Half
