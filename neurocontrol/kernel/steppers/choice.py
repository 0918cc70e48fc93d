"""Which stepper a solver uses on a program, and what the pair of order 8 needs in a frame."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from neurocontrol.codegen.program import Program
from neurocontrol.kernel.simd.memory import aligned_zeros
from neurocontrol.kernel.simd.width import lane_count
from neurocontrol.kernel.steppers import order_eight
from neurocontrol.kernel.steppers.adaptive import Adaptive
from neurocontrol.kernel.steppers.dormand_prince import PLACES
from neurocontrol.kernel.steppers.solver import Solver, Stepper, stepper_of

_WINS_BELOW = 1e-12  # the tolerance from which `Auto` takes order 8
# By tolerance, the pieces of a long step. More would cost all that the step gains.
_PIECES = ((5e-9, 2), (0.0, 4))


def pieces_for(
    solver: Solver, program: Program, inputs: Mapping[str, Any], *, is_network: bool
) -> int:
    """Return into how many pieces a step of order 8 is cut, or 0 for any other method."""
    if not isinstance(solver, Adaptive) or solver.order == 5:
        return 0
    # These cut a step short, repeat it or share it, which is built on the pair of order 5.
    if is_network or program.guards or program.past or program.named_rows:
        return 0
    if program.has_kinks:  # a brief visit beyond one could fall between two stages
        return 0
    # Samples and held noise may cap the step, and then a longer one would gain nothing.
    # A saturation is a kink too, which is left to the user to accept.
    limits = [value for path, value in inputs.items() if path.startswith("saturation")]
    is_unsuited = program.is_clocked or any(np.isfinite(limit).any() for limit in limits)
    if solver.order is None and (solver.rtol > _WINS_BELOW or is_unsuited):
        return 0
    if program.has_tangents:  # their callback changes the state at the end of a step
        return 1
    return next(count for least, count in _PIECES if solver.rtol >= least)


def stepper_for(solver: Solver, pieces: int) -> Stepper:
    """Return the kernels to use."""
    if not pieces:
        return stepper_of(solver)
    return dataclasses.replace(
        stepper_of(solver), attempt=order_eight.attempt, interpolate=order_eight.interpolate
    )


def long_step_rows(pieces: int, size: int) -> dict[str, np.ndarray]:
    """Return the memory that steps of order 8 need, by the frame's field."""
    return {
        "long_stages": aligned_zeros(((PLACES + 1) * size, lane_count())),
        "kept": aligned_zeros((order_eight.KEPT * size, lane_count())),
        "piece_weights": order_eight.piece_weights(pieces),
    }
