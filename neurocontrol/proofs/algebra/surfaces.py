"""The surfaces on which an expression switches between branches, and its limits on them.

A surface is named by its gap: a smooth expression of the states that is 0 on it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping

import sympy
from sympy import Expr

from neurocontrol.ir.symbols import TIME
from neurocontrol.symbolic import functions as fn

_COMPARISONS = (fn.Less, fn.LessEqual, fn.Equal)


def parts(expressions: Iterable[Expr]) -> Iterator[Expr]:
    """Yield each part once. Of a divided difference, only the function itself counts."""
    pending, seen = list(expressions), set()
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            pending += node.args[1:2] if isinstance(node, fn.Stable) else node.args
            yield node


def surfaces(expressions: Iterable[Expr]) -> list[Expr]:
    """Return the gaps on which the expressions may jump. An edge in time alone is not one."""
    found = (_surface(node) for node in parts(map(_flattened, expressions)))
    return sorted({surface[0] for surface in found if surface}, key=sympy.default_sort_key)


def beside(expression: Expr, side: Callable[[Expr], Expr]) -> Expr:
    """Return the expression with, on each surface, its limit from one side.

    There the gap counts as having the sign of ``side(gap)``. A side of 0 changes nothing.
    """

    def change(node: Expr) -> Expr:
        if surface := _surface(node):
            gap, orientation = surface
            return fn.Where(fn.Equal(gap, 0), node.func(0, orientation * side(gap)), node)
        return node

    return _mapped(_flattened(expression), change)


def on_sides(expression: Expr, sides: Mapping[Expr, int]) -> Expr:
    """Return the expression with the branches that hold where each gap has the given sign."""

    def change(node: Expr) -> Expr:
        surface = _surface(node)
        return node.func(0, surface[1] * sides[surface[0]]) if surface else node

    return _mapped(_flattened(expression), change)


def _surface(node: Expr) -> tuple[Expr, int] | None:
    """Return a comparison's gap in a standard form, and the sign that this took out."""
    if not isinstance(node, _COMPARISONS):
        return None
    gap = node.args[1] - node.args[0]
    if not gap.free_symbols - {TIME} or gap.has(sympy.oo, -sympy.oo):
        return None
    gap = gap.as_content_primitive(clear=True)[1]
    return (-gap, -1) if gap.could_extract_minus_sign() else (gap, 1)


def _mapped(expression: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """Apply ``change`` from the leaves up, but not to how a divided difference is computed."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node.args and node not in done:
            kept = 1 if isinstance(node, fn.Stable) else 0
            arguments = (*node.args[:kept], *map(visit, node.args[kept:]))
            done[node] = change(node if arguments == node.args else node.func(*arguments))
        return done.get(node, node)

    return visit(sympy.sympify(expression))


def _flattened(expression: Expr) -> Expr:
    """Rewrite every condition in comparisons that hold no branch: |e| > 1 as e > 1 or -e > 1."""

    def truth(node: Expr) -> Expr:
        return node if isinstance(node, fn.Condition) else fn.Not(_compared(fn.Equal, node))

    def change(node: Expr) -> Expr:
        if isinstance(node, _COMPARISONS):
            return _compared(node.func, node.args[1] - node.args[0])
        if isinstance(node, fn.Condition):
            return node.func(*map(truth, node.args))
        if isinstance(node, fn.Where):
            return fn.Where(truth(node.args[0]), *node.args[1:])
        return node

    return _mapped(expression, change)


def _compared(kind: Callable[[Expr, Expr], Expr], gap: Expr) -> Expr:
    """Return ``kind(0, gap)``, with the gap's branches taken outside."""
    walk = sympy.preorder_traversal(gap)
    for node in walk:
        if isinstance(node, fn.Stable):
            walk.skip()
        elif isinstance(node, fn.Branching):
            return _compared(kind, gap.xreplace({node: _flattened(node.branches(*node.args))}))
        elif isinstance(node, sympy.Abs):
            return _compared(kind, gap.xreplace({node: fn.Absolute(*node.args)}))
        elif isinstance(node, fn.Where | fn.Condition):
            condition, *values = node.args if isinstance(node, fn.Where) else (node, 1, 0)
            cases = (gap.xreplace({node: sympy.sympify(value)}) for value in values)
            return fn.Where(condition, *(_compared(kind, case) for case in cases))
    return kind(sympy.S.Zero, gap)
