"""A system as one deterministic differential equation, for the tools that need that."""

import sympy
from sympy import Expr, S

from neurocontrol.errors import ModelError
from neurocontrol.ir.model import Model
from neurocontrol.ir.symbols import whites_in
from neurocontrol.model.components.external import python_law_in
from neurocontrol.model.loops.loop import loop_of
from neurocontrol.model.system import System, outline_of

DELAY_CURE = (
    "The state is then a history, and not a few numbers. Take the delay out, or use simulate, "
    "margin or analysis.lyapunov_spectrum for its stability."
)


def law_without_equations(system: System) -> str:
    """Name a loop's law if it exists only with samples or noise, and say why; or else give ""."""
    loop = loop_of(system)
    if loop is None:
        return ""
    if found := python_law_in(loop.controller):
        return f"{type(found[1]).__name__}, which runs in Python and has no equations"
    try:
        if loop.noise:
            loop.replace(noise=None, mismatch=None)  # a mismatch may name the noise's paths
    except ModelError:
        return f"{type(loop.controller).__name__}, which is made for a noisy measurement"
    return ""


def require_ideal(system: System, tool: str) -> None:
    """Refuse what is not one deterministic differential equation, for a ``tool`` of that name."""
    if law := law_without_equations(system):
        raise ValueError(
            f"The loop has {law}, and {tool} needs one deterministic differential equation: use "
            "a continuous law on the true states, or use simulate or monte_carlo."
        )
    outline_of(system).require_deterministic(tool)


def ideal_equations(system: System, extra_input: Expr = S.Zero) -> Model:
    """Return the equations of a deterministic system, without the noises whose level is 0."""
    return without_white(outline_of(outline_of(system).without_noise()).equations(extra_input))


def without_white(equations: Model) -> Model:
    """Return the equations with 0 for every white noise."""
    quiet = dict.fromkeys(whites_in(equations.rates.values()), S.Zero)
    return equations.mapped(lambda e: sympy.sympify(e).xreplace(quiet)) if quiet else equations
