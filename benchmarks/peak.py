"""The core's peak rate of fused multiply-adds, measured with the library's own vector type."""

import ctypes

import numba
from harness import use_one_core
from workloads import best_time

from neurocontrol.kernel.simd.cache import compiled
from neurocontrol.kernel.simd.lanes import ROWS
from neurocontrol.kernel.simd.memory import aligned_zeros
from neurocontrol.kernel.simd.width import lane_count

SOURCE = """
from neurocontrol.kernel.simd.lanes import fma

def chains(rows, count):
    a, b, c, d, e, f = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    for _ in range(count):
        a, b, c = fma(a, a, a), fma(b, b, b), fma(c, c, c)
        d, e, f = fma(d, d, d), fma(e, e, e), fma(f, f, f)
    rows[0] = a + b + c + d + e + f
"""


def peak():
    """Return multiply-adds a second."""
    address = compiled(SOURCE, "chains", numba.void(ROWS, numba.int64))
    function, rows = (
        ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(address),
        aligned_zeros((6, lane_count())),
    )
    return 6 * lane_count() * 10**7 / best_time(lambda: function(rows.ctypes.data, 10**7), 5)[0]


if __name__ == "__main__":
    use_one_core()
    print(f"{2e-9 * peak():.1f} GFLOP/s")
