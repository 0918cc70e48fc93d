"""Annotations declare the same fields under every version of Python."""

import dataclasses
import sys
from typing import TYPE_CHECKING, ClassVar, Optional

import pytest
from systems import Leak

from neurocontrol.controllers import MEC
from neurocontrol.model.values.field_table import is_taken
from neurocontrol.model.values.immutable import numbers

if TYPE_CHECKING:
    from collections.abc import Sequence

Count = int


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
@pytest.mark.parametrize("decorate", [lambda cls: cls, dataclasses.dataclass])
def test_an_annotation_may_name_what_only_type_checkers_import(decorate):
    @decorate
    class Own(Leak):
        table: ClassVar[Sequence[float]] = (5.0,)
        rates: Sequence[float] | None = None
        count: Count = 2

    plant = Own(rates=[1, 2])
    assert (plant.rates, type(plant.count)) == ((1.0, 2.0), int)
    assert {"rates.0", "rates.1"} == numbers(plant).keys() - numbers(Leak()).keys()


def test_an_optional_number_keeps_its_kind():
    class Own(Leak):
        spelled: Optional[int] = 2  # noqa: UP045
        joined: int | None = 2

    assert (type(Own().spelled), type(Own().joined)) == (float, int)


def test_to_annotate_an_added_field_is_not_to_take_its_name():
    class Own(MEC):
        input_gain: float = 2.0

    assert not is_taken(Own, "input_gain")
