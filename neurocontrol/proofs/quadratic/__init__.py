"""Quadratic Lyapunov functions: proving them on a region, and finding them."""
