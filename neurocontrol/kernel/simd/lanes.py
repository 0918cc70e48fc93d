"""SIMD vector types for numba: one value holds a number for each lane.

Kernels read like scalar code, yet every operation is an LLVM vector instruction, so nothing
depends on the auto-vectoriser. Each is an exact IEEE operation, and a multiply-add is fused only
where the source says `fma`. A lane's result therefore never depends on its neighbours, on
inlining, or on the number of lanes.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

from neurocontrol.kernel.simd.inlining import kernel as kernel
from neurocontrol.kernel.simd.width import HAS_AVX512, lane_count

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


class SimdType(types.Type):
    """A numba type that exists once for each width, so that a kernel is compiled for each.

    Declarations use the one with 0 ``lanes``. `sized` gives it the width in force.
    """

    def __init__(self, label: str, lanes: int = 0, **details: Any) -> None:
        super().__init__(f"{label}_{lanes}")
        self.label, self.lanes, self.details = label, lanes, details


def sized(kind: Any) -> Any:
    """Return a type at the width in force."""
    if not isinstance(kind, SimdType):
        return kind
    return type(kind)(kind.label, lane_count(), **kind.details)


class VectorType(SimdType):
    """The numba type of a value with one element a lane."""

    element: ClassVar[ir.Type]

    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(self.element, self.lanes or lane_count())


class LanesType(VectorType):
    element = DOUBLE


class WordsType(VectorType):
    element = INT64


class MaskType(VectorType):
    element = ir.IntType(1)


class PointerType(SimdType):
    """The numba type of an address that the kernel does not own."""

    llvm = ir.IntType(8).as_pointer()


class RowsType(PointerType):
    pass


@register_model(LanesType)
@register_model(WordsType)
@register_model(MaskType)
@register_model(RowsType)
class PlainModel(models.PrimitiveModel):
    """Holds a value as the LLVM type that its numba type names."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


LANES, WORDS, MASK = LanesType("Lanes"), WordsType("Words"), MaskType("Mask")
ROWS = RowsType("Rows")

Lanes: TypeAlias = Annotated[Any, LANES]  # a float64 a lane
Words: TypeAlias = Annotated[Any, WORDS]  # an unsigned 64-bit integer a lane
Mask: TypeAlias = Annotated[Any, MASK]  # a truth value a lane
Rows: TypeAlias = Annotated[Any, ROWS]  # consecutive Lanes in memory: rows[i], rows + i


def _fits(given: Any, wanted: Any) -> bool:
    if wanted == LANES and isinstance(given, types.Float | types.Integer):
        return True
    if wanted in (WORDS, types.int64) and isinstance(given, types.Integer):
        return True
    return bool(given == sized(wanted))


def define(function: Any, takes: tuple[Any, ...], returns: Any, emit: Callable[..., Any]) -> None:
    """Make ``function`` compile to ``emit(builder, *arguments)``; scalars spread to all lanes."""
    is_operator = function.__module__ == "_operator"

    class Template(AbstractTemplate):
        key = function

        def generic(self, given: tuple[Any, ...], keywords: Any) -> Any:
            if is_operator and not any(isinstance(g, SimdType) for g in given):
                return None
            if len(given) == len(takes) and all(map(_fits, given, takes)):
                return sized(returns)(*map(sized, takes))
            return None

    infer_global(function, types.Function(Template))

    @lower_builtin(function, *(type(t) if isinstance(t, SimdType) else t for t in takes))
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = emit(builder, *arguments)
        return context.get_dummy_value() if returns == types.none else result


def primitive(name: str, takes: tuple[Any, ...], returns: Any, emit: Callable[..., Any]) -> Any:
    """Return a new function for use in kernels; see `define`."""

    def function(*arguments: Any) -> Any:
        raise TypeError(f"{name} runs only inside a kernel")

    function.__name__ = function.__qualname__ = name
    define(function, takes, returns, emit)
    return function


def splat(builder: Any, scalar: Any) -> Any:
    """Emit a vector that holds ``scalar`` in every lane."""
    empty = ir.VectorType(scalar.type, lane_count())(ir.Undefined)
    first = builder.insert_element(empty, scalar, INT32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(INT32, lane_count())(None))


@lower_cast(types.Number, VectorType)
def _spread(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    element = types.float64 if isinstance(wanted, LanesType) else types.uint64
    return splat(builder, context.cast(builder, value, given, element))


def call_external(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    """Emit a call of an LLVM intrinsic or a function of the C library."""
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _instruction(name: str, *leading: str) -> Callable[..., Any]:
    return lambda builder, *arguments: getattr(builder, name)(*leading, *arguments)


def _intrinsic(name: str, arity: int = 1) -> Any:
    def emit(builder: Any, *arguments: Any) -> Any:
        return call_external(builder, f"llvm.{name}.v{lane_count()}f64", LANES.llvm, *arguments)

    return primitive(name, (LANES,) * arity, LANES, emit)


def from_c_library(name: str, arity: int = 1) -> Any:
    """Return a function of the C maths library, applied to one lane after another."""

    def emit(builder: Any, *arguments: Any) -> Any:
        result = LANES.llvm(ir.Undefined)
        for index in map(INT32, range(lane_count())):
            scalars = [builder.extract_element(argument, index) for argument in arguments]
            value = call_external(builder, name, DOUBLE, *scalars)
            result = builder.insert_element(result, value, index)
        return result

    return primitive(name, (LANES,) * arity, LANES, emit)


def _define_operators() -> None:
    instructions = {
        LANES: {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"},
        WORDS: {"add": "add", "sub": "sub", "mul": "mul", "lshift": "shl", "rshift": "lshr"}
        | {"and": "and_", "or": "or_", "xor": "xor"},
        MASK: {"and": "and_", "or": "or_", "xor": "xor"},
    }
    for kind, table in instructions.items():
        for name, instruction in table.items():
            for method in (f"__{name}__", f"__i{name}__"):
                define(getattr(operator, method), (kind, kind), kind, _instruction(instruction))
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        define(getattr(operator, name), (LANES, LANES), MASK, _instruction("fcmp_ordered", sign))
    define(operator.ne, (LANES, LANES), MASK, _instruction("fcmp_unordered", "!="))
    define(operator.neg, (LANES,), LANES, _instruction("fneg"))
    define(operator.invert, (MASK,), MASK, _instruction("not_"))


_define_operators()

fma = _intrinsic("fma", 3)
sqrt = _intrinsic("sqrt")
absolute = _intrinsic("fabs")
floor = _intrinsic("floor")
copysign = _intrinsic("copysign", 2)

spread = primitive("spread", (LANES,), LANES, lambda builder, value: value)
where = primitive("where", (MASK, LANES, LANES), LANES, _instruction("select"))
to_bits = primitive("to_bits", (LANES,), WORDS, lambda b, x: b.bitcast(x, WORDS.llvm))
from_bits = primitive("from_bits", (WORDS,), LANES, lambda b, x: b.bitcast(x, LANES.llvm))
any_lane = primitive(
    "any_lane",
    (MASK,),
    types.boolean,
    lambda b, mask: cgutils.is_not_null(b, b.bitcast(mask, ir.IntType(lane_count()))),
)
define(lane_count, (), types.int64, lambda builder: INT64(lane_count()))
lane = primitive("lane", (LANES, types.int64), types.float64, _instruction("extract_element"))
lane_numbers = primitive(
    "lane_numbers", (), LANES, lambda builder: LANES.llvm([float(i) for i in range(lane_count())])
)

# One instruction each. They return their first argument if either is NaN.
larger = primitive(
    "larger", (LANES, LANES), LANES, lambda b, x, y: b.select(b.fcmp_ordered(">", y, x), y, x)
)
smaller = primitive(
    "smaller", (LANES, LANES), LANES, lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x)
)


def _as_signed(builder: Any, words: Any) -> Any:
    """Convert signed integers. AVX2 would do so one at a time, so it adds their two halves."""
    if HAS_AVX512 or lane_count() == 1:
        return builder.sitofp(words, LANES.llvm)

    def each(kind: VectorType, number: float) -> Any:
        return kind.llvm([number] * lane_count())

    # Put each half in the mantissa of a power of two, 2^84 or 2^52, and bias the high one by 2^63.
    high = builder.xor(builder.lshr(words, each(WORDS, 32)), each(WORDS, 0x4530000080000000))
    low = builder.or_(builder.and_(words, each(WORDS, 2**32 - 1)), each(WORDS, 0x4330000000000000))
    high = builder.fsub(builder.bitcast(high, LANES.llvm), each(LANES, 2.0**84 + 2.0**63 + 2.0**52))
    return builder.fadd(high, builder.bitcast(low, LANES.llvm))


as_signed = primitive("as_signed", (WORDS,), LANES, _as_signed)


def _across(name: str, combine: Callable[..., Any]) -> Any:
    """Return a function that puts the combination of all lanes in every lane."""

    def emit(builder: Any, x: Any) -> Any:
        for bit in range(lane_count().bit_length() - 1):
            partners = ir.VectorType(INT32, lane_count())(
                [i ^ (1 << bit) for i in range(lane_count())]
            )
            x = combine(builder, x, builder.shuffle_vector(x, x, partners))
        return x

    return primitive(name, (LANES,), LANES, emit)


lane_sum = _across("lane_sum", _instruction("fadd"))
lane_max = _across("lane_max", lambda b, x, y: b.select(b.fcmp_ordered(">", y, x), y, x))


def _scale(builder: Any, x: Any, exponent: Any) -> Any:
    if not _has_scale():
        return x  # never reached, though a kernel may mention it
    count = min(lane_count(), 8)  # in a register
    parts, register = [], ir.VectorType(DOUBLE, count)
    for start in range(0, lane_count(), count):
        lanes = ir.VectorType(INT32, count)(list(range(start, start + count)))
        a, b = (builder.shuffle_vector(v, v, lanes) for v in (x, exponent))
        # No mask; and the usual rounding, which only the widest form asks for.
        options = [register(None), ir.IntType(8)(-1), *([INT32(4)] if count == 8 else [])]
        name = f"llvm.x86.avx512.mask.scalef.pd.{64 * count}"
        parts.append(call_external(builder, name, register, a, b, *options))
    everything = ir.VectorType(INT32, lane_count())(list(range(lane_count())))
    return builder.shuffle_vector(parts[0], parts[-1], everything)


def _has_scale() -> bool:
    return HAS_AVX512 and lane_count() > 1


# scale(x, k) is x·2^k, where has_scale().
scale = primitive("scale", (LANES, LANES), LANES, _scale)
has_scale = primitive("has_scale", (), types.boolean, lambda b: ir.IntType(1)(_has_scale()))
