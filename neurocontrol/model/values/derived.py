"""Values that a user's class stores on its instances, beside the fields.

Such a value was computed from the parameters as they were then. In a traced copy it would stay
the same while a mismatch or a sweep changes them.
"""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from types import FunctionType
from typing import Any, NoReturn

import numpy as np

from neurocontrol.model.values.inheritance import default_of
from neurocontrol.model.values.parameters import REQUIRED
from neurocontrol.symbolic.tracing import Traced, refusal, unswallowed

UNDER_CONSTRUCTION = "_under_construction"


class _Stale(Traced):
    """Takes the place of a stored value, and refuses to be used."""

    __slots__ = ("_name",)

    def __init__(self, name: str) -> None:
        self._name = name

    def _refuse(self, *arguments: object) -> NoReturn:
        raise refusal(
            f"`self.{self._name}` was stored on the instance, so it would not follow a parameter "
            "that a mismatch, a sweep or `replace` changes. Compute it in a property (or a "
            "functools.cached_property), or annotate it as a parameter."
        )

    __getattr__ = __getitem__ = __iter__ = __len__ = __call__ = __bool__ = _refuse


def run_post_init(record: Any, fields: Collection[str]) -> None:
    """Do what a dataclass does once its arguments are set; it may assign to other attributes."""
    for field in dataclasses.fields(record):
        own = field.name not in fields and (not field.init or field.name.startswith("_"))
        if own and (default := default_of(field)) is not REQUIRED:
            vars(record)[field.name] = default
    if hasattr(record, "__post_init__"):
        vars(record)[UNDER_CONSTRUCTION] = True
        try:
            record.__post_init__()
        finally:
            del vars(record)[UNDER_CONSTRUCTION]


def refresh(copy: Any, fields: Collection[str], names: Collection[str]) -> None:
    """In a traced copy, have the stored values of those names computed again, or refused."""
    kind, values = type(copy), vars(copy)
    stored = {name: values.pop(name) for name in names}
    parameters = {name: values[name] for name in fields}
    is_constant = not any(_holds(v, _is_traced) for k, v in parameters.items() if k != "initial")
    rerun = False
    if dataclasses.is_dataclass(kind):
        with contextlib.suppress(Exception):  # it may test a parameter with `if`
            with unswallowed():
                run_post_init(copy, fields)
            rerun = True
        values.update(parameters)
    for name, value in stored.items():
        declared = inspect.getattr_static(kind, name, None)
        if inspect.ismethoddescriptor(declared):  # a cached property
            continue
        if rerun and name in values:
            values[name] = values[name] if _holds(values[name], _may_be_traced) else value
        else:
            values[name] = value if is_constant or not _holds(value, _is_inexact) else _Stale(name)


def _is_traced(value: object) -> bool:
    return isinstance(value, Traced)


def _may_be_traced(value: object) -> bool:
    return isinstance(value, Traced) or callable(value) or hasattr(value, "__dict__")


def _is_inexact(value: object) -> bool:
    """Tell whether a value may come from parameters, which are floats."""
    closes = isinstance(value, FunctionType) and value.__closure__ is not None
    attributes = () if callable(value) else getattr(value, "__dict__", {}).values()
    return (
        closes
        or isinstance(value, float | np.floating | functools.partial)
        or any(isinstance(each, float | np.ndarray) for each in attributes)
    )


def _holds(value: object, test: Callable[[object], bool]) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, np.ndarray):
        value = list(value.flat)
    if isinstance(value, list | tuple):
        return any(_holds(item, test) for item in value)
    return test(value)
