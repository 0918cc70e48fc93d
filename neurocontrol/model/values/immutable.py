"""Immutable values with declared fields, in which a dotted path names every number."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from neurocontrol.errors import ModelError, is_number, unknown, warn, whole_number
from neurocontrol.model.values.derived import UNDER_CONSTRUCTION, refresh, run_post_init
from neurocontrol.model.values.field_table import Declared
from neurocontrol.model.values.kept_starts import is_called_by_user, warn_of_kept_starts
from neurocontrol.model.values.parameters import FINITE, REQUIRED, Parameter
from neurocontrol.model.values.quantities import without_unit
from neurocontrol.model.values.random_variables import formula, is_variable, packed, unpacked
from neurocontrol.model.values.state_labels import (
    Labels,
    axis_labels,
    in_order,
    is_table,
    refilled,
    refuse_partial,
)
from neurocontrol.symbolic.user_code import is_users

_LABELS = "_labels"  # by field, the labels that a pandas object had
_OWN = (_LABELS, UNDER_CONSTRUCTION)
RecordT = TypeVar("RecordT", bound="Record")


class Record(Declared):
    """The base of blocks, signals, loops and solvers.

    Annotated class attributes become fields. A float is a run-time number; anything else is
    structure, which may change the equations.
    """

    _by_state: ClassVar[tuple[str, ...]] = ()  # fields with one number for each state of a plant

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        names = self._positions()
        owner = type(self).__name__
        if len(args) > len(names):
            raise TypeError(
                f"{owner} takes at most {len(names)} values without a keyword "
                f"({', '.join(names) or 'none'}), but {len(args)} were given."
            )
        given = dict(zip(names, args, strict=False))
        if twice := given.keys() & kwargs.keys():
            raise TypeError(f"{owner} was given {min(twice)!r} twice.")
        self._settle(given | kwargs)
        self._constructed(given | kwargs)

    def _constructed(self, given: Mapping[str, Any]) -> None:
        """Take note of the arguments of a call to the class, as opposed to those of a copy."""

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        """Build one from its fields, whatever arguments a subclass's ``__init__`` takes."""
        record = cls.__new__(cls)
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
            if labels := axis_labels(value, getattr(vars(self)[name], "ndim", 1)):
                vars(self)[_LABELS] = self._labelled() | {name: labels}
        if dataclasses.is_dataclass(self):
            self._finish_dataclass()
        self._validate()

    def _finish_dataclass(self) -> None:
        before = {name: _key(vars(self)[name]) for name in self._fields}
        run_post_init(self, self._fields)
        if changed := [name for name, key in before.items() if _key(vars(self)[name]) != key]:
            raise ModelError(
                f"The dataclass {type(self).__name__} changes its parameter {changed[0]!r} in "
                "__post_init__, which a sweep or a mismatch would not do. Compute the changed "
                "value in a property of another name."
            )

    def _labelled(self) -> dict[str, tuple[Labels, ...]]:
        """Return the labels of the fields that were given as pandas objects."""
        return dict(vars(self).get(_LABELS, {}))

    def _order_by(self, states: Sequence[str]) -> None:
        """Put the values that are labelled with the states into their order, in place."""
        labelled = self._labelled()
        for name in labelled.keys() - {"initial"}:
            value, labelled[name] = in_order(vars(self)[name], labelled[name], states)
            vars(self).update({name: self._accept(name, value), _LABELS: labelled})

    def _check_labels(self, states: Sequence[str], others: Sequence[str] = ()) -> None:
        """Refuse labels that partly match the states, unless they are all among the ``others``."""
        for name, axes in self._labelled().items():
            plain = not is_table(vars(self)[name])
            for labels in axes if name != "initial" else ():
                if not set(labels or ()) <= set(others):
                    label = f"{type(self).__name__}.{name}"
                    refuse_partial(label, labels, states, by_position=plain)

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
        value = without_unit(value, label, field.unit)
        if name in self._by_state:
            value = np.atleast_1d(np.squeeze(np.asarray(value, dtype=float)))
        if field.kind is np.ndarray:
            value = np.array(value, dtype=object)
        return _frozen(value, field, label)

    def _validate(self) -> None:
        """Check what concerns several fields at once."""

    def _parts(self) -> dict[str, Any]:
        """Return the fields as paths see them; `_settle` accepts them back."""
        return {name: vars(self)[name] for name in self._fields}

    def replace(self, changes: Mapping[str, object] | None = None, /, **parts: object) -> Self:
        """Return a copy with some parts or numbers changed.

        All else stays, a plant's initial state too. If its default start depends on a changed
        parameter, there is a warning; ``initial=None`` takes the new default.

        Parameters
        ----------
        changes : dict, optional
            New values by dotted path, such as ``{"plant.b": 3.3}``.
        **parts
            New values by field, such as ``switch_on=0``.
        """
        if not isinstance(changes, Mapping | None):
            raise TypeError(f"replace takes a dict of paths and values, not {changes!r}.")
        for path in sorted(parts.keys() & (changes or {}).keys()):
            warn(f"replace got {path} twice, and the keyword has no effect: give it once.")
        given = {**parts, **(changes or {})}
        changed: Self = _replaced(self, given, self, "")
        if is_called_by_user():  # a study varies one number, and says so
            warn_of_kept_starts(self, changed, list(map(str, given)))
            for path in sorted(changed._overridden() & given.keys()):
                warn(
                    f"Replacing {path} has no effect on a run, since the mismatch, or each node's "
                    "own value, sets it. Change it there."
                )
        return changed

    def _overridden(self) -> set[str]:
        """Return the paths whose values something else takes the place of."""
        return set()

    def __setattr__(self, name: str, value: Any) -> None:
        if UNDER_CONSTRUCTION in vars(self):
            vars(self)[name] = value
            return
        cure = f"use .replace({name}=...) for a changed copy"
        if name not in self._fields:
            cure = (
                f"compute `{name}` in a property, annotate it as a parameter that .replace can "
                "change, or, if it changes in time, list it in `states`"
            )
        raise AttributeError(f"{type(self).__name__} is immutable: {cure}.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: packed(value) for name, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle lacks the fields that its class has gained since.
        defaults = {k: f.default for k, f in self._fields.items() if f.default is not REQUIRED}
        vars(self).update({k: self._accept(k, v) for k, v in defaults.items() if k not in state})
        vars(self).update({name: unpacked(value) for name, value in state.items()})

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
    if is_table(value):  # its labels stay where the equations may look values up by them
        array = _frozen(np.asarray(value), field, label)
        return array if field.sequence else refilled(value, array)
    if isinstance(value, range) and range in (field.kind, type(field.default)):
        return value  # a setting, such as the indices of some states
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | bytearray):
        return _frozen(tuple(value), field, label) if all(map(is_number, value)) else value
    is_array = hasattr(type(value), "__array__") and np.asarray(value).dtype.kind in "fiu"
    return _frozen(np.asarray(value), field, label) if is_array else value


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
    if is_table(value):
        axes = value.axes if hasattr(value, "iloc") else value.indexes.values()
        return tuple(map(tuple, axes)), _key(np.asarray(value, dtype=float))
    if isinstance(value, Mapping):
        return frozenset((name, _key(item)) for name, item in value.items())
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen SciPy distribution
        return type(value.dist), _key(frozen_arguments(value))
    if is_variable(value) and (text := formula(value)):
        return "variable", text
    return value if value.__hash__ else id(value)


def _children(value: Any) -> dict[str, Any] | None:
    if isinstance(value, Record):
        return value._parts()
    if isinstance(value, Mapping):
        return {str(key): item for key, item in value.items()}
    if isinstance(value, tuple | np.ndarray):
        return {str(index): item for index, item in enumerate(value)}
    return _children(np.asarray(value, dtype=float)) if is_table(value) else None


def fields_of(record: Record) -> list[str]:
    """Return the names of a record's fields."""
    return list(record._fields)


def unchecked_copy(record: RecordT, changes: Mapping[str, float]) -> RecordT:
    """Return a copy with some fields changed, quickly and even to values outside their range."""
    copy = object.__new__(type(record))
    vars(copy).update(vars(record), **changes)
    stored = vars(record).keys() - {*record._fields, *record._attributes, *_OWN}
    if stored and is_users(type(record)):
        refresh(copy, record._fields, stored)
    return copy


def join(prefix: str, name: str) -> str:
    """Return the path of ``name`` below ``prefix``, which may be empty."""
    return f"{prefix}.{name}" if prefix else name


def walk(
    value: Any, path: str = "", field: Parameter = FINITE
) -> list[tuple[str, float, Parameter]]:
    """Return every run-time number below a value, with its path and declaration."""
    if isinstance(value, float):
        return [(path, float(value), field)]
    found, fields = [], value._fields if isinstance(value, Record) else None
    for name, child in (_children(value) or {}).items():
        declared = field if fields is None else fields.get(name, FINITE)
        if type(child) is float:
            found.append((join(path, name), child, declared))
        elif child is not None:
            found += walk(child, join(path, name), declared)
    return found


def inner_records(value: Any, path: str = "") -> Iterator[tuple[str, Record]]:
    """Yield the outermost records within a value, with their paths."""
    for name, child in (_children(value) or {}).items():
        if isinstance(child, Record):
            yield join(path, name), child
        elif isinstance(child, tuple | dict):
            yield from inner_records(child, join(path, name))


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
        return refilled(item, visit(np.asarray(item, dtype=float), at)) if is_table(item) else item

    copy = object.__new__(type(value))
    vars(copy).update(vars(value))
    vars(copy).update({k: visit(v, join(path, k)) for k, v in value._parts().items()})
    stored = vars(value).keys() - {*value._fields, *value._attributes, *_OWN}
    if stored and is_users(type(value)):
        refresh(copy, value._fields, stored)
    return copy


def _replaced(value: Any, changes: Mapping[str, Any], root: Record, prefix: str) -> Any:
    parts = _children(value) or {}
    settable = {*parts, *(value._fields if isinstance(value, Record) else ())}
    nested: dict[str, dict[str, Any]] = {}
    for path, new in changes.items():
        head, _, rest = (path, "", "") if path in parts else str(path).partition(".")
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
        copy = value._from_fields(fields | {name: parts[name] for name in changed})
        if kept := {k: v for k, v in value._labelled().items() if k not in changes}:
            vars(copy)[_LABELS] = kept | copy._labelled()
        return copy
    if isinstance(value, Mapping):
        return dict(zip(value, parts.values(), strict=True))
    items = tuple(parts.values())
    if is_table(value):
        return refilled(value, np.array(items))
    return np.array(items) if isinstance(value, np.ndarray) else items


def shown_fields(record: Record) -> dict[str, object]:
    """Return the fields that a record's ``repr`` shows."""
    return record._shown()


def from_fields(kind: type[Record], fields: dict[str, Any]) -> Record:
    """Build a record from its fields, whatever arguments its ``__init__`` takes."""
    return kind._from_fields(fields)


def released_defaults(record: Record) -> dict[str, object]:
    """Return the fields that a class gained after a release, with their neutral values."""
    return record._declared.released
