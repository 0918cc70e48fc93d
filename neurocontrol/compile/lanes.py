"""Vector types for numba: one value holds a number for each of ``WIDTH`` lanes.

Kernels read like scalar code, yet every operation is an LLVM vector instruction, so nothing
depends on the auto-vectoriser. Each is an exact IEEE operation, and a multiply-add is fused only
where the source says `fma`. A lane's result therefore never depends on its neighbours, on
inlining, or on the width of the processor's registers.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

WIDTH = 16

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
BITSET = ir.IntType(WIDTH)
_ELEMENTS = {"Lanes": DOUBLE, "Words": INT64, "Mask": ir.IntType(1)}


class VectorType(types.Type):
    """The numba type of a value with one element a lane."""

    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(_ELEMENTS[self.name], WIDTH)


class PointerType(types.Type):
    """The numba type of an address that the kernel does not own."""

    llvm = ir.IntType(8).as_pointer()


@register_model(VectorType)
@register_model(PointerType)
class PlainModel(models.PrimitiveModel):
    """Holds a value as the LLVM type that its numba type names."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


LANES, WORDS, MASK = VectorType("Lanes"), VectorType("Words"), VectorType("Mask")
ROWS = PointerType("Rows")

Lanes: TypeAlias = Annotated[Any, LANES]  # a float64 a lane
Words: TypeAlias = Annotated[Any, WORDS]  # an unsigned 64-bit integer a lane
Mask: TypeAlias = Annotated[Any, MASK]  # a truth value a lane
Rows: TypeAlias = Annotated[Any, ROWS]  # consecutive Lanes in memory: rows[i], rows + i

_Function = TypeVar("_Function", bound=Callable[..., Any])
OPTIONS = {"error_model": "numpy", "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile a function that only other kernels call, and that is inlined into them."""
    jit = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
    return cast(_Function, jit(function))


def _fits(given: Any, wanted: Any) -> bool:
    if wanted == LANES and isinstance(given, types.Float | types.Integer):
        return True
    if wanted in (WORDS, types.int64) and isinstance(given, types.Integer):
        return True
    return bool(given == wanted)


def define(function: Any, takes: tuple[Any, ...], returns: Any, emit: Callable[..., Any]) -> None:
    """Make ``function`` compile to ``emit(builder, *arguments)``; scalars spread to all lanes."""
    is_operator = function.__module__ == "_operator"

    class Template(AbstractTemplate):
        key = function

        def generic(self, given: tuple[Any, ...], keywords: Any) -> Any:
            if is_operator and not any(isinstance(g, VectorType | PointerType) for g in given):
                return None
            if len(given) == len(takes) and all(map(_fits, given, takes)):
                return returns(*takes)
            return None

    infer_global(function, types.Function(Template))

    @lower_builtin(function, *takes)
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
    empty = ir.VectorType(scalar.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, scalar, INT32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(INT32, WIDTH)(None))


@lower_cast(types.Number, VectorType)
def _spread(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    element = types.float64 if wanted == LANES else types.uint64
    return splat(builder, context.cast(builder, value, given, element))


def call_external(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    """Emit a call of an LLVM intrinsic or a function of the C library."""
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _instruction(name: str, *leading: str) -> Callable[..., Any]:
    return lambda builder, *arguments: getattr(builder, name)(*leading, *arguments)


def _intrinsic(name: str, arity: int = 1) -> Any:
    def emit(builder: Any, *arguments: Any) -> Any:
        return call_external(builder, f"llvm.{name}.v{WIDTH}f64", LANES.llvm, *arguments)

    return primitive(name, (LANES,) * arity, LANES, emit)


def from_c_library(name: str, arity: int = 1) -> Any:
    """Return a function of the C maths library, applied to one lane after another."""

    def emit(builder: Any, *arguments: Any) -> Any:
        result = LANES.llvm(ir.Undefined)
        for index in map(INT32, range(WIDTH)):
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
as_signed = primitive("as_signed", (WORDS,), LANES, lambda b, x: b.sitofp(x, LANES.llvm))
any_lane = primitive(
    "any_lane",
    (MASK,),
    types.boolean,
    lambda b, mask: b.icmp_unsigned("!=", b.bitcast(mask, BITSET), BITSET(0)),
)
lane = primitive("lane", (LANES, types.int64), types.float64, _instruction("extract_element"))
lane_numbers = primitive(
    "lane_numbers", (), LANES, lambda builder: LANES.llvm([float(i) for i in range(WIDTH)])
)

# One instruction each. They return their first argument if either is NaN.
larger = primitive(
    "larger", (LANES, LANES), LANES, lambda b, x, y: b.select(b.fcmp_ordered(">", y, x), y, x)
)
smaller = primitive(
    "smaller", (LANES, LANES), LANES, lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x)
)


def _across(name: str, combine: Callable[..., Any]) -> Any:
    """Return a function that puts the combination of all lanes in every lane."""

    def emit(builder: Any, x: Any) -> Any:
        for bit in range(WIDTH.bit_length() - 1):
            partners = ir.VectorType(INT32, WIDTH)([i ^ (1 << bit) for i in range(WIDTH)])
            x = combine(builder, x, builder.shuffle_vector(x, x, partners))
        return x

    return primitive(name, (LANES,), LANES, emit)


lane_sum = _across("lane_sum", _instruction("fadd"))
lane_max = _across("lane_max", lambda b, x, y: b.select(b.fcmp_ordered(">", y, x), y, x))


def _scale(builder: Any, x: Any, exponent: Any) -> Any:
    if not HAS_SCALE:
        return x  # never reached, though a kernel may mention it
    parts, half = [], ir.VectorType(DOUBLE, 8)
    for start in range(0, WIDTH, 8):
        lanes = ir.VectorType(INT32, 8)(list(range(start, start + 8)))
        a, b = (builder.shuffle_vector(v, v, lanes) for v in (x, exponent))
        options = half(None), ir.IntType(8)(-1), INT32(4)  # no mask, and the usual rounding
        parts.append(
            call_external(builder, "llvm.x86.avx512.mask.scalef.pd.512", half, a, b, *options)
        )
    return builder.shuffle_vector(
        parts[0], parts[-1], ir.VectorType(INT32, WIDTH)(list(range(WIDTH)))
    )


# scale(x, k) is x·2^k. Only AVX-512 has it.
_FEATURES = config.CPU_FEATURES if config.CPU_FEATURES is not None else get_host_cpu_features()
HAS_SCALE = "+avx512f" in _FEATURES.split(",")
scale = primitive("scale", (LANES, LANES), LANES, _scale)
