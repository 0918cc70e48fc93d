"""The engine: all that runs in the SIMD lanes."""
