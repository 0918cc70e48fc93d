"""The delays of each trial, checked before it runs."""

from collections.abc import Sequence

import numpy as np
from sympy import Expr

from neurocontrol.codegen.program import Past
from neurocontrol.ir.model import Model
from neurocontrol.ir.symbols import NOMINAL
from neurocontrol.kernel.batch import Inputs
from neurocontrol.kernel.delays.callback import delay_of, numbers_in_history
from neurocontrol.symbolic.delays import delays_in
from neurocontrol.symbolic.evaluation import numeric


class Delays:
    """Evaluates the times that some equations look back by."""

    def __init__(self, equations: Model, past: Past) -> None:
        self.past = past
        self.given = sorted({node.args[1] for node in delays_in(equations.expressions())}, key=str)
        times: Sequence[Expr] = [*past.delays, *self.given]
        self._symbols = sorted(set().union(*(each.free_symbols for each in times)), key=str)
        self._function = numeric(self._symbols, times)

    def inputs(self, values: Inputs) -> dict[str, np.ndarray]:
        """Return each tap's delay, as one number, (trial,) or (trial, node)."""
        arrays = [np.asarray(values[name.name]) for name in self._symbols]
        if any(array.ndim == 2 for array in arrays):
            arrays = [array[:, None] if array.ndim == 1 else array for array in arrays]
        times, taps = self._function(*arrays), len(self.past.delays)
        for by, found in zip(self.given, times[taps:], strict=True):
            wrong = np.ravel(found)[~(np.ravel(found) >= 0)]
            if wrong.size:
                raise ValueError(
                    f"The delay {NOMINAL.stripped(str(by))} is {wrong[0]:g}, and it must be at "
                    "least 0. To keep a mismatch within that, declare nc.parameter(at_least=0)."
                )
        return {delay_of(tap): times[tap] for tap in range(taps)}

    def history_size(self, values: Inputs, duration: float, step: float, nodes: int) -> float:
        """Return the least size of a history with no longer steps, or refuse it if too large."""
        delays = np.array([values[delay_of(tap)] for tap in range(len(self.past.delays))])
        longest = delays.max(initial=0.0, where=delays < duration)
        return numbers_in_history(self.past, longest / step, nodes)
