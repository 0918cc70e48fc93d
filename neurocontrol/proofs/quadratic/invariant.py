"""Invariant ellipsoids, which every run ends in although something keeps pushing the errors.

If dV/dt < α(1 − V) then V ends below 1. With V = ξᵀPξ and ξ' = Jξ + w, that is a linear matrix
inequality for each α. It can hold only for an α that the slowest state allows, so the first
ellipsoid is wide. Each further one need only hold within those before it, and can be much tighter.
"""

import math
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr

from neurocontrol.proofs.deadline import Deadline, OutOfTimeError
from neurocontrol.proofs.intervals.arithmetic import quietly
from neurocontrol.proofs.quadratic import programs
from neurocontrol.proofs.quadratic.forms import Ellipsoid
from neurocontrol.proofs.quadratic.inclusion import Inclusion
from neurocontrol.proofs.quadratic.search import none_fits, out_of_time

_STAGES, _GAIN = 40, 0.99  # a further ellipsoid must shrink the bound to this share
_SPARE = (0.002, 0.01, 0.04, 0.15)  # shares of each rate that are left to the proof, tried in turn
_DIGITS, _WIDEST = 10, 1e6


@dataclass(frozen=True)
class Stage:
    """Within the ellipsoids before, dV/dt < ``rate``·(1 − V)."""

    form: Ellipsoid
    rate: Expr
    boxes: int


def shrinking(
    inclusion: Inclusion, error: Expr, shape: Ellipsoid | None, deadline: Deadline
) -> tuple[list[Stage], str]:
    """Return proved ellipsoids that bound the error ever more tightly, or why there is none.

    With a ``shape``, all are multiples of that.
    """
    stages: list[Stage] = []
    bound, tried = math.inf, ""
    while len(stages) < _STAGES:
        try:
            within = [each.form for each in stages]
            stage, tried = _next_stage(inclusion, error, shape, within, bound, deadline)
            if stage is None:
                break
            stages.append(stage)
            bound = float(stage.form.reach(inclusion.gradient(error, [stage.form])).high)
        except OutOfTimeError:
            return stages, deadline.ran_out
    return stages, tried


def _next_stage(
    inclusion: Inclusion,
    error: Expr,
    shape: Ellipsoid | None,
    within: list[Ellipsoid],
    bound: float,
    deadline: Deadline,
) -> tuple[Stage | None, str]:
    samples = inclusion.samples(within)
    start = within[-1] if within else shape
    P = start.floats if start else programs.decaying(samples, deadline)
    if P is None or (not within and programs.margins(P, samples).min() <= 0):
        return None, out_of_time(deadline) if deadline.left < 0 else none_fits(samples)
    output = inclusion.gradient(error, within)
    helping = [*within[:1], *within[1:][-1:]]
    design = _Design(samples, P, output, helping, shape is not None, deadline)
    rate = design.best_rate()
    doubt = out_of_time(deadline) if deadline.left < 0 else none_fits(samples)
    for spare in _SPARE:
        for _ in range(3):
            found = design.solved(rate, spare)
            form = found and _rounded(found[1], shape)
            if not found or not form or form.reach(output).high > _GAIN * bound:
                return None, doubt
            alpha, *betas = (sympy.Rational(f"{max(x, 0):.9g}") for x in (rate, *found[2]))
            top = sum(
                (-beta * each.P for beta, each in zip(betas, helping, strict=True)), alpha * form.P
            )
            # A third of the time at most, so that a thin margin leaves time for a wider one.
            patience = Deadline(deadline.left / (1 if spare == _SPARE[-1] else 3), deadline.seconds)
            proof = inclusion.prove(form.P, sympy.diag(top, sum(betas) - alpha), within, patience)
            if proof:
                return Stage(form, alpha, proof.boxes), ""
            doubt = f"an ellipsoid fitted {len(samples):,} samples, but {out_of_time(patience)}"
            if (
                not proof.fails
                or proof.point is None
                or not design.add(inclusion.at(proof.point[None]))
            ):
                break
    return None, doubt


def _rounded(P: np.ndarray, shape: Ellipsoid | None) -> Ellipsoid | None:
    if shape is None:
        return Ellipsoid.rounded(P, _DIGITS)
    level = shape.floats[0, 0] / P[0, 0]
    return shape.at_level(sympy.Rational(f"{level:.6g}")) if 0 < level < math.inf else None


class _Design:
    """The program for one ellipsoid, in coordinates in which a first guess is the unit ball."""

    @quietly
    def __init__(
        self,
        samples: np.ndarray,
        P: np.ndarray,
        output: np.ndarray,
        helping: list[Ellipsoid],
        keeps_shape: bool,
        deadline: Deadline,
    ) -> None:
        n, self.deadline, self.active = len(P), deadline, {0}
        self.frame = np.linalg.inv(np.linalg.cholesky(P).T)
        turned = self._turned(samples)
        symmetric = turned[:, :, :n] + turned[:, :, :n].swapaxes(1, 2)
        slowest = abs(np.linalg.eigvalsh(symmetric).max()) / 2
        speeds = np.abs(np.linalg.eigvals(turned[:, :, :n]).real)
        self.rates = (
            min(slowest, speeds.min()) / 4 or 1e-9,
            2 * (speeds.max(axis=1) if helping else speeds).min(),
        )
        if not helping:
            self.frame *= np.linalg.norm(turned[:, :, n], axis=1).max() / slowest or 1.0
        self.samples = self._turned(samples)
        self.basis = np.eye(n)[None] if keeps_shape else programs.symmetric_basis(n)
        self.helping = [self.frame.T @ each.floats @ self.frame for each in helping]
        self.output = output @ self.frame / (np.linalg.norm(output @ self.frame) or 1.0)

    def _turned(self, samples: np.ndarray) -> np.ndarray:
        both = np.eye(len(self.frame) + 1)
        both[:-1, :-1] = self.frame
        return np.asarray(np.linalg.inv(self.frame) @ samples @ both)

    def add(self, samples: np.ndarray) -> bool:
        """Take in a sample at which a proof failed, if it is finite."""
        self.active.add(len(self.samples))
        self.samples = np.vstack([self.samples, self._turned(samples)])
        return bool(np.isfinite(samples).all())

    def best_rate(self) -> float:
        """Return the α that gives the least bound."""
        from scipy.optimize import minimize_scalar

        def cost(logarithm: float) -> float:
            found = self.solved(math.exp(logarithm), _SPARE[0])
            return math.log(max(found[0], 1e-300)) if found else 1e3 + logarithm

        ends = np.log([self.rates[0], max(self.rates[1], 2 * self.rates[0])])
        return math.exp(minimize_scalar(cost, bounds=ends, options={"xatol": 0.03}).x)

    def solved(self, rate: float, spare: float) -> tuple[float, np.ndarray, np.ndarray] | None:
        """Return the square of the bound, P, and the weights of the earlier ellipsoids."""
        n, m, k = len(self.frame), len(self.basis), len(self.helping)
        count = 1 + m + k + 1  # the constant, P, the weights and the bound

        def terms(samples: np.ndarray) -> np.ndarray:
            table = np.zeros((len(samples), count, n + 1, n + 1))
            table[:, 1 : 1 + m, :n] = -self.basis @ samples[:, None] / rate
            table = table + table.swapaxes(2, 3)
            table[:, 1 : 1 + m, :n, :n] -= (1 + spare) * self.basis
            pace = np.sqrt(np.abs(samples[:, None, :, :n].diagonal(0, 2, 3)) / rate)
            table[:, 1 : 1 + m, :n, :n] -= (
                spare / 2 * pace[..., None] * self.basis * pace[..., None, :]
            )
            table[:, 0, n, n] = 1 - spare
            for j, earlier in enumerate(self.helping, 1 + m):
                table[:, j, :n, :n], table[:, j, n, n] = (1 - spare) * earlier, -1
            sizes = np.sqrt(
                1 + np.abs(table[:, 1 : 1 + m]).sum(axis=1).diagonal(0, 1, 2) * np.r_[np.ones(n), 0]
            )
            return table / sizes[:, None, :, None] / sizes[:, None, None, :]

        bound, sized = np.zeros((count, n + 1, n + 1)), np.zeros((2, count, n, n))
        bound[0, n, :n] = bound[0, :n, n] = self.output
        bound[1 : 1 + m, :n, :n], bound[-1, n, n] = self.basis, 1
        sized[:, 0] = np.eye(n) * np.reshape([_WIDEST, -1e-3], (2, 1, 1))
        sized[0, 1 : 1 + m], sized[1, 1 : 1 + m] = -self.basis, self.basis
        sized[0] /= _WIDEST
        signs = [np.eye(count)[j].reshape(-1, 1, 1) for j in range(1 + m, 1 + m + k)]
        cost, fixed = np.eye(count - 1)[-1], [bound, *sized, *signs]
        found = programs.least(cost, fixed, terms, self.samples, self.active, self.deadline)
        if found is None:
            return None
        back = np.linalg.inv(self.frame)
        return found[-1], back.T @ np.tensordot(found[:m], self.basis, 1) @ back, rate * found[m:-1]
