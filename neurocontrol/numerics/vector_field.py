"""A model's vector field with its exact derivatives, and its equilibria."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import sympy
from sympy import Symbol

from neurocontrol.ir.derivatives import gradient, jacobian
from neurocontrol.ir.model import Model
from neurocontrol.ir.passes.switch_on import initial_state
from neurocontrol.ir.symbols import INPUT, TIME
from neurocontrol.numerics.conservation_laws import with_conservation_laws
from neurocontrol.numerics.newton import equilibrated_step
from neurocontrol.numerics.scaling import completed, largest
from neurocontrol.symbolic import kinks
from neurocontrol.symbolic.evaluation import magnitude
from neurocontrol.symbolic.tracing import symbol

_DISTANCES = 10.0 ** np.arange(-24, 24, 0.25)  # wide enough for a state in any units
_BENT = 0.5  # a rate that is this far off its tangent, relative to its terms, is not linear there
_ITERATIONS, _CLAMPED = 80, 5  # of Newton's method, and the first ones that hold the output still
_SETTLED, _RESIDUAL = 1e-7, 1e-11  # the last step and the rates at an equilibrium, both scaled
_DISTINCT = 1e-5  # of the states' sizes: equilibria that lie closer are one
_STRIDE = 10  # the longest step of Newton's method, in distances over which the rates bend
# Shares of a state's size that may be all that Newton's method left of 0. The second spares a gate
# that is truly tiny.
_REMNANTS = 1e-9, 1e-100
_SINGULAR = 1e-9  # a singular value of the Jacobian, with its states and rates scaled to 1
_ROUND_OFF = 1e-14  # of a rate's terms


class VectorField:
    """f(x, value) of an autonomous model, and its Jacobian [∂f/∂x, ∂f/∂value].

    The ``value`` is the input or a parameter, and ``scale`` is the size of the signal ``output``,
    if that is known. When ``conserving``, the rows of ``conserved`` weigh the states into sums that
    never change. Each is drawn to its initial value, so that equilibria and cycles are isolated.
    """

    def __init__(
        self,
        model: Model,
        output: str,
        value: Symbol = INPUT,
        scale: float | None = None,
        *,
        conserving: bool = False,
    ) -> None:
        self.value, self.output_name, self.size = value, output, len(model.rates)
        self.initial, self._scale = initial_state(model), scale
        self._output = sympy.sympify(model.signals[output])
        self._numbers = model.values.updated({INPUT.name: 0.0})
        self._variables, self.conserved = [*model.rates, value], np.zeros((0, self.size))
        self._signals = {
            name: formula
            for name, formula in model.signals.items()
            if symbol(name) not in model.rates and not formula.has(TIME)
        }
        self._resets = [each for each in model.triggers if each.changes]
        self._take(model)
        if conserving:
            slopes = self.jacobian(self.initial, self._numbers.values[value.name])[:, :-1]
            free = None if value == INPUT else value
            model, self.conserved = with_conservation_laws(model, self._numbers, free, slopes)
        if len(self.conserved):
            self._take(model)

    def _take(self, model: Model) -> None:
        self.model, self._formulas = model, list(model.rates.values())
        self._derivatives = jacobian(self._formulas, self._variables)
        self._rates = self._numbers.function(self._variables, self._formulas)
        self._slopes = self._numbers.function(self._variables, self._derivatives)

    def __call__(self, x: Sequence[float] | np.ndarray, value: float = 0.0) -> np.ndarray:
        return self._rates(*x, value)

    def jacobian(self, x: Sequence[float] | np.ndarray, value: float = 0.0) -> np.ndarray:
        """Return (rate, state or value, ...)."""
        slopes = self._slopes(*x, value)
        return slopes.reshape(self.size, self.size + 1, *slopes.shape[1:])

    def output(self, x: np.ndarray, value: float | np.ndarray = 0.0) -> np.ndarray:
        """Return the output, and then its derivative by each state."""
        return self._output_and_slopes(*x, value)

    @functools.cached_property
    def _output_and_slopes(self) -> Callable[..., np.ndarray]:
        slopes = gradient(self._output, self._variables[:-1])
        return self._numbers.function(self._variables, [self._output, *slopes])

    def signals(self, x: np.ndarray, value: float | np.ndarray = 0.0) -> dict[str, np.ndarray]:
        """Return those of the model's further signals that do not vary in time."""
        return {
            name: self._numbers.function(self._variables, [formula])(*x, value)[0]
            for name, formula in self._signals.items()
        }

    @functools.cached_property
    def _terms(self) -> Callable[..., np.ndarray]:
        return self._numbers.function(self._variables, list(map(magnitude, self._formulas)))

    @functools.cached_property
    def _slope_terms(self) -> Callable[..., np.ndarray]:
        return self._numbers.function(self._variables, list(map(magnitude, self._derivatives)))

    def jacobian_terms(self, x: np.ndarray, value: float = 0.0) -> np.ndarray:
        """Return (rate, state): the size that each derivative would have if nothing cancelled."""
        terms = self._slope_terms(*x, value).reshape(self.size, -1)
        if not np.isfinite(terms).all():  # the factors of a steep sigmoid overflow one by one
            terms = np.where(np.isfinite(terms), terms, np.abs(self.jacobian(x, value)))
        return terms[:, :-1]

    def sizes(self, x: np.ndarray, value: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return each state's size near x, and the furthest from x that a rate begins to bend.

        Both come from the equations, and so hold in any units. The second is 0 for a state that
        enters linearly. Such a state's size is the change that rivals the other terms of a rate.
        """
        terms, slopes = self._terms(*x, value), np.nan_to_num(self.jacobian(x, value)[:, :-1])
        terms = np.where(np.isfinite(terms), terms, np.abs(self(x, value)))
        steps = np.multiply.outer([-1, 1], _DISTANCES)
        moved = x[:, None, None, None] + np.multiply.outer(np.eye(self.size), steps)
        with np.errstate(all="ignore"):
            linear = np.multiply.outer(slopes, steps)  # (rate, state, side, distance)
            off = np.abs((self(moved, value).T - self(x, value)).T - linear)
            scale = (np.abs(linear).T + terms).T
            bends = np.where((off > _BENT * scale) & (scale > 0), _DISTANCES, np.inf).min(axis=3)
            rivals = np.where((terms > 0) & (slopes.T != 0), terms / np.abs(slopes.T), np.inf)
        # A bend at no distance is a corner at x itself, which has no size.
        bends[bends == _DISTANCES[0]] = np.inf
        nearest, furthest = bends.min(axis=(0, 2)), np.nan_to_num(bends, posinf=0).max(axis=(0, 2))
        natural = np.where(furthest > 0, nearest, np.nan_to_num(rivals.min(axis=1), posinf=0))
        rate = np.abs(np.linalg.eigvals(slopes)).max() or 1.0
        return completed(np.maximum(np.abs(x), natural), np.abs(slopes), rate), furthest

    def equilibria(self, value: float = 0.0) -> list[np.ndarray]:
        """Return those that Newton's method finds from many outputs, nearest the start first."""
        start = self.initial
        sizes, bends = self.sizes(start, value)
        states = self._variables[:-1]
        clamped = [i for i, state in enumerate(states) if i == 0 or self._output.has(state)]
        ends = [self._from_clamp(i, value, sizes, bends) for i in clamped]
        x, scale = map(np.vstack, zip(*ends, strict=True))
        found: list[np.ndarray] = []
        for i in np.linalg.norm((x - start) / scale.max(axis=0, initial=0), axis=1).argsort():
            if all(np.abs((x[i] - other) / scale[i]).max() > _DISTINCT for other in found):
                found.append(self._without_remnants(x[i], value, sizes))
        return found

    def _from_clamp(
        self, index: int, value: float, sizes: np.ndarray, bends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return where Newton's method settles from many values of one state, and the scales."""
        widest = np.maximum(sizes, 2 * bends)
        if self._output == self._variables[index]:
            widest[index] = max(widest[index], self._scale or 0.0)
        close = np.geomspace(sizes[index] / 10, widest[index], 20)
        offsets = np.r_[widest[index] * np.sinh(np.linspace(-3, 3, 121)) / 2, close, -close]
        x = np.tile(self.initial, (len(offsets), 1))
        x[:, index] += offsets
        stride, every = np.where(bends > 0, _STRIDE * widest, np.inf), np.arange(self.size)
        with np.errstate(all="ignore"):
            for iteration in range(_ITERATIONS):
                # First settle the other states at each value, as a voltage clamp would.
                free = np.delete(every, index) if iteration < _CLAMPED else every
                scale = np.maximum(sizes, np.abs(x))
                slopes = np.moveaxis(self.jacobian(x.T, value)[:, :-1], -1, 0) * scale[:, None]
                rates = self(x.T, value).T
                step = (
                    equilibrated_step(slopes[:, free[:, None], free], rates[:, free])
                    * scale[:, free]
                )
                x[:, free] -= np.clip(step, -stride[free], stride[free])
            settled = np.all(np.abs(step) <= _SETTLED * scale, axis=1)
            settled &= np.all(np.abs(rates) <= _RESIDUAL * np.abs(slopes).sum(axis=2), axis=1)
        return x[settled], scale[settled]

    def firing(self, x: np.ndarray, value: float | np.ndarray = 0.0) -> np.ndarray:
        """Name an event that changes the state at or right beside each x, or else give ""."""
        names = np.full(np.shape(x)[1:], "", dtype=object)
        conditions = [each.condition for each in self._resets]
        if not conditions:
            return names
        holds = self._numbers.function(self._variables, conditions)
        for way in [np.zeros(self.size), *kinks.directions(self.size)]:
            near = x + (kinks.touching(x).T * way).T
            for each, found in zip(self._resets, holds(*near, value), strict=True):
                names = np.where(found != 0, each.name, names)
        return names

    def is_degenerate(self, x: np.ndarray) -> bool:
        """Tell whether the Jacobian is singular, as where equilibria form a line."""
        slopes = np.nan_to_num(self.jacobian(x)[:, :-1]) * self.sizes(x)[0]
        terms = largest(self.jacobian_terms(x) * self.sizes(x)[0], axis=-1)
        return bool(np.linalg.svd(slopes / terms, compute_uv=False)[-1] < _SINGULAR)

    def _without_remnants(self, x: np.ndarray, value: float, sizes: np.ndarray) -> np.ndarray:
        """Put 0 for states that only tend to it, lest what is left be taken for their size."""
        allowed = np.fmax(np.abs(self(x, value)), _ROUND_OFF * self._terms(*x, value))
        for share in _REMNANTS:
            exact = np.where(np.abs(x) < share * sizes, 0.0, x)
            if (np.abs(self(exact, value)) <= allowed).all():
                return exact
        return x

    @functools.cached_property
    def _sided(self) -> list[Callable[[kinks.Values], np.ndarray]]:
        states = self._variables[:-1]
        rates = [kinks.sided(rate, states) for rate in self._formulas]
        slopes = [kinks.sided(slope, states) for slope in jacobian(self._formulas, states)]
        tests = kinks.comparisons([*rates, *slopes])
        return [kinks.evaluator(self._numbers, each) for each in (tests, slopes, rates)]

    def sides(
        self, x: np.ndarray, value: float = 0.0, sizes: np.ndarray | None = None
    ) -> tuple[list[np.ndarray], bool]:
        """Return ∂f/∂x on each side of any kink at x, and whether f is continuous there."""
        tests, slopes, rates = self._sided
        sizes = self.sizes(x, value)[0] if sizes is None else sizes
        values = dict(zip(self._variables, np.append(x, value), strict=True))
        offsets = kinks.directions(self.size) * kinks.TOUCHING * np.maximum(sizes, np.abs(x))
        around = [dict(zip(self._variables, row, strict=False)) for row in offsets]
        beside = [kinks.nudged(values, each) for each in around]
        own = self.jacobian(x, value)[:, :-1]
        together = kinks.nudged(values, dict(zip(self._variables, offsets.T, strict=False)))
        if (tests(together).T == tests(values)).all():
            return [own], True
        continuous = not kinks.broken(rates, values, around, bounded=True).any()
        if not kinks.broken(slopes, values, around).any():
            return [own], continuous
        matrices = np.unique([slopes(each) for each in beside], axis=0)
        return list(matrices.reshape(-1, self.size, self.size)), continuous
