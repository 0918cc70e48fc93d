"""Parallel loops, whose turns are independent: unrolled, rolled, or given to a thread team."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types import containers
from numba.extending import intrinsic

from neurocontrol.kernel.simd.inlining import emit_call, lowered
from neurocontrol.kernel.simd.lanes import INT64
from neurocontrol.kernel.simd.structs import StructType, get_field

_TASK = ir.FunctionType(ir.VoidType(), [INT64] * 3)
_POST = ir.FunctionType(ir.VoidType(), [INT64] * 4)
_Turn = Callable[[Any, Any, list[Any]], None]  # emits one: (builder, index, arguments)


def for_each(field: str, body: Any, *, shared_out: bool = False) -> Any:
    """Return f(frame, *rest), which runs body(i, frame, *rest) for i in range(frame.field).

    Where the field is known, the loop is written out. LLVM leaves long loops rolled, and then
    cannot keep their rows in registers. If it is ``shared_out``, or the frame is seen as
    `threaded`, the loop goes to the frame's team whenever it has one: see `kernel.thread_team`.
    """

    def typer(context: Any, struct: StructType, *rest: Any) -> Any:
        compiled = lowered(body, (types.int64, struct, *rest))

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def turn(builder: Any, index: Any, arguments: list[Any]) -> None:
                emit_call(context, builder, compiled, [index, *arguments])

            def read(name: str) -> Any:
                return get_field(context, builder, struct, values[0], name)

            arguments = [values[0], *cgutils.unpack_tuple(builder, values[1])]
            if field in struct.known:
                for i in range(struct.known[field]):
                    turn(builder, INT64(i), arguments)
            elif shared_out or struct.known.get("is_threaded"):
                _post(builder, turn, arguments, read(field), read("team"), read("post"))
            else:
                with cgutils.for_range(builder, read(field)) as loop:
                    turn(builder, loop.index, arguments)
            return context.get_dummy_value()

        return types.none(struct, containers.StarArgTuple.from_types(rest)), emit

    return intrinsic(typer)


def _post(
    builder: Any, turn: _Turn, arguments: list[Any], count: Any, team: Any, post: Any
) -> None:
    """Emit the loop as a function of its own, and a call that the team makes if there is one."""
    module, packed = builder.module, cgutils.make_anonymous_struct(builder, arguments)
    task = ir.Function(module, _TASK, module.get_unique_name("task"))
    task.linkage = "internal"
    task.attributes.add("noinline")
    inner, (address, first, last) = ir.IRBuilder(task.append_basic_block()), task.args
    given = inner.load(inner.inttoptr(address, packed.type.as_pointer()), typ=packed.type, align=8)
    own = [inner.extract_value(given, i) for i in range(len(arguments))]
    with cgutils.for_range(inner, last, first) as loop:
        turn(inner, loop.index, own)
    inner.ret_void()

    closure = builder.ptrtoint(cgutils.alloca_once_value(builder, packed), INT64)
    several = builder.icmp_signed(">", count, INT64(1))
    with builder.if_else(builder.and_(cgutils.is_not_null(builder, team), several)) as (many, one):
        with many:
            target = builder.inttoptr(post, _POST.as_pointer())
            builder.call(target, [team, builder.ptrtoint(task, INT64), closure, count])
        with one:
            builder.call(task, [closure, INT64(0), count])
