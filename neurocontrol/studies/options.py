"""The options that every kind of study takes."""

from typing import TypedDict

from neurocontrol.execution.pool import AnyExecutor
from neurocontrol.kernel.steppers.solver import Solver
from neurocontrol.studies.measure_checks import Measures


class StudyOptions(TypedDict, total=False):
    """Their types. `monte_carlo` describes them for users, and the other studies refer to it."""

    measure: Measures | None
    seed: int
    solver: Solver | None
    band: float | None
    workers: int | None
    executor: AnyExecutor | None
    progress: bool | None
