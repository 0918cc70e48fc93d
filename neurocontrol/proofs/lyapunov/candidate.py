"""A candidate Lyapunov function of a loop's state errors."""

from collections.abc import Callable

import sympy
from numpy.typing import ArrayLike
from sympy import Expr

from neurocontrol.ir.prepare import prepare
from neurocontrol.model.components.block import checked, reading, state_symbols, traced
from neurocontrol.model.components.plant import neurons_of
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.system import is_controlled, outline_of
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tracing import exact, symbol
from neurocontrol.trials.trajectory import Trajectory, gain_of


class Errors(tuple[float, ...]):
    """Plant − ``reference_gain`` × reference, by state; ``controller`` holds the law's states."""

    controller: tuple[float, ...]


LyapunovFunction = Callable[[Errors], ArrayLike]


class Candidate:
    """V as an expression of the errors e1, e2, ... and the controller's states."""

    def __init__(
        self,
        loop_or_run: ClosedLoop | Trajectory,
        V: LyapunovFunction | None,
        *,
        takes_set_point: bool = False,
    ) -> None:
        loop = loop_or_run.system if isinstance(loop_or_run, Trajectory) else loop_or_run
        if not is_controlled(loop):
            raise TypeError(f"A Lyapunov function of the errors needs a ClosedLoop, not {loop!r}.")
        prepare(outline_of(loop), "a Lyapunov function")
        self.has_set_point = takes_set_point and isinstance(loop.reference, float)
        if outline_of(loop).target == "reference" and not self.has_set_point:
            raise ValueError(
                f"The reference, {loop.reference!r}, has no state of its own, so there are no "
                "state errors for V to measure. Use a neuron as the reference. A proof about the "
                "loop also takes a number."
            )
        plant, *others = neurons_of(loop).values()
        self.plant = state_symbols(plant, "plant")
        # With a set point, these stand for the plant's states at the equilibrium.
        self.reference = (
            state_symbols(others[0], "reference") if others else state_symbols(plant, "equilibrium")
        )
        self.controller = state_symbols(loop.controller, "controller")
        if len(self.plant) != len(self.reference):
            raise ValueError(
                f"The plant has {len(self.plant)} states and the reference {len(self.reference)}, "
                "so their states cannot be compared. Check the output with assert_converges."
            )
        self.errors = [symbol(f"e{i + 1}") for i in range(len(self.plant))]
        self.gain = exact(1 if self.has_set_point else gain_of(loop_or_run))
        self.triples = list(zip(self.errors, self.plant, self.reference, strict=True))
        self.V = self._traced(V if V is not None else lambda e: sum(x**2 for x in e) / 2)

    def _traced(self, V: LyapunovFunction) -> Expr:
        if not callable(V):
            raise TypeError(
                f"V must be a function, such as lambda e: e[0]**2, or 'auto', not {V!r}."
            )
        e = Errors(traced(self.errors))
        e.controller = traced(self.controller)
        with reading(f"V, given {len(e)} errors and {len(e.controller)} controller states"):
            # SymPy turns the root of a square into its own Abs, whose kink would go unseen.
            return fn.rewritten(checked(V(e)), {sympy.Abs: fn.Absolute})

    def gradient(self) -> dict[Expr, Expr]:
        """Return the derivative of V by each state of the loop that it depends on."""
        slopes = [self.V.diff(e) for e in self.errors]
        pairs = [
            *zip(self.plant, slopes, strict=True),
            *zip(self.reference, (-self.gain * slope for slope in slopes), strict=True),
            *((z, self.V.diff(z)) for z in self.controller),
        ]
        return {state: sympy.sympify(slope) for state, slope in pairs if slope != 0}
