"""The SIMD width: how many lanes, each a trial or a node, one vector holds.

Kernels are compiled once for each width that is used. The width never changes a result's bits.
"""

import contextlib
import contextvars
from collections.abc import Iterator

from numba.core import config
from numba.core.codegen import get_host_cpu_features

MOST_LANES = 16  # every width divides it
_FEATURES = config.CPU_FEATURES if config.CPU_FEATURES is not None else get_host_cpu_features()
HAS_AVX512 = "+avx512f" in _FEATURES.split(",")
# Two registers for each value hide the latency of its arithmetic, where there are 32 of them
# (AVX-512 and NEON). AVX2 has 16, and would spill.
FULL_WIDTH = MOST_LANES if HAS_AVX512 else 4
# A large study is worth compiling for a width of its own. Rates of many operations have enough
# independent ones for one register; random numbers are one long chain, and need two even on AVX2.
_MANY_TRIALS, _MANY_OPERATIONS = 512, 100
_NARROW = 4

_width = contextvars.ContextVar("width", default=FULL_WIDTH)


def lane_count() -> int:
    """Return the width in force, in Python or in a kernel."""
    return _width.get()


@contextlib.contextmanager
def in_lanes(count: int) -> Iterator[None]:
    """Lay memory out, and compile kernels, for vectors of ``count`` lanes, in this thread."""
    token = _width.set(count)
    try:
        yield
    finally:
        _width.reset(token)


def width_for(items: int, operations: int = 0, is_noisy: bool = False) -> int:
    """Return the width at which this processor runs so many trials, or nodes, the fastest."""
    is_heavy = operations > _MANY_OPERATIONS
    if items >= _MANY_TRIALS and (is_heavy if HAS_AVX512 else is_noisy and not is_heavy):
        return MOST_LANES // 2
    if items == 1:
        return 1
    return _NARROW if items <= 2 * _NARROW else FULL_WIDTH


def padded(nodes: int) -> int:
    """Return how many lanes a network fills. It is the same on every processor."""
    return nodes + -nodes % (_NARROW if nodes <= 2 * _NARROW else MOST_LANES)
