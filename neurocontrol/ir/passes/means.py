"""The mean field of a common loop, as states that follow the nodes.

Each changes at the mean rate of its nodes' values, and jumps by their mean jump. A Runge–Kutta step
keeps a mean of states exact, so guards, metrics and the history treat it like any other state.
`kernel.coupling.means` removes what error the other cases leave.
"""

import sympy
from sympy import S

from neurocontrol.errors import ModelError
from neurocontrol.ir.derivatives import jacobian, lie_derivative
from neurocontrol.ir.model import Model
from neurocontrol.ir.passes.delays import Gains
from neurocontrol.ir.symbols import NODES, TIME
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.delays import Delayed


def require_continuous(equations: Model) -> None:
    """Refuse an output that can jump between the events of some scheduled equations."""
    for _, value in equations.means:
        # The comparisons within a quotient only choose how to compute it.
        plain = value.xreplace(dict.fromkeys(value.atoms(fn.Stable), TIME))
        steps = plain.atoms(fn.Less, fn.LessEqual, fn.Floor)
        if value.has(Delayed) or any(step.has(TIME, *equations.rates) for step in steps):
            raise ModelError(
                "common=True cannot take an output that holds a comparison, a floor or nc.delayed, "
                "since its mean could jump at any time. Use a continuous function of the states, "
                "such as a steep np.tanh or np.maximum, or filter it with a state of its own."
            )


def gains_on_means(driven: Gains, equations: Model) -> Gains:
    """Return the gains of one noise, which is independent in each node, on the means."""
    gains = {mean: lie_derivative(value, driven) for mean, value in equations.means}
    return {mean: gain / sympy.sqrt(NODES) for mean, gain in gains.items() if gain != S.Zero}


def are_linear(equations: Model) -> bool:
    """Tell whether a step keeps all the means exact."""
    slopes = jacobian((value for _, value in equations.means), equations.rates)
    is_timed = any(value.has(TIME) for _, value in equations.means)
    return not is_timed and not any(slope.has(*equations.rates) for slope in slopes)
