"""Captured variables: the globals, closures and attributes that a block's method can reach."""

import collections
import contextlib
import inspect
import itertools
import random
import sys
from collections.abc import Iterable, Iterator
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType

import numpy as np

from neurocontrol.model.lint.slicing import influences, side_effects
from neurocontrol.symbolic.tracing import Traced
from neurocontrol.symbolic.user_code import functions_in, is_users

# Only the ends of a long table are watched, so that tracing stays quick.
_MOST_ITEMS, _MOST_NUMBERS = 16, 4096
_PLAIN = (int, float, complex, str, bytes, type(None), np.generic)
GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)


class CapturedVariables:
    """A snapshot of all that can affect the result of a method.

    Attributes
    ----------
    names : set
        The names that the method, and the user's functions that it reaches, depend on.
    objects : list
        What those names lead to, each with the name that led to it.
    contents : dict
        By name, something that compares unequal once any object of that name has changed.
    held : set
        The symbols of the parameters that those objects hold.
    """

    def __init__(self, block: object, method: str) -> None:
        self._scan(block, method, wary=False)
        codes, names = self._codes, self.names
        self._needed = codes
        if all(influences(code) == influences(code, wary=True) for code in codes):
            return
        # A branch that seems only to log may act on the result through a function that it calls,
        # or through an exception that is caught.
        self._scan(block, method, wary=True)
        effects = [side_effects(code) for code in self._codes - codes]
        catches = any(code.co_exceptiontable for code in codes)
        raises = any("raise" in side_effects(code) for code in self._codes)
        if not (catches and raises) and not any(each & {*names, "*"} for each in effects):
            self._scan(block, method, wary=False)

    def _scan(self, block: object, method: str, *, wary: bool) -> None:
        self._wary = wary
        self._codes: set[CodeType] = set()
        self.held: set[object] = set()
        self.names: set[str] = {method}
        self.objects: list[tuple[str, object]] = []
        self.contents: dict[str, list[object]] = collections.defaultdict(list)
        self._seen: set[int] = set()
        self._holders: list[tuple[object, set[str]]] = []
        self._visit("self", block)
        # Each function that is found adds names, to be looked up in every object found so far.
        while pending := [pair for pair in self._holders if self.names - pair[1]]:
            for holder, tried in pending:
                fresh = sorted(self.names - tried)
                tried.update(fresh)
                for name, value in _attributes(holder, fresh):
                    self._visit(name, value)

    def changed_since(self, earlier: "CapturedVariables") -> list[str]:
        """Return the names of what has changed."""
        return [name for name, now in self.contents.items() if now != earlier.contents.get(name)]

    def _visit(self, name: str, value: object) -> None:
        if isinstance(value, Traced):
            self.held |= held_symbols(value)
            return  # one that comes from an argument refuses by itself to be used in a later call
        if isinstance(value, _PLAIN):
            self.contents[name].append(repr(value))
        elif id(value) not in self._seen:
            self._seen.add(id(value))
            self.objects.append((name, value))
            self._open(name, value)

    def _open(self, name: str, value: object) -> None:
        if isinstance(value, GENERATORS):
            self.contents[name].append(_state(value))
        elif isinstance(value, np.ndarray) and value.dtype != object:
            self.contents[name].append(value.flat[:_MOST_NUMBERS].tobytes())
        elif isinstance(value, list | tuple | set | dict | collections.deque):
            self.contents[name].append(len(value))
            items = value.values() if isinstance(value, dict) else value
            ends = [items] if isinstance(items, set) else [items, reversed(items)]
            for item in [item for end in ends for item in itertools.islice(end, _MOST_ITEMS)]:
                self._visit(name, item)
            if hasattr(value, "_fields"):  # a named tuple
                self._holders.append((value, set()))
        elif not isinstance(value, np.ufunc):
            if isinstance(value, MethodType | BuiltinFunctionType):
                self._visit(name, value.__self__)
            elif hasattr(type(value), "rvs"):  # one of SciPy's distributions
                self._visit(name, getattr(value, "random_state", None))
            for function in filter(is_users, functions_in(value)):
                self._enter(function)
            self._holders.append((value, set()))

    def _enter(self, function: FunctionType) -> None:
        code = function.__code__
        if self._wary and code not in self._needed and "-packages" in code.co_filename:
            return  # a plot or a progress bar, whose library would take long to search
        self._codes.add(code)
        names = influences(code, wary=self._wary)
        self.names |= names | {"__call__"}
        scope = {n: function.__globals__[n] for n in names if n in function.__globals__}
        imported = names.intersection(code.co_names) - scope.keys()  # inside the function
        scope |= {n: sys.modules[n] for n in imported if n in sys.modules}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not assigned yet
                scope[name] = cell.cell_contents
        arguments = reversed(code.co_varnames[: code.co_argcount])
        scope |= dict(zip(arguments, reversed(function.__defaults__ or ()), strict=False))
        scope |= function.__kwdefaults__ or {}
        for name in sorted(names & scope.keys()):
            self._visit(name, scope[name])


def held_symbols(value: Traced) -> set[object]:
    """Return the symbols in a traced value; the stand-in for a stored value has none."""
    return set(value.expr.free_symbols) if type(value) is Traced else set()


def _attributes(holder: object, names: Iterable[str]) -> Iterator[tuple[str, object]]:
    """Yield the attributes of those names, overridden ones too, without running any property."""
    own = getattr(holder, "__dict__", {})
    kind = holder if isinstance(holder, type) else type(holder)
    tables = [own] if isinstance(holder, ModuleType) else [own, *map(vars, kind.__mro__[:-1])]
    for table, name in itertools.product(tables, names):
        if name in table:
            value = table[name]
            in_a_slot = inspect.ismemberdescriptor(value) and kind is not holder
            yield name, getattr(holder, name, None) if in_a_slot else value


def _state(generator: random.Random | np.random.RandomState | np.random.Generator) -> object:
    if isinstance(generator, random.SystemRandom):
        return None
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return _flat(generator.get_state(legacy=False))
    return _flat(generator.bit_generator.state)


def _flat(state: object) -> object:
    if isinstance(state, dict):
        return tuple(map(_flat, state.values()))
    return state.tobytes() if isinstance(state, np.ndarray) else state
