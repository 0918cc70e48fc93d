"""Linear model predictive control within the loop's saturation."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.design.python_control import linearize
from neurocontrol.model.controller import Measured
from neurocontrol.model.external import Law, PythonLaw
from neurocontrol.model.parameters import parameter
from neurocontrol.model.plant import Plant, wire_plant
from neurocontrol.model.ports import input_count
from neurocontrol.model.substitution import Numbers
from neurocontrol.model.wandering import at_means
from neurocontrol.symbolic.tracing import symbol

_Point = tuple[float, ...] | tuple[tuple[str, float], ...] | None
_NEWTON_STEPS = 20


class MPC(PythonLaw):
    """At each sample, minimises Σe² + effort·Σ(u − u*)² over the next ``horizon`` samples.

    It predicts with the nominal model, linearised at an operating point and with the input held
    between samples. The inputs stay within the loop's saturation, and the first is applied. The
    reference is taken to stay where it is, and any delay is not allowed for. It runs in Python, as
    `External` does, so the loop needs a ``sample_period``.

    Parameters
    ----------
    horizon : int
        How many samples it looks ahead.
    at : sequence or dict, optional
        The operating point, by default the model's equilibrium. u* is the input that comes nearest
        to holding the plant there.
    effort : float, optional
        The price of the input.

    Examples
    --------
    >>> from neurocontrol.plants import FitzHughNagumo
    >>> neuron = FitzHughNagumo()
    >>> rest = nc.linearize(neuron).at[0]
    >>> loop = nc.ClosedLoop(neuron, rest, MPC(10), saturation=(-0.2, 0.2), sample_period=0.5)
    >>> nc.simulate(loop, 200).metrics.converged
    True
    """

    _positional = 1

    horizon: int = parameter(at_least=1, at_most=1000)
    at: tuple[float, ...] | dict[str, float] | None = None
    effort: float = parameter(0.1, at_least=0)

    if TYPE_CHECKING:

        def __init__(
            self,
            horizon: int,
            *,
            at: ArrayLike | Mapping[str, float] | None = None,
            effort: float = 0.1,
        ) -> None: ...

    def _accept(self, name: str, value: Any) -> Any:
        if name == "at" and hasattr(value, "to_dict") and isinstance(value.index[0], str):
            value = value.to_dict()
        elif name == "at" and not isinstance(value, Mapping | None):
            value = tuple(np.ravel(value).tolist())
        return super()._accept(name, value)

    @property
    def _point(self) -> _Point:
        return tuple(self.at.items()) if isinstance(self.at, Mapping) else self.at

    def check(self, plant: Plant, reference: object) -> None:
        try:
            _linear_model(plant, self._point)
        except ValueError as error:
            raise ValueError(f"MPC needs a linear model of the plant. {error}") from None

    def new_law(self, period: float) -> Law:
        plans: list[_Plan] = []

        def law(t: float, measured: Measured) -> float | Sequence[float]:
            if not plans:
                plans.append(
                    _plan(measured.plant_model, self._point, period, self.horizon, self.effort)
                )
            return plans[0].first_inputs(measured)

        return law


@functools.lru_cache(64)
def _linear_model(plant: Plant, at: _Point) -> tuple[np.ndarray, ...]:
    """Return x*, u*, C, and [A, B, f(x*, u*)]."""
    plant = at_means(plant)
    given: Any = dict(at) if at and isinstance(at[0], tuple) else at
    linear = linearize(plant, given)
    u = [symbol(f"@u{i}") for i in range(input_count(plant))]
    rates = wire_plant(plant, u=u).rates
    rows = [[*map(rate.diff, [*rates, *u]), rate] for rate in rates.values()]
    function = Numbers(plant).function([*rates, *u], [entry for row in rows for entry in row])
    inputs = np.zeros(len(u))
    for _ in range(0 if at is None else _NEWTON_STEPS):
        table = function(*linear.at, *inputs).reshape(len(rates), -1)
        inputs = inputs - np.linalg.lstsq(table[:, len(rates) : -1], table[:, -1])[0]
    return linear.at, inputs, linear.C[0], function(*linear.at, *inputs).reshape(len(rates), -1)


@dataclass(frozen=True)
class _Plan:
    """The cost as |matrix·v + e + free·(x − x*, 1)|², with v the inputs' departures from u*."""

    at: np.ndarray
    inputs: np.ndarray
    matrix: np.ndarray
    inverse: np.ndarray
    free: np.ndarray

    def first_inputs(self, measured: Measured) -> list[float]:
        from scipy.optimize import lsq_linear

        horizon, count = len(self.free), len(self.inputs)
        aim = np.zeros(len(self.matrix))
        aim[:horizon] = -measured.e - self.free @ np.append(measured.plant - self.at, 1.0)
        low, high = np.tile(np.transpose(measured.saturations) - self.inputs, horizon)
        best = self.inverse @ aim
        if np.any((best < low) | (best > high)):
            # The solver's tolerances are absolute, so it gets a problem of size 1.
            moves, size = low < high, np.abs(aim).max() or 1.0
            best, units = (
                low.copy(),
                size / np.abs(self.matrix[:, moves]).max(axis=0, initial=1e-300),
            )
            aim = aim - self.matrix[:, ~moves] @ low[~moves]
            if moves.any():
                scaled, bounds = (
                    self.matrix[:, moves] * units / size,
                    (low[moves] / units, high[moves] / units),
                )
                best[moves] = (
                    units
                    * lsq_linear(
                        scaled, aim / size, bounds, "bvls", tol=1e-13, max_iter=20 * len(low)
                    ).x
                )
        return list(self.inputs + best[:count])


@functools.lru_cache(256)
def _plan(plant: Plant, at: _Point, period: float, horizon: int, effort: float) -> _Plan:
    from scipy.linalg import expm

    point, inputs, read_out, table = _linear_model(plant, at)
    n, m = len(point), len(inputs)
    step = expm(period * np.vstack([table, np.zeros((m + 1, n + m + 1))]))[:n]
    # Row by row: the change of the state by its start, by each sample's inputs, and by the drift.
    state, rows = np.eye(n, n + horizon * m + 1), []
    for k in range(horizon):
        state = step[:, :n] @ state
        state[:, n + k * m : n + (k + 1) * m] += step[:, n:-1]
        state[:, -1] += step[:, -1]
        rows.append(read_out @ (state - np.eye(*state.shape)))
    errors = np.array(rows)
    matrix = np.vstack([errors[:, n:-1], np.sqrt(effort) * np.eye(horizon * m)])
    return _Plan(point, inputs, matrix, np.linalg.pinv(matrix), np.delete(errors, np.s_[n:-1], 1))
