"""A Lyapunov function and its rate along a simulated run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from sympy import Expr

from neurocontrol.design.candidate import Candidate, LyapunovFunction
from neurocontrol.model import functions as fn
from neurocontrol.solvers.heun import Heun
from neurocontrol.solvers.recorder import Recorder
from neurocontrol.studies.experiment import Experiment
from neurocontrol.studies.tables import Printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROUND_OFF = 64 * np.finfo(float).eps


@dataclass(frozen=True, eq=False, repr=False)
class LyapunovHistory(Printed):
    """V and dV/dt at a run's recorded instants.

    Attributes
    ----------
    t, V, dV : array
        dV/dt is ∇V·f, with the loop's true vector field f.
    round_off : array
        What rounding can put into ``dV``: 64 ulp of the terms that it is summed from.
    """

    t: np.ndarray
    V: np.ndarray
    dV: np.ndarray
    round_off: np.ndarray
    _run: Any

    def plot(self, *, ax: Any = None) -> "Figure":
        """Plot V and dV/dt, into two axes ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.runs import plot_lyapunov_history

        return plot_lyapunov_history(self, ax)

    def __str__(self) -> str:
        after = self.t >= self._run._switch_on
        if not after.any():
            return "No instant was recorded from switch-on."
        return (
            f"From switch-on, V goes from {self.V[after][0]:.6g} to {self.V[-1]:.6g}, and the "
            f"largest dV/dt is {self.dV[after].max():.6g}."
        )


def _size(node: Expr) -> Expr:
    """Return the value that the expression would have if nothing in it cancelled."""
    if node.is_Add or node.is_Mul:
        return node.func(*map(_size, node.args))
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        return _size(node.base) ** node.exp
    if isinstance(node, fn.Where):
        return fn.Where(node.args[0], *map(_size, node.args[1:]))
    if isinstance(node, fn.Clip):
        return fn.Where(fn.Equal(node, node.args[0]), _size(node.args[0]), fn.Absolute(node))
    return abs(node) if node.is_number else fn.Absolute(node)


def along_run(run: Any, V: LyapunovFunction | None) -> LyapunovHistory:
    """Evaluate a candidate on a run; the rates come from replaying it, bit for bit."""
    candidate = Candidate(run.system, V)
    gradient = candidate.gradient()
    experiment = Experiment(run.system, run.duration, run.solver, run.seed)
    inputs, _ = experiment.inputs(np.array([run.trial]))
    if isinstance(run.solver, Heun) and np.any(inputs.get("noise.process", 0)):
        raise ValueError("Under white process noise V has no derivative: use assert_converges.")
    rates = experiment.equations.rates
    if not gradient.keys() <= rates.keys():
        raise ValueError("The states of a discrete controller jump, so V cannot depend on them.")

    signals = {"e": experiment.equations.signals["e"]}
    for state, rate in rates.items():
        signals |= {f"rate {state}": rate, f"size {state}": _size(sympy.sympify(rate))}
    recording = experiment.job(Recorder(run.t), signals=signals).run(inputs, 1)["recording"][0]
    replayed = dict(zip(signals, recording, strict=True))
    if np.any(np.abs(replayed["e"] - run["e"]) > 1e-9 * np.abs(run["e"])):
        raise ValueError("The system no longer gives this run: simulate it again.")

    pairs = zip(candidate.plant, candidate.reference, strict=True)
    values = [run[p.name] - run[r.name] for p, r in pairs]
    values += [run[z.name] for z in candidate.controller]
    symbols = [*candidate.errors, *candidate.controller]
    level, *slopes = fn.numeric(symbols, [candidate.V, *gradient.values()])(*values)
    rate, size = np.zeros((2, len(run.t)))
    for state, slope in zip(gradient, slopes, strict=True):
        rate += slope * replayed[f"rate {state}"]
        size += np.abs(slope) * replayed[f"size {state}"]
    return LyapunovHistory(run.t, level, rate, ROUND_OFF * size, run)
