"""The disk cache: compile generated modules, and keep the machine code.

numba notices a change only in the file that defines a cached function. So every entry point is
defined in a small generated module, named by a hash of its text, of all the kernel source it can
call, and of the processor that it is compiled for.

Set ``NEUROCONTROL_CACHE`` to move the folder; it is always safe to delete.
"""

import contextlib
import functools
import gc
import hashlib
import os
import sys
import tempfile
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from neurocontrol.kernel.simd.inlining import OPTIONS
from neurocontrol.kernel.simd.lanes import sized
from neurocontrol.kernel.simd.width import lane_count

# Machine code lives as long as its object does, and frames hold only addresses.
_compiled: dict[tuple[str, str, int], Any] = {}


def folder() -> Path:
    """Return where compiled models are kept."""
    return Path(os.environ.get("NEUROCONTROL_CACHE") or platformdirs.user_cache_dir("neurocontrol"))


def compiled(source: str, name: str, signature: Any) -> int:
    """Return the address of the function ``name`` in the module whose text is ``source``."""
    key = source, name, lane_count()
    if key not in _compiled:
        with global_compiler_lock, _without_collection():
            if key not in _compiled:
                _compiled[key] = _compile(source, name, numba.void(*map(sized, signature.args)))
    return int(_compiled[key].address)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, whose passes over numba's objects take a fifth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def entry_point(function: Callable[..., None], *argument_types: Any, threaded: bool = False) -> int:
    """Return the address of one of the library's own kernels, or of its ``threaded`` version."""
    arguments = ", ".join(f"a{i}" for i in range(len(argument_types)))
    source = (
        "from neurocontrol.kernel.simd.memory import align_stack\n"
        f"from {function.__module__} import {function.__name__}\n\n\n"
        f"def entry({arguments}):\n    align_stack()\n    {function.__name__}({arguments})\n"
    )
    if threaded:
        call = f"    {function.__name__}("
        source = source.replace(f"{call}a0", f"{call}threaded(a0)")
        source = f"from neurocontrol.kernel.frame import threaded\n{source}"
    return compiled(source, "entry", numba.void(*argument_types))


@functools.cache
def _kernel_digest() -> bytes:
    package = Path(__file__).parents[2]
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__}".encode())
    # Under one name, numba numbers each processor's code as it comes, so machines that share the
    # folder and compile at once can be handed each other's. This is the target that numba uses:
    # the platform, the processor and its features, with NUMBA_CPU_NAME and its kin applied.
    digest.update(repr(cpu_target.target_context.codegen().magic_tuple()).encode())
    for path in sorted([*package.glob("kernel/**/*.py"), *package.glob("codegen/*.py")]):
        digest.update(path.read_bytes())
    return digest.digest()


def _path_of(source: str) -> Path:
    digest = hashlib.sha256(_kernel_digest() + f"{lane_count()} {source}".encode())
    return folder() / f"neurocontrol_{digest.hexdigest()[:32]}.py"


def is_stored(source: str) -> bool:
    """Tell whether some process has compiled a module before."""
    return os.path.exists(_path_of(source))


def _compile(source: str, name: str, signature: Any) -> Any:
    path = _path_of(source)
    stem = path.stem
    if stem not in sys.modules:
        module = types.ModuleType(stem)
        exec(compile(source, str(path), "exec"), module.__dict__)
        sys.modules[stem] = module  # numba looks the module up when it loads cached code
    function = getattr(sys.modules[stem], name)

    if str(path) == function.__code__.co_filename and _store(path, source.encode()):
        for _ in range(2):
            try:
                return numba.cfunc(signature, cache=True, **OPTIONS)(function)
            except Exception:  # a damaged entry fails in many ways; a true error recurs below
                with contextlib.suppress(OSError, RuntimeError):  # numba may have no folder
                    FunctionCache(function).flush()  # wherever NUMBA_CACHE_DIR has put it
    return numba.cfunc(signature, **OPTIONS)(function)


def _store(path: Path, text: bytes) -> bool:
    """Make sure that the file holds the text, without touching it if it does."""
    with contextlib.suppress(OSError):
        if path.read_bytes() == text:
            return True
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft = Path(scratch) / path.name
            draft.write_bytes(text)
            draft.replace(path)
    except OSError:
        return False
    return True
