"""The text in which a function was written, which no version of Python changes."""

import ast
import functools
import inspect
import warnings
from types import CodeType
from typing import NamedTuple

_Function = ast.Lambda | ast.FunctionDef


class Source(NamedTuple):
    """A function's own text, and the names that it takes from outside."""

    text: str
    names: frozenset[str]


def source_of(code: CodeType) -> Source | None:
    """Return a function's source, or None if it has none, as when it was made by ``exec``."""
    try:
        file = "".join(inspect.findsource(code)[0])
        nodes = _functions(file).get((code.co_name, code.co_firstlineno), [])
    except (OSError, SyntaxError, ValueError):
        return None
    if len(nodes) > 1:  # lambdas on one line; of nested ones, the innermost is the last
        nodes = [node for node in nodes if _is_compiled_from(code, node)]
    if not nodes:
        return None
    return Source(ast.get_source_segment(file, nodes[-1]) or "", _outer_names(nodes[-1]))


@functools.lru_cache(16)
def _functions(file: str) -> dict[tuple[str, int], list[_Function]]:
    """Return the functions in a file, by their name and first line."""
    with warnings.catch_warnings(action="ignore"):  # Python gave them when it read the file
        tree = ast.parse(file)
    found: dict[tuple[str, int], list[_Function]] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Lambda):
            found.setdefault(("<lambda>", node.lineno), []).append(node)
        elif isinstance(node, ast.FunctionDef):
            line = node.decorator_list[0].lineno if node.decorator_list else node.lineno
            found[node.name, line] = [node]
    return found


def _is_compiled_from(code: CodeType, node: _Function) -> bool:
    """Tell whether some of the code stems from an expression in a lambda's body."""
    parts = ast.walk(node.body) if isinstance(node, ast.Lambda) else ()
    spans = {
        (part.lineno, part.end_lineno, part.col_offset, part.end_col_offset)
        for part in parts
        if isinstance(part, ast.expr)
    }
    return not spans.isdisjoint(code.co_positions())


def _outer_names(function: _Function) -> frozenset[str]:
    body = function.body if isinstance(function.body, list) else [function.body]
    bound = {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)}
    read, declared = set(), set()
    for node in (node for part in body for node in ast.walk(part)):
        match node:
            case ast.Name(name, ast.Load()):
                read.add(name)
            case ast.Name(name) | ast.arg(name):
                bound.add(name)
            case ast.Global(names):
                declared.update(names)
    return frozenset(read - bound | declared)
