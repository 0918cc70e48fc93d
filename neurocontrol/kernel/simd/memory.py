"""How kernels reach memory that NumPy owns: rows of lanes, and single numbers."""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from neurocontrol.kernel.simd.lanes import (
    DOUBLE,
    INT32,
    INT64,
    LANES,
    MASK,
    ROWS,
    WORDS,
    Lanes,
    call_external,
    define,
    kernel,
    lane_numbers,
    primitive,
    splat,
)
from neurocontrol.kernel.simd.width import lane_count

CACHE_LINE = 64


def row_bytes() -> int:
    """Return the size of one row, which holds a number for each lane."""
    return 8 * lane_count()


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Return zeros that start on a cache line, so that no load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def addresses(array: np.ndarray) -> np.ndarray:
    """Return the address of each item along the first axis."""
    return array.ctypes.data + array.strides[0] * np.arange(len(array))


def _row(builder: Any, rows: Any, index: Any) -> Any:
    return builder.gep(rows, [builder.mul(index, INT64(row_bytes()))], inbounds=True)


def _in_region(builder: Any, access: Any, region: str) -> Any:
    """Tell LLVM that rows and fields never overlap, so that a store to one spares the other."""
    add, module = builder.module.add_metadata, builder.module
    kind = add(
        [ir.MetaDataString(module, region), add([ir.MetaDataString(module, "memory")]), INT64(0)]
    )
    access.set_metadata("tbaa", add([kind, kind, INT64(0)]))
    return access


def load(builder: Any, address: Any, kind: Any = None, region: str = "row") -> Any:
    kind = kind or LANES.llvm
    value = builder.load(builder.bitcast(address, kind.as_pointer()), typ=kind, align=8)
    return _in_region(builder, value, region)


def store(builder: Any, address: Any, value: Any, region: str = "row") -> None:
    pointer = builder.bitcast(address, value.type.as_pointer())
    _in_region(builder, builder.store(value, pointer, align=8), region)


def _pointers(builder: Any, rows: Any, index: Any) -> Any:
    # Adding 1.5 × 2^52 leaves a whole number in the low bits; AVX2 has no conversion.
    shifted = builder.bitcast(builder.fadd(index, splat(builder, DOUBLE(1.5 * 2**52))), WORDS.llvm)
    whole = builder.sub(shifted, splat(builder, INT64(0x4338000000000000)))
    offsets = builder.mul(whole, splat(builder, INT64(8)))
    absolute = builder.add(splat(builder, builder.ptrtoint(rows, INT64)), offsets)
    return builder.inttoptr(absolute, ir.VectorType(DOUBLE.as_pointer(), lane_count()))


def _masked(operation: str) -> str:
    return f"llvm.masked.{operation}.v{lane_count()}f64.v{lane_count()}p0"


def _gather(builder: Any, rows: Any, index: Any, mask: Any) -> Any:
    name, pointers = _masked("gather"), _pointers(builder, rows, index)
    return call_external(builder, name, LANES.llvm, pointers, INT32(8), mask, LANES.llvm(None))


def _scatter(builder: Any, rows: Any, index: Any, mask: Any, value: Any) -> None:
    name, pointers = _masked("scatter"), _pointers(builder, rows, index)
    call_external(builder, name, ir.VoidType(), value, pointers, INT32(8), mask)


define(operator.add, (ROWS, types.int64), ROWS, _row)
define(operator.getitem, (ROWS, types.int64), LANES, lambda b, r, i: load(b, _row(b, r, i)))
define(
    operator.setitem,
    (ROWS, types.int64, LANES),
    types.none,
    lambda b, r, i, value: store(b, _row(b, r, i), value),
)


def _number(builder: Any, rows: Any, index: Any) -> Any:
    return builder.gep(rows, [builder.mul(index, INT64(8))], inbounds=True)


# These index single numbers, not rows.
_INDEX = (ROWS, types.int64)
number_at = primitive(
    "number_at", _INDEX, types.float64, lambda b, r, i: load(b, _number(b, r, i), DOUBLE)
)
lanes_at = primitive("lanes_at", _INDEX, LANES, lambda b, r, i: load(b, _number(b, r, i)))
set_number = primitive(
    "set_number",
    (*_INDEX, types.float64),
    types.none,
    lambda b, r, i, x: store(b, _number(b, r, i), x),
)
# So do these, which touch only the lanes in the mask.
gather = primitive("gather", (ROWS, LANES, MASK), LANES, _gather)
scatter = primitive("scatter", (ROWS, LANES, MASK, LANES), types.none, _scatter)


@kernel
def in_row(row: Lanes) -> Lanes:
    """Return the index, for `gather` and `scatter`, of each lane's own place in a row."""
    return row * lane_count() + lane_numbers()


def _align_stack(builder: Any) -> None:
    slot = cgutils.alloca_once(builder, INT64)
    slot.align = CACHE_LINE
    builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)


# Vectors that spill from the registers straddle two cache lines, unless the function's stack is
# aligned to one. LLVM does that for a function with a variable that asks for it, and is in use.
align_stack = primitive("align_stack", (), types.none, _align_stack)


def _reread(builder: Any) -> None:
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)


# After this, rows are read again from where they lie. LLVM would keep what it has read, and for
# want of registers copy it to the stack.
reread = primitive("reread", (), types.none, _reread)
