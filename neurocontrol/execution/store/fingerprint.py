"""Tell one law in Python from another, as far as that can be done without running it."""

import hashlib
import inspect
from typing import Any

import numpy as np

from neurocontrol.symbolic.bytecode import is_users, mentions

_DEEPEST = 6


def fingerprint(law: object) -> str:
    """Return a digest of a callable's source, and of the numbers and arrays that it refers to.

    Lists and dicts are left out, since a law may keep its log in one.
    """
    return hashlib.sha256(repr(_traits(law, _DEEPEST)).encode()).hexdigest()[:16]


def _traits(value: Any, depth: int) -> object:
    if isinstance(value, int | float | str | None):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return (
            hashlib.sha256(np.asarray(value).tobytes()).hexdigest() if value.dtype != object else ""
        )
    if not depth or inspect.ismodule(value):
        return ""
    if isinstance(value, tuple):
        return [_traits(each, depth - 1) for each in value]
    if inspect.isfunction(value) and is_users(value):
        found = inspect.getclosurevars(value).nonlocals
        scope = {
            name: value.__globals__[name] for name in mentions(value) & value.__globals__.keys()
        }
        inner = (value.__defaults__, *(v for _, v in sorted({**scope, **found}.items())))
        return _source(value), _traits(inner, depth)
    if inspect.ismethod(value):
        return _traits((value.__func__, value.__self__), depth)
    if hasattr(value, "func") and hasattr(value, "keywords"):  # functools.partial
        return _traits((value.func, value.args, tuple(sorted(value.keywords.items()))), depth)
    if not is_users(type(value)) or not hasattr(value, "__dict__"):
        return ""
    methods = tuple(each for each in vars(type(value)).values() if inspect.isfunction(each))
    return _traits((methods, tuple(v for _, v in sorted(vars(value).items()))), depth)


def _source(function: Any) -> object:
    """A line may hold several lambdas, and a prompt has no source, so the constants count too."""
    code = function.__code__
    constants = [each for each in code.co_consts if isinstance(each, int | float)]
    try:
        return inspect.getsource(function).strip(), constants
    except (OSError, TypeError):
        return code.co_code, constants
