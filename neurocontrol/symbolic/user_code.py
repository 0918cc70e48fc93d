"""Tell a user's code from a library's, and list the plain names in it."""

import functools
import sys
from collections.abc import Iterator
from types import CodeType, FrameType, FunctionType, MethodType, SimpleNamespace

_LIBRARIES = {"neurocontrol", "numpy", "scipy", "sympy", "pandas", "numba", "control", "mpmath"}
_LIBRARIES |= {"xarray"}
_WRAPPERS = (
    *(FunctionType, MethodType, staticmethod, classmethod, property),
    *(functools.cached_property, functools.partial, type(functools.cache(len))),
)


def package_of(definition: object) -> str:
    """Return the top-level package of a class or function."""
    return str(getattr(definition, "__module__", "")).partition(".")[0]


def is_users(definition: object) -> bool:
    """Tell whether a class or function is from neither this library nor one that it knows."""
    package = package_of(definition)
    if isinstance(definition, type):  # one made by exec or type() may name any module
        return package not in _LIBRARIES and definition is not object
    return package not in _LIBRARIES and package not in sys.stdlib_module_names


def runs_users_code(frame: FrameType) -> bool:
    """Tell whether a frame is that of a user's function."""
    return is_users(SimpleNamespace(__module__=frame.f_globals.get("__name__")))


def functions_in(member: object) -> Iterator[FunctionType]:
    """Yield the functions behind a method, a property or a decorated function."""
    # From Python 3.14 a class keeps its annotations in a function, which is no member of it.
    if isinstance(member, FunctionType) and member.__code__.co_name != "__annotate__":
        yield member
    if isinstance(member, _WRAPPERS):
        for link in ("__func__", "fget", "func", "__wrapped__"):
            yield from functions_in(getattr(member, link, None))


def names_in(member: object) -> frozenset[str]:
    """Return every global, attribute and piece of text in a member's own code."""
    return frozenset().union(*(names_in_code(each.__code__) for each in functions_in(member)))


@functools.lru_cache(1024)
def names_in_code(code: CodeType) -> frozenset[str]:
    """Return the same for one code object, with those nested in it."""
    texts = [each for each in code.co_consts if isinstance(each, str)]
    inner = [names_in_code(each) for each in code.co_consts if isinstance(each, CodeType)]
    return frozenset([*code.co_names, *code.co_freevars, *texts]).union(*inner)
