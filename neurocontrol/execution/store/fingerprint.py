"""Tell one function in Python from another, as far as that can be done without running it.

A file keeps two digests. The fingerprint is made from the source, so it holds under any version of
Python. The other is the only one in the files of 0.2.0. It is made from the compiled constants too,
so it notices a file that was edited after its import, but it can change with Python.
"""

import hashlib
import inspect
import sys
from collections.abc import Collection, Mapping
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from neurocontrol.execution.store.source_text import source_of
from neurocontrol.symbolic.user_code import is_users, names_in

_DEEPEST = 6
_FROM_SOURCE = "source:"


def fingerprint(law: object) -> str:
    """Return a digest of a callable's source, and of the numbers and arrays that it refers to.

    Lists and dicts are left out, since a law may keep its log in one.
    """
    reader = _SourceReader()
    digest = reader.digest(law)
    return f"code:{digest}" if reader.lacks_source else _FROM_SOURCE + digest


def digests(law: object) -> dict[str, str]:
    """Return what a file keeps of a callable."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return {"digest": _Reader().digest(law), "fingerprint": fingerprint(law), "python": python}


def is_same(stored: Mapping[str, Any], given: Mapping[str, Any]) -> bool | None:
    """Compare two `digests`. None means that another version of Python may explain a difference."""
    before, now = stored.get("fingerprint", ""), given.get("fingerprint", "")
    if stored.get("python") == given.get("python"):
        return bool(stored["digest"] == given["digest"] and before == now)
    if before.startswith(_FROM_SOURCE) and now.startswith(_FROM_SOURCE):
        return bool(before == now)
    return True if stored["digest"] == given["digest"] else None


class _Reader:
    """Reads a callable as release 0.2.0 did. Stored files depend on every detail."""

    def digest(self, law: object) -> str:
        return hashlib.sha256(repr(self._traits(law, _DEEPEST)).encode()).hexdigest()[:16]

    def _traits(self, value: Any, depth: int) -> object:
        if isinstance(value, int | float | str | None):
            return value
        if isinstance(value, np.ndarray | np.generic):
            data = np.asarray(value).tobytes()
            return hashlib.sha256(data).hexdigest() if value.dtype != object else ""
        if not depth or inspect.ismodule(value):
            return ""
        if isinstance(value, tuple):
            return [self._traits(each, depth - 1) for each in value]
        if inspect.isfunction(value) and is_users(value):
            text, names = self._read(value)
            scope = {name: value.__globals__[name] for name in names if name in value.__globals__}
            scope |= inspect.getclosurevars(value).nonlocals
            inner = (self._defaults(value), *(v for _, v in sorted(scope.items())))
            return text, self._traits(inner, depth)
        if inspect.ismethod(value):
            return self._traits((value.__func__, value.__self__), depth)
        if hasattr(value, "func") and hasattr(value, "keywords"):  # functools.partial
            keywords = tuple(sorted(value.keywords.items()))
            return self._traits((value.func, value.args, keywords), depth)
        if not is_users(type(value)) or not hasattr(value, "__dict__"):
            return ""
        attributes = tuple(v for _, v in sorted(vars(value).items()))
        return self._traits((self._methods(type(value)), attributes), depth)

    def _read(self, function: FunctionType) -> tuple[object, Collection[str]]:
        """Return what stands for a function's text, and the names that may be its globals."""
        code = function.__code__
        constants = [each for each in code.co_consts if isinstance(each, int | float)]
        try:
            return (inspect.getsource(function).strip(), constants), names_in(function)
        except (OSError, TypeError):
            return (code.co_code, constants), names_in(function)

    def _defaults(self, function: FunctionType) -> object:
        return function.__defaults__

    def _methods(self, kind: type) -> tuple[FunctionType, ...]:
        return tuple(each for each in vars(kind).values() if inspect.isfunction(each))


class _SourceReader(_Reader):
    """Reads what the user wrote, and the compiled code only where that is lost."""

    lacks_source = False

    def _read(self, function: FunctionType) -> tuple[object, Collection[str]]:
        if source := source_of(function.__code__):
            return source.text, source.names
        self.lacks_source = True
        return _compiled(function.__code__), names_in(function)

    def _defaults(self, function: FunctionType) -> object:
        return (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())

    def _methods(self, kind: type) -> tuple[FunctionType, ...]:
        return tuple(
            method
            for owner in kind.__mro__
            for name, method in vars(owner).items()
            if inspect.isfunction(method) and is_users(method) and not _is_generated(name, method)
        )


def _is_generated(name: str, method: FunctionType) -> bool:
    """Tell whether Python made a special method, as it does for annotations and dataclasses."""
    code = getattr(inspect.unwrap(method), "__code__", method.__code__)
    is_written = code.co_name == name and not code.co_qualname.startswith("__create_fn__")
    return name.startswith("__") and name != "__call__" and not is_written


def _compiled(constant: object) -> object:
    if isinstance(constant, CodeType):
        return constant.co_code, constant.co_names, list(map(_compiled, constant.co_consts))
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
