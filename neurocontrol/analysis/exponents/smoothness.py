"""Check that a motion can be linearised: that it lies on no kink, and crosses no jump."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from sympy import Expr, S, Symbol

from neurocontrol.execution.points import Points
from neurocontrol.ir.model import Model
from neurocontrol.ir.symbols import TIME
from neurocontrol.ir.values import Numbers
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic import kinks
from neurocontrol.symbolic.kinks import Values

_SEVERAL = 3  # instants: one or two may fall on a crossing by chance
_BLURRED = 0.05  # the share of the time within the solver's error of a kink that is no crossing
_ENDING = 0.1  # the last share of the time, which shows where the motion has converged to
_TRIAL_STEPS, _CHATTER = 32, 4  # quarter steps to try, and the switches in them that are sliding
_PROBES = 96  # the lines along which a jump is looked for
_COARSE, _FINE = 25, 45  # bisections, between which a continuous change falls a millionfold


@dataclass(frozen=True)
class VariationalEquation:
    """δ' = matrix·δ along ``motion``; the points hold each point of the plan ``modes`` times.

    The matrix, and the ``sided_rates`` that it is the Jacobian of, are sided: see `symbolic.kinks`.
    With delays, its columns are those of δ at each of the ``delays`` in turn.
    """

    motion: Model
    matrix: list[list[Expr]]
    sided_rates: list[Expr]
    follows: list[Symbol]  # for each component of δ, the state or number that it is a change of
    points: Points
    modes: int = 1
    # Variables that the motion makes equal to one of its states, or to a number.
    tied: Mapping[Symbol, Symbol] = field(default_factory=dict)
    is_own: bool = False  # δ is a change of the motion itself, and so takes its jumps
    idle: int = 0  # the last components are release times, which are 0 outside a refractory time
    delays: Sequence[Expr] = (S.Zero,)
    past: Mapping[Symbol, Expr] = field(default_factory=dict)  # symbols for the motion's own past


@dataclass(frozen=True)
class Visits:
    """Where one run has been: every number and state by symbol, the states at many instants."""

    values: Values
    peaks: Mapping[Symbol, float]  # each state's largest size
    errors: Values  # how far off the solver may have each state
    step: np.ndarray  # the size of the step that led to each instant


class Smoothness:
    """The kinks and jumps of a variational equation."""

    def __init__(self, equation: VariationalEquation, numbers: Numbers) -> None:
        self._equation, self._numbers = equation, numbers
        self._states = [*equation.motion.rates, *equation.past]
        entries = [entry for row in equation.matrix for entry in row]
        self._tests = kinks.comparisons([*entries, *equation.sided_rates])
        self._sides = kinks.evaluator(numbers, self._tests)
        self._slopes = kinks.evaluator(numbers, entries)
        self._sided_rates = kinks.evaluator(numbers, equation.sided_rates)
        self._rates = kinks.evaluator(numbers, list(equation.motion.rates.values()))
        # Only comparisons in the rates themselves can be jumps: maximum and abs hold none.
        self._switches = kinks.comparisons(equation.sided_rates)
        self._switched = kinks.evaluator(numbers, self._switches)

    def lies_on_a_kink(self, visits: Visits) -> bool:
        """Tell whether the motion stays on a kink or a jump, or has converged onto one."""
        if not self._tests:
            return False
        values, peaks, times = visits.values, visits.peaks, visits.values[TIME]
        exactly = {x: kinks.touching(values[x], peaks[x] or 1.0) for x in self._states}
        settled = {x: exactly[x] + kinks.TOUCHING * peaks[x] for x in self._states}
        roughly = {x: settled[x] + visits.errors[x] for x in self._states}
        near, switching = self._near(values, roughly)
        if not near.any():
            return False
        # A motion that is close to a kink, but always on one side, has that side's exponents.
        for sides, close in zip(self._sides(values), switching & near, strict=True):
            lasting = close.mean() >= _BLURRED and len(set(times[close])) >= _SEVERAL
            if lasting and np.ptp(sides[close]):
                return True
        if len(set(times[self._near(values, exactly)[0]])) >= _SEVERAL:
            return True
        return bool(self._near(values, settled)[0][-int(_ENDING * len(times)) :].all())

    def _near(self, values: Values, reach: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return the instants within reach of a kink that matters, and which tests switch there."""
        tied, around = self._equation.tied, []
        for direction in kinks.directions(len(reach) + len(tied)):
            weights = dict(zip([*reach, *tied], direction, strict=True))
            offsets = {x: weights[x] * reach[x] for x in reach}
            # A tied variable shares its state's error, so the two differ only by round-off.
            offsets |= {
                x: offsets.get(to, 0.0) + weights[x] * kinks.touching(values[to])
                for x, to in tied.items()
            }
            around.append(offsets)
        sides = self._sides(values)
        switching = np.any([self._sides(kinks.nudged(values, o)) != sides for o in around], axis=0)
        near = switching.any(axis=0)
        if near.any():
            size = len(self._equation.matrix)
            slopes = [self._slopes(kinks.nudged(values, offsets)) for offsets in [{}, *around]]
            coupled = np.any(np.array(slopes) != 0, axis=(0, 2)).reshape(size, -1, size)
            cyclic = np.tile(kinks.on_a_cycle(coupled.any(axis=1)), coupled.shape[1])
            bent = kinks.broken(self._slopes, values, around)[cyclic.ravel()]
            near &= bent.any(axis=0) | self._jumps_within(values, around)
        return near, switching

    def _jumps_within(self, values: Values, around: Sequence[Values]) -> np.ndarray | bool:
        if not self._switches:
            return False
        sides = self._switched(values)
        switching = [self._switched(kinks.nudged(values, o)) != sides for o in around]
        jumping = kinks.broken(self._sided_rates, values, around, bounded=True).any(axis=0)
        return np.asarray(jumping & np.any(switching, axis=(0, 1)))

    def slides(self, visits: Visits) -> bool:
        """Tell whether the motion chatters along a jump, pushed towards it from both sides."""
        values = dict(visits.values)
        sides, switches = self._switched(values), 0
        with np.errstate(all="ignore"):
            for _ in range(_TRIAL_STEPS):
                for x, rate in zip(self._states, self._rates(values), strict=True):
                    values[x] = values[x] + rate * visits.step / 4
                values[TIME] = values[TIME] + visits.step / 4
                before, sides = sides, self._switched(values)
                switches += sides != before
        return bool((np.max(switches, axis=0) >= _CHATTER).mean() >= _BLURRED)

    def may_jump(self, visits: Visits) -> bool:
        """Tell whether a law jumps with a state, unless its branches are seen to join."""
        if any(
            f.has(*self._states)
            for rate in self._equation.sided_rates
            for f in rate.atoms(fn.Floor)
        ):
            return True
        if not self._switches:
            return False
        random = np.random.RandomState(0)
        chosen = random.randint(len(visits.values[TIME]), size=_PROBES)
        values = {x: v[chosen] if np.ndim(v) else v for x, v in visits.values.items()}
        reach = np.resize([0.1, 1, 1, 10, 1000], _PROBES)
        sizes = {x: x for x in self._states} | dict(self._equation.tied)
        ends = {
            x: random.normal(size=(2, _PROBES)) * reach * (visits.peaks.get(to) or 1.0)
            for x, to in sizes.items()
        }

        def at(share: np.ndarray) -> Values:
            offsets = {x: first + share * (last - first) for x, (first, last) in ends.items()}
            shifts = {kinks.shift(x): offset for x, offset in offsets.items()}
            return kinks.nudged(values | shifts, offsets)

        for test in range(len(self._switches)):
            low, high = np.zeros(_PROBES), np.ones(_PROBES)
            first, changes = self._switched(at(low))[test], []
            crossed = first != self._switched(at(high))[test]
            for count in range(1, _FINE + 1):
                middle = (low + high) / 2
                before = self._switched(at(middle))[test] == first
                low, high = np.where(before, middle, low), np.where(before, high, middle)
                if count in (_COARSE, _FINE):
                    sides = np.nan_to_num([self._sided_rates(at(low)), self._sided_rates(at(high))])
                    changes.append(np.abs(sides[0] - sides[1]))
            stays = changes[1] > changes[0] / 2 + kinks.TOUCHING * np.abs(sides).max(axis=0)
            # An equality holds at one point, which no line meets and no crossing motion notices.
            unseen = not crossed.any() and not isinstance(self._switches[test], fn.Equal)
            if (unseen and self._can_switch(test, values)) or (stays & crossed).any():
                return True
        return False

    def _can_switch(self, test: int, values: Values) -> bool:
        """Tell a comparison from one with an infinite limit."""
        gap = self._switches[test].args[1]
        return not np.isinf(kinks.evaluator(self._numbers, [gap])(values)).all()
