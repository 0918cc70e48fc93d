"""What each tool takes: one table, which decides its refusals and the passes that it gets.

A feature counts if any trial may have it, whatever the nominal values are. docs/features.md is
printed from this table by website/features.py.
"""

import enum
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple, Protocol

from sympy import Expr, S

from neurocontrol.ir.model import Model
from neurocontrol.ir.passes.delays import named_delays
from neurocontrol.ir.passes.deterministic import without_white
from neurocontrol.ir.passes.past_values import jumps_beside_delays


class UnsupportedError(ValueError, TypeError):
    """A system has a feature that a tool cannot take. Tools have raised either base for that."""


class Feature(enum.Enum):
    """What keeps a system from being one small, smooth, deterministic ODE."""

    NETWORK = enum.auto()
    CONTROLLED_NETWORK = enum.auto()
    OPAQUE_LAW = enum.auto()  # one that runs in Python, or exists only with noise
    IMPERFECTION = enum.auto()  # noise, random mismatch or sampling
    DELAY = enum.auto()
    EVENTS = enum.auto()
    DELAY_AND_JUMPS = enum.auto()


_ONE_NEURON = {
    Feature.NETWORK: "It needs one neuron, and not a network: pass the network's neuron, or write "
    "a small network as one plant."
}
_DETERMINISTIC = {
    Feature.OPAQUE_LAW: "It needs one deterministic differential equation: use a continuous law on "
    "the true states, or use simulate or monte_carlo.",
    Feature.IMPERFECTION: "It needs one deterministic differential equation: remove that, or use "
    "monte_carlo.",
}
_NO_HISTORY = {
    Feature.DELAY: "The state is then a history, and not a few numbers. Take the delay out, or use "
    "simulate, margin or analysis.lyapunov_spectrum for its stability."
}
_ODE = _ONE_NEURON | _DETERMINISTIC | _NO_HISTORY
_EXPONENTS = _DETERMINISTIC | {
    Feature.DELAY_AND_JUMPS: "Use a smooth model (np.tanh, np.clip and np.maximum will do), or "
    "measure the perturbation with monte_carlo."
}
_TRANSVERSE = _EXPONENTS | {
    Feature.CONTROLLED_NETWORK: "Pass a loop around one neuron, or the network alone.",
    Feature.EVENTS: "Near synchrony the neurons reset one after another, in an order on which the "
    "growth depends. Measure the perturbation with monte_carlo, or use lyapunov_spectrum on a "
    "loop.",
}
_EXPORT_A_RUN = "simulate here, and export the run with run.to_control()."

# For each tool, by its name in a sentence: the features that it refuses, each with the way out.
TOOLS: Mapping[str, Mapping[Feature, str]] = {
    "linearize": _ONE_NEURON | _NO_HISTORY,
    "linearize of a loop": _ODE
    | {Feature.EVENTS: "Pass the plant alone or a loop without them, or use simulate."},
    "equilibria": _ODE,
    "limit_cycle": _ODE,
    "cycles": _ODE,
    "time_spike": _ODE,
    "fast_slow": _ODE
    | {Feature.EVENTS: "Its cycles are those of a smooth flow: use isi_diagram or phase_portrait."},
    "isi_diagram": _DETERMINISTIC,
    "lyapunov_spectrum": _EXPONENTS | {Feature.NETWORK: "Use transverse_exponent."},
    "the transverse exponent": _TRANSVERSE,
    "master_stability": _TRANSVERSE,
    "sensitivity": _ONE_NEURON,
    "a Lyapunov function": _ONE_NEURON,
    "a Lyapunov function along a run": _ONE_NEURON
    | {
        Feature.DELAY: "V sees only the present errors, and the state is then a history. Simulate "
        "the loop without the delay, or use assert_converges or run.decay_rate()."
    },
    "a proof": _ONE_NEURON
    | {
        Feature.OPAQUE_LAW: "Certify a continuous law on the true states, and use monte_carlo for "
        "this.",
        Feature.IMPERFECTION: "It is about the ideal equations: certify the loop without, and use "
        "monte_carlo for this.",
        Feature.DELAY: "The rates depend on a past that V does not see. Certify the loop without, "
        "and use margin or analysis.lyapunov_spectrum for this.",
        Feature.EVENTS: "V may jump at them, which dV/dt does not show. Check a run with "
        "assert_lyapunov_decreasing(run).",
    },
    "python-control": _ONE_NEURON
    | {
        Feature.OPAQUE_LAW: f"Instead, {_EXPORT_A_RUN}",
        Feature.IMPERFECTION: "A continuous, deterministic NonlinearIOSystem cannot express it: "
        f"export the system without, or {_EXPORT_A_RUN}",
        Feature.DELAY: "Its systems keep no history: take the delay out and use control.pade in "
        f"its place, or {_EXPORT_A_RUN}",
        Feature.EVENTS: f"Its systems cannot jump: {_EXPORT_A_RUN}",
    },
    "Kalman's model": {
        Feature.DELAY: "Its covariance would have to cover the past. Give the loop a model= "
        "without the delay, or use a law that needs only the output, such as MEC."
    },
    "MPC's model": {
        Feature.DELAY: "It predicts from the present state alone. Give the loop a model= without "
        "the delay, or write a law of your own with External."
    },
    "LyapunovFeedback's model": {
        Feature.DELAY: "The law is derived from the present state alone. Use MEC, which needs no "
        "model, or ActiveControl."
    },
}


class Outlined(Protocol):
    """What `prepare` asks of a system: see `model.system.Outline`."""

    nodes: tuple[Hashable, ...] | None

    @property
    def title(self) -> str: ...
    @property
    def is_controlled(self) -> bool: ...
    def opaque_law(self) -> tuple[str, str] | None: ...
    def imperfections(self) -> list[str]: ...
    def possible_delays(self) -> list[str]: ...
    def equations(self, extra_input: Expr, *, quiet: bool) -> Model: ...


class _Found(NamedTuple):
    culprit: str
    noun: str = "that"


def prepare(system: Outlined, tool: str, extra_input: Expr = S.Zero) -> Model:
    """Return a system's model as a tool needs it, or refuse the system.

    A tool for deterministic equations gets them without the noises whose level is 0.
    """
    _refuse(system.title, tool, lambda feature: _in_system(system, feature))
    quiet = Feature.IMPERFECTION in TOOLS[tool]
    model = system.equations(extra_input, quiet=quiet)
    require_supported(model, tool, system.title)
    return without_white(model) if quiet else model


def require_supported(model: Model, tool: str, title: str) -> None:
    """Refuse what the equations show, for a tool that has no whole system to `prepare`."""
    _refuse(title, tool, lambda feature: _in_model(model, feature))


def _in_system(system: Outlined, feature: Feature) -> _Found | None:
    is_network = system.nodes is not None
    match feature:
        case Feature.NETWORK if is_network:
            return _Found("a network")
        case Feature.CONTROLLED_NETWORK if is_network and system.is_controlled:
            return _Found("a network")
        case Feature.OPAQUE_LAW if law := system.opaque_law():
            return _Found(", which ".join(law), law[0])
        case Feature.IMPERFECTION if imperfections := system.imperfections():
            return _Found(" and ".join(imperfections))
        case Feature.DELAY if paths := system.possible_delays():
            return _Found(f"a delay ({', '.join(paths)})", "a delay")
    return None


def _in_model(model: Model, feature: Feature) -> _Found | None:
    match feature:
        case Feature.DELAY if delays := named_delays(model.expressions()):
            return _Found(delays, "a delay")
        case Feature.EVENTS if model.triggers:
            return _Found(f"events ({', '.join(each.name for each in model.triggers)})", "events")
        case Feature.DELAY_AND_JUMPS if both := jumps_beside_delays(model):
            return _Found(both)
    return None


def _refuse(title: str, tool: str, find: Callable[[Feature], _Found | None]) -> None:
    for feature in Feature:
        if feature in TOOLS[tool] and (found := find(feature)):
            raise UnsupportedError(
                f"{title} has {found.culprit}, and {tool} cannot take {found.noun}. "
                f"{TOOLS[tool][feature]}"
            )
