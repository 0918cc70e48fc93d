"""The variational equation δ' = J·δ, as further states of a model."""

import dataclasses
from collections.abc import Callable, Sequence

import sympy
from sympy import Expr, Symbol

from neurocontrol.ir.model import Model, Tangents
from neurocontrol.ir.symbols import internal
from neurocontrol.symbolic.functions import Kept

Matrix = Sequence[Sequence[Expr]]


def tangent(vector: int, component: int) -> Symbol:
    """Return the state that is one component of a tangent vector."""
    return internal(f"tangent.{vector}.{component}")


def in_units(matrix: Matrix, units: Sequence[Expr]) -> Matrix:
    """Return J, or several side by side, for vectors whose components have units of their own."""
    return [
        [Kept(entry * units[k % len(units)] / unit) for k, entry in enumerate(row)]
        for row, unit in zip(matrix, units, strict=True)
    ]


def with_tangents(
    model: Model,
    matrix: Matrix,
    follows: Sequence[Symbol],
    units: Sequence[Expr],
    starts: Matrix,
    read: Callable[[Sequence[Symbol]], Sequence[Expr]] = tuple,
) -> Model:
    """Add a tangent vector for each row of ``starts``; see `Tangents` for the other arguments.

    The ``matrix`` multiplies what is ``read`` of a vector, which may include its past.
    """
    rates, initial, scaled = dict(model.rates), dict(model.initial), in_units(matrix, units)
    vectors = tuple(tuple(tangent(j, i) for i in range(len(units))) for j in range(len(starts)))
    for vector, start in zip(vectors, starts, strict=True):
        values = read(vector)
        for component, row, first in zip(vector, scaled, start, strict=True):
            rates[component] = sympy.Add(*(a * b for a, b in zip(row, values, strict=True)))
            initial[component] = first
    tangents = Tangents(tuple(follows), tuple(units), vectors)
    return dataclasses.replace(model, rates=rates, initial=initial, tangents=tangents)
