"""The class side of a record: its fields, their positions and its signature."""

import dataclasses
import inspect
import operator
from typing import Any, ClassVar, Self

from neurocontrol.model.values.inheritance import Declarations, declarations, undo_dataclass
from neurocontrol.model.values.parameters import REQUIRED, Parameter


class Declared:
    """A class whose annotated attributes are fields."""

    _fields: ClassVar[dict[str, Parameter]] = {}
    _attributes: ClassVar[frozenset[str]] = frozenset()  # may be annotated, yet are no fields
    _positional: ClassVar[int | None] = None  # how many fields may be given without a keyword
    _added: ClassVar[tuple[str, ...]] = ()  # fields that the class gained after its release
    _by_keyword_alone: ClassVar[tuple[str, ...]] = ()  # those whose default no subclass can set
    _declared: ClassVar[Declarations] = Declarations()
    _read_from: ClassVar[list[object]] = []  # the class attributes behind the fields

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._declared = declarations(cls, Declared, cls._attributes)
        cls._fields = dict(cls._declared.fields)
        cls._read_from = cls._class_values()
        for name in vars(cls).get("_added", ()):
            setattr(cls, f"_{cls.__name__}__{name}", _own_value(name, cls._fields[name].default))
        cls._sign()

    @classmethod
    def _class_values(cls) -> list[object]:
        return [getattr(cls, name, None) for name in sorted(cls._fields)]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # A decorator or an assignment can change a class after its body has been read.
        decorated = dataclasses.is_dataclass(cls) and "_undecorated" not in vars(cls)
        if decorated or not all(map(operator.is_, cls._class_values(), cls._read_from)):
            cls._declare_again()
        return super().__new__(cls)

    @classmethod
    def _declare_again(cls) -> None:
        if dataclasses.is_dataclass(cls):
            undo_dataclass(cls, Declared)
            cls._undecorated = True
        cls._declared = declarations(cls, Declared, cls._attributes)
        fields = cls._declared.fields
        cls._fields = {name: fields[name] for name in [*cls._fields, *fields] if name in fields}
        if dataclasses.is_dataclass(cls):
            _show_to_dataclasses(cls)
        cls._read_from = cls._class_values()
        cls._sign()

    @classmethod
    def _positions(cls) -> list[str]:
        """Return the fields that may be given without a keyword."""
        names = [name for name in cls._fields if name not in cls._declared.keywords]
        names = names[: cls._positional]
        if not dataclasses.is_dataclass(cls):
            return names
        listed = {f.name: f for f in dataclasses.fields(cls) if "inherited" not in f.metadata}
        own = [name for name, field in listed.items() if field.init and not field.kw_only]
        inherited = [name for name in names if name not in listed]
        required = [name for name in inherited if cls._fields[name].default is REQUIRED]
        return list(dict.fromkeys([*required, *own, *inherited]))

    @classmethod
    def _sign(cls) -> None:
        """Show the fields in ``help`` and in editors' pop-ups."""
        if "__init__" in vars(cls) and not _takes_fields(cls):
            cls.__signature__ = None  # type: ignore[attr-defined]
        elif _takes_fields(cls):
            cls.__signature__ = _signature(cls)  # type: ignore[attr-defined]


def is_taken(cls: type[Declared], name: str) -> bool:
    """Tell whether a class has the name of an added field for a purpose of its own."""
    return name in cls._declared.taken


def _takes_fields(cls: type[Declared]) -> bool:
    return cls.__init__.__qualname__ == "Record.__init__"


def _own_value(name: str, released: object) -> property:
    """Return what a class reads as ``self.__name``: an added field, unless a subclass took it."""
    return property(lambda self: released if name in self._declared.taken else getattr(self, name))


def _signature(cls: type[Declared]) -> inspect.Signature:
    make = inspect.Parameter
    positional = [name for name in cls._positions() if name in cls._fields]
    names = dict.fromkeys([*positional, *cls._fields])
    parameters = [
        make(
            name,
            make.POSITIONAL_OR_KEYWORD if name in positional else make.KEYWORD_ONLY,
            default=make.empty if field.default is REQUIRED else field.default,
        )
        for name, field in zip(names, map(cls._fields.__getitem__, names), strict=True)
    ]
    return inspect.Signature(parameters, __validate_parameters__=False)


def _show_to_dataclasses(cls: Any) -> None:
    """List the inherited fields too, or else ``dataclasses.replace`` would reset them."""
    missing = [
        (name, object, dataclasses.field(kw_only=True, metadata={"inherited": True}))
        for name in cls._fields
        if name not in cls.__dataclass_fields__
    ]
    extra = dataclasses.fields(dataclasses.make_dataclass("Inherited", missing))
    cls.__dataclass_fields__ = cls.__dataclass_fields__ | {field.name: field for field in extra}
