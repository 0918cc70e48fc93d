"""The default solver: Tsit5 with stiffness detection, and tolerances that follow the states."""

import math
from typing import TYPE_CHECKING

from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.reductions import widest_row
from neurocontrol.kernel.simd.lanes import absolute, fma, kernel, lane_max, larger, smaller, where
from neurocontrol.kernel.simd.structs import call
from neurocontrol.kernel.steppers.adaptive import (
    ABSCISSAE,
    FLOOR_SHARE,
    Adaptive,
    attempt,
    dense_weights,
    interpolate,
    probe,
)
from neurocontrol.kernel.steppers.solver import Stepper, spare
from neurocontrol.kernel.steppers.stiffness_detection import (
    FIRST_WAIT,
    GOLDEN,
    WORTH_COMPILING,
    detect_stiffness,
)
from neurocontrol.model.values.parameters import parameter

_UNBORN = 1e-300  # the absolute tolerance of a state that has only ever been 0
_NUDGE = 2.0**-26  # the relative change of the states that shows how much the rates respond
_ROUND_OFF = 2.0**-46  # 64 ulp


@kernel
def retune(s: Frame) -> None:
    s.now = s.t
    call(s.rates, s, s.x, s.stages)
    if s.scaled:
        _raise_floors(s)
        _estimate_round_off(s)
    detect_stiffness(s)


@kernel
def _raise_floors(s: Frame) -> None:
    """Follow the largest size that each state has had; in a network, in any node."""
    for i in range(s.size):
        size = smaller(larger(-s.least[i], s.greatest[i]), s.ceilings[i])
        s.floors[i] = larger(s.floors[i], FLOOR_SHARE * s.rtol * size)
    states = s.size // s.blocks
    for i in range(states if s.is_network else 0):
        highest = s.floors[i]
        for block in range(s.blocks):
            highest = larger(highest, s.floors[i + block * states])
        highest = lane_max(highest)
        for block in range(s.blocks):
            s.floors[i + block * states] = highest


@kernel
def _estimate_round_off(s: Frame) -> None:
    """Find how far rounding in the states can move each rate.

    A state such as the integral of an error that is already 0 holds nothing but that rounding.
    Without this allowance the steps would shrink in an attempt to resolve it.
    """
    rates, nudged_rates, nudged = s.stages, s.stages + s.size, spare(s, s.stages)
    for i in range(s.size):
        # Unequal nudges cannot cancel in the difference of two equal states.
        share = 2.0 * ((widest_row(s, i) + 1) * GOLDEN % 1.0) - 1.0
        nudged[i] = fma(s.x[i], _NUDGE * share, s.x[i])
    s.now = s.t * (1 + _NUDGE)
    call(s.rates, s, nudged, nudged_rates)
    for i in range(s.size):
        response = absolute(nudged_rates[i] - rates[i])
        s.round_off[i] = where(response < math.inf, response * (_ROUND_OFF / _NUDGE), 0.0)


class Auto(Adaptive):
    """Tsitouras's Runge–Kutta pair (Tsit5), switching to Rodas5P where stiff: the default solver.

    It is an `Adaptive` whose accuracy does not depend on the model's units. Each state's absolute
    tolerance is ``rtol`` times a hundredth of the largest size that the state has had so far in its
    trial, or of the plant's ``output_scale`` if the state is the output and that is smaller. A
    trial switches to the method of `Stiff` for as long as it is stiff.

    Parameters
    ----------
    rtol : float, optional
        The relative tolerance of each step.
    atol : float, optional
        One absolute tolerance for all states, in place of that rule.
    max_step, max_steps : optional
        As for `Adaptive`.
    order : 5 or 8, optional
        Of the explicit steps. The default is 8 where that is faster: at an ``rtol`` of 1e-12 or
        less, in a system without saturation, samples or held noise.

    Examples
    --------
    >>> nc.Auto(rtol=1e-6)
    Auto(rtol=1e-06, atol=None)
    """

    _stepper = Stepper(attempt, interpolate, probe, ABSCISSAE, dense_weights, retune)

    atol: float | None = parameter(None, above=0)  # type: ignore[assignment]
    order: int | None = None

    _orders = (None, 5, 8)

    if TYPE_CHECKING:

        def __init__(
            self,
            rtol: float = 1e-8,
            atol: float | None = None,
            *,
            max_step: float | None = None,
            max_steps: int = 20_000_000,
            order: int | None = None,
        ) -> None: ...

    def _settings(self, duration: float, uses_time: bool) -> dict[str, float]:
        settings = super()._settings(duration, uses_time)
        settings |= {"next_look": FIRST_WAIT, "wait": FIRST_WAIT, "patience": WORTH_COMPILING}
        return settings | ({"atol": _UNBORN, "scaled": 1.0} if self.atol is None else {})

    def absolute_tolerance(self, size: float) -> float:
        return FLOOR_SHARE * self.rtol * size if self.atol is None else self.atol
