"""Look through every step of a run for a place where V rises, jumps up or is not positive."""

from dataclasses import dataclass

import numpy as np
from sympy import Expr

from neurocontrol.kernel.observers.scanner import Scanner, Steps
from neurocontrol.kernel.steppers.adaptive import Adaptive
from neurocontrol.proofs.algebra.exact import precisely
from neurocontrol.proofs.algebra.surfaces import surfaces
from neurocontrol.proofs.lyapunov.stairs import stair_of_a_state
from neurocontrol.proofs.runs.along_run import ROUND_OFF, Gauge
from neurocontrol.proofs.runs.replay import grid, summits

_NEAR = 2.0**-20  # the share of a step that counts as just beside a surface
_BISECTIONS = 24
_DRIFT = 1.01  # a solver may let a V that is truly constant grow by this factor
_CHATTER = 10  # about a switch, V may swing by this many times its change in one step
_NOISE = 100  # errors within this many times the solver's tolerance are its own noise


@dataclass(frozen=True)
class Fault:
    """What is wrong, and the value that shows it at the time ``t``."""

    summary: str
    value: str
    t: float


class Rises:
    """Finds the faults of V along a run."""

    def __init__(self, gauge: Gauge) -> None:
        self.gauge, c = gauge, gauge.candidate
        if name := stair_of_a_state([c.V]):
            raise ValueError(
                f"V takes {name} of a state, and a check of a run would miss its jumps or kinks. "
                "Write the pieces with np.where, np.clip or np.maximum."
            )
        self.jumps = surfaces([c.V])
        self.latest: np.ndarray | None = None  # the point at which the steps so far ended
        switches = [g for g in surfaces(gauge.rates) if g.free_symbols & set(gauge.states)]
        gaps = dict.fromkeys([*surfaces([c.V, *gauge.gradient.values()]), *switches])
        self.gaps = {gap: gauge.function([gap]) for gap in gaps}
        self.chatters = bool(switches)
        self.sizes = np.zeros((len(c.errors), 1))  # of the states, so far
        self.start: float | None = None  # V at switch-on
        self.ceiling = np.inf  # what V cannot pass again, after its least value so far
        self.faults: dict[str, Fault] = {}  # the first of each kind
        self.count, self.rising = 0, 0  # steps in all, and those in which dV/dt > 0
        self.first, self.steepest = np.inf, (0.0, 0.0, 0.0)  # the latter: dV/dt, round-off, t

    def fault(self) -> Fault | None:
        """Replay the run, and return its most telling fault."""
        with np.errstate(all="ignore"):  # a V that is not finite is reported as a fault
            self.gauge.replay.watched(Scanner(self._visit), more=self.gauge.signals)
        if self.rising:
            rate, round_off, t = self.steepest
            summary = (
                f"V rises in {self.rising:,} of the solver's {self.count:,} steps, first at "
                f"t = {self.first:g}"
            )
            value = f"dV/dt = {rate:+.6g} (round-off {round_off:.1g})"
            self.faults["rate"] = Fault(summary, value, t)
        found = [self.faults[k] for k in ("sign", "rate", "jump", "growth") if k in self.faults]
        return found[0] if found else None

    def _visit(self, steps: Steps) -> None:
        self.steps, self.count = steps, self.count + len(steps.t)
        everyone, fractions = np.arange(len(steps.t)), grid(self.count)
        point = self._point(everyone, fractions)
        V, dV, round_off = self.gauge.measure(point)
        apart = self._apart(point)
        self._check_sign(point, V, dV, apart)
        self._check_events(point, apart[:, 0])
        swing = steps.h * np.abs(np.nan_to_num(dV)).max(axis=1)
        self._check_growth(V, swing, apart[:, -1])

        def excess(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
            return self._excess(rows, self._point(rows, places))

        heights = self._excess(everyone, point, dV - round_off)
        places, tops = summits(excess, fractions, heights)
        for gap in self.gaps:
            rows, crossings = self._crossings(gap, fractions)
            for side in (-_NEAR, _NEAR) if len(rows) else ():
                beside = np.clip(crossings + side, 0, 1)
                found = excess(rows, beside[:, None])[:, 0]
                higher = found > tops[rows]
                places[rows[higher]], tops[rows[higher]] = beside[higher], found[higher]
            if gap in self.jumps and (wanted := np.asarray(apart[rows].any(axis=1))).any():
                self._check_jumps(rows[wanted], crossings[wanted], swing)
        self._count_rises(places, tops)

    def _point(self, rows: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        values = self.steps.at(list(self.gauge.signals), rows, fractions)
        return self.gauge.point(self._time(rows[:, None], fractions), values)

    def _time(self, rows: np.ndarray, fractions: np.ndarray | float) -> np.ndarray:
        return np.asarray(self.steps.t[rows] + fractions * self.steps.h[rows])

    def _apart(self, point: np.ndarray) -> np.ndarray:
        """Tell where the errors are more than the solver's noise, for states of their size."""
        self.reach = self.gauge.state_sizes(point).max(axis=2)
        sizes = np.maximum(np.maximum.accumulate(self.reach, axis=1), self.sizes)
        self.sizes, solver = sizes[:, -1:], self.gauge.replay.run.solver
        tolerance = ROUND_OFF * sizes
        if isinstance(solver, Adaptive):
            absolute = [[solver.absolute_tolerance(size)] for size in sizes[:, -1]]
            tolerance += solver.rtol * sizes + absolute
        return np.asarray((np.abs(point[: len(sizes)]) > _NOISE * tolerance[..., None]).any(axis=0))

    def _excess(
        self, rows: np.ndarray, point: np.ndarray, plain: np.ndarray | None = None
    ) -> np.ndarray:
        """Return by how much dV/dt passes round-off, whichever way the errors were rounded.

        An error that a held input brings to exactly 0 may end on either side of it.
        """

        def at(point: np.ndarray) -> np.ndarray:
            return np.asarray(np.subtract(*self.gauge.measure(point)[1:]))

        excess = at(point) if plain is None else plain
        rising = np.nonzero(excess > 0)
        if len(steps := rows[rising[0]]):
            # The instants are rounded too, which in a late, short step matters more.
            doubts = ROUND_OFF * self.reach[:, steps] + self._slips(steps)
            for i, doubt in enumerate(doubts):
                for shift in (doubt, -doubt):
                    moved = point[:, rising[0], rising[1]]
                    moved[i] += shift
                    excess[rising] = np.fmin(excess[rising], at(moved))
        return excess

    def _slips(self, steps: np.ndarray) -> np.ndarray:
        errors = self._point(steps, np.array([0.0, 1.0]))[: len(self.reach)]
        speeds = np.abs(np.diff(errors)[..., 0]) / self.steps.h[steps]
        return np.asarray(ROUND_OFF * self.steps.t[steps] * speeds)

    def _count_rises(self, places: np.ndarray, tops: np.ndarray) -> None:
        rows = np.flatnonzero(tops > 0)
        self.rising += len(rows)
        if len(rows):
            times = self._time(rows, places[rows])
            _, dV, round_off = self.gauge.measure(self._point(rows, places[rows, None]))[..., 0]
            worst = dV.argmax()
            self.first = min(self.first, times[0])
            self.steepest = max(self.steepest, (dV[worst], round_off[worst], times[worst]))

    def _check_sign(
        self, point: np.ndarray, V: np.ndarray, dV: np.ndarray, apart: np.ndarray
    ) -> None:
        # A slope may be undefined in passing, as a norm's is at 0.
        undefined = ~np.isfinite(V) | (apart & ~np.isfinite(dV)).all(axis=1, keepdims=True)
        doubtful = np.argwhere((V < 0) | (apart & (V == 0)))
        found, c = list(np.argwhere(undefined)[:1]), self.gauge.candidate
        # Rounding makes 1 - cos(e) vanish, so exact arithmetic judges the first and the least.
        for row, column in doubtful[[0, V[*doubtful.T].argmin()]] if len(doubtful) else ():
            state = dict(zip(self.gauge.variables, point[:, row, column].tolist(), strict=True))
            value = precisely(c.V, state)
            found += [(row, column)] if value < 0 or (value == 0 and apart[row, column]) else []
        for row, column in found[:1]:
            shown = f"V = {V[row, column]:.6g} and dV/dt = {dV[row, column]:.6g}"
            t = float(self._time(row, column / (V.shape[1] - 1)))
            self.faults.setdefault("sign", Fault("V is not positive", shown, t))

    def _check_events(self, point: np.ndarray, apart: np.ndarray) -> None:
        """Compare V where a step ends with V where the next begins, if an event lies between."""
        gauge, starts, ends = self.gauge, point[..., 0], point[..., -1]
        first = starts[:, :1] if self.latest is None else self.latest
        ends, self.latest = np.hstack([first, ends[:, :-1]]), ends[:, -1:]
        counts = [gauge.variables.index(count) for count in gauge.counts]
        fired = starts[counts] != ends[counts]
        rows = np.flatnonzero(fired.any(axis=0) & apart)
        if not len(rows):
            return
        before, after = (gauge.measure(each[:, rows])[0] for each in (ends, starts))
        # An error that an event leaves as it is, as when both neurons take one step, is rounded.
        least = _NOISE * ROUND_OFF * np.abs(after)
        for i, size in enumerate(np.maximum(gauge.state_sizes(ends), self.reach)[:, rows]):
            moved = starts[:, rows]
            moved[i] += ROUND_OFF * size
            least += np.abs(gauge.measure(moved)[0] - after)
        for i in np.flatnonzero(after - before > least)[:1]:
            name = gauge.replay.experiment.equations.triggers[fired[:, rows[i]].argmax()].name
            value = f"V goes from {before[i]:.6g} to {after[i]:.6g}"
            fault = Fault(f"V rises at the event {name!r}", value, float(self.steps.t[rows[i]]))
            self.faults.setdefault("jump", fault)

    def _check_growth(self, V: np.ndarray, swing: np.ndarray, apart: np.ndarray) -> None:
        """Find a rise that dV/dt does not show: in a slide along a kink, or by too long a step."""
        self.start = float(V[0, 0]) if self.start is None else self.start
        allowance = _CHATTER * swing
        ceilings = np.minimum.accumulate(np.r_[self.ceiling, _DRIFT * V[:, 0] + allowance])[1:]
        self.ceiling = ceilings[-1]
        grown = V[:, -1] - allowance > ceilings
        if not self.chatters:
            grown |= V[:, -1] > _DRIFT * self.start
        for row in np.flatnonzero(grown & apart)[:1]:
            summary = (
                "V rises although dV/dt <= 0 on the way: the state slides along a kink of V, or "
                "the solver's step is too long"
            )
            fault = Fault(summary, f"V = {V[row, -1]:.6g}", float(self._time(row, 1.0)))
            self.faults.setdefault("growth", fault)

    def _crossings(self, gap: Expr, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps in which a gap changes its sign, and where in them."""
        everyone = np.arange(len(self.steps.t))

        def value(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
            return np.asarray(self.gaps[gap](self._point(rows, places))[0])

        values = value(everyone, fractions)
        toward = np.where(values[:, :1] > 0, -1, 1)
        nearest, _ = summits(lambda i, at: toward[i] * value(i, at), fractions, toward * values)
        # Going a little past the end catches a crossing that falls between two steps.
        shared = np.tile(np.r_[fractions, 1 + _NEAR], (len(everyone), 1))
        places = np.sort(np.column_stack([shared, nearest]), axis=1)
        above = value(everyone, places) > 0
        rows, columns = np.nonzero(above[:, 1:] != above[:, :-1])
        low, high = places[rows, columns], places[rows, columns + 1]
        for _ in range(_BISECTIONS if len(rows) else 0):
            middle = (low + high) / 2
            before = (value(rows, middle[:, None])[:, 0] > 0) == above[rows, columns]
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        return rows, high

    def _check_jumps(self, rows: np.ndarray, crossings: np.ndarray, swing: np.ndarray) -> None:
        places = np.maximum(crossings[:, None] + _NEAR * np.array([-16, -1, 1, 16]), 0)
        earlier, before, after, later = self.gauge.measure(self._point(rows, places))[0].T
        # Unlike a steep rise, a jump does not shrink with the interval around it.
        least = np.maximum((later - earlier) / 2, _NEAR * swing[rows] + _NOISE * ROUND_OFF * after)
        for i in np.flatnonzero(after - before > least)[:1]:
            value = f"V goes from {before[i]:.6g} to {after[i]:.6g}"
            t = float(self._time(rows[i], crossings[i]))
            self.faults.setdefault("jump", Fault("V rises in a jump", value, t))
