"""C-style structs that Python fills and kernels read, and calls through their function fields."""

import functools
import inspect
from typing import Any, ClassVar, cast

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

from neurocontrol.kernel.simd.inlining import emit_call, lowered
from neurocontrol.kernel.simd.lanes import (
    INT64,
    LANES,
    MASK,
    ROWS,
    WORDS,
    PlainModel,
    PointerType,
    primitive,
    sized,
)
from neurocontrol.kernel.simd.memory import CACHE_LINE, aligned_zeros, load, store
from neurocontrol.kernel.simd.width import lane_count

EVERY_LANE = -1  # the value of a mask's field that holds everywhere


class StructType(PointerType):
    """The numba type of a pointer to a `Struct`, of which some fields may be ``known``."""

    def __init__(
        self, label: str, lanes: int = 0, *, record: type["Struct"], known: dict[str, Any]
    ) -> None:
        super().__init__(label, lanes, record=record, known=known)
        self.record, self.known = record, known


class KnownFunction(PointerType):
    """The numba type of a function field whose value is known when the kernel is compiled."""

    def __init__(self, label: str, lanes: int = 0, *, function: Any) -> None:
        super().__init__(label, lanes, function=function)
        self.function = function


register_model(StructType)(PlainModel)
register_model(KnownFunction)(PlainModel)


@functools.cache
def _layout(record: Any, lanes: int) -> np.dtype:
    """Return a record's NumPy type. A lane of a mask is −1 or 0, as processors compare."""
    formats: dict[Any, Any] = {LANES: (float, (lanes,)), MASK: (np.int64, (lanes,))}
    formats[types.float64] = float
    dtypes = [np.dtype(formats.get(kind, np.int64)) for kind in record.fields.values()]
    offsets, end = [], 0
    for dtype in dtypes:
        offsets.append(end + -end % min(dtype.itemsize, CACHE_LINE))
        end = offsets[-1] + dtype.itemsize
    names, size = list(record.fields), end + -end % CACHE_LINE
    return np.dtype({"names": names, "formats": dtypes, "offsets": offsets, "itemsize": size})


def _declared(holder: type) -> list[tuple[str, Any]]:
    """Return the name and the numba type of each field that a class itself annotates."""
    scalars = {int: types.int64, float: types.float64}
    annotations = inspect.get_annotations(holder).items()
    return [(name, scalars.get(kind) or kind.__metadata__[0]) for name, kind in annotations]


class Struct:
    """Named fields that Python fills as a NumPy record and a kernel uses as attributes.

    Annotate each field as ``int``, ``float``, `Lanes`, `Mask` or `Rows`. A subclass starts with
    the fields of its base, so that a pointer to it serves as a pointer to the base. Further
    bases are plain classes that each annotate a group of fields. Those are laid out flat, with the
    scalars before the vectors, so that grouping costs neither an indirection nor padding.
    """

    fields: ClassVar[dict[str, Any]] = {}
    pointer: ClassVar[StructType]

    def __init_subclass__(cls) -> None:
        grouped = [field for group in cls.__bases__[1:] for field in _declared(group)]
        grouped.sort(key=lambda field: field[1] in (LANES, MASK))
        fields = [*cls.fields.items(), *grouped, *_declared(cls)]
        cls.fields = dict(fields)
        if len(cls.fields) < len(fields):
            names = [name for name, _ in fields]
            twice = [name for name in cls.fields if names.count(name) > 1]
            raise TypeError(f"{cls.__name__} has the fields {twice} twice: rename one of each.")
        cls.pointer = StructType(cls.__name__, record=cls, known={})

    @classmethod
    def dtype(cls) -> np.dtype:
        """Return the NumPy type of a record, at the width in force."""
        return _layout(cast(Any, cls), lane_count())

    @classmethod
    def allocate(cls, count: int) -> np.ndarray:
        """Return ``count`` zeroed records."""
        return aligned_zeros((count,), cls.dtype())

    @classmethod
    def sizer(cls) -> Any:
        """Return the kernel function that gives the bytes of one record."""
        return primitive("size", (), types.int64, lambda b: INT64(cls.dtype().itemsize))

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
        view = StructType(f"{cls.__name__}_{label}", record=cls, known=known)
        return primitive("specialised", (cls.pointer,), view, lambda builder, pointer: pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return _field_type(struct, name) if name in struct.record.fields else None


def _field_type(struct: StructType, name: str) -> Any:
    value = struct.known.get(name)
    if callable(value):
        return KnownFunction(f"{struct.label}_{name}", struct.lanes, function=value)
    return sized(struct.record.fields[name])


def _address(builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    offset = cast(Any, struct.record.dtype().fields)[name][1]
    return builder.gep(pointer, [INT64(offset)], inbounds=True)


@lower_getattr_generic(StructType)
def get_field(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    kind = struct.record.fields[name]
    if name in struct.known:
        value = struct.known[name]
        if kind == ROWS:
            local = cgutils.alloca_once(builder, ir.ArrayType(LANES.llvm, value))
            return builder.bitcast(local, PointerType.llvm)
        return pointer if callable(value) else INT64(value)
    address = _address(builder, struct, pointer, name)
    if kind == MASK:
        words = load(builder, address, WORDS.llvm, "field")
        return builder.icmp_signed("<", words, WORDS.llvm(None))
    return load(builder, address, context.get_value_type(sized(kind)), "field")


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    struct, given = signature.args
    kind = struct.record.fields[name]
    value = context.cast(builder, arguments[1], given, sized(kind))
    if kind == MASK:
        value = builder.sext(value, WORDS.llvm)
    store(builder, _address(builder, struct, arguments[0], name), value, "field")


def _type_call(context: Any, target: Any, *arguments: Any) -> Any:
    direct = lowered(target.function, arguments) if isinstance(target, KnownFunction) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        if direct:
            emit_call(context, builder, direct, unpacked)
        else:
            function = ir.FunctionType(ir.VoidType(), [value.type for value in unpacked])
            builder.call(builder.inttoptr(values[0], function.as_pointer()), unpacked)
        return context.get_dummy_value()

    packed = containers.StarArgTuple.from_types(arguments)
    return types.none(target if direct else types.int64, packed), emit


# call(address, *pointers) runs the compiled function at that address.
call: Any = intrinsic(_type_call)


def _type_copy(context: Any, struct: StructType, address: Any) -> Any:
    size = struct.record.dtype().itemsize

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = builder.inttoptr(values[1], PointerType.llvm)
        cgutils.raw_memcpy(builder, target, values[0], INT64(size), 1)
        return context.get_dummy_value()

    return types.none(struct, types.int64), emit


# copy_record(record, address) copies it there.
copy_record: Any = intrinsic(_type_copy)
