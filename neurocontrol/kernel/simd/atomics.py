"""Atomic integers, through which the threads of one network's run wait for each other.

Each lies at the start of a row, and so in a cache line of its own. What a thread wrote before it
set a number is seen by any thread that has read that value.
"""

from typing import Any

from numba.core import types

from neurocontrol.kernel.simd.lanes import INT32, INT64, ROWS, call_external, primitive


def _at(builder: Any, row: Any) -> Any:
    return builder.bitcast(row, INT64.as_pointer())


def _replace(builder: Any, row: Any, old: Any, new: Any) -> Any:
    return builder.extract_value(
        builder.cmpxchg(_at(builder, row), old, new, "acq_rel", "acquire"), 1
    )


read_number = primitive(
    "read_number",
    (ROWS,),
    types.int64,
    lambda b, row: b.load_atomic(_at(b, row), "acquire", 8, typ=INT64),
)
publish = primitive(
    "publish",
    (ROWS, types.int64),
    types.none,
    lambda b, row, value: b.atomic_rmw("xchg", _at(b, row), value, "release"),
)
# replace_number(row, old, new) tells whether the number was the old one, and so has been replaced.
replace_number = primitive(
    "replace_number", (ROWS, types.int64, types.int64), types.boolean, _replace
)
give_way = primitive("give_way", (), types.none, lambda b: call_external(b, "sched_yield", INT32))
