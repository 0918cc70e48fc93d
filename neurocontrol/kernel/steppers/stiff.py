"""Rodas5P as a solver: its settings, and the memory that `kernel.steppers.rosenbrock` needs."""

from typing import TYPE_CHECKING

import numpy as np

from neurocontrol.codegen.program import Program, jacobian_source
from neurocontrol.errors import refuse_if_too_large
from neurocontrol.kernel.frame import EQUATION, Frame
from neurocontrol.kernel.simd.cache import compiled, entry_point
from neurocontrol.kernel.simd.memory import aligned_zeros
from neurocontrol.kernel.simd.structs import EVERY_LANE
from neurocontrol.kernel.simd.width import lane_count
from neurocontrol.kernel.steppers import rosenbrock
from neurocontrol.kernel.steppers.adaptive import Adaptive


class Stiff(Adaptive):
    """Rodas5P, an L-stable Rosenbrock (linearly implicit) method of order 5.

    It uses the exact Jacobian. Its step follows the motion, however fast the rates that have died
    out. Each step costs more than one of `Adaptive`, and `Auto` switches to it where that pays.

    Parameters
    ----------
    rtol, atol, max_step, max_steps : optional
        As for `Adaptive`.

    Examples
    --------
    >>> from neurocontrol.plants import HodgkinHuxley
    >>> inhibited = HodgkinHuxley(I=nc.Pulse(-100, start=10, width=30))
    >>> nc.simulate(inhibited, 100, solver=nc.Stiff()).spikes.round(2)
    array([53.55])
    """

    _orders = (5,)

    if TYPE_CHECKING:

        def __init__(
            self,
            rtol: float = 1e-8,
            atol: float = 1e-10,
            *,
            max_step: float | None = None,
            max_steps: int = 20_000_000,
        ) -> None: ...

    def _settings(self, duration: float, uses_time: bool) -> dict[str, float]:
        return super()._settings(duration, uses_time) | {"stiff": EVERY_LANE}


def make_implicit(frames: np.ndarray, program: Program) -> list[np.ndarray]:
    """Let the frames step their stiff lanes implicitly; return all that must stay alive."""
    states, size = len(program.states), int(frames["size"][0])
    refuse_if_too_large(
        3.0 * lane_count() * size * states,
        f"The Jacobians of {states:,} states",
        "Use nc.Adaptive(), or write the system as a Network.",
    )
    lengths = {"slopes": states + 1, "factors": states, "swaps": states}
    rows = {
        name: aligned_zeros((length * size, lane_count()))
        for name, length in (lengths | {"vectors": rosenbrock.VECTORS}).items()
    }
    rows["probes"] = aligned_zeros((int(frames["probes"][0]), lane_count()))
    record = rosenbrock.Implicit.allocate(1)
    for name, array in (rows | {"tableau": rosenbrock.TABLEAU}).items():
        record[name] = array.ctypes.data
    record["jacobian"] = compiled(jacobian_source(program.lowered), "jacobian", EQUATION)
    record["explicit"], record["states"] = frames["attempt"][0], states
    frames["implicit"] = record.ctypes.data
    frames["attempt"] = entry_point(rosenbrock.attempt, Frame.pointer)
    return [record, *rows.values()]
