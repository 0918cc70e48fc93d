"""LU factorisation with partial pivoting, in lanes that each have their own pivots."""

from neurocontrol.kernel.simd.lanes import Rows, absolute, any_lane, fma, kernel, where


@kernel
def factorise(a: Rows, swaps: Rows, sizes: Rows, n: int) -> None:
    """Turn an n × n matrix into its factors, with the reciprocals of the pivots.

    Rows are compared relative to their ``sizes``, so that the pivots do not depend on units.
    """
    for k in range(n):
        pivot = a + k * n
        for i in range(k + 1, n):
            row = a + i * n
            swap = absolute(row[k]) * sizes[k] > absolute(pivot[k]) * sizes[i]
            swaps[k * n + i] = where(swap, 1.0, 0.0)
            if any_lane(swap):
                sizes[k], sizes[i] = (
                    where(swap, sizes[i], sizes[k]),
                    where(swap, sizes[k], sizes[i]),
                )
                for j in range(k, n):
                    pivot[j], row[j] = where(swap, row[j], pivot[j]), where(swap, pivot[j], row[j])
        pivot[k] = 1.0 / pivot[k]
        for i in range(k + 1, n):
            row = a + i * n
            needed = row[k] != 0.0
            row[k] = where(needed, -row[k] * pivot[k], 0.0)
            for j in range(k + 1, n if any_lane(needed) else 0):
                row[j] = where(needed, fma(row[k], pivot[j], row[j]), row[j])


@kernel
def solve(a: Rows, swaps: Rows, n: int, b: Rows) -> None:
    """Replace b by the solution, given what `factorise` left."""
    for k in range(n):
        first = b[k]
        for i in range(k + 1, n):
            swap = swaps[k * n + i] != 0.0
            first, b[i] = where(swap, b[i], first), where(swap, first, b[i])
        b[k] = first
        for i in range(k + 1, n):
            b[i] = fma(a[i * n + k], first, b[i])
    for k in range(n - 1, -1, -1):
        total = b[k]
        for j in range(k + 1, n):
            total = fma(-a[k * n + j], b[j], total)
        b[k] = total * a[k * n + k]
