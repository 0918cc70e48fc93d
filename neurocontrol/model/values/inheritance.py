"""Which class attributes are fields, found in Python's own order of inheritance."""

import dataclasses
import functools
import inspect
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from neurocontrol.errors import ModelError, is_number
from neurocontrol.model.values.annotations import annotations_of
from neurocontrol.model.values.parameters import REQUIRED, Parameter
from neurocontrol.symbolic.user_code import names_in

_KINDS = {"float": float, "int": int, "bool": bool, "str": str, "ndarray": np.ndarray}
_SEQUENCES = ("tuple", "list", "sequence", "collections.abc.sequence")
_GENERATED = ("__init__", "__eq__", "__hash__", "__repr__", "__setattr__", "__delattr__")
_OF_SLOTS = ("__getstate__", "__setstate__")


@dataclasses.dataclass
class Declarations:
    """The fields of a class.

    Attributes
    ----------
    keywords : set
        The fields that take no position, since they would shift those of a subclass.
    released : dict
        For each field in a class's ``_added``, the value under which the class acts as it did
        before it had that field.
    taken : set
        The added names that a subclass has for a purpose of its own.
    """

    fields: dict[str, Parameter] = dataclasses.field(default_factory=dict)
    keywords: set[str] = dataclasses.field(default_factory=set)
    released: dict[str, object] = dataclasses.field(default_factory=dict)
    taken: set[str] = dataclasses.field(default_factory=set)


def declarations(cls: type, root: type, attributes: Collection[str]) -> Declarations:
    """Collect the fields of a subclass of ``root``; the ``attributes`` are never fields."""
    found = Declarations()
    fields = found.fields
    for owner in reversed(cls.__mro__[:-1]):
        is_mixin = not issubclass(owner, root)
        for name, value, annotation in _members(owner, fields):
            if name.startswith("_") or name in attributes:
                continue
            is_own = name in getattr(cls, "_by_keyword_alone", ())
            if name in found.released and (is_own or _is_taken(owner, name, value)):
                found.taken.add(name)
                found.keywords.discard(name)
                del found.released[name], fields[name]
                if not annotation and not isinstance(value, Parameter):
                    continue
            if name not in fields:
                if "ClassVar" in str(annotation) or (is_mixin and not _offers(owner, value)):
                    continue
                if owner is cls and callable(getattr(super(cls, cls), name, None)):
                    raise ModelError(f"{cls.__name__}.{name} would hide a method: rename it.")
                found.keywords |= {name} if is_mixin else set()
            elif _is_computed(value) and fields[name].kind is float:
                del fields[name]
                continue
            fields[name] = _declare(value, annotation, fields.get(name))
        for name in vars(owner).get("_added", ()):
            found.keywords.add(name)
            found.released[name] = fields[name].default
    return found


def _members(owner: type, fields: Collection[str]) -> Iterator[tuple[str, Any, Any]]:
    """Yield the name, value and annotation of what one class body may declare as a field."""
    body, annotations = vars(owner), annotations_of(owner)
    declared = [n for n, v in body.items() if isinstance(v, Parameter) or n in fields]
    for name in dict.fromkeys([*annotations, *declared]):
        value = body.get(name, REQUIRED)
        if value is REQUIRED or inspect.ismemberdescriptor(value):  # a dataclass took it away
            value = body.get("__dataclass_fields__", {}).get(name, REQUIRED)
        if "InitVar" in str(annotations.get(name)):
            raise ModelError(
                f"{owner.__name__}.{name} is a dataclass InitVar, which a changed copy would "
                "lack: make it an ordinary parameter."
            )
        if isinstance(value, dataclasses.Field):
            if not value.init:
                continue
            value = default_of(value)
        if _is_parameter_of_init(body, name):
            yield name, value, annotations.get(name, "")


def _is_parameter_of_init(body: Any, name: str) -> bool:
    field = body.get("__dataclass_fields__", {}).get(name)
    return field is None or bool(field.init)


def default_of(field: "dataclasses.Field[Any]") -> Any:
    """Return the default of a dataclass's field, or REQUIRED."""
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return REQUIRED if field.default is dataclasses.MISSING else field.default


def _offers(mixin: type, value: object) -> bool:
    """Tell whether a plain class means an annotated name as a parameter, and not as a mere hint."""
    plain = is_number(value) or isinstance(value, Parameter | bool | str | tuple | np.ndarray)
    return plain or dataclasses.is_dataclass(mixin)


def _is_computed(value: object) -> bool:
    return isinstance(value, property | functools.cached_property)


def _is_taken(owner: type, name: str, value: object) -> bool:
    """Tell whether a class has its own use for a name, and does not just change its default."""
    reads = any(name in names_in(member) for member in vars(owner).values())
    return reads or callable(value) or _is_computed(value)


def _declare(value: Any, annotation: Any, inherited: Parameter | None) -> Parameter:
    if isinstance(value, Parameter):
        field = value
    elif inherited:
        field = inherited if value is REQUIRED else dataclasses.replace(inherited, default=value)
    else:
        field = Parameter(value)
    text = annotation.__name__ if isinstance(annotation, type) else str(annotation)
    kind = _KINDS.get(text.removesuffix(" | None").removeprefix("np."), field.kind)
    if kind is None and is_number(field.default):
        kind = float
    sequence = field.sequence or text.lower().rpartition("typing.")[2].startswith(_SEQUENCES)
    sequence = sequence or isinstance(field.default, tuple | list | np.ndarray)
    return dataclasses.replace(field, kind=range if text == "range" else kind, sequence=sequence)


def undo_dataclass(cls: type, root: type) -> None:
    """Take away the methods and slots that ``@dataclass`` adds, since ``root`` has its own."""
    for owner in cls.__mro__:
        if issubclass(owner, root) and "__dataclass_fields__" in vars(owner):
            for name in (*_GENERATED, *_OF_SLOTS):
                if name in vars(owner) and _is_generated(vars(owner)[name]):
                    delattr(owner, name)
        for name, field in vars(owner).get("__dataclass_fields__", {}).items():
            hidden = inspect.ismemberdescriptor(inspect.getattr_static(cls, name, None))
            lost = name not in vars(owner) and name in annotations_of(owner)
            if hidden or (lost and field.init and not field.name.startswith("_")):
                setattr(owner if issubclass(owner, root) else cls, name, default_of(field))
    for name in (*_GENERATED, *_OF_SLOTS):  # a plain dataclass among the bases is left as it is
        methods = [vars(owner)[name] for owner in cls.__mro__ if name in vars(owner)]
        if methods and _is_generated(methods[0]):
            setattr(cls, name, next(each for each in methods if not _is_generated(each)))


def _is_generated(method: Any) -> bool:
    if method is None:  # the __hash__ of a dataclass that compares
        return True
    code = getattr(inspect.unwrap(method), "__code__", None)
    return code is not None and code.co_qualname.startswith(("__create_fn__", "_dataclass_"))
