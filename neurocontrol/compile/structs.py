"""Records that Python fills and kernels read, and calls through their function fields."""

import inspect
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
    INT64,
    LANES,
    MASK,
    ROWS,
    WIDTH,
    PlainModel,
    PointerType,
    primitive,
)
from neurocontrol.compile.memory import ROW_BYTES, aligned_zeros, load, store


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
def get_field(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    kind, offset = struct.fields[name]
    if name in struct.known:
        if kind == ROWS:
            local = cgutils.alloca_once(builder, ir.ArrayType(LANES.llvm, struct.known[name]))
            return builder.bitcast(local, PointerType.llvm)
        return pointer if isinstance(kind, KnownFunction) else INT64(struct.known[name])
    address = builder.gep(pointer, [INT64(offset)], inbounds=True)
    if kind == MASK:
        return builder.bitcast(load(builder, address, BITSET, "field"), MASK.llvm)
    return load(builder, address, context.get_value_type(kind), "field")


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, offset = signature.args[0].fields[name]
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    if kind == MASK:
        value = builder.bitcast(value, BITSET)
    store(builder, builder.gep(arguments[0], [INT64(offset)], inbounds=True), value, "field")


def direct_call(function: Any, arguments: tuple[Any, ...]) -> Callable[..., None]:
    """Compile a kernel, and return what emits a call of it."""
    function.compile(arguments)
    compiled = function.overloads[arguments]

    def emit(context: Any, builder: Any, values: list[Any]) -> None:
        context.add_linking_libs([compiled.library])
        context.call_internal(builder, compiled.fndesc, compiled.signature, values)

    return emit


def _type_call(context: Any, target: Any, *arguments: Any) -> Any:
    direct = direct_call(target.function, arguments) if isinstance(target, KnownFunction) else None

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


def _type_copy(context: Any, struct: StructType, address: Any) -> Any:
    size = max(
        offset + (ROW_BYTES if kind == LANES else 8) for kind, offset in struct.fields.values()
    )

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = builder.inttoptr(values[1], PointerType.llvm)
        cgutils.raw_memcpy(builder, target, values[0], INT64(size), 1)
        return context.get_dummy_value()

    return types.none(struct, types.int64), emit


# copy_record(record, address) copies it there.
copy_record: Any = intrinsic(_type_copy)
