"""The classical Runge–Kutta method."""

from typing import Any

from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.simd.lanes import Rows, fma, kernel
from neurocontrol.kernel.steppers.solver import (
    INNER_NODES,
    FixedStep,
    Stepper,
    combine,
    first_slope,
    keep_last_stage,
    next_grid_step,
    probe_nodes,
    row,
    stage,
)


def dense_weights(theta: Any) -> tuple[Any, ...]:
    """Return the weights of the slopes in the cubic that matches both ends and their slopes."""
    rest = 1.0 - theta
    sixth = theta * theta * (0.5 - theta * (1 / 3))
    return sixth + theta * rest * rest, 2.0 * sixth, 2.0 * sixth, sixth, -theta * theta * rest


_INNER_WEIGHTS = tuple(row(*dense_weights(theta)) for theta in INNER_NODES)
A2, A3, A4, B = row(0.5), row(0.0, 0.5), row(0.0, 0.0, 1.0), row(1 / 6, 1 / 3, 1 / 3, 1 / 6)
_dense_weights = kernel(dense_weights)


@kernel
def attempt(s: Frame) -> None:
    next_grid_step(s)
    k = s.stages
    first_slope(s, k)
    middle = fma(s.h, 0.5, s.t)
    stage(s, k, middle, A2)
    stage(s, k, middle, A3)
    stage(s, k, s.end, A4)
    stage(s, k, s.end, B)
    keep_last_stage(s, k)
    if s.probing:
        probe_nodes(s, k, _INNER_WEIGHTS)


@kernel
def probe(s: Frame) -> None:
    probe_nodes(s, s.stages, _INNER_WEIGHTS)


@kernel
def interpolate(s: Frame, x: Rows, out: Rows) -> None:
    combine(s, s.stages, s.h, _dense_weights(s.theta), out)


class RK4(FixedStep):
    """The classical Runge–Kutta method of order 4, with a fixed step.

    It is the default under additive white noise, and serves to repeat a paper's computation.
    It has no error control: halve the step to check.

    Parameters
    ----------
    dt : float
        The step. One that holds an edge or a sampling instant is split there.
    max_steps : int, optional
        A run that needs more steps is refused.

    Examples
    --------
    >>> nc.RK4(0.01)
    RK4(dt=0.01)
    """

    _stepper = Stepper(attempt, interpolate, probe, (0.0, 0.5, 0.5, 1.0, 1.0), dense_weights)
