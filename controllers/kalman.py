"""The extended Kalman filter, as a block around another law."""

import copy
import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn, Self

import sympy
from sympy import Expr, S

from neurocontrol.errors import ModelError, listed, unknown
from neurocontrol.ir.prepare import prepare
from neurocontrol.ir.symbols import TIME, internal
from neurocontrol.model.components.block import call_block, read, traced
from neurocontrol.model.components.controller import Controller, for_states, needs_unit_gain
from neurocontrol.model.components.events import triggers_of
from neurocontrol.model.components.measured import Measured
from neurocontrol.model.components.plant import Plant, has_events, stated_scale
from neurocontrol.model.components.ports import as_input, output_name, output_of
from neurocontrol.model.components.traced_law import commands_of
from neurocontrol.model.stimuli.signals import Signal
from neurocontrol.model.system import outline_of
from neurocontrol.model.values.parameters import parameter
from neurocontrol.symbolic.functions import Absolute, Maximum
from neurocontrol.symbolic.tracing import Traced, exact, expression


class Kalman(Controller):
    """An extended Kalman filter that gives ``law`` estimated states, from the noisy output alone.

        x̂' = f(x̂, u) + K(y − h(x̂)),   K = PHᵀ/R,   P' = FP + PFᵀ + Q − PHᵀHP/R,

    where F and H are the exact Jacobians of the nominal model's rates f and output h. The filter
    runs from t = 0, and starts at the model's initial state. ``run["controller.NAME"]`` holds the
    estimate of each state or parameter, ``gain_NAME`` its entry of K, and ``P_A_B`` the covariance.
    The law's own states and signals are ``law_NAME``.

    Parameters
    ----------
    law : Controller
        It sees the estimates as ``measured.plant``, ``measured.e`` and in ``measured.plant_model``.
    measurement : float
        σ of the output's noise, as in `Noise`. R is σ² times the loop's noise period, or its
        sample period if that is longer.
    process : float or dict
        D of a white current that enters where u does, as in `Noise`; or, by state, D of white noise
        in that state's rate. Q is made of D².
    estimate : list of str, optional
        Parameters of the plant to estimate too.
    uncertainty : float, optional
        The first standard deviation of each estimate, as a share of its size.
    drift : float, optional
        The random walk of each estimated parameter, as a share of its size in a unit of time.

    Examples
    --------
    >>> from neurocontrol.controllers import Diffusive
    >>> from neurocontrol.plants import FitzHughNagumo
    >>> law = Kalman(Diffusive(0), measurement=0.05, process=0.01, estimate=["I"])
    >>> noise, mismatch = nc.Noise(measurement=0.05, period=0.1), nc.Mismatch({"plant.I": 0.6})
    >>> loop = nc.ClosedLoop(FitzHughNagumo(I=0.5), 0, law, noise=noise, mismatch=mismatch)
    >>> print(nc.simulate(loop, 200)["controller.I"][-1].round(1))
    0.6
    """

    _positional = 1
    observer = True

    law: Controller
    measurement: float = parameter(above=0)
    process: float | dict[str, float] = parameter(at_least=0)
    estimate: tuple[str, ...] = ()
    uncertainty: float = parameter(0.2, at_least=0)
    drift: float = parameter(0.0, at_least=0)

    if TYPE_CHECKING:

        def __init__(
            self,
            law: Controller,
            *,
            measurement: float,
            process: float | Mapping[str, float],
            estimate: Iterable[str] = (),
            uncertainty: float = 0.2,
            drift: float = 0.0,
        ) -> None: ...

    def _accept(self, name: str, value: Any) -> Any:
        if name == "law" and not isinstance(value, Controller):
            raise TypeError(
                f"Kalman.law must be a controller, such as Diffusive(0), not {value!r}."
            )
        if name == "estimate":
            return tuple(dict.fromkeys(listed(value, "Kalman.estimate")))
        if name == "process" and not isinstance(value, Mapping):
            return self._fields[name].number(value, "Kalman.process")
        return super()._accept(name, value)

    def _validate(self) -> None:
        if self.law.states and self.law.discrete:
            self._refuse_jumps()
        super()._validate()

    def _refuse_jumps(self) -> NoReturn:
        raise ModelError(
            f"Kalman runs in continuous time, and cannot wrap {type(self.law).__name__}, whose "
            "states jump. Write that law in Python, with External, which Kalman can wrap."
        )

    @property
    def _needs_unit_gain(self) -> bool:  # type: ignore[override]
        return needs_unit_gain(self.law)

    def _for_states(self, states: Sequence[str]) -> Self:
        bound = copy.copy(self)
        vars(bound).update(law=for_states(self.law, states), _observed=tuple(states))
        return bound

    @property
    def _names(self) -> list[str]:
        """What is estimated. The plant's states are known once the filter is in a loop."""
        return [*vars(self).get("_observed", ()), *self.estimate]

    @property
    def states(self) -> dict[str, float]:  # type: ignore[override]
        pairs = itertools.combinations_with_replacement(self._names, 2)
        own = [*self._names, *(f"P_{a}_{b}" for a, b in pairs)]
        return dict.fromkeys(own, 0.0) | {f"law_{k}": v for k, v in self.law.states.items()}

    def check(self, plant: Plant, reference: Plant | Signal | float) -> None:
        if has_events(plant):
            raise ValueError(
                f"Kalman cannot take the events of {type(plant).__name__}: its estimate would "
                "reset at other times. Use a law that needs only the output, such as MEC."
            )
        prepare(outline_of(plant), "Kalman's model")
        numbers = {k: v for k, v in vars(plant).items() if isinstance(v, float)}
        for name in self.estimate:
            if name not in numbers:
                raise unknown(name, numbers, "Kalman.estimate: the plant has no constant parameter")
            if numbers[name] == 0:
                raise ValueError(
                    f"Kalman.estimate: {name} is 0 in the model, so a share of it is no "
                    "uncertainty. Give the loop a model with a guess of the right size."
                )
        for name in self.process if isinstance(self.process, Mapping) else ():
            if name not in plant.states:
                raise unknown(name, plant.states, "Kalman.process: the plant has no state")
        count = len(self._names)
        if len(self.states) < count * (count + 3) // 2 + len(self.law.states):
            raise ValueError(
                "Two of Kalman's states would have one name: rename the plant's states."
            )
        self.law.check(plant, reference)

    def _split(self, z: Sequence[float]) -> tuple[list[Expr], sympy.Matrix, tuple[float, ...]]:
        """Return the estimates, their covariance, and the law's own states."""
        n = len(self._names)
        covariance, entries = sympy.zeros(n), iter(z[n:])
        for i, j in itertools.combinations_with_replacement(range(n), 2):
            covariance[i, j] = covariance[j, i] = expression(next(entries))
        return list(map(expression, z[:n])), covariance, tuple(entries)

    def _model(self, estimates: Sequence[Expr], measured: Measured) -> tuple[Plant, list[Expr]]:
        """Return the model with the estimated parameters, and the estimated states."""
        model, count = copy.copy(measured.plant_model), len(measured.plant)
        vars(model).update(zip(self.estimate, traced(estimates[count:]), strict=True))
        return model, list(estimates[:count])

    def _believed(self, estimates: Sequence[Expr], measured: Measured) -> Measured:
        model, x = self._model(estimates, measured)
        output: Any = Traced(output_of(model, x))
        e = measured.e + (output - measured.output)
        return dataclasses.replace(measured, e=e, output=output, plant=traced(x), plant_model=model)

    def _gain(self, z: Sequence[float], measured: Measured) -> tuple[sympy.Matrix, Expr, Expr]:
        """Return PHᵀ, R and the innovation."""
        if measured.period is None:
            raise ModelError(
                "The filter needs to know for how long a measurement is held. Give the loop "
                "nc.Noise(measurement=..., period=...), or a sample_period."
            )
        estimates, covariance, _ = self._split(z)
        output = output_of(*self._model(estimates, measured))
        density = expression(self.measurement**2 * measured.period)
        slopes = sympy.Matrix([output.diff(each) for each in estimates])
        return covariance * slopes, density, expression(measured.output) - output

    def start(self, measured: Measured) -> Sequence[float]:
        model = measured.plant_model
        initial: Any = model.initial  # by name, in a model whose numbers are symbols
        first = [*map(expression, [*initial.values(), *(vars(model)[k] for k in self.estimate)])]
        sizes = dict(zip(self._names, map(Absolute, first), strict=True))
        if (output := output_name(model)) in sizes:  # it may well start at 0
            least = exact(scale) if (scale := _scale_of(model)) else expression(self.measurement)
            sizes[output] = Maximum(sizes[output], least)
        share = expression(self.uncertainty)
        pairs = itertools.combinations_with_replacement(self._names, 2)
        spreads = [(share * sizes[a]) ** 2 if a == b else S.Zero for a, b in pairs]
        own = (
            call_block(self.law, "start", self._believed(first, measured))
            if self.law.states
            else []
        )
        return traced([*first, *spreads, *own])

    def output(self, t: float, z: Sequence[float], measured: Measured) -> Any:
        estimates, _, own = self._split(z)
        arguments = t, own, self._believed(estimates, measured)
        if triggers_of(self.law, "", *arguments):
            self._refuse_jumps()
        commands = traced(read(self.law, "output", arguments, commands_of))
        return commands if len(commands) > 1 else commands[0]

    def dynamics(self, t: float, z: Sequence[float], measured: Measured, u: Any) -> Sequence[float]:
        estimates, covariance, own = self._split(z)
        model, x = self._model(estimates, measured)
        applied = [expression(each) for each in (u if isinstance(u, tuple) else (u,))]
        # The input depends on the estimates too, but is known, and so is no part of the Jacobian.
        inputs = [internal(f"kalman.u.{i}") for i in range(len(applied))]
        rates = call_block(model, "dynamics", Traced(TIME), traced(x), as_input(model, inputs))
        field = sympy.Matrix([*rates, *[S.Zero] * len(self.estimate)])
        known = dict(zip(inputs, applied, strict=True))
        spread = field.jacobian(estimates).xreplace(known) * covariance
        noise = self._noise(field.diff(inputs[0]).xreplace(known), measured)
        cross, density, innovation = self._gain(z, measured)
        change = spread + spread.T + noise - cross * cross.T / density
        pairs = itertools.combinations_with_replacement(range(len(estimates)), 2)
        filtered = [
            *(field.xreplace(known) + cross * innovation / density),
            *(change[p] for p in pairs),
        ]
        if not own:
            return traced(filtered)
        inner = call_block(self.law, "dynamics", t, own, self._believed(estimates, measured), u)
        running = S.One if self.law.observer else expression(measured.on)
        return traced([*filtered, *(running * rate for rate in inner)])

    def _noise(self, by_input: sympy.Matrix, measured: Measured) -> sympy.Matrix:
        """Return Q."""
        levels = {k: self.drift * vars(measured.plant_model)[k] for k in self.estimate}
        levels |= self.process if isinstance(self.process, Mapping) else {}
        own = sympy.diag(*(expression(levels.get(name, 0)) ** 2 for name in self._names))
        if isinstance(self.process, Mapping):
            return own
        return own + expression(self.process) ** 2 * by_input * by_input.T

    def signals(self, t: float, z: Sequence[float], measured: Measured) -> Mapping[str, float]:
        estimates, _, own = self._split(z)
        cross, density, _ = self._gain(z, measured)
        gains = zip(self._names, traced(list(cross / density)), strict=True)
        inner = self.law.signals(t, own, self._believed(estimates, measured))
        return {f"gain_{k}": v for k, v in gains} | {f"law_{k}": v for k, v in inner.items()}


def _scale_of(model: Plant) -> float | None:
    scale = stated_scale(model)
    return scale if isinstance(scale, float | int) else None
