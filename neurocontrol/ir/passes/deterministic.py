"""The deterministic part of a model."""

import sympy
from sympy import S

from neurocontrol.ir.model import Model
from neurocontrol.ir.symbols import white_noises_in


def without_white(equations: Model) -> Model:
    """Return the equations with 0 for every white noise."""
    quiet = dict.fromkeys(white_noises_in(equations.rates.values()), S.Zero)
    return equations.mapped(lambda e: sympy.sympify(e).xreplace(quiet)) if quiet else equations
