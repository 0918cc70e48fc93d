"""For long work, compile the step together with the equations.

The fused step is the same source with the sizes known and the calls direct. It does the same
operations in the same order, so a run may change over to it at any step without changing a bit.
"""

import hashlib
from collections import defaultdict

import numba

from neurocontrol.compile.cache import compiled, entry_point
from neurocontrol.compile.frame import Frame
from neurocontrol.compile.program import Program
from neurocontrol.solvers import order_eight
from neurocontrol.solvers.dormand_prince import PLACES
from neurocontrol.solvers.driver import step
from neurocontrol.solvers.solver import Stepper

# Compiling takes longer for more code, and is paid once. It is worth that for one study that
# would take this many seconds for each line of the rates, or for ten times as much in all.
SECONDS_A_LINE = 0.003
_MOST_LINES = 400  # beyond this the calls cost next to nothing

_spent: dict[tuple[str, Stepper], float] = defaultdict(float)

_TEMPLATE = """
from neurocontrol.compile.frame import Frame
from neurocontrol.compile.lanes import kernel
from neurocontrol.compile.memory import align_stack
from neurocontrol.solvers.driver import step
from {stepper} import attempt

specialised = Frame.specialiser(
    "{label}",
    rates=kernel(rates),
    probe=kernel(probe),
    attempt=attempt,
    size={size},
    probed={probed},
    probes={probes},
    last_slope={last_slope},
    blocks=1,
    shared=0,
    history=0,
    is_crewed=0,
    long_stages={long_stages},
    {stages}
)


def fused(s):
    align_stack()
    step(specialised(s))
"""


class Fusion:
    """Chooses the step for one batch, from how long the work is turning out to take."""

    def __init__(self, program: Program, stepper: Stepper, *, eligible: bool) -> None:
        self.program, self.stepper, self.key = program, stepper, (program.source, stepper)
        lines = program.source.partition("def rates")[2].partition("def probe")[0].count("\n")
        self.price = (
            SECONDS_A_LINE * max(lines, 100) * (2 if stepper.attempt is order_eight.attempt else 1)
        )
        self.eligible, self.seconds = eligible and lines <= _MOST_LINES, 0.0

    def spend(self, seconds: float, share: float) -> None:
        """Count a slice of work, after which this batch has done that share of the study."""
        self.seconds += seconds
        is_long = self.seconds > self.price * share
        _spent[self.key] += 10 * self.price if is_long and self.seconds > 0.002 else seconds

    def step(self) -> int:
        """Return the address of the step to use now."""
        if not self.eligible or _spent[self.key] < 10 * self.price:
            return entry_point(step, Frame.pointer)
        program, module = self.program, self.stepper.attempt.__module__
        label = hashlib.sha256((module + program.source).encode()).hexdigest()[:16]
        sizes = {"size": len(program.states), "probed": program.probed}
        sizes["probes"] = max(2, program.probes)
        sizes["long_stages"] = (PLACES + 1) * len(program.states)
        slopes = self.stepper.slopes
        # The search for crossings reads the stages, so there they must stay in memory.
        stages = "" if program.guards else f"stages={(slopes + 1) * len(program.states)},"
        source = program.source + _TEMPLATE.format(
            stepper=module, label=label, last_slope=slopes - 1, stages=stages, **sizes
        )
        return compiled(source, "fused", numba.void(Frame.pointer))
