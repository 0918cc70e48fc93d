"""Immutable values with declared fields, in which a dotted path names every number."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from neurocontrol.errors import ModelError, is_number, unknown, whole_number
from neurocontrol.model.parameters import FINITE, REQUIRED, Parameter

_KINDS = {"float": float, "int": int, "bool": bool, "str": str, "ndarray": np.ndarray}


class Record:
    """The base of blocks, signals, loops and solvers.

    Annotated class attributes become fields. A float is a run-time number; anything else is
    structure, which may change the equations.
    """

    _fields: ClassVar[dict[str, Parameter]] = {}
    _attributes: ClassVar[frozenset[str]] = frozenset()  # may be annotated, yet are no fields
    _positional: ClassVar[int | None] = None  # how many fields may be given without a keyword

    def __init_subclass__(cls) -> None:
        fields: dict[str, Parameter] = {}
        for base in reversed(cls.__mro__[1:]):
            fields |= vars(base).get("_fields", {})
        annotations = inspect.get_annotations(cls)
        declared = [n for n, v in vars(cls).items() if isinstance(v, Parameter) or n in fields]
        for name in dict.fromkeys([*annotations, *declared]):
            annotation = annotations.get(name, "")
            if name.startswith("_") or name in cls._attributes or "ClassVar" in str(annotation):
                continue
            if name not in fields and callable(getattr(super(cls, cls), name, None)):
                raise ModelError(f"{cls.__name__}.{name} would hide a method: rename it.")
            fields[name] = _declare(vars(cls).get(name, REQUIRED), annotation, fields.get(name))
        cls._fields = fields
        cls._sign()

    @classmethod
    def _sign(cls) -> None:
        """Show the fields in ``help`` and in editors' pop-ups."""
        if "__init__" in vars(cls):
            cls.__signature__ = None  # type: ignore[attr-defined]
        elif cls.__init__ is Record.__init__:
            cls.__signature__ = _signature(cls)  # type: ignore[attr-defined]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        names = list(self._fields)[: self._positional]
        owner = type(self).__name__
        if len(args) > len(names):
            raise TypeError(
                f"{owner} takes at most {len(names)} values without a keyword "
                f"({', '.join(names) or 'none'}), but {len(args)} were given."
            )
        given = dict(zip(names, args, strict=False))
        for name in given.keys() & kwargs.keys():
            raise TypeError(f"{owner} was given {name!r} twice.")
        self._settle(given | kwargs)

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        """Build one from its fields, whatever arguments a subclass's ``__init__`` takes."""
        record = object.__new__(cls)
        record._settle(fields)
        return record

    def _settle(self, given: dict[str, Any]) -> None:
        owner = type(self).__name__
        for name in given:
            if name not in self._fields:
                if is_number(getattr(type(self), name, None)) and name not in self._attributes:
                    raise ModelError(
                        f"{owner}.{name} is a constant. To make it a parameter, annotate it: "
                        f"`{name}: float = {getattr(self, name)}`."
                    )
                raise unknown(name, self._fields, f"{owner} has no parameter")
        for name, field in self._fields.items():
            value = given.get(name, field.default)
            if value is REQUIRED:
                raise TypeError(f"{owner} needs a value for {name!r}, as in {owner}({name}=...).")
            vars(self)[name] = self._accept(name, value)
        self._validate()

    def _accept(self, name: str, value: Any) -> Any:
        """Check one field's value, and return it in its stored form."""
        field, label = self._fields[name], f"{type(self).__name__}.{name}"
        if value is None and field.default is None:
            return None
        if field.kind is int:
            return whole_number(field.number(value, label), label, at_least=-(2**62))
        if field.kind in (bool, str):
            if not isinstance(value, field.kind):
                raise TypeError(f"{label} must be a {field.kind.__name__}, not {value!r}.")
            return value
        if field.kind is float:
            return field.number(value, label)
        if field.kind is np.ndarray:
            value = np.array(value, dtype=object)
        return _frozen(value, field, label)

    def _validate(self) -> None:
        """Check what concerns several fields at once."""

    def _parts(self) -> dict[str, Any]:
        """Return the fields as paths see them; `_settle` accepts them back."""
        return {name: vars(self)[name] for name in self._fields}

    def replace(self, changes: Mapping[str, Any] | None = None, /, **parts: Any) -> Self:
        """Return a copy with some parts or numbers changed.

        Parameters
        ----------
        changes : dict, optional
            New values by dotted path, such as ``{"plant.b": 3.3}``.
        **parts
            New values by field, such as ``switch_on=0``.
        """
        if not isinstance(changes, Mapping | None):
            raise TypeError(f"replace takes a dict of paths and values, not {changes!r}.")
        changed: Self = _replaced(self, {**parts, **(changes or {})}, self, "")
        return changed

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(
            f"{type(self).__name__} is immutable: use .replace({name}=...) for a changed copy."
        )

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _key(self) == _key(other)

    def __hash__(self) -> int:
        return hash(_key(self))

    def _shown(self) -> dict[str, Any]:
        """Return the fields that differ from their defaults."""
        values = {name: vars(self)[name] for name in self._fields}
        return {k: v for k, v in values.items() if _key(v) != _key(self._fields[k].default)}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self._shown().items())})"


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
    return dataclasses.replace(field, kind=kind)


def _signature(cls: type[Record]) -> inspect.Signature:
    make = inspect.Parameter
    positional = list(cls._fields)[: cls._positional]
    parameters = [
        make(
            name,
            make.POSITIONAL_OR_KEYWORD if name in positional else make.KEYWORD_ONLY,
            default=make.empty if field.default is REQUIRED else field.default,
        )
        for name, field in cls._fields.items()
    ]
    return inspect.Signature(parameters, __validate_parameters__=False)


def _frozen(value: Any, field: Parameter, label: str) -> Any:
    if is_number(value):
        return field.number(value, label)
    if isinstance(value, list | tuple):
        return tuple(_frozen(item, field, label) for item in value)
    if isinstance(value, Mapping):
        return {key: _frozen(item, field, f"{label}.{key}") for key, item in value.items()}
    if isinstance(value, np.ndarray):
        array = np.array(_frozen(value.tolist(), field, label), dtype=float).reshape(value.shape)
        array.flags.writeable = False
        return array
    return value


def argument_names(family: Any) -> list[str]:
    """Return the names of a SciPy distribution's arguments, in order."""
    return [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]


def frozen_arguments(distribution: Any) -> dict[str, Any]:
    """Return a frozen SciPy distribution's arguments by name, however they were given."""
    names = argument_names(distribution.dist)
    return dict(zip(names, distribution.args, strict=False)) | dict(distribution.kwds)


def _key(value: Any) -> Any:
    """Return a hashable stand-in that is equal for equal values."""
    if isinstance(value, Record):
        return type(value), tuple(_key(vars(value)[name]) for name in value._fields)
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, Mapping):
        return frozenset((name, _key(item)) for name, item in value.items())
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen SciPy distribution
        return type(value.dist), _key(frozen_arguments(value))
    return value if value.__hash__ else id(value)


def _children(value: Any) -> dict[str, Any] | None:
    if isinstance(value, Record):
        return value._parts()
    if isinstance(value, Mapping):
        return {str(key): item for key, item in value.items()}
    if isinstance(value, tuple | np.ndarray):
        return {str(index): item for index, item in enumerate(value)}
    return None


def join(prefix: str, name: str) -> str:
    """Return the path of ``name`` below ``prefix``, which may be empty."""
    return f"{prefix}.{name}" if prefix else name


def walk(
    value: Any, path: str = "", field: Parameter = FINITE
) -> Iterator[tuple[str, float, Parameter]]:
    """Yield every run-time number below a value, with its path and declaration."""
    if isinstance(value, float):
        yield path, float(value), field
    for name, child in (_children(value) or {}).items():
        declared = value._fields.get(name, FINITE) if isinstance(value, Record) else field
        yield from walk(child, join(path, name), declared)


def numbers(value: Any, path: str = "") -> dict[str, float]:
    """Return every run-time number below a value, by path."""
    return {name: number for name, number, _ in walk(value, path)}


def transformed(value: Any, path: str, leaf: Callable[[str, Any], Any]) -> Any:
    """Copy a value, unchecked, with ``leaf(path, item)`` for each float and inner record."""

    def visit(item: Any, at: str) -> Any:
        if isinstance(item, float | Record):
            return leaf(at, item)
        if isinstance(item, Mapping):
            return {key: visit(child, join(at, str(key))) for key, child in item.items()}
        if isinstance(item, tuple | np.ndarray):
            items = [visit(child, join(at, str(i))) for i, child in enumerate(item)]
            if isinstance(item, tuple):
                return tuple(items)
            return np.array(items, dtype=object).reshape(item.shape)
        return item

    copy = object.__new__(type(value))
    vars(copy).update(vars(value))
    vars(copy).update({k: visit(v, join(path, k)) for k, v in value._parts().items()})
    return copy


def _replaced(value: Any, changes: Mapping[str, Any], root: Record, prefix: str) -> Any:
    parts = _children(value) or {}
    settable = {*parts, *(value._fields if isinstance(value, Record) else ())}
    nested: dict[str, dict[str, Any]] = {}
    for path, new in changes.items():
        head, _, rest = str(path).partition(".")
        if head not in settable:
            valid = [*numbers(root), *([] if prefix else root._fields)]
            what = f"{type(root).__name__} has no path"
            raise unknown(join(prefix, str(path)), dict.fromkeys(valid), what)
        if rest:
            nested.setdefault(head, {})[rest] = new
        else:
            parts[head] = new
    for head, inner in nested.items():
        parts[head] = _replaced(parts.get(head), inner, root, join(prefix, head))
    if isinstance(value, Record):
        changed = {str(path).partition(".")[0] for path in changes}
        fields = {name: vars(value)[name] for name in value._fields}
        return value._from_fields(fields | {name: parts[name] for name in changed})
    if isinstance(value, Mapping):
        return dict(zip(value, parts.values(), strict=True))
    items = tuple(parts.values())
    return np.array(items) if isinstance(value, np.ndarray) else items
