"""The layout of records whose fields come in groups."""

import pytest

from neurocontrol.kernel.simd.lanes import Lanes, Mask
from neurocontrol.kernel.simd.structs import Struct
from neurocontrol.kernel.simd.width import in_lanes


class First:
    a: int
    x: Lanes


class Second:
    mask: Mask
    b: float


@pytest.mark.parametrize("lanes", [1, 16])
def test_groups_have_the_layout_of_one_list(lanes):
    class Grouped(Struct, First, Second):
        pass

    class Flat(Struct):
        a: int
        b: float
        x: Lanes
        mask: Mask

    with in_lanes(lanes):
        assert Grouped.dtype() == Flat.dtype()


def test_two_groups_cannot_hold_the_same_field():
    class Third:
        a: float

    with pytest.raises(TypeError, match=r"\['a'\] twice"):

        class Clash(Struct, First, Third):
            pass
