"""The continuous QR method, for the Lyapunov exponents of a stiff motion.

A tangent vector that shrinks fast needs short steps from any solver. Here the vectors stay
orthonormal, and only turn, so an implicit solver can take long steps; the growth of each is a
further state. A damping term keeps them orthonormal (Christiansen and Rugh, "Computing Lyapunov
spectra with continuous Gram–Schmidt orthonormalization").
"""

import dataclasses
from collections.abc import Iterable

import sympy
from sympy import Expr, Symbol

from neurocontrol.ir.model import Model
from neurocontrol.ir.passes.tangents import Matrix
from neurocontrol.ir.symbols import internal
from neurocontrol.symbolic import functions as fn


def _growth(vector: int) -> Symbol:
    """Return the state that is the logarithm of how much a vector would have grown."""
    return internal(f"tangent.growth.{vector}")


def _dot(a: Iterable[Expr], b: Iterable[Expr]) -> Expr:
    return fn.Kept(sympy.Add(*(x * y for x, y in zip(a, b, strict=True))))


def with_continuous_qr(model: Model, matrix: Matrix) -> Model:
    """Keep the tangent vectors of δ' = matrix·δ orthonormal, and record the growth of each."""
    assert model.tangents is not None
    vectors = model.tangents.vectors
    entries = [entry for row in matrix for entry in row]
    # It must exceed every rate of contraction, as twice the Frobenius norm does.
    damping = fn.Frozen(2 * sympy.sqrt(_dot(entries, entries)))
    images = [[_dot(row, q) for row in matrix] for q in vectors]
    rates = {}
    for j, q in enumerate(vectors):
        rates[_growth(j)] = _dot(q, images[j])
        shares = [
            fn.Kept(_dot(p, images[j]) + _dot(q, images[i]) + 2 * damping * _dot(p, q))
            for i, p in enumerate(vectors[:j])
        ]
        shares.append(fn.Kept(rates[_growth(j)] + damping * (_dot(q, q) - 1)))
        for k, component in enumerate(q):
            rates[component] = images[j][k] - _dot(shares, (p[k] for p in vectors[: j + 1]))
    sums = list(map(_growth, range(len(vectors))))
    return dataclasses.replace(
        model,
        rates=model.rates | rates,
        initial=model.initial | dict.fromkeys(sums, sympy.S.Zero),
        signals={x.name: x for x in sums},
        tangents=None,
    )
