"""The names that a user's function refers to, read from its compiled code."""

import dis
import functools
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType
from typing import NamedTuple

_LIBRARIES = {"neurocontrol", "numpy", "scipy", "sympy", "pandas", "numba", "control", "mpmath"}
_CHANGES_AN_OBJECT = ("STORE_SUBSCR", "STORE_ATTR", "STORE_SLICE", "POP_TOP")
_STEERS = ("RETURN", "YIELD", "POP_JUMP", "JUMP_IF", "FOR_ITER", "LIST_APPEND", "MAP_ADD")
_WRAPPERS = (
    *(FunctionType, MethodType, staticmethod, classmethod, property),
    *(functools.cached_property, functools.partial, type(functools.cache(len))),
)
_HAS_NAME = {*dis.hasname, *dis.haslocal, *dis.hasfree}


def is_users(definition: object) -> bool:
    """Tell whether a class or function is from neither this library nor one that it knows."""
    package = str(getattr(definition, "__module__", "")).partition(".")[0]
    if isinstance(definition, type):  # one made by exec or type() may name any module
        return package not in _LIBRARIES and definition is not object
    return package not in _LIBRARIES and package not in sys.stdlib_module_names


def functions_in(member: object) -> Iterator[FunctionType]:
    """Yield the functions behind a method, a property or a decorated function."""
    if isinstance(member, FunctionType):
        yield member
    if isinstance(member, _WRAPPERS):
        for link in ("__func__", "fget", "func", "__wrapped__"):
            yield from functions_in(getattr(member, link, None))


def mentions(member: object) -> frozenset[str]:
    """Return every global, attribute and piece of text in a member's own code."""
    return frozenset().union(*(_mentions(each.__code__) for each in functions_in(member)))


@functools.lru_cache(1024)
def _mentions(code: CodeType) -> frozenset[str]:
    texts = [each for each in code.co_consts if isinstance(each, str)]
    inner = [_mentions(each) for each in code.co_consts if isinstance(each, CodeType)]
    return frozenset([*code.co_names, *code.co_freevars, *texts]).union(*inner)


class _Statement(NamedTuple):
    reads: set[str]
    changes: set[str] | None  # None if it returns, or decides what runs next


@functools.lru_cache(1024)
def influences(code: CodeType) -> frozenset[str]:
    """Return the names that can affect a function's result: not those it only counts or logs in.

    A call without arguments is listed too, as ``"name()"``.
    """
    statements = list(_statements(code))
    names: set[str] = set()
    while True:
        needed = [s.reads for s in statements if s.changes is None or s.changes & names]
        if all(reads <= names for reads in needed):
            return frozenset(names)
        names = names.union(*needed)


def _statements(code: CodeType) -> Iterator[_Statement]:
    loads: list[dis.Instruction] = []
    reads: set[str] = set()
    for step in dis.get_instructions(code):
        names = _names(step)
        if step.opname.startswith(_STEERS):
            yield _Statement(reads, None)
        elif step.opname in _CHANGES_AN_OBJECT:
            yield _Statement(reads, _target(step, loads))
        elif step.opname.startswith("STORE"):
            yield _Statement(reads, set(names))
        else:
            if not loads:  # otherwise the next of several targets gets the same value
                reads = set()
            if step.opname == "CALL" and step.arg == 0 and loads:
                reads |= {f"{name}()" for name in _names(loads[-1])}
            if names or step.opname.startswith("LOAD"):
                loads.append(step)
            reads |= influences(step.argval) if isinstance(step.argval, CodeType) else set(names)
            continue
        # Python 3.13 joins a store with the first load of the next statement.
        loads, reads = ([step], set(names[1:])) if "_LOAD_" in step.opname else ([], reads)


def _names(step: dis.Instruction) -> tuple[str, ...]:
    if step.opcode not in _HAS_NAME:
        return ()
    return step.argval if isinstance(step.argval, tuple) else (step.argval,)


def _target(last: dis.Instruction, loads: list[dis.Instruction]) -> set[str]:
    """Return the name of the object that ``a[i] = ...`` or ``self.a.append(...)`` changes."""

    def start(step: dis.Instruction) -> object:
        return step.positions and (step.positions.lineno, step.positions.col_offset)

    chain = loads if last.opname == "POP_TOP" else [s for s in loads if start(s) == start(last)]
    names = [name for step in chain for name in _names(step) if name != "self"]
    # Where the position does not tell, any of the objects may be the one.
    return set(names[:1]) or {name for step in loads for name in _names(step)}
