"""How kernels reach memory that NumPy owns: rows of lanes, structs and function pointers."""

import inspect
import math
import operator
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types import containers
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    register_model,
)

from neurocontrol.compile.lanes import (
    BITSET,
    DOUBLE,
    INT32,
    INT64,
    LANES,
    MASK,
    ROWS,
    WIDTH,
    WORDS,
    Lanes,
    PlainModel,
    PointerType,
    call_external,
    define,
    kernel,
    lane_numbers,
    primitive,
    splat,
)

ROW_BYTES = 8 * WIDTH


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Return zeros that start on a row boundary, so that no load straddles a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + ROW_BYTES, np.uint8)
    start = -raw.ctypes.data % ROW_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


def addresses(array: np.ndarray) -> np.ndarray:
    """Return the address of each item along the first axis."""
    return array.ctypes.data + array.strides[0] * np.arange(len(array))


def _row(builder: Any, rows: Any, index: Any) -> Any:
    return builder.gep(rows, [builder.mul(index, INT64(ROW_BYTES))], inbounds=True)


def _in_region(builder: Any, access: Any, region: str) -> Any:
    """Tell LLVM that rows and fields never overlap, so that a store to one spares the other."""
    add, module = builder.module.add_metadata, builder.module
    kind = add(
        [ir.MetaDataString(module, region), add([ir.MetaDataString(module, "memory")]), INT64(0)]
    )
    access.set_metadata("tbaa", add([kind, kind, INT64(0)]))
    return access


def _load(builder: Any, address: Any, kind: Any = LANES.llvm, region: str = "row") -> Any:
    value = builder.load(builder.bitcast(address, kind.as_pointer()), typ=kind, align=8)
    return _in_region(builder, value, region)


def _store(builder: Any, address: Any, value: Any, region: str = "row") -> None:
    pointer = builder.bitcast(address, value.type.as_pointer())
    _in_region(builder, builder.store(value, pointer, align=8), region)


def _pointers(builder: Any, rows: Any, index: Any) -> Any:
    offsets = builder.mul(builder.fptosi(index, WORDS.llvm), splat(builder, INT64(8)))
    absolute = builder.add(splat(builder, builder.ptrtoint(rows, INT64)), offsets)
    return builder.inttoptr(absolute, ir.VectorType(DOUBLE.as_pointer(), WIDTH))


def _gather(builder: Any, rows: Any, index: Any, mask: Any) -> Any:
    name, pointers = f"llvm.masked.gather.v{WIDTH}f64.v{WIDTH}p0", _pointers(builder, rows, index)
    return call_external(builder, name, LANES.llvm, pointers, INT32(8), mask, LANES.llvm(None))


def _scatter(builder: Any, rows: Any, index: Any, mask: Any, value: Any) -> None:
    name, pointers = f"llvm.masked.scatter.v{WIDTH}f64.v{WIDTH}p0", _pointers(builder, rows, index)
    call_external(builder, name, ir.VoidType(), value, pointers, INT32(8), mask)


define(operator.add, (ROWS, types.int64), ROWS, _row)
define(operator.getitem, (ROWS, types.int64), LANES, lambda b, r, i: _load(b, _row(b, r, i)))
define(
    operator.setitem,
    (ROWS, types.int64, LANES),
    types.none,
    lambda b, r, i, value: _store(b, _row(b, r, i), value),
)


def _number(builder: Any, rows: Any, index: Any) -> Any:
    return builder.gep(rows, [builder.mul(index, INT64(8))], inbounds=True)


# These index single numbers, not rows.
_INDEX = (ROWS, types.int64)
number_at = primitive(
    "number_at", _INDEX, types.float64, lambda b, r, i: _load(b, _number(b, r, i), DOUBLE)
)
lanes_at = primitive("lanes_at", _INDEX, LANES, lambda b, r, i: _load(b, _number(b, r, i)))
set_number = primitive(
    "set_number",
    (*_INDEX, types.float64),
    types.none,
    lambda b, r, i, x: _store(b, _number(b, r, i), x),
)
# So do these, which touch only the lanes in the mask.
gather = primitive("gather", (ROWS, LANES, MASK), LANES, _gather)
scatter = primitive("scatter", (ROWS, LANES, MASK, LANES), types.none, _scatter)


@kernel
def in_row(row: Lanes) -> Lanes:
    """Return the index, for `gather` and `scatter`, of each lane's own place in a row."""
    return row * WIDTH + lane_numbers()


class StructType(PointerType):
    """The numba type of a pointer to a `Struct`."""

    def __init__(
        self, name: str, fields: dict[str, tuple[Any, int]], known: dict[str, Any] | None = None
    ) -> None:
        super().__init__(name)
        self.fields, self.known = fields, known or {}


class KnownFunction(PointerType):
    """The numba type of a function field whose value is known when the kernel is compiled."""

    def __init__(self, name: str, function: Any) -> None:
        super().__init__(name)
        self.function = function


register_model(StructType)(PlainModel)
register_model(KnownFunction)(PlainModel)

_STORAGE = {LANES: (np.float64, WIDTH), types.float64: np.float64}


class Struct:
    """Named fields that Python fills as a NumPy record and a kernel uses as attributes.

    Annotate each field as ``int``, ``float``, `Lanes`, `Mask` or `Rows`. A subclass starts with
    the fields of its base, so that a pointer to it serves as a pointer to the base.
    """

    dtype: ClassVar[np.dtype]
    pointer: ClassVar[StructType] = StructType("Struct", {})

    def __init_subclass__(cls) -> None:
        fields = dict(cls.pointer.fields)
        end = cls.dtype.itemsize if fields else 0
        for name, annotation in inspect.get_annotations(cls).items():
            scalars = {int: types.int64, float: types.float64}
            kind = scalars.get(annotation) or annotation.__metadata__[0]
            size = ROW_BYTES if kind == LANES else 8
            end += -end % size
            fields[name] = (kind, end)
            end += size
        cls.pointer = StructType(cls.__name__, fields)
        cls.dtype = np.dtype(
            {
                "names": list(fields),
                "formats": [_STORAGE.get(kind, np.int64) for kind, _ in fields.values()],
                "offsets": [offset for _, offset in fields.values()],
                "itemsize": end + -end % ROW_BYTES,
            }
        )

    @classmethod
    def allocate(cls, count: int) -> np.ndarray:
        """Return ``count`` zeroed records."""
        return aligned_zeros((count,), cls.dtype)

    @classmethod
    def caster(cls) -> Any:
        """Return the kernel function that views an integer address as this struct."""
        return primitive(
            "at", (types.int64,), cls.pointer, lambda b, at: b.inttoptr(at, PointerType.llvm)
        )

    @classmethod
    def specialiser(cls, label: str, **known: Any) -> Any:
        """Return the kernel function that views the struct with some fields known.

        Each is an integer or a kernel. Code that gets this view is compiled again, with those
        integers as constants and those kernels called directly. For `Rows` the integer is their
        number, and each reading of the field gives new ones on the stack, which LLVM can keep in
        registers. ``label`` must be unique.
        """
        fields = dict(cls.pointer.fields)
        for name, value in known.items():
            if callable(value):
                fields[name] = KnownFunction(f"{label}_{name}", value), 0
        view = StructType(f"{cls.__name__}_{label}", fields, known)
        return primitive("specialised", (cls.pointer,), view, lambda builder, pointer: pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.fields[name][0] if name in struct.fields else None


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    kind, offset = struct.fields[name]
    if name in struct.known:
        if kind == ROWS:
            local = cgutils.alloca_once(builder, ir.ArrayType(LANES.llvm, struct.known[name]))
            return builder.bitcast(local, PointerType.llvm)
        return pointer if isinstance(kind, KnownFunction) else INT64(struct.known[name])
    address = builder.gep(pointer, [INT64(offset)], inbounds=True)
    if kind == MASK:
        return builder.bitcast(_load(builder, address, BITSET, "field"), MASK.llvm)
    return _load(builder, address, context.get_value_type(kind), "field")


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, offset = signature.args[0].fields[name]
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    if kind == MASK:
        value = builder.bitcast(value, BITSET)
    _store(builder, builder.gep(arguments[0], [INT64(offset)], inbounds=True), value, "field")


def _direct(function: Any, arguments: tuple[Any, ...]) -> Callable[..., None]:
    """Compile a kernel, and return what emits a call of it."""
    function.compile(arguments)
    compiled = function.overloads[arguments]

    def emit(context: Any, builder: Any, values: list[Any]) -> None:
        context.add_linking_libs([compiled.library])
        context.call_internal(builder, compiled.fndesc, compiled.signature, values)

    return emit


def _type_call(context: Any, target: Any, *arguments: Any) -> Any:
    direct = _direct(target.function, arguments) if isinstance(target, KnownFunction) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        if direct:
            direct(context, builder, unpacked)
        else:
            function = ir.FunctionType(ir.VoidType(), [value.type for value in unpacked])
            builder.call(builder.inttoptr(values[0], function.as_pointer()), unpacked)
        return context.get_dummy_value()

    packed = containers.StarArgTuple.from_types(arguments)
    return types.none(target if direct else types.int64, packed), emit


# call(address, *pointers) runs the compiled function at that address.
call: Any = intrinsic(_type_call)


def for_each(field: str, body: Any) -> Any:
    """Return f(struct, *rest), which runs body(i, struct, *rest) for i in range(struct.field).

    Where the field is known, the loop is written out. LLVM leaves long loops rolled, and then
    cannot keep their rows in registers.
    """

    def typer(context: Any, struct: StructType, *rest: Any) -> Any:
        direct = _direct(body, (types.int64, struct, *rest))

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arguments = [values[0], *cgutils.unpack_tuple(builder, values[1])]
            if field in struct.known:
                for i in range(struct.known[field]):
                    direct(context, builder, [INT64(i), *arguments])
            else:
                count = _get_field(context, builder, struct, values[0], field)
                with cgutils.for_range(builder, count) as loop:
                    direct(context, builder, [loop.index, *arguments])
            return context.get_dummy_value()

        return types.none(struct, containers.StarArgTuple.from_types(rest)), emit

    return intrinsic(typer)
