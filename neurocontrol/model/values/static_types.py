"""What tells a type checker the arguments of a block (PEP 681). None of it acts at run time."""

from typing import TYPE_CHECKING, Generic, TypeVar, dataclass_transform

from neurocontrol.model.values.immutable import Record

Given = TypeVar("Given")
Stored = TypeVar("Stored")

# A plant's parameter is annotated as a float, yet may be a signal. So a signal passes for one.
if TYPE_CHECKING:
    PassesForFloat = float
else:
    PassesForFloat = object


@dataclass_transform(eq_default=False)
class TypedRecord(Record):
    """A record whose subclasses take their annotated attributes as arguments."""


class Converted(Generic[Given, Stored]):
    """The annotation of a field that is given as one type and stored as another."""

    if TYPE_CHECKING:

        def __get__(self, record: object, owner: object) -> Stored: ...
        def __set__(self, record: object, value: Given) -> None: ...
