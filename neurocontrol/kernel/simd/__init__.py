"""SIMD vector types, memory and maths for numba, and the cache of compiled code."""
