"""Backward slicing (Weiser, "Program slicing"): the names that can affect a function's result.

It reads compiled code, since a function that was typed at a prompt has no source. It only decides
what is refused, and never what is computed.
"""

import dis
import functools
from collections.abc import Iterator
from types import CodeType
from typing import NamedTuple

_CHANGES_AN_OBJECT = ("STORE_SUBSCR", "STORE_ATTR", "STORE_SLICE", "POP_TOP")
_STEERS = ("RETURN", "YIELD", "POP_JUMP", "JUMP_IF", "FOR_ITER", "LIST_APPEND", "MAP_ADD")
_RAISES = ("RAISE", "RERAISE")
_ALWAYS_JUMPS = ("JUMP_FORWARD", "JUMP_BACKWARD")
_ENDS_A_STATEMENT = ("POP_TOP", "POP_JUMP", "STORE", "DELETE", "NOP", "NOT_TAKEN")
_HAS_NAME = {*dis.hasname, *dis.haslocal, *dis.hasfree}


class _Statement(NamedTuple):
    reads: set[str]
    changes: set[str] | None  # None if it returns, or decides what runs next
    step: dis.Instruction


@functools.lru_cache(1024)
def influences(code: CodeType, *, wary: bool = False) -> frozenset[str]:
    """Return the names that can affect a function's result: not those it only counts or logs in.

    A call without arguments is listed too, as ``"name()"``. If ``wary``, every branch counts,
    and so does all that runs under it.
    """
    statements = list(_statements(code))
    regions = _regions(code)
    for index, branch in enumerate(statements):
        if (region := regions.get(branch.step.offset)) is not None:
            # A branch matters as much as the statements under it do.
            under = [s for s in statements if s.step.offset in region]
            acts = [s for s in under if not s.step.opname.startswith("POP_JUMP")]
            if wary:
                statements[index] = branch._replace(
                    reads=branch.reads.union(*(s.reads for s in under))
                )
            elif not any(s.changes is None or _changes_an_alias(s, code) for s in acts):
                statements[index] = branch._replace(
                    changes={n for s in acts for n in s.changes or ()}
                )
    names: set[str] = set()
    while True:
        needed = [s.reads for s in statements if s.changes is None or s.changes & names]
        if all(reads <= names for reads in needed):
            return frozenset(names)
        names = names.union(*needed)


@functools.lru_cache(1024)
def side_effects(code: CodeType) -> frozenset[str]:
    """Return the outer names that a function changes, with "*" for any and "raise" if it raises."""
    effects = {"raise" for step in dis.get_instructions(code) if step.opname == "RAISE_VARARGS"}
    for statement in _statements(code):
        effects |= (statement.changes or set()).difference(code.co_varnames)
        effects |= {"*"} if _changes_an_alias(statement, code) else set()
    return frozenset(effects)


def _changes_an_alias(statement: _Statement, code: CodeType) -> bool:
    """Tell whether it assigns into a local object, which may have another name as well."""
    assigns = statement.step.opname in ("STORE_SUBSCR", "STORE_ATTR", "STORE_SLICE")
    return assigns and not set(code.co_varnames).isdisjoint(statement.changes or ())


def _regions(code: CodeType) -> dict[int, set[int]]:
    """Return, by the offset of each `if` statement's jump, the offsets that run under it."""
    steps = list(dis.get_instructions(code))
    place = {step.offset: i for i, step in enumerate(steps)}
    following = []
    for i, step in enumerate(steps):
        stops = step.opname.startswith(("RETURN_VALUE", "RETURN_CONST", *_RAISES, *_ALWAYS_JUMPS))
        jumps = [place[step.argval]] if step.opcode in dis.hasjrel else []
        following.append(jumps if stops or i + 1 == len(steps) else [*jumps, i + 1])
    # As bits, the steps on every path from a step to a return. A path that raises has no result.
    certain, earlier = [-1] * len(steps), None
    while certain != earlier:
        earlier = list(certain)
        for i in reversed(range(len(steps))):
            start = -1 if following[i] or steps[i].opname.startswith(_RAISES) else 0
            certain[i] = (
                functools.reduce(int.__and__, (certain[j] for j in following[i]), start) | 1 << i
            )
    regions = {}
    for i in (i for i, step in enumerate(steps) if step.opname.startswith("POP_JUMP")):
        region, pending, last = set(), [i], []
        while pending:
            at = pending.pop()
            for j in following[at]:
                if certain[i] >> j & 1:
                    last.append(steps[at - 1 if steps[at].opname in _ALWAYS_JUMPS else at])
                elif j not in region:
                    region.add(j)
                    pending.append(j)
        # The arms of `a if c else b` end otherwise: they leave a value for what follows.
        if all(step.opname.startswith(_ENDS_A_STATEMENT) for step in last):
            regions[steps[i].offset] = {steps[j].offset for j in region}
    return regions


def _statements(code: CodeType) -> Iterator[_Statement]:
    loads: list[dis.Instruction] = []
    reads: set[str] = set()
    for step in dis.get_instructions(code):
        names = _names(step)
        if step.opname.startswith(_STEERS):
            yield _Statement(reads, None, step)
        elif step.opname in _CHANGES_AN_OBJECT:
            yield _Statement(reads, _target(step, loads), step)
        elif step.opname.startswith("STORE"):
            yield _Statement(reads, set(names), step)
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
