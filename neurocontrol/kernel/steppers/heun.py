"""Heun's method, with white noise in the Stratonovich sense."""

from neurocontrol.kernel.frame import Frame
from neurocontrol.kernel.simd.lanes import Rows, fma, kernel
from neurocontrol.kernel.simd.structs import call
from neurocontrol.kernel.steppers.solver import (
    INNER_NODES,
    FixedStep,
    Stepper,
    combine,
    next_grid_step,
    probe_ends,
    row,
    stage,
)

EULER = row(1.0)


@kernel
def attempt(s: Frame) -> None:
    next_grid_step(s)
    s.now = s.t
    k = s.stages
    call(s.rates, s, s.x, k)
    stage(s, k, s.end, EULER)
    combine(s, k, 0.5 * s.h, (1.0, 1.0), s.work)
    if s.probing:
        probe(s)


@kernel
def probe(s: Frame) -> None:
    probe_ends(s)
    for block in range(s.blocks):
        nodes = s.nodes + 4 * s.probes * block
        for i in range(s.probes):
            rise = nodes[3 * s.probes + i] - nodes[i]
            for node in range(2):
                nodes[(node + 1) * s.probes + i] = fma(rise, INNER_NODES[node], nodes[i])


@kernel
def interpolate(s: Frame, x: Rows, out: Rows) -> None:
    combine(s, s.stages, s.h * s.theta, (0.5, 0.5), out)


class Heun(FixedStep):
    """Heun's method of order 2, with a fixed step: the solver for noise that is not additive.

    Noise is read in the Stratonovich sense, which matters only if the input's gain depends on the
    state. Between steps the path is a straight line.

    Parameters
    ----------
    dt : float
        The step. One that holds an edge or a sampling instant is split there.
    max_steps : int, optional
        A run that needs more steps is refused.

    Examples
    --------
    >>> nc.Heun(0.01)
    Heun(dt=0.01)
    """

    _stepper = Stepper(attempt, interpolate, probe, (0.0, 1.0), lambda theta: (0.5 * theta,) * 2)

    def _settings(self, duration: float, uses_time: bool) -> dict[str, float]:
        return {"step": self.dt, "smooth": 0}
