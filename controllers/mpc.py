"""Linear model predictive control within the loop's saturation."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.analysis.linearisation import linearize
from neurocontrol.controllers.horizon import Horizon
from neurocontrol.ir.derivatives import gradient
from neurocontrol.ir.prepare import prepare
from neurocontrol.model.components.external import Law, PythonLaw
from neurocontrol.model.components.measured import Measured
from neurocontrol.model.components.plant import Plant, input_symbols, open_loop
from neurocontrol.model.components.ports import input_count, output_name
from neurocontrol.model.stimuli.ornstein_uhlenbeck import at_means
from neurocontrol.model.system import outline_of
from neurocontrol.model.values.immutable import numbers
from neurocontrol.model.values.parameters import parameter
from neurocontrol.numerics.newton import Linearisation, newton
from neurocontrol.symbolic.tracing import symbol

_Point = tuple[float, ...] | tuple[tuple[str, float], ...] | None
_NEWTON_STEPS = 20


class MPC(PythonLaw):
    """At each sample, minimises Σe² + effort·Σ(u − u*)² over the next ``horizon`` samples.

    It predicts with the nominal model, linearised at an operating point and with the input held
    between samples. The inputs stay within the loop's saturation, and the first is applied. The
    reference is taken to stay where it is, and the loop's delay is not allowed for. It runs in
    Python, as `External` does, so the loop needs a ``sample_period``.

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
        prepare(outline_of(plant), "MPC's model")
        try:
            _linearised(at_means(plant), self._point)
        except ValueError as error:
            raise ValueError(f"MPC needs a linear model of the plant. {error}") from None

    def new_law(self, period: float) -> Law:
        model: _Linearised | None = None

        def law(t: float, measured: Measured) -> float | Sequence[float]:
            nonlocal model
            # A filter's estimates start at the nominal values, and change the model from then on.
            model = model or _linearised(measured.plant_model, self._point)
            values = tuple(vars(measured.plant_model)[name] for name in model.parameters)
            at, inputs, horizon = _plan(model, values, period, self.horizon, self.effort)
            deviation = measured.plant - at
            z = np.r_[deviation, 1.0, measured.e - horizon.c[: len(at)] @ deviation]
            low, high = np.transpose(measured.saturations) - inputs
            return list(inputs + horizon.best(z, low, high))

        return law


class _Linearised:
    """The rates and the output of a plant, with their slopes, at any values of its parameters."""

    def __init__(self, plant: Plant, at: _Point) -> None:
        given: Any = dict(at) if at and isinstance(at[0], tuple) else at
        self.at, self.is_given = linearize(plant, given).at, at is not None
        self.parameters = [name for name in numbers(plant) if name in vars(plant)]
        self.values, self.inputs = (
            tuple(vars(plant)[k] for k in self.parameters),
            input_count(plant),
        )
        u = input_symbols(plant)
        equations = open_loop(plant, u=u)
        variables = [*equations.rates, *u]
        results = [*equations.rates.values(), equations.signals[output_name(plant)]]
        entries = [entry for each in results for entry in (*gradient(each, variables), each)]
        self._table = equations.values.function(
            [*variables, *map(symbol, self.parameters)], entries
        )

    def operating_point(self, values: tuple[float, ...]) -> tuple[np.ndarray, ...]:
        """Return x*, u*, and the rows [A, B, f(x*, u*)] with the output's below them."""
        n, point = len(self.at), np.r_[self.at, np.zeros(self.inputs)]
        unknowns = np.s_[n : n + self.inputs] if self.is_given else np.s_[:n]

        def linearised(guess: np.ndarray) -> Linearisation:
            point[unknowns] = guess
            table = self._table(*point, *values).reshape(n + 1, -1)
            return table[:n, -1], table[:n, unknowns], 0.0

        if self.is_given or values != self.values:
            # No input may hold the plant, and weights on the rates would change which is nearest.
            point[unknowns] = newton(
                linearised, point[unknowns], _NEWTON_STEPS, lambda a, b: np.linalg.lstsq(a, b)[0]
            )
        return point[:n], point[n:], self._table(*point, *values).reshape(n + 1, -1)


_linearised = functools.lru_cache(64)(_Linearised)


@functools.lru_cache(256)
def _plan(
    model: _Linearised, values: tuple[float, ...], period: float, length: int, effort: float
) -> tuple[np.ndarray, np.ndarray, Horizon]:
    """Return x*, u* and the problem in the state (x − x*, 1, the part of e that x leaves out)."""
    from scipy.linalg import expm

    at, inputs, table = model.operating_point(values)
    n, m = len(at), len(inputs)
    step = expm(period * np.vstack([table[:n], np.zeros((m + 1, n + m + 1))]))[:n]
    motion = np.eye(n + 2)
    motion[:n, :n], motion[:n, n] = step[:, :n], step[:, -1]
    drive, read_out = np.vstack([step[:, n:-1], np.zeros((2, m))]), np.r_[table[n, :n], 0.0, 1.0]
    return at, inputs, Horizon(motion, drive, read_out, effort, length)
