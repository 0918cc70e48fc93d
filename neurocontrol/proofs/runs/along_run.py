"""A Lyapunov function and its rate along a simulated run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy
from sympy import Expr

from neurocontrol.ir.passes.deterministic import without_white
from neurocontrol.ir.passes.lowering import lowered
from neurocontrol.ir.passes.modes import SAMPLING
from neurocontrol.ir.passes.reactions import count_of, with_refractory_periods
from neurocontrol.ir.passes.schedule import scheduled
from neurocontrol.ir.prepare import require_supported
from neurocontrol.ir.symbols import TIME, white_noises_in
from neurocontrol.kernel.observers.recorder import Recorder
from neurocontrol.kernel.steppers.solver import FixedStep
from neurocontrol.proofs.lyapunov.candidate import Candidate, LyapunovFunction
from neurocontrol.proofs.runs.replay import Replay
from neurocontrol.proofs.runs.sliding_motion import blended, is_past, marks_of
from neurocontrol.summaries import Printed
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.evaluation import numeric
from neurocontrol.symbolic.tracing import symbol
from neurocontrol.trials.trajectory import Trajectory, run_details

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurocontrol.summaries import Panels

ROUND_OFF = 64 * np.finfo(float).eps


@dataclass(frozen=True, eq=False, repr=False)
class LyapunovHistory(Printed):
    """V and dV/dt at a run's recorded instants.

    Attributes
    ----------
    t, V, dV : array
        dV/dt is ∇V·f, with the loop's true vector field f; while it slides, f is that of the
        sliding motion. A jump of V at an event shows in V alone.
    round_off : array
        What rounding can put into ``dV``: 64 ulp of the terms that it is summed from.
    """

    t: np.ndarray
    V: np.ndarray
    dV: np.ndarray
    round_off: np.ndarray
    _run: Trajectory

    def plot(self, *, ax: "Panels | None" = None) -> "Figure":
        """Plot V and dV/dt, into two axes ``ax`` if given, and return the figure."""
        from neurocontrol.plotting.run_figures import plot_lyapunov_history

        switch_on = run_details(self._run).switch_on
        return plot_lyapunov_history(self._run, self.V, self.dV, self.round_off, switch_on, ax)

    def __str__(self) -> str:
        after = self.t >= run_details(self._run).switch_on
        if not after.any():
            return "No instant was recorded from switch-on."
        return (
            f"From switch-on, V goes from {self.V[after][0]:.6g} to {self.V[-1]:.6g}, and the "
            f"largest dV/dt at a recorded instant is {self.dV[after].max():.6g}."
        )


def _size(node: Expr) -> Expr:
    """Return the value that the expression would have if nothing in it cancelled."""
    if node.is_Add or node.is_Mul:
        return node.func(*map(_size, node.args))
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        return _size(node.base) ** node.exp
    if isinstance(node, fn.Where):
        return fn.Where(node.args[0], *map(_size, node.args[1:]))
    if isinstance(node, fn.Branching):
        return _size(node.branches(*node.args))
    return abs(node) if node.is_number else fn.Absolute(node)


def _has_white_noise(replay: Replay) -> bool:
    """Tell whether a white noise has a level other than 0 in a trial."""
    rates = [sympy.sympify(rate) for rate in replay.experiment.equations.rates.values()]
    zeros = {symbol(path): sympy.S.Zero for path, v in replay.inputs.items() if not np.any(v)}
    levels = (rate.diff(noise) for rate in rates for noise in white_noises_in([rate]))
    return any(level.xreplace(zeros) != 0 for level in levels)


class Gauge:
    """V and dV/dt at any point of a run, under that trial's true equations.

    A point holds the ``variables``: the errors, the time, and then the ``signals``, which are the
    states, the values that are held between events, and how often each event has fired.
    """

    def __init__(self, run: Trajectory, V: LyapunovFunction | None) -> None:
        self.candidate = c = Candidate(run, V)
        self.replay = Replay(run)
        require_supported(
            self.replay.experiment.equations, "a Lyapunov function along a run", "The loop"
        )
        if _has_white_noise(self.replay):
            raise ValueError(
                "Under white process noise V has no derivative, and a diffusion or an "
                "OrnsteinUhlenbeck signal brings such noise too: use assert_converges."
            )
        traced = without_white(self.replay.experiment.equations)
        equations = with_refractory_periods(scheduled(traced))
        if not c.V.free_symbols <= {*c.errors, *equations.rates}:
            raise ValueError(
                "The states of a discrete controller jump, so V cannot depend on them."
            )

        self.gradient, self.states = c.gradient(), [*c.plant, *c.reference, *c.controller]
        self.rates = [sympy.sympify(equations.rates[state]) for state in self.gradient]
        rates, kept, guards = self.rates, [*equations.held], []
        plain = lowered(traced, surfaces=not isinstance(run.solver, FixedStep))
        switching = plain.switching if plain.switching and plain.switching.speeds else None
        if switching:
            # Where switching is sampled, a side lags the state, which is no fault of the law's.
            located = (plain.equations.rates[state] for state in self.gradient)
            rates = [fn.Where(SAMPLING, *pair) for pair in zip(rates, located, strict=True)]
            kept += [*plain.equations.held, *switching.rows()]
            guards = [*switching.guards[: switching.surfaces], *switching.speeds]
        read = set().union(*(sympy.sympify(each).free_symbols for each in [*rates, *guards]))
        held = [value for value in kept if value in read]
        self.counts = [count_of(trigger.name) for trigger in traced.triggers]
        self.signals = {value.name: value for value in [*self.states, *held, *self.counts]}
        self.signals |= marks_of(switching) if switching else {}
        self.variables = [*c.errors, TIME, *map(symbol, self.signals)]
        self._terms = self.function([c.V, *self.gradient.values(), *map(_size, self.rates)])
        self._written = self._rates = self.function(self.rates)
        self._is_past = self.function([is_past(switching) if switching else sympy.S.Zero])
        if switching:
            self._rates = blended(rates, switching, self.variables, self.function)

    def function(self, expressions: Sequence[Expr]) -> Callable[[np.ndarray], np.ndarray]:
        """Return the expressions as a function of points."""
        others = list(set().union(*(e.free_symbols for e in expressions)) - set(self.variables))
        numbers = [np.ravel(self.replay.inputs[other.name])[0] for other in others]
        function = numeric([*self.variables, *others], expressions)
        return lambda point: function(*point, *numbers)

    def point(self, t: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """Return points, from their times and the values of the ``signals``."""
        n, gain = len(self.candidate.errors), float(self.candidate.gain)
        return np.concatenate([signals[:n] - gain * signals[n : 2 * n], t[None], signals])

    def state_sizes(self, point: np.ndarray) -> np.ndarray:
        """Return, for each error, the larger in size of the two states that it is between."""
        n = len(self.candidate.errors)
        plant, reference = np.split(np.abs(point[n + 1 : 3 * n + 1]), 2)
        return np.asarray(np.maximum(plant, abs(float(self.candidate.gain)) * reference))

    def measure(self, point: np.ndarray) -> np.ndarray:
        """Return V, dV/dt, and what round-off can put into dV/dt."""
        terms = self._terms(point)
        (slopes, sizes), rates = np.split(terms[1:], 2), self._rates(point)
        with np.errstate(all="ignore"):  # a slope may be infinite
            rate, size = np.sum(slopes * rates, axis=0), np.sum(np.abs(slopes) * sizes, axis=0)
            if (past := self._is_past(point)[0] != 0).any():
                # V may have a kink on the surface, and then its slope is the far side's already.
                far = np.sum(slopes * self._written(point), axis=0)
                rate = np.where(past, np.fmin(rate, far), rate)
        return np.array([terms[0], rate, ROUND_OFF * size])


def along_run(run: Trajectory, V: LyapunovFunction | None) -> LyapunovHistory:
    """Evaluate a candidate on a run; the states come from replaying it, bit for bit."""
    gauge = Gauge(run, V)
    recorder = Recorder(run.t, tuple(gauge.signals))
    signals = gauge.replay.watched(recorder, more=gauge.signals)["recording"][0]
    level, rate, round_off = gauge.measure(gauge.point(run.t, signals))
    return LyapunovHistory(run.t, level, rate, round_off, run)
