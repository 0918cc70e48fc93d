"""Static backward slicing (Weiser, "Program slicing"), by name and in any order of statements.

It tells a counter or a clock that only feeds a log from one that may reach a method's result. Two
traces cannot: ``if calls > 1000`` takes the same branch in both.
"""

import ast
import functools
import linecache
import re
from collections.abc import Iterator
from types import CodeType
from typing import NamedTuple

from neurocontrol.symbolic.user_code import names_in_code

_RESULT, _EXCEPTION = "return", "raise"  # as keywords, they are the names of no variables
_JUMPS = ast.Return | ast.Break | ast.Continue | ast.Yield | ast.YieldFrom
_BLOCKS = ast.stmt | ast.ExceptHandler | ast.match_case


class Slice(NamedTuple):
    """The names that may affect a result, and those of them that count for lack of source."""

    names: set[str]
    doubtful: set[str]


class _Statement(NamedTuple):
    reads: set[str]
    writes: set[str]


@functools.lru_cache(256)
def backward_slice(method: str, functions: frozenset[tuple[str, CodeType]]) -> Slice:
    """Slice from a method's result through the functions that it reaches, each with its name."""
    found = Slice({method, "__call__"}, set())
    size = 0
    while size < len(found.names):
        size = len(found.names)
        for name, code in functions:
            statements, unread = _parsed(code)
            local = {*code.co_varnames, *code.co_cellvars}.difference(code.co_names)
            needed = found.names - local
            if any(each.writes & needed for each in statements):
                found.names.add(_effect_of(name))
            elif name not in found.names:
                continue
            needed |= {_RESULT, *unread}
            while more := {n for s in statements if s.writes & needed for n in s.reads} - needed:
                needed |= more
            found.names.update(needed - {_RESULT})
            found.doubtful.update(unread)
    return found


def _effect_of(function: str) -> str:
    """Return the name under which a call writes whatever that function does."""
    return f"{function}(...)"


@functools.lru_cache(1024)
def _parsed(code: CodeType) -> tuple[list[_Statement], set[str]]:
    """Return a function's statements, and the names in it that its source does not show."""
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
    except SyntaxError:  # edited since it was imported
        tree = ast.parse("")
    body: list[ast.stmt] = []
    for node in ast.walk(tree):
        first = [*getattr(node, "decorator_list", ()), node][0]
        if getattr(first, "lineno", None) == code.co_firstlineno:
            if isinstance(node, ast.Lambda) and code.co_name == "<lambda>":
                body.append(ast.Return(node.body))
            elif isinstance(node, ast.FunctionDef) and code.co_name == node.name:
                body += node.body
    unread = set(names_in_code(code))
    for node in (part for each in body for part in ast.walk(each)):
        if isinstance(node, ast.Attribute) and re.fullmatch(r"__\w*[^_]", node.attr):  # mangled
            node.attr = next((name for name in unread if name.endswith(node.attr)), node.attr)
    unread -= {word for node in body for word in re.findall(r"\w+", ast.unparse(node))}
    return [each for node in body for each in _statements(node, set(), code)], unread


def _statements(node: ast.AST, conditions: set[str], code: CodeType) -> Iterator[_Statement]:
    """Yield a statement and those under it. Each also reads what decides whether it runs."""
    is_definition = isinstance(node, ast.FunctionDef | ast.ClassDef)
    under = [each for each in ast.iter_child_nodes(node) if isinstance(each, _BLOCKS)]
    own = [each for each in ast.iter_child_nodes(node) if is_definition or each not in under]
    parts = [node, *(part for each in own for part in ast.walk(each))]
    reads, writes = conditions | {name for part in parts for name in _names(part)}, set()
    for part in parts:
        if isinstance(part, ast.Call):
            writes |= set(map(_effect_of, _names(part.func)))
        elif isinstance(part, ast.Expr) and isinstance(part.value, ast.Call):
            writes.add(_variable(part.value))  # as in log.append(x)
        elif isinstance(getattr(part, "ctx", None), ast.Store | ast.Del):
            writes.add(_variable(part))
            if not isinstance(part, ast.Name) and _variable(part) in code.co_varnames:
                yield _Statement(conditions, {_RESULT})  # the object may have another name too
        elif isinstance(part, ast.alias | ast.FunctionDef | ast.ClassDef):
            writes |= _names(part)
        elif isinstance(part, ast.Raise | ast.Assert):
            writes.add(_EXCEPTION)
        elif isinstance(part, _JUMPS) and not is_definition:
            writes.add(_RESULT)
    yield _Statement(reads, writes)
    if isinstance(node, ast.Try | ast.With):
        reads = reads | {_EXCEPTION}
    for each in [] if is_definition else under:
        yield from _statements(each, reads, code)


def _names(node: ast.AST) -> set[str]:
    """Return the names in one node. A call without arguments is ``"name()"``."""
    if isinstance(node, ast.Call):
        return set() if node.args or node.keywords else {f"{n}()" for n in _names(node.func)}
    names = (getattr(node, field, None) for field in ("id", "attr", "name", "asname", "module"))
    return {name for name in names if name}


def _variable(target: ast.AST) -> str:
    """Return the `a` of ``a[i]``, ``a.b.append(x)`` or ``self.a``."""
    names = re.findall(r"\w+", ast.unparse(target))
    return next((name for name in names if name != "self"), "")
