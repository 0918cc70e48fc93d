"""A loop's equations in its errors, with all that a proof about them assumes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy
from sympy import Expr, S

from neurocontrol.ir.prepare import UnsupportedError, prepare
from neurocontrol.ir.symbols import NOMINAL, SWITCH_ON, TIME, Pulses, Recorded, local_name
from neurocontrol.ir.values import Numbers
from neurocontrol.model.components.plant import constants_of, neuron_of, stated_scale
from neurocontrol.model.loops.loop import ClosedLoop
from neurocontrol.model.stimuli.signals import Signal
from neurocontrol.model.system import is_controlled, outline_of
from neurocontrol.proofs.algebra.exact import precisely
from neurocontrol.proofs.deadline import OutOfTimeError, check_time
from neurocontrol.proofs.intervals.arithmetic import EVERYTHING, Interval
from neurocontrol.proofs.intervals.enclosure import range_of
from neurocontrol.proofs.lyapunov.candidate import Candidate, LyapunovFunction
from neurocontrol.proofs.lyapunov.prover import Point, Prover
from neurocontrol.proofs.lyapunov.search_points import Space
from neurocontrol.proofs.lyapunov.set_point import Equilibrium, equilibrium_of
from neurocontrol.proofs.lyapunov.stairs import stair_of_a_state, term_by_term
from neurocontrol.proofs.lyapunov.uncertain import (
    Region,
    Uncertain,
    checked_region,
    left_out,
    mismatch_advice,
    random_paths,
    switched_on_by_mismatch,
    varying_paths,
    with_uncertain,
)
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.tracing import exact, symbol
from neurocontrol.trials.trajectory import Trajectory

_FREE = -math.inf, math.inf


class Problem:
    """Unless there is an ``obstacle``, ``rates`` and ``error`` are in the state errors.

    With a set point those are deviations from its equilibrium, and so are the controller's states.
    The other symbols are the reference's states, t, and those that have a range in ``extras``.
    """

    def __init__(
        self,
        loop: ClosedLoop,
        V: LyapunovFunction | None,
        region: Region | None,
        uncertain: Uncertain | None,
    ) -> None:
        if isinstance(loop, Trajectory):
            raise TypeError("A proof needs a ClosedLoop, not a run of it: pass run.system.")
        given = loop
        loop, self.uncertain = (
            with_uncertain(loop, uncertain) if is_controlled(loop) else (loop, {})
        )
        self.left_out = left_out(given, self.uncertain) if self.uncertain else ()
        self.loop, self.candidate = loop, Candidate(loop, V, takes_set_point=True)
        # What the loop holds is asked of all loops that the ranges and its own mismatch can give.
        varying = varying_paths(given, self.uncertain)
        outline = outline_of(loop).over(varying)
        self._constants, self._varying = constants_of(outline), list(map(symbol, varying))
        self._hidden = switched_on_by_mismatch(given, self.uncertain)
        try:
            self.equations, self._refusal = prepare(outline, "a proof"), ""
        except UnsupportedError as error:
            self.equations, self._refusal = outline.equations(), str(error).replace("The", "the", 1)
            if "random mismatch" in outline.imperfections():
                self._refusal += f" {mismatch_advice(random_paths(loop))}"
        self._nominal = outline.values()
        self.numbers = self._nominal.without(self.uncertain)
        self.switch_on = self._nominal.values["switch_on"]
        self.known_to_law = self._read_by_law()
        self.left_out += tuple(
            f"the law's model keeps {path} at {self._nominal.values[NOMINAL(path).name]:.15g}"
            for path in self.known_to_law
        )
        self.extras = {symbol(p): between(*ends) for p, ends in self.uncertain.items()}
        self.region = checked_region(region or {}, [*self.equations.signals, "t"])
        c = self.candidate
        self._shifts = {p: c.gain * r + e for e, p, r in c.triples}
        self.equilibrium: Equilibrium | None = None
        try:
            self.obstacle = self._out_of_reach() or self._settle()
            if not self.obstacle:
                self._write_in_errors()
        except OutOfTimeError as error:
            self.obstacle = str(error)

    def _write_in_errors(self) -> None:
        c = self.candidate
        zeros: Mapping[Expr, Expr] = self.equilibrium.zeros if self.equilibrium else {}
        self.rates = dict.fromkeys([*c.reference, *self.extras], S.Zero)
        self.rates |= {
            x: self.in_errors(f) - zeros.get(x, 0) for x, f in self.equations.rates.items()
        }
        self.field = {e: self.rates[p] - c.gain * self.rates[r] for e, p, r in c.triples}
        self.field |= {x: self.rates[x] for x in (*c.reference, *c.controller, *self.extras)}
        self.error = self.in_errors(self.equations.signals["e"])

    def in_errors(self, expression: Expr) -> Expr:
        """Return one of the loop's expressions from switch-on, with its numbers put in."""
        return _numbered(expression, self.numbers).xreplace(self._shifts)

    @property
    def output_error(self) -> Expr | None:
        """The state error of the output, if the output is a state."""
        output = outline_of(self.loop).output
        return next((e for e, p, _ in self.candidate.triples if p.name == output), None)

    def shown(self, expression: Expr) -> Expr:
        """Return an expression for people to read."""
        c = self.candidate
        names = {x: sympy.Symbol(x.name) for x in [*c.errors, TIME, *self.extras]}
        for states, suffix in ((c.reference, "ref"), (c.controller, "ctl")):
            names |= {x: sympy.Symbol(f"{local_name(x)}_{suffix}") for x in states}
        for x in self.equilibrium.boxes if self.equilibrium else ():
            names[x] = sympy.Symbol(f"{local_name(local_name(x))}_eq")
        return fn.readable(expression).xreplace(names)

    def named(self, point: Point) -> dict[str, float]:
        """Return a point of a prover's by the names of the loop's signals and paths."""
        rest = self.equilibrium.floats() if self.equilibrium else {}
        values = point | {z: point[z] + rest[z] for z in self.candidate.controller if z in rest}
        boxes = self.equilibrium.boxes if self.equilibrium else {}
        return {x.name: v for x, v in values.items() if x not in boxes}

    def _read_by_law(self) -> list[str]:
        """Return the reference's uncertain paths whose nominal values the law reads."""
        read = set().union(*(sympy.sympify(e).free_symbols for e in self.equations.expressions()))
        return [path for path in self.uncertain if NOMINAL(path) in read]

    def _out_of_reach(self) -> str:
        """Say what the loop or V holds that no proof here covers, if anything."""
        if self._refusal:
            return self._refusal
        if self._hidden:
            return (
                f"the random mismatch of {', '.join(self._hidden)} brings in a term that the "
                f"nominal loop lacks. {mismatch_advice(self._hidden)}"
            )
        bounded = (value for name, value in self.equations.signals.items() if name in self.region)
        loop = (
            _numbered(each, self._constants) for each in [*self.equations.rates.values(), *bounded]
        )
        for owner, expressions in (("V", [self.candidate.V]), ("the loop", loop)):
            if name := stair_of_a_state(expressions, self._varying):
                return (
                    f"{owner} takes {name} of a state, and a proof does not cover its jumps or "
                    "kinks. Write the pieces with np.where, np.clip or np.maximum."
                )
        return ""

    def _settle(self) -> str:
        """Measure the states from the equilibrium, if there is a set point; or say why not."""
        c, loop = self.candidate, self.loop
        if not c.has_set_point:
            return ""
        if isinstance(loop.disturbance, Signal):
            loop = loop.replace(disturbance=None)
        equations, on = prepare(outline_of(loop), "a proof"), {TIME: loop.switch_on}

        def still(value: Expr) -> Expr:
            value = _numbered(value, self._nominal)
            levels = {
                n: exact(precisely(n, on, self._nominal.sample))
                for n in value.atoms(Recorded, Pulses)
            }
            return value.xreplace(levels).xreplace({TIME: exact(loop.switch_on)})

        rates = {x: still(rate) for x, rate in equations.rates.items()}
        rates = {x: rates[x] for x in acting_on(c.plant, rates)}
        self.equilibrium = equilibrium_of(loop, equations, rates, still(equations.signals["e"]))
        if self.equilibrium is None:
            return (
                "no single equilibrium of the nominal loop was found, so there is nothing to "
                "measure errors from. See that a run comes to rest, or start the plant near it."
            )
        values = self.equilibrium.values
        self._shifts = {p: values[p] + e for e, p, _ in c.triples}
        self._shifts |= {z: values[z] + z for z in c.controller if z in values}
        self.extras |= self.equilibrium.boxes
        return ""

    def limits(self, region: Mapping[str, tuple[float, float]]) -> list[Expr]:
        """Return expressions that are at least 0 in a region."""
        signals, limits = self.equations.signals | {"t": TIME}, []
        for name, (low, high) in region.items():
            value = self.in_errors(signals[name])
            limits += [value - exact(low)] if low > -math.inf else []
            limits += [exact(high) - value] if high < math.inf else []
        return limits

    def times(self) -> tuple[float, float]:
        """Return the span of time that the proof is about."""
        on = self.switch_on
        low, high = self.region.get("t", (on, math.inf))
        if high < on:
            raise ValueError(
                f"region['t'] ends at {high:g}, before switch-on at {on:g}, where the proof "
                "starts: let it end later, or lower switch_on."
            )
        return max(low, on), high

    def ending(self) -> str:
        """Say why the region tells nothing of where a run ends, if its time is limited."""
        last = self.region.get("t", _FREE)[1]
        return f"the region ends at t = {last:g}" if last < math.inf else ""

    def excluding(self, errors: Sequence[Expr]) -> str:
        """Say which bound no run can keep to while the errors tend to 0, if there is one."""
        zero, c = dict.fromkeys(errors, S.Zero), self.candidate
        known = (
            dict.fromkeys([*c.errors, *c.reference, *c.controller, TIME], EVERYTHING) | self.extras
        )
        known |= {r: between(*self.region[r.name]) for r in c.reference if r.name in self.region}
        for name, ends in self.region.items():
            for limit in self.limits({name: ends}):
                plain = not (limit.atoms(sympy.Function) or limit.has(TIME))
                if plain and range_of(limit.xreplace(zero), known).high < 0:
                    return f"the region's bounds on {name} leave out every state without an error"
        return ""

    def prover(self, time_limit: float) -> Prover:
        """Return a prover for claims on the region."""
        c, region, values = self.candidate, dict(self.region), self._nominal.values
        variables = [*c.plant, *c.reference, *c.controller]
        rest = self.equilibrium.floats() if self.equilibrium else {}
        starts = np.array([values[self.equations.initial[x].name] for x in c.plant])
        aims = [
            rest[p] if rest else values[self.equations.initial[r].name] for _, p, r in c.triples
        ]
        centre = [*(float(c.gain) * np.array(aims)), *aims, *[0.0] * len(c.controller)]
        scale, output = stated_scale(neuron_of(self.loop)) or 0.0, outline_of(self.loop).output
        scales = [scale * (p.name == output) for p in c.plant]
        of_neuron = np.abs(np.vstack([starts, aims, scales])).max(axis=0).tolist()
        sizes = [*of_neuron, *of_neuron, *[0.0] * len(c.controller)]
        moving = [*(self.rates[x] for x in c.gradient()), *self.limits(region)]
        if "t" in region or any(each.has(TIME) for each in moving):
            region["t"] = self.times()
            variables, centre, sizes = [*variables, TIME], [*centre, region["t"][0]], [*sizes, 0.0]
        ends = {x: region.get(x.name, _FREE) for x in variables}
        ends |= {z: tuple(np.subtract(ends[z], rest[z])) for z in c.controller if z in rest}
        ends |= {r: (rest[p], rest[p]) for _, p, r in c.triples if rest}
        limits = self.limits(region)
        for x, box in self.extras.items():
            ends[x] = self.uncertain.get(x.name, (float(box.middle),) * 2)
            low, high = self.uncertain.get(x.name, np.nextafter([box.low, box.high], _FREE))
            limits += [x - exact(low), exact(high) - x]
            centre, sizes = [*centre, float(box.middle)], [*sizes, float(box.size)]
        of_errors = {i: region.get("e", _FREE) for i, e in enumerate(c.errors) if e == self.error}
        bounds = list(ends.values())
        space = Space(list(ends), len(c.plant), centre, sizes, bounds, of_errors, float(c.gain))
        prover = Prover(c, self.numbers, space, limits, time_limit)
        if self.region and not prover.is_inhabited():
            raise ValueError(f"No state was found inside the region {self.region}: widen it.")
        return prover


def between(low: float, high: float) -> Interval:
    """Enclose all numbers between two that a user wrote."""
    ends = Interval.around([exact(low), exact(high)])
    return Interval(ends.low[0], ends.high[1])


def acting_on(states: Sequence[Expr], rates: Mapping[Expr, Expr]) -> list[Expr]:
    """Return the states, and after them every other among the rates that acts on those."""
    found = list(states)
    for state in found:
        found += [x for x in rates if x not in found and rates[state].has(x)]
    return found


def _numbered(expression: Expr, numbers: Numbers) -> Expr:
    check_time()
    switched_on = sympy.sympify(expression).xreplace({fn.LessEqual(SWITCH_ON, TIME): 1})
    return term_by_term(numbers.substituted(sympy.sympify(switched_on)))
