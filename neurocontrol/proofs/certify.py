"""Prove, or refute, that a function of the errors is a Lyapunov function of a loop."""

import math
from collections.abc import Mapping

import numpy as np
import sympy
from sympy import Expr

from neurocontrol.design.ideal import ideal_equations, law_without_equations
from neurocontrol.errors import is_number, unknown
from neurocontrol.model.loop import ClosedLoop
from neurocontrol.model.loop_wiring import SWITCH_ON, wire_loop
from neurocontrol.model.parameters import POSITIVE
from neurocontrol.model.plant import neuron_of, stated_scale
from neurocontrol.model.substitution import Numbers
from neurocontrol.model.system import outline_of
from neurocontrol.proofs.candidate import Candidate, LyapunovFunction
from neurocontrol.proofs.certificate import Certificate
from neurocontrol.proofs.hypotheses import Proof
from neurocontrol.proofs.prover import Prover
from neurocontrol.proofs.search_points import Space
from neurocontrol.proofs.stairs import stair_of_a_state, term_by_term
from neurocontrol.studies.run import Run
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.delays import named_delays
from neurocontrol.symbolic.equations import TIME
from neurocontrol.symbolic.tracing import exact, symbol

Region = Mapping[str, tuple[float | None, float | None]]


def certify(
    loop: ClosedLoop,
    V: LyapunovFunction | None = None,
    region: Region | None = None,
    *,
    time_limit: float = 10.0,
) -> Certificate:
    """Prove that V is positive definite and that dV/dt ≤ 0, or find where that fails.

    The proof is about the loop as given, saturation included, from switch-on, with every number
    an exact rational. Sampling can refute, and never proves. V may have kinks and the law may
    switch; sliding is meant in Filippov's sense. A V that jumps is "unknown", and so is a loop with
    noise, random mismatch, sampling, delay, events, a law in Python, a `Kalman` filter, or a floor
    or ``np.interp`` of a state.

    Parameters
    ----------
    loop : ClosedLoop
        Its reference must be a neuron with as many states as the plant.
    V : callable, optional
        A function of the state errors ``e[0]``, ``e[1]``, ... and of ``e.controller``, the
        controller's states. An error is the plant's state minus ``reference_gain`` times the
        reference's. The default is half the errors' sum of squares.
    region : dict, optional
        (low, high) by signal name, such as ``{"reference.x": (-2, 2)}``. The default is everywhere.
    time_limit : float, optional
        Seconds for each question put to z3, which the extra ``prove`` installs.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> from neurocontrol.controllers import LyapunovFeedback
    >>> from neurocontrol.plants import HindmarshRose
    >>> loop = nc.ClosedLoop(HindmarshRose(), HindmarshRose(), LyapunovFeedback(2))
    >>> certificate = nc.certify(loop)
    >>> certificate.status, certificate.dV
    ('proved', -2*e1**2 - e2**2 - 3*e3**2/500)
    """
    if isinstance(loop, Run):
        raise TypeError("certify needs a ClosedLoop, not a run of it: pass run.system.")
    problem = _Problem(loop, Candidate(loop, V), region or {})
    return problem.solve(POSITIVE.number(time_limit, "time_limit"))


class _Problem:
    def __init__(self, loop: ClosedLoop, candidate: Candidate, region: Region) -> None:
        self.candidate, self.imperfections = candidate, outline_of(loop).imperfections()
        self.output_scale = stated_scale(neuron_of(loop)) or 0.0
        self.numbers = Numbers(loop, drawn=outline_of(loop).fixed_mismatch())
        self.output, self.law = outline_of(loop).output, law_without_equations(loop)
        self.equations = (
            wire_loop(loop) if self.imperfections or self.law else ideal_equations(loop)
        )
        self.region = _checked(region, [*self.equations.signals, "t"])
        self.display = {e: sympy.Symbol(e.name) for e in [*candidate.errors, TIME]}
        for states, suffix in ((candidate.reference, "ref"), (candidate.controller, "ctl")):
            self.display |= {
                s: sympy.Symbol(f"{s.name.partition('.')[2]}_{suffix}") for s in states
            }

    def _in_errors(self, expression: Expr) -> Expr:
        c = self.candidate
        switched_on = sympy.sympify(expression).xreplace({fn.LessEqual(SWITCH_ON, TIME): 1})
        shifted = {p: c.gain * r + e for e, p, r in c.triples}
        return term_by_term(self.numbers.substituted(sympy.sympify(switched_on))).xreplace(shifted)

    def _shown(self, expression: Expr) -> Expr:
        return fn.readable(expression).xreplace(self.display)

    def _out_of_reach(self) -> str:
        """Say what the loop or V holds that no proof here covers, if anything."""
        if self.law:
            return (
                f"the loop has {self.law}, and a proof would not cover that. Certify a continuous "
                "law on the true states, and use monte_carlo for this."
            )
        if self.imperfections:
            return (
                f"the loop has {' and '.join(self.imperfections)}, which a proof about its ideal "
                "equations would not cover. Certify the loop without, and use monte_carlo for this."
            )
        if delays := named_delays(self.equations.expressions()):
            return (
                f"the loop has {delays}, so its rates depend on a past that V does not see. "
                "Certify the loop without, and use margin or analysis.lyapunov_spectrum for this."
            )
        if names := [trigger.name for trigger in self.equations.triggers]:
            return (
                f"the loop has events ({', '.join(names)}), at which V may jump, and a proof about "
                "dV/dt would not cover them. Check a run with assert_lyapunov_decreasing(run)."
            )
        bounded = (value for name, value in self.equations.signals.items() if name in self.region)
        loop = map(self._in_errors, [*self.equations.rates.values(), *bounded])
        for owner, expressions in (("V", [self.candidate.V]), ("the loop", loop)):
            if name := stair_of_a_state(expressions):
                return (
                    f"{owner} takes {name} of a state, and a proof does not cover its jumps or "
                    "kinks. Write the pieces with np.where, np.clip or np.maximum."
                )
        return ""

    def solve(self, time_limit: float) -> Certificate:
        V = self.candidate.V
        if reason := self._out_of_reach():
            return Certificate("unknown", reason, self._shown(V), None, region=self.region)
        rates = {state: self._in_errors(rate) for state, rate in self.equations.rates.items()}
        c = self.candidate
        timed = any(rates[state].has(TIME) for state in c.gradient()) or "t" in self.region
        error = self._in_errors(self.equations.signals["e"])
        prover = self._prover(time_limit, timed, error)
        if self.region and not prover.is_inhabited():
            raise ValueError(f"No state was found inside the region {self.region}: widen it.")
        return Proof(c, rates, error, prover, self._shown, self.region).certificate()

    def _prover(self, time_limit: float, timed: bool, error: Expr) -> Prover:
        c, region = self.candidate, dict(self.region)
        variables = [*c.plant, *c.reference, *c.controller]
        starts, aims = (
            np.array([self.numbers.values[self.equations.initial[x].name] for x in states])
            for states in (c.plant, c.reference)
        )
        centre = [*(float(c.gain) * aims), *aims, *[0.0] * len(c.controller)]
        scales = [self.output_scale * (p.name == self.output) for p in c.plant]
        sizes = np.abs(np.vstack([starts, aims, scales])).max(axis=0).tolist() * 2 + [0.0] * len(
            c.controller
        )
        expressions = self.equations.signals | {"t": TIME}
        if timed or any(self._in_errors(expressions[name]).has(TIME) for name in region):
            on = self.numbers.values["switch_on"]
            low, high = region.get("t", (on, math.inf))
            if high < on:
                raise ValueError(
                    f"region['t'] ends at {high:g}, before switch-on at {on:g}, where the proof "
                    "starts: let it end later, or lower switch_on."
                )
            region["t"] = max(low, on), high
            variables.append(symbol("t"))
            centre.append(on)
            sizes.append(0.0)
        limits = []
        for name, (low, high) in region.items():
            value = self._in_errors(expressions[name])
            limits += [value - exact(low)] if low > -math.inf else []
            limits += [exact(high) - value] if high < math.inf else []
        free = -math.inf, math.inf
        bounds = [region.get(variable.name, free) for variable in variables]
        of_errors = {i: region.get("e", free) for i, e in enumerate(c.errors) if e == error}
        space = Space(variables, len(c.plant), centre, sizes, bounds, of_errors, float(c.gain))
        return Prover(c, self.numbers, space, limits, time_limit)


def _checked(region: Region, names: list[str]) -> dict[str, tuple[float, float]]:
    if not isinstance(region, Mapping):
        raise TypeError(f'region must be a dict such as {{"e": (-1, 1)}}, not {region!r}.')
    result = {}
    for name, bounds in region.items():
        if name not in names:
            raise unknown(name, names, "region: the loop has no signal")
        low, high = bounds if np.array(bounds, dtype=object).shape == (2,) else (math.nan, math.nan)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if not (is_number(low) and is_number(high) and low <= high):
            raise ValueError(f"region[{name!r}] must be (low, high), not {bounds!r}.")
        result[name] = float(low), float(high)
    return result
