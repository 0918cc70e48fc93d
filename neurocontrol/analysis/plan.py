"""What the analyses that simulate share: a deterministic system, a window of time and a grid."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from neurocontrol.execution.points import checked_axes, grid, variants, with_delays_of
from neurocontrol.ir.prepare import prepare
from neurocontrol.model.system import System, outline_of
from neurocontrol.model.values.parameters import NON_NEGATIVE, POSITIVE

SystemT = TypeVar("SystemT", bound=System, covariant=True)


class Plan(Generic[SystemT]):
    """The checked arguments of an analysis. Its window begins after switch-on and a transient."""

    def __init__(
        self,
        tool: str,
        system: SystemT,
        duration: float,
        transient: float | None,
        over: Mapping[str, ArrayLike] | None,
    ) -> None:
        self.axes = {} if over is None else checked_axes(over)
        self.shape = tuple(map(len, self.axes.values()))
        self.points = grid(self.axes)
        self.count = int(np.prod(self.shape))
        if not isinstance(system, System):
            raise TypeError(f"The system must be a plant, a loop or a network, not {system!r}.")
        systems = variants(system, self.points)
        self.system = cast(SystemT, with_delays_of(systems))
        varying = [path for path, values in self.points.items() if np.ptp(values)]
        self.model = prepare(outline_of(self.system).over(varying), tool)
        for each in systems[1:]:
            prepare(outline_of(each), tool)
        self.duration = POSITIVE.number(duration, "duration")
        wait = self.duration / 10 if transient is None else transient
        switch_on = max(outline_of(each).switch_on for each in systems)
        self.start = switch_on + NON_NEGATIVE.number(wait, "transient")
        self.end = self.start + self.duration
        self.switch_on = switch_on

    def where(self, chosen: np.ndarray) -> str:
        """Word which points of the grid a mask holds."""
        first = ", ".join(f"{p} = {v[chosen.argmax()]:g}" for p, v in self.points.items())
        return f" at {chosen.sum()} of {self.count} points, first at {first}" if first else ""

    def shaped(self, values: np.ndarray) -> Any:
        """Arrange results by the grid; without one, a single number is a plain one."""
        result = values.reshape((*self.shape, *values.shape[1:]))
        return result if result.ndim else result.item()
