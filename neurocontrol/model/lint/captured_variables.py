"""Captured variables: the globals, closures and attributes that a block's method can reach."""

import collections
import contextlib
import inspect
import itertools
import random
import sys
from collections.abc import Iterable, Iterator
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType

import numpy as np

from neurocontrol.symbolic.tracing import Traced
from neurocontrol.symbolic.user_code import functions_in, is_users, names_in_code, package_of

# Only the ends of a long table are watched, so that tracing stays quick.
_MOST_ITEMS, _MOST_NUMBERS = 16, 4096
_PLAIN = (int, float, complex, str, bytes, type(None), np.generic)
GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)


class CapturedVariables:
    """A snapshot of all that some methods name, directly or through the user's other functions.

    Attributes
    ----------
    names : set
        The names in those methods and functions.
    objects : list
        What those names lead to, each with the name that led to it.
    functions : set
        The user's functions among those objects, in the same form.
    contents : dict
        By name, something that compares unequal once any object of that name has changed.
    held : set
        The symbols of the parameters that those objects hold.
    """

    def __init__(self, blocks: list[object], methods: Iterable[str]) -> None:
        self.names = set(methods)
        self.objects: list[tuple[str, object]] = []
        self.functions: set[tuple[str, FunctionType]] = set()
        self.contents: dict[str, list[object]] = collections.defaultdict(list)
        self.held: set[object] = set()
        self._seen: set[tuple[str, int]] = set()
        self._holders: list[tuple[object, set[str]]] = []
        self._kinds = [each if isinstance(each, type) else type(each) for each in blocks]
        for block in blocks:
            self._visit("self", block)
        # Each function that is found adds names, to be looked up in every object found so far.
        while pending := [pair for pair in self._holders if self.names - pair[1]]:
            for holder, tried in pending:
                fresh = self.names - tried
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
        elif (name, id(value)) not in self._seen:
            self._seen.add((name, id(value)))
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
                self._enter(name, function)
            self._holders.append((value, set()))

    def _enter(self, called: str, function: FunctionType) -> None:
        code, names = function.__code__, names_in_code(function.__code__)
        own_packages = (package_of(owner) for kind in self._kinds for owner in kind.__mro__)
        if "-packages" in code.co_filename and package_of(function) not in own_packages:
            return  # a plot or a progress bar, whose library would take long to search
        self.functions.add((called, function))
        self.names |= names | {"__call__"}
        scope = {n: sys.modules[n] for n in code.co_names if n in sys.modules}  # a local import
        scope |= {n: function.__globals__[n] for n in names if n in function.__globals__}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not assigned yet
                scope[name] = cell.cell_contents
        arguments = reversed(code.co_varnames[: code.co_argcount])
        scope |= dict(zip(arguments, reversed(function.__defaults__ or ()), strict=False))
        scope |= function.__kwdefaults__ or {}
        for name in sorted(scope):
            self._visit(name, scope[name])


def held_symbols(value: Traced) -> set[object]:
    """Return the symbols in a traced value; the stand-in for a stored value has none."""
    return set(value.expr.free_symbols) if type(value) is Traced else set()


def _attributes(holder: object, names: set[str]) -> Iterator[tuple[str, object]]:
    """Yield the attributes of those names, overridden ones too, without running any property."""
    own = getattr(holder, "__dict__", {})
    kind = holder if isinstance(holder, type) else type(holder)
    tables = [own] if isinstance(holder, ModuleType) else [own, *map(vars, kind.__mro__[:-1])]
    for table in tables:
        for name in sorted(table.keys() & names):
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
