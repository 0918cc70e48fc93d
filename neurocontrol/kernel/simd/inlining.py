"""Compile kernels to LLVM's IR alone, and optimise them only where they are inlined.

numba would optimise each function with all that it calls, and generate its machine code. For the
hundreds of small kernels, none of which is ever called on its own, that is most of the wait.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import binding
from numba.core import cgutils, compiler, typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.targetconfig import ConfigStack
from numba.core.types.misc import VarArg, unliteral
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from neurocontrol.kernel.simd.width import lane_count

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _Unoptimised(JITCodeLibrary):
    """Holds one function's IR as it was lowered, and the libraries of those that it calls."""

    def add_ir_module(self, ir_module: Any) -> None:
        self._final_module = binding.parse_assembly(cgutils.normalize_ir_text(str(ir_module)))

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self, found: dict[Any, None]) -> None:
        """Add this library and all that it needs, each before those that it calls."""
        if self in found:
            return
        for callee in self._linking_libraries:
            if isinstance(callee, _Unoptimised):
                callee.with_callees(found)
            else:
                found[callee] = None
        found[self] = None


class _EntryPoint(JITCodeLibrary):
    """Holds a function with all that it calls, and optimises them once, as a whole."""

    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout  # noqa: SLF001

    def add_ir_module(self, ir_module: Any) -> None:
        # numba's C wrapper would call the function, which costs as much as a small model's rates.
        text = cgutils.normalize_ir_text(str(ir_module)).replace(") noinline\n", ") alwaysinline\n")
        self.add_llvm_module(binding.parse_assembly(text))

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not (function.is_declaration or function.name.startswith("cfunc.")):
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager(  # noqa: SLF001
            opt=2, loop_vectorize=False, slp_vectorize=False
        )
        passes.run(self._final_module, builder)
        # x = where(mask, y, x) would become a masked store, which many processors are slow to make
        # and to read back. LLVM leaves a volatile store as it is.
        text = str(self._final_module).replace("  store <", "  store volatile <")
        self._final_module = binding.parse_assembly(text)
        self._final_module.name = cgutils.normalize_ir_text(self.name)


@functools.cache
def _typing_context(lanes: int) -> Any:
    """Return numba's typing context, remembering each call's signature: it is asked many times."""
    context, signatures = copy.copy(cpu_target.typing_context), {}

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        key = function, str(keywords), *(str(a) if isinstance(a, slice) else a for a in arguments)
        if key not in signatures:
            signatures[key] = cpu_target.typing_context.resolve_function_type(
                function, arguments, keywords
            )
        return signatures[key]

    context.resolve_function_type = resolve
    return context


class Pipeline(compiler.CompilerBase):
    """The few of numba's passes that kernels need: they have no arrays, closures or exceptions."""

    def _compile_bytecode(self) -> Any:
        state = self.state
        state.typingctx = _typing_context(lane_count())
        if state.library is None:
            state.library = _EntryPoint(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        with ConfigStack().enter(state.flags):
            for each in _PASSES:
                each().run_pass(state)
        return state.cr


OPTIONS = {"error_model": "numpy", "_nrt": False, "pipeline_class": Pipeline}
_lowered: dict[tuple[Any, ...], Any] = {}


def lowered(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Return numba's result for a kernel with these types of argument, at the width in force."""
    key = function, arguments, lane_count()
    if key not in _lowered:
        flags = compiler.Flags()
        flags.error_model, flags.forceinline, flags.no_compile = "numpy", True, True
        flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Unoptimised(target.codegen(), function.__name__)
        _lowered[key] = compiler.compile_extra(
            typing, target, function, arguments, None, flags, {}, library, Pipeline
        )
    return _lowered[key]


def emit_call(context: Any, builder: Any, callee: Any, values: list[Any]) -> Any:
    """Emit a call of what `lowered` returned."""
    libraries: dict[Any, None] = {}
    callee.library.with_callees(libraries)
    context.add_linking_libs(reversed(libraries))
    return context.call_internal_no_propagate(builder, callee.fndesc, callee.signature, values)[1]


def kernel(function: _Function) -> _Function:
    """Let compiled code call a function, which is then inlined."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, given: tuple[Any, ...], keywords: Any) -> Any:
            return lowered(function, tuple(map(unliteral, given))).signature

    infer_global(function, types.Function(Template))

    @lower_builtin(function, VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_call(context, builder, lowered(function, signature.args), values)

    return function
